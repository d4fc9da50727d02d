"""From a trial's samples so far to the window that a model reads.

    filter -> check the channels -> fill -> align

The stream has been through `preprocessing.py` already.
The simulation and the Decoder both use this class. The Decoder's batches hold one trial.
"""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from frdw.dsp.arrays import BoolArray, FloatArray, IntArray
from frdw.dsp.quality import most_usable
from frdw.method.aligner import Aligner
from frdw.method.calibration import CalibrationTrial
from frdw.method.channels import FLAT, ChannelCheck, channel_powers
from frdw.method.settings import Settings
from frdw.method.trials import Trials


@dataclass
class Pipeline:
    """The steps before the model, and what they remember of one user's earlier trials.

    Attributes
    ----------
    settings : Settings
    check : ChannelCheck or None
        Decoders before format 3 have none. They refuse a window only if most channels are flat.
    aligner : Aligner or None
    """

    settings: Settings
    check: ChannelCheck | None = None
    aligner: Aligner | None = None

    @property
    def whitener(self) -> FloatArray | None:
        return self.aligner.whitener if self.aligner else None

    @property
    def limits(self) -> FloatArray | None:
        return self.check.limits if self.check else None

    @property
    def is_warming_up(self) -> bool:
        return self.aligner is not None and self.aligner.is_warming_up

    @property
    def n_remembered(self) -> int:
        """How many samples of the next trial `partial_fit` takes: as many as it is sure to show.

        Later samples would leak data that the ITR does not count.
        """
        if self.aligner and self.aligner.spec.n_samples:
            return self.aligner.spec.n_samples
        return self.settings.classified_lengths[-1 if self.is_warming_up else 0]

    def windows(
        self,
        prefixes: FloatArray,
        n_usable: IntArray,
        whiteners: FloatArray | None,
        limits: FloatArray | None,
    ) -> tuple[FloatArray, BoolArray, IntArray]:
        """Make the windows of a batch of trials, from their samples so far.

        Parameters
        ----------
        prefixes : array (batch, ..., n_seen)
            As `Filter.apply_to_prefix` takes them.
        n_usable, whiteners, limits : array
            As in `Trials`. The last two may lack the batch axis.

        Returns
        -------
        windows : array (batch, n_bands, n_channels, n_times)
        readable : array (batch,)
            False for a trial with a gap, or with faulty channels that could not be interpolated.
        faults : array (batch, n_channels)
        """
        filtered, readable, faults = self._checked(prefixes, n_usable, limits)
        windows = self.settings.fill(filtered, self.settings.window_samples)
        return windows if whiteners is None else whiteners @ windows, readable, faults

    def faults(
        self, powers: FloatArray, n_usable: IntArray, limits: FloatArray | None, n_seen: Any
    ) -> IntArray:
        """`ChannelCheck.faults` of windows with `n_seen` samples, which may be an array too.

        Without `limits`, those for a session's first trial hold.
        """
        is_flat = n_usable < n_seen
        if self.check is None:
            return FLAT * is_flat
        if limits is None:
            limits = self.check.for_new_session().limits
        # Below the minimum length no trial is decided, and chance alone would make many a fault.
        slack = 2 * np.log(np.maximum(self.settings.min_samples / n_seen, 1))
        return self.check.faults(powers, is_flat, limits, slack)

    def partial_fit(self, prefix: FloatArray, n_usable: IntArray) -> BoolArray:
        """Remember a trial that is over, by its first `n_remembered` samples.

        Returns the channels for whose past noise the alignment started again, if any.
        """
        restarted = np.zeros(len(n_usable), dtype=bool)
        first = prefix[..., : self.settings.classified_lengths[0]]
        if self.aligner:
            filtered, readable, _ = self._checked(prefix[None], n_usable[None], self.limits)
            if readable[0]:
                restarted = self.aligner.partial_fit(filtered[0])
        if self.check and most_usable(n_usable) >= first.shape[-1]:
            powers = channel_powers(self.settings.filter.apply_to_prefix(first))
            if np.isfinite(powers).all():
                faults = self.faults(powers, n_usable, self.limits, first.shape[-1])
                self.check = self.check.after(powers, faults)
        return restarted

    def with_online_state(self, trials: Trials) -> Trials:
        """Go through trials in order, and note with each one the state that it met."""
        whiteners, limits, warming_up, restarts = [], [], [], []
        signals = trials.online_input(self.settings.filter)
        for signal, n_usable in zip(signals, trials.n_usable, strict=True):
            whiteners.append(self.whitener)
            limits.append(self.limits)
            warming_up.append(self.is_warming_up)
            restarts.append(self.partial_fit(signal[..., : self.n_remembered], n_usable))
        return replace(
            trials,
            whiteners=np.array(whiteners) if self.aligner else None,
            limits=np.array(limits) if self.check else None,
            warming_up=np.array(warming_up, dtype=bool),
            restarts=np.array(restarts, dtype=bool),
        )

    def calibration_trial(
        self, signal: FloatArray, n_usable: IntArray, label: int
    ) -> CalibrationTrial | None:
        """A whole trial to learn from, after `partial_fit` took it. None if it cannot be read."""
        _, readable, faults = self._checked(signal[None], n_usable[None], self.limits)
        if not readable[0]:
            return None
        if self.check and faults.any():
            signal = self.check.interpolation(faults[0]) @ signal  # type: ignore[operator]
        whitener = self.aligner.provisional_whitener if self.aligner else None
        return CalibrationTrial(signal, label, self.settings.filter, whitener)

    def reset(self) -> None:
        """Forget the user."""
        if self.aligner:
            self.aligner.reset()
        if self.check:
            self.check = self.check.for_new_session()

    def copy(self) -> "Pipeline":
        return replace(self, aligner=deepcopy(self.aligner))

    def _checked(
        self, prefixes: FloatArray, n_usable: IntArray, limits: FloatArray | None
    ) -> tuple[FloatArray, BoolArray, IntArray]:
        """Filter, and interpolate the faulty channels."""
        n_seen = prefixes.shape[-1]
        filtered = self.settings.filter.apply_to_prefix(prefixes)
        powers = channel_powers(filtered)
        has_gap = ~np.isfinite(powers.sum(axis=1))
        if has_gap.any():
            powers[has_gap] = 0
        faults = self.faults(powers, n_usable, limits, n_seen)
        if not faults.any():
            return filtered, ~has_gap, faults
        faults[has_gap] = 0
        readable = ~has_gap & (most_usable(n_usable) >= n_seen)
        if self.check:
            filtered = filtered.copy()
            for i in np.flatnonzero(readable & faults.any(axis=1)):
                matrix = self.check.interpolation(faults[i])
                if matrix is None:
                    readable[i] = False
                else:
                    filtered[i] = matrix @ filtered[i]
        return filtered, readable, faults
