"""The signal as the page shows it: traces, a verdict on each channel, and what is lost."""

from collections import deque

import numpy as np
from scipy import signal

from frdw.dsp.arrays import BoolArray, FloatArray
from frdw.dsp.filters import stretches
from frdw.online.record.plan import IMAGERY_S, REACTION_S
from frdw.online.record.writer import add_gaps

FIXES = {
    "good": "",
    "flat": "Nothing arrives. Plug the electrode in, and switch its channel on.",
    "railed": "At the amplifier's limit. Part the hair, add gel, and check the reference.",
    "mains hum": "Improve the contact, check the ground, and move away from power cables.",
    "noisy": "Relax the jaw and neck, keep the cables still, and press the electrode down.",
}
DEAD_VERDICTS = ("flat", "railed")  # no trial is usable with such a channel
_JUDGED_S = 2.0
_LOSS_S = 30.0
_TRACE_HZ = 100  # at least
_TRACE_BAND_HZ = (1.0, 40.0)
# RMS in microvolts. Resting EEG has 3 to 20 in this band, which leaves out most of a blink.
_BAND_HZ = (5.0, 45.0)
_FLAT_UV, _NOISY_UV, _HUM_UV = 0.3, 35.0, 20.0
_RAIL_UV = 500.0
_CLIPPED_SHARE = 0.1


def is_railed(raw: FloatArray) -> BoolArray:
    """For each channel of finite, unfiltered microvolts (..., n_times), whether it is clipped."""
    low, high = raw.min(axis=-1), raw.max(axis=-1)
    at_limits = np.mean((raw == low[..., None]) | (raw == high[..., None]), axis=-1)
    # A large offset alone is harmless, and a coarse converter repeats its values.
    is_large = (high - low > _RAIL_UV) | ((low == high) & (np.abs(high) > _RAIL_UV))
    return (at_limits > _CLIPPED_SHARE) & is_large


def verdict(raw: FloatArray, sfreq: float) -> str:
    """A key of FIXES, for a few seconds of one unfiltered channel in microvolts."""
    raw = raw[np.isfinite(raw)]
    if len(raw) < sfreq / 2:
        return "flat"
    if is_railed(raw):
        return "railed"
    hertz, density = signal.periodogram(raw, sfreq, "hann", detrend="linear")

    def rms(start: float, stop: float) -> float:
        return float(np.sqrt(density[(hertz >= start) & (hertz <= stop)].sum() * hertz[1]))

    in_band, hum = rms(*_BAND_HZ), max(rms(mains - 2, mains + 2) for mains in (50, 60))
    if hum > max(_HUM_UV, in_band):
        return "mains hum"
    return "flat" if in_band < _FLAT_UV else "noisy" if in_band > _NOISY_UV else "good"


class Monitor:
    """`push` only collects, so that it never delays a decision. `update` does the work."""

    def __init__(self, n_channels: int, sfreq: float) -> None:
        self._sfreq, self._every = sfreq, max(int(sfreq // _TRACE_HZ), 1)
        self.trace_sfreq = sfreq / self._every
        band = _TRACE_BAND_HZ[0], min(_TRACE_BAND_HZ[1], 0.4 * sfreq)
        self._sos = signal.butter(4, band, "bandpass", fs=sfreq, output="sos")
        self._state: FloatArray | None = None
        self._new: list[FloatArray] = []
        self._recent: FloatArray = np.empty((n_channels, 0))
        self._gaps: deque[slice] = deque()
        self._n_seen = 0

    def push(self, block: FloatArray) -> None:
        if block.shape[1]:
            self._new.append(block)

    def forget(self) -> None:
        """The stream broke, so what came before says nothing of the electrodes."""
        self._new, self._recent, self._state = [], self._recent[:, :0], None

    def update(self, *, with_traces: bool) -> list[list[float]] | None:
        """Take in what came since the last call. Return it filtered and thinned, by channel."""
        if not self._new:
            return None
        raw, self._new = np.concatenate(self._new, axis=1), []
        n_kept = round(_JUDGED_S * self._sfreq)
        self._recent = np.concatenate([self._recent, raw], axis=1)[:, -n_kept:]
        n_before, self._n_seen = self._n_seen, self._n_seen + raw.shape[1]
        add_gaps(self._gaps, raw, n_before)
        while self._gaps and self._gaps[0].stop <= self._n_seen - _LOSS_S * self._sfreq:
            self._gaps.popleft()
        if not with_traces:
            self._state = None
            return None
        return self._filtered(raw)[:, -n_before % self._every :: self._every].round(1).tolist()

    def verdicts(self) -> list[str] | None:
        """None until there is a second to judge by."""
        if np.isfinite(self._recent).any(axis=0).sum() < self._sfreq:
            return None
        return [verdict(channel, self._sfreq) for channel in self._recent]

    def loss(self) -> dict[str, float]:
        """The gaps of the last 30 s, and the share of trials that gaps like these would spoil."""
        n_span = min(self._n_seen, round(_LOSS_S * self._sfreq))
        first, n_trial = self._n_seen - n_span, round((IMAGERY_S - REACTION_S) * self._sfreq)
        is_lost = np.zeros(n_span, dtype=bool)
        is_spoilt = np.zeros(max(n_span - n_trial + 1, 1), dtype=bool)  # by the trial's start
        for gap in self._gaps:
            is_lost[max(gap.start - first, 0) : gap.stop - first] = True
            is_spoilt[max(gap.start - first - n_trial + 1, 0) : gap.stop - first] = True
        return {
            "span_s": round(n_span / self._sfreq),
            "n_gaps": len(self._gaps),
            "n_lost": int(is_lost.sum()),
            "spoilt": round(float(is_spoilt.mean()), 2),
        }

    def _filtered(self, raw: FloatArray) -> FloatArray:
        """Zero where samples are lost. The filter then starts anew, or an offset would ring."""
        known, traces = np.nan_to_num(raw, posinf=0, neginf=0), np.zeros(raw.shape)
        is_heard = np.any(np.isfinite(raw), axis=0)
        for part in stretches(is_heard):
            if self._state is None or part.start:
                self._state = signal.sosfilt_zi(self._sos)[:, None] * known[:, part][None, :, :1]
            traces[:, part], self._state = signal.sosfilt(self._sos, known[:, part], zi=self._state)
        if not is_heard[-1]:
            self._state = None
        return np.where(np.isfinite(raw), traces, 0)
