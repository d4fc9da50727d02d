"""The signal as the page shows it: traces, and a verdict on each channel."""

import numpy as np
from scipy import signal

from frdw.dsp.arrays import FloatArray

FIXES = {
    "good": "",
    "flat": "Nothing arrives. Plug the electrode in, and switch its channel on.",
    "railed": "At the amplifier's limit. Part the hair, add gel, and check the reference.",
    "mains hum": "Improve the contact, check the ground, and move away from power cables.",
    "noisy": "Relax the jaw and neck, keep the cables still, and press the electrode down.",
}
_JUDGED_S = 2.0
_TRACE_HZ = 100  # at least
_TRACE_BAND_HZ = (1.0, 40.0)
# RMS in microvolts. Resting EEG has 3 to 20 in this band, which leaves out most of a blink.
_BAND_HZ = (5.0, 45.0)
_FLAT_UV, _NOISY_UV, _HUM_UV = 0.3, 35.0, 20.0
_RAIL_UV = 500.0
_CLIPPED_SHARE = 0.1


def verdict(raw: FloatArray, sfreq: float) -> str:
    """A key of FIXES, for a few seconds of one unfiltered channel in microvolts."""
    raw = raw[np.isfinite(raw)]
    if len(raw) < sfreq / 2:
        return "flat"
    low, high = raw.min(), raw.max()
    at_limits = np.mean((raw == low) | (raw == high))
    # A large offset alone is harmless, and a coarse converter repeats its values.
    is_large = high - low > _RAIL_UV or (low == high and abs(high) > _RAIL_UV)
    if at_limits > _CLIPPED_SHARE and is_large:
        return "railed"
    hertz, density = signal.periodogram(raw, sfreq, "hann", detrend="linear")

    def rms(start: float, stop: float) -> float:
        return float(np.sqrt(density[(hertz >= start) & (hertz <= stop)].sum() * hertz[1]))

    in_band, hum = rms(*_BAND_HZ), max(rms(mains - 2, mains + 2) for mains in (50, 60))
    if hum > max(_HUM_UV, in_band):
        return "mains hum"
    return "flat" if in_band < _FLAT_UV else "noisy" if in_band > _NOISY_UV else "good"


class Monitor:
    """It rests while nobody is watching, so that it never delays a decision."""

    def __init__(self, n_channels: int, sfreq: float) -> None:
        self._sfreq, self._every = sfreq, max(int(sfreq // _TRACE_HZ), 1)
        self.trace_sfreq = sfreq / self._every
        band = _TRACE_BAND_HZ[0], min(_TRACE_BAND_HZ[1], 0.4 * sfreq)
        self._sos = signal.butter(4, band, "bandpass", fs=sfreq, output="sos")
        self._state: FloatArray | None = None
        self._new: list[FloatArray] = []
        self._recent: FloatArray = np.empty((n_channels, 0))
        self._n_seen = 0
        self.watching = True

    def push(self, block: FloatArray) -> None:
        if self.watching:
            self._new.append(block)
        else:
            self._new, self._recent, self._state = [], self._recent[:, :0], None

    def take_traces(self) -> list[list[float]] | None:
        """What came since the last call, filtered and thinned: a list for each channel."""
        if not self._new:
            return None
        raw, self._new = np.concatenate(self._new, axis=1), []
        n_kept = round(_JUDGED_S * self._sfreq)
        self._recent = np.concatenate([self._recent, raw], axis=1)[:, -n_kept:]
        known = np.nan_to_num(raw, posinf=0, neginf=0)
        if self._state is None:
            self._state = signal.sosfilt_zi(self._sos)[:, None] * known[None, :, :1]
        traces, self._state = signal.sosfilt(self._sos, known, zi=self._state)
        if (lost := ~np.isfinite(raw)).all(axis=0).any():
            traces[:], self._state = 0, None  # or the step to an offset would ring for seconds
        traces[lost] = 0
        first, self._n_seen = -self._n_seen % self._every, self._n_seen + raw.shape[1]
        return traces[:, first :: self._every].round(1).tolist()

    def verdicts(self) -> list[str] | None:
        if self._recent.shape[1] < self._sfreq:
            return None
        return [verdict(channel, self._sfreq) for channel in self._recent]
