"""Causal resampling of a stream."""

from fractions import Fraction
from functools import cache

import numpy as np

from frdw.dsp.arrays import FloatArray

# The low-pass filter spans twice this many samples of the lower rate, and delays by this many.
DELAY_SAMPLES = 6
_KAISER_BETA = 5.0


def rate_ratio(sfreq_in: float, sfreq_out: float) -> Fraction:
    """Return the output samples for each input sample, as a fraction of small numbers."""
    return Fraction(sfreq_out / sfreq_in).limit_denominator(2048)


class Resampler:
    """A polyphase resampler that uses no later sample. Its output does not depend on the chunks.

    After n samples it has given `ceil(n * ratio)`. It is flat up to 0.37 of the lower rate.
    SciPy's resamplers need the whole signal, and look ahead.

    Parameters
    ----------
    ratio : Fraction
        From `rate_ratio`.
    """

    def __init__(self, ratio: Fraction) -> None:
        self._up, self._down = ratio.numerator, ratio.denominator
        self._taps = _polyphase_taps(self._up, self._down)
        self._past: FloatArray | None = None
        self._n_in = 0

    def positions(self, n_new: int) -> tuple[np.ndarray, np.ndarray]:
        """For each output of the next chunk, its latest input in that chunk, and its phase."""
        first, end = (-(-n * self._up // self._down) for n in (self._n_in, self._n_in + n_new))
        latest, phases = np.divmod(np.arange(first, end) * self._down, self._up)
        return latest - self._n_in, phases

    def push(self, chunk: FloatArray) -> FloatArray:
        """Resample the next samples, (n_channels, n). There must be at least one."""
        n_past = len(self._taps) - 1
        if self._past is None:  # as if the first sample had always been there
            self._past = np.repeat(chunk[:, :1], n_past, axis=1)
        latest, phases = self.positions(chunk.shape[1])
        signal = np.concatenate([self._past, chunk], axis=1)
        resampled = np.zeros((len(chunk), len(latest)))
        for lag, taps in enumerate(self._taps):
            resampled += signal[:, latest + (n_past - lag)] * taps[phases]
        self._past, self._n_in = signal[:, -n_past:].copy(), self._n_in + chunk.shape[1]
        return resampled


@cache
def _polyphase_taps(up: int, down: int) -> FloatArray:
    """A windowed sinc as (n_lags, up)."""
    from scipy.signal import firwin

    slower = max(up, down)
    taps = firwin(2 * DELAY_SAMPLES * slower + 1, 1 / slower, window=("kaiser", _KAISER_BETA))
    by_phase = np.pad(taps, (0, -len(taps) % up)).reshape(-1, up)
    # Each phase passes a constant unchanged, or an amplifier's offset would become a tone.
    return by_phase / by_phase.sum(axis=0)
