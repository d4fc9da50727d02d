"""The steps before the band-pass filter: pick channels, re-reference, notch and resample.

All are causal. Training and the Decoder run the same `Preprocessor`, on whole recordings and on
chunks.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from frdw.dsp.arrays import BoolArray, FloatArray
from frdw.dsp.filters import RunningFilter, notch_sections
from frdw.dsp.quality import flat_samples
from frdw.dsp.resampling import Resampler, rate_ratio


@dataclass(frozen=True)
class Preprocessing:
    """What is done to the recorded samples.

    Attributes
    ----------
    ch_names : tuple of str
        The recorded channels.
    sfreq_in, sfreq_out : float
        The recorded rate and the model's, in Hz.
    picks : tuple of int
        The channels that are kept, as indices into `ch_names`.
    reference : tuple of int
        The channels whose mean is subtracted. They need not be kept.
    notch_hz : tuple of float
    """

    ch_names: tuple[str, ...]
    sfreq_in: float
    sfreq_out: float
    picks: tuple[int, ...]
    reference: tuple[int, ...] = ()
    notch_hz: tuple[float, ...] = ()

    @property
    def ratio(self) -> Fraction:
        """The model's samples for each recorded sample."""
        return rate_ratio(self.sfreq_in, self.sfreq_out)

    @property
    def is_stateful(self) -> bool:
        """Whether a window carries a trace of the samples before it."""
        return bool(self.notch_hz) or self.ratio != 1


class Preprocessor:
    """Runs a `Preprocessing` over one stream. Its output does not depend on the chunks."""

    def __init__(self, preprocessing: Preprocessing) -> None:
        self._steps = preprocessing
        self._notch = self._resampler = None
        if preprocessing.notch_hz:
            sections = notch_sections(preprocessing.notch_hz, preprocessing.sfreq_in)
            self._notch = RunningFilter([sections])
        if preprocessing.ratio != 1:
            self._resampler = Resampler(preprocessing.ratio)
        n_picks = len(preprocessing.picks)
        self._last = np.full((n_picks, 1), math.nan)
        self._n_repeats = np.zeros((n_picks, 1), dtype=np.int64)

    def push(self, chunk: FloatArray) -> FloatArray:
        """From the recorded (n_channels, n) to the kept channels at the model's rate."""
        steps = self._steps
        signal = chunk[list(steps.picks)]
        if not (steps.reference or steps.is_stateful) or not signal.size:
            return signal
        signal = signal.astype(np.float64)
        is_flat = self._is_flat(signal)
        if steps.reference:
            signal -= sum(chunk[i].astype(np.float64) for i in steps.reference) / len(
                steps.reference
            )
        if self._notch:
            signal = self._notch.push(signal)[0].astype(np.float64)
        if self._resampler:
            is_flat = is_flat[:, self._resampler.positions(signal.shape[1])[0]]
            signal = self._resampler.push(signal)
        # These steps would make a flat channel move, and so hide it from the channel check.
        signal[is_flat] = 0
        return signal

    def _is_flat(self, signal: FloatArray) -> BoolArray:
        times = np.arange(signal.shape[1])
        has_moved = signal != np.concatenate([self._last, signal[:, :-1]], axis=1)
        moved_at = np.maximum.accumulate(np.where(has_moved, times, -1 - self._n_repeats), axis=1)
        n_repeats = times - moved_at
        self._last, self._n_repeats = signal[:, -1:].copy(), n_repeats[:, -1:].copy()
        return n_repeats >= flat_samples(self._steps.sfreq_in)
