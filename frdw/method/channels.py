"""Finding channels that are flat or far noisier than in training, and interpolating them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from frdw.dsp.arrays import BoolArray, FloatArray, IntArray

# What can be wrong with a channel. Zero means nothing.
FLAT, NOISY, UNTRAINED = 1, 2, 3
_WORDS = {
    FLAT: "flat or railed",
    NOISY: "far noisier than in training",
    UNTRAINED: "active but flat in training",
}

# These limits are ratios of power, to that in training. They were chosen on training sessions
# (MI3's 1-3, PhysioNet's runs 4 and 8). The first three are relative to the other channels, so
# that another amplifier's gain is no fault.
NOISY_RATIO = 25.0
_FLAT_RATIO = 0.01
# A channel that was noisy in the last trial, or above the first of these ratios in most recent
# trials, must come down to the second.
_LASTING_RATIO, _RECOVERED_RATIO = 9.0, 3.0
# This one is relative to the earlier trials of the session. It finds noise on all channels.
_SURGE_RATIO = 50.0
# Another person's channels are balanced otherwise, so the relative limits are this much wider.
NEW_USER_TOLERANCE = 3.0
N_RECENT = 7  # trials
# Channels are interpolated if the part of them that the others cannot predict is at most this
# share of the whole montage.
_INTERPOLATED_SHARE = 0.015
_TINY = 1e-30


def channel_powers(filtered: FloatArray) -> FloatArray:
    """The mean square of each channel: (..., n_bands, n_channels, n_times) to (..., n_channels)."""
    n_values = filtered.shape[-3] * filtered.shape[-1]
    return np.einsum("...bct,...bct->...c", filtered, filtered) / np.float64(n_values)


def describe_faults(faults: IntArray, ch_names: Sequence[str]) -> str:
    """Put faults (n_channels,) into words, such as "C3 is flat or railed"."""
    clauses = []
    for fault, words in _WORDS.items():
        names = [ch_names[channel] for channel in np.flatnonzero(faults == fault).tolist()]
        if names:
            clauses.append(f"{list_channels(names)} {'is' if len(names) == 1 else 'are'} {words}")
    return ", and ".join(clauses)


def count_faults(faults: IntArray, ch_names: Sequence[str]) -> str:
    """Put faults (n_trials, n_channels) into words, such as "flat or railed: C3 (80), C4 (2)"."""
    clauses = []
    for fault, words in _WORDS.items():
        counts = (faults == fault).sum(axis=0)
        worst_first = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        if len(worst_first):
            names = [f"{ch_names[channel]} ({counts[channel]})" for channel in worst_first]
            clauses.append(f"{words}: {list_channels(names)}")
    return "; ".join(clauses)


def describe_restart(is_stale: BoolArray, ch_names: Sequence[str]) -> str:
    """Say for which channels (n_channels,) the alignment started again."""
    names = list_channels([ch_names[channel] for channel in np.flatnonzero(is_stale).tolist()])
    return f"alignment started again, because {names} had been far noisier in the earlier trials"


def list_channels(names: Sequence[str]) -> str:
    if len(names) <= 8:
        return ", ".join(names)
    return f"{', '.join(names[:6])} and {len(names) - 6} more"


@dataclass(frozen=True)
class ChannelCheck:
    """Compares each channel's power in a filtered window with its power in training.

    Attributes
    ----------
    levels : array (2, n_channels)
        The median power in the weakest and in the strongest class. Zero for a channel that was
        flat in training.
    covariance : array (n_channels, n_channels)
        Of the training trials, summed over the bands.
    tolerance : float
        A factor on the relative limits. It is above 1 if the user is not in the training data.
    recent : array (n_recent, n_channels)
        The log of each channel's ratio to the others, in the last trials of this session.
    baseline : array (n_channels,)
        The log of this session's usual power over that of training.
    n_sound : int
        How many trials without a fault `baseline` rests on.
    dispensable : array of int
        The channels that the model can do without. Alone, they are always interpolated.
    """

    levels: FloatArray
    covariance: FloatArray
    tolerance: float = 1.0
    recent: FloatArray = field(default_factory=lambda: np.empty((0, 0)))
    baseline: FloatArray = field(default_factory=lambda: np.zeros(1))
    n_sound: int = 0
    dispensable: IntArray = field(default_factory=lambda: np.empty(0, dtype=np.int64))

    @cached_property
    def limits(self) -> FloatArray:
        """For the next trial, the logs (2, n_channels) of the highest relative and plain ratio."""
        slack = np.full(self.levels.shape[1], math.log(self.tolerance))
        if self.n_sound >= 3:  # from now on, this user's own balance of the channels is known
            slack = np.clip(self.baseline - lower_median(self.baseline), -slack, slack)
        is_suspect = np.zeros(len(slack), dtype=bool)
        if len(self.recent):
            is_suspect |= self.recent[-1] > slack + math.log(NOISY_RATIO)
        if len(self.recent) >= 3:
            is_suspect |= lower_median(self.recent) > slack + math.log(_LASTING_RATIO)
        limits = np.empty(self.levels.shape)
        limits[0] = slack + np.log(np.where(is_suspect, _RECOVERED_RATIO, NOISY_RATIO))
        limits[1] = np.maximum(self.baseline, 0) + math.log(_SURGE_RATIO)
        if not self.n_sound:
            limits[1] = np.inf
        return limits

    def faults(
        self, powers: FloatArray, is_flat: BoolArray, limits: FloatArray, slack: Any = 0.0
    ) -> IntArray:
        """Judge windows by their `channel_powers` (..., n_channels).

        `is_flat` marks the channels whose unfiltered samples stood still, and `limits` is
        (..., 2, n_channels). `slack` widens the log of every limit.
        Returns FLAT, NOISY, UNTRAINED or 0 for each channel.
        """
        log_ratios, log_gain = self.log_ratios(powers)
        relative = log_ratios - log_gain
        is_noisy = np.maximum(relative - limits[..., 0, :], log_ratios - limits[..., 1, :]) > slack
        is_weak = relative < math.log(_FLAT_RATIO / self.tolerance**2) - slack
        faults = np.where(is_flat | is_weak, FLAT, NOISY * is_noisy)
        if self._live is None:
            return faults
        is_active = ~is_flat & (powers > 1e-6 * self.levels[1].mean())
        return np.where(self._live, faults, UNTRAINED * is_active)

    def log_ratios(self, powers: FloatArray) -> tuple[FloatArray, FloatArray]:
        """How far each channel's power is from its `levels`, and how much of that they all share.

        Returns logs (..., n_channels) and (..., 1). Two thirds of the channels must agree on a
        change for it to count as shared.
        """
        low, high = self._log_levels
        logs = np.log(powers + _TINY)
        log_ratios = logs - np.minimum(np.maximum(logs, low), high)
        ordered = np.sort(log_ratios[..., self._telling])
        n = ordered.shape[-1]
        third = (n - 1) // 3
        lower, upper = ordered[..., third, None], ordered[..., -1 - third, None]
        agreed, median = np.minimum(np.maximum(lower, 0), upper), ordered[..., n // 2, None]
        # Where they clearly agree, the median is the better estimate.
        reach = np.abs(agreed)
        return log_ratios, np.minimum(np.maximum(median, agreed - reach), agreed + reach)

    def interpolation(self, faults: IntArray) -> FloatArray | None:
        """The matrix (n_channels, n_channels) that predicts faulty channels from the others.

        It is the least-squares regression on the training trials. Returns None if too much would
        be lost, as it is with few electrodes.
        """
        bad = faults > 0
        unexplained = np.linalg.inv(self._precision[np.ix_(bad, bad)])
        # Behind an average reference the others hold a channel exactly, its fault included.
        is_dependent = np.diag(unexplained) < 3 * len(faults) * self._ridge
        if is_dependent[faults[bad] != UNTRAINED].any():
            return None
        lost = np.diag(unexplained) / (np.diag(self.covariance)[bad] + _TINY)
        if np.isin(np.flatnonzero(bad), self.dispensable).all():
            lost[:] = 0
        if lost[faults[bad] != UNTRAINED].sum() > _INTERPOLATED_SHARE * len(faults):
            return None
        matrix = np.eye(len(faults))
        matrix[bad] -= unexplained @ self._precision[bad]
        matrix[:, bad] = 0  # exactly, or rounding would let a railed channel through
        return matrix.astype(np.float32)

    def after(self, powers: FloatArray, faults: IntArray) -> "ChannelCheck":
        """The check for the next trial, after one with these powers and faults (n_channels,)."""
        log_ratios, shared = self.log_ratios(powers)
        recent = np.array([*self.recent, log_ratios - shared][-N_RECENT:])
        baseline, n_sound = self.baseline, self.n_sound
        # Noise that stays just below the limit must not become this user's usual level.
        rise = log_ratios - shared - (baseline - lower_median(baseline))
        is_unusual = n_sound >= 3 and rise.max() > math.log(_LASTING_RATIO)
        if not (faults.any() or is_unusual):
            n_sound += 1
            baseline = baseline + (log_ratios - baseline) / min(n_sound, N_RECENT)
        check = replace(self, recent=recent, baseline=baseline, n_sound=n_sound)
        if "_precision" in vars(self):  # it takes long with many channels
            vars(check)["_precision"] = self._precision
        return check

    def for_new_session(self) -> "ChannelCheck":
        return ChannelCheck(
            self.levels, self.covariance, self.tolerance, dispensable=self.dispensable
        )

    def arrays(self) -> dict[str, Any]:
        """Its state, for a saved decoder."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> "ChannelCheck":
        numbers: dict[str, Any] = {
            "tolerance": float(arrays["tolerance"]),
            "n_sound": int(arrays["n_sound"]),
        }
        return cls(**arrays | numbers)

    @cached_property
    def _live(self) -> BoolArray | None:
        """The channels that had a signal in training, or None if all did."""
        live = self.levels[1] > 0
        return None if live.all() else live

    @cached_property
    def _telling(self) -> BoolArray | slice:
        """The channels that tell the amplifier's gain."""
        telling = self.levels[1] > 0
        telling[self.dispensable] = False
        return slice(None) if telling.all() else telling

    @cached_property
    def _log_levels(self) -> FloatArray:
        return np.log(self.levels + _TINY)

    @property
    def _ridge(self) -> float:
        return 1e-6 * np.trace(self.covariance) / len(self.covariance) + _TINY

    @cached_property
    def _precision(self) -> FloatArray:
        return np.linalg.inv(self.covariance + self._ridge * np.eye(len(self.covariance)))


def lower_median(values: FloatArray) -> FloatArray:
    """Along the first axis. Of two middle values it takes the lower, which no artifact raises."""
    return np.sort(values, axis=0)[(len(values) - 1) // 2]
