"""Butterworth band-pass filters: zero-phase as in the paper, or causal with a running state."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np

from frdw.dsp.arrays import BoolArray, FloatArray

# Past this many samples, filtering a prefix by a matrix costs more memory than it saves time.
_LONGEST_BY_MATRIX = 400
_NOTCH_Q = 30.0  # a notch's frequency over its width


@dataclass(frozen=True)
class Band:
    low_hz: float
    high_hz: float
    order: int


@dataclass(frozen=True)
class Filter:
    """One or more bands, side by side. Outputs gain a band axis before the channels."""

    bands: tuple[Band, ...]
    sfreq: float
    causal: bool
    restart: bool = False  # a causal filter starts afresh at each window's first sample

    @property
    def is_stateful(self) -> bool:
        """Whether it runs over the stream, and so carries a trace of what came before a window."""
        return self.causal and not self.restart

    def apply_from_rest(self, signal: FloatArray) -> FloatArray:
        """Filter (..., n_channels, n_times) as if there were no other samples."""
        if not self.causal:
            return self.zero_phase(signal)
        centred = np.asarray(signal, dtype=np.float64) - signal[..., :1]
        return np.stack(
            [_scipy().sosfilt(_sections(b, self.sfreq), centred) for b in self.bands], -3
        )

    def apply_to_prefix(self, prefix: FloatArray) -> FloatArray:
        """Filter a trial's samples so far, to float32 (..., n_bands, n_channels, n_seen).

        A stateful filter has run already, and its prefix has that shape. Any other filter takes
        the unfiltered (..., n_channels, n_seen), and sees nothing else.
        """
        n_seen = prefix.shape[-1]
        if self.is_stateful:
            filtered = prefix
        elif n_seen > _LONGEST_BY_MATRIX:
            filtered = self.apply_from_rest(np.nan_to_num(prefix))
            filtered[~np.isfinite(prefix).all(axis=(-2, -1))] = np.nan
        else:
            rows = prefix.reshape(-1, n_seen) @ _prefix_matrix(self, n_seen)
            filtered = rows.reshape(*prefix.shape[:-1], -1, n_seen).swapaxes(-2, -3)
        return np.ascontiguousarray(filtered, dtype=np.float32)

    def whole(self, signal: FloatArray) -> FloatArray:
        """Filter a recording (n_channels, n_times). Each stretch between NaNs starts afresh."""
        if self.causal:
            return self.running().push(signal)
        filtered = np.full((len(self.bands), *signal.shape), np.nan, dtype=np.float32)
        for part in stretches(finite_samples(signal)):
            filtered[..., part] = self.zero_phase(signal[:, part])
        return filtered

    def running(self) -> "RunningFilter":
        """The state of a causal filter at the start of a stream."""
        return RunningFilter([_sections(band, self.sfreq) for band in self.bands])

    def zero_phase(self, signal: FloatArray) -> FloatArray:
        """Detrend (..., n_channels, n_times), then filter it forwards and backwards."""
        detrended = _scipy().detrend(np.asarray(signal, dtype=np.float64))
        filtered = []
        for band in self.bands:
            sos = _sections(band, self.sfreq)
            # SciPy's own padding, cut down for a prefix that is shorter than it.
            padlen = min(3 * (2 * len(sos) + 1), signal.shape[-1] - 1)
            filtered.append(_scipy().sosfiltfilt(sos, detrended, padlen=padlen))
        return np.stack(filtered, axis=-3)


class RunningFilter:
    """A causal filter's state. Its output is the same, bit for bit, however the input is cut."""

    def __init__(self, sections: Sequence[FloatArray]) -> None:
        """`sections` has each band's second-order sections."""
        self._sections = sections
        self._states: list[FloatArray] = []
        self._offset: FloatArray | None = None

    def push(self, chunk: FloatArray) -> FloatArray:
        """From (n_channels, n) to float32 (n_bands, n_channels, n). It restarts after a NaN."""
        filtered = np.full((len(self._sections), *chunk.shape), np.nan, dtype=np.float32)
        finite = finite_samples(chunk)
        for part in stretches(finite):
            if part.start > 0 or self._offset is None:
                # Without the first sample taken off, an amplifier's offset would ring for seconds.
                self._offset = chunk[:, part.start, None].astype(np.float64)
                self._states = [np.zeros((len(sos), len(chunk), 2)) for sos in self._sections]
            centred = chunk[:, part] - self._offset
            for band, sos, states in zip(filtered, self._sections, self._states, strict=True):
                passed = centred
                for section, state in zip(sos, states, strict=True):
                    # On an update's few samples, `sosfilt` spends ten times as long on its checks.
                    passed, state[:] = _scipy().lfilter(section[:3], section[3:], passed, -1, state)
                band[:, part] = passed
        if len(finite) and not finite[-1]:
            self._offset = None
        return filtered


def notch_sections(frequencies_hz: Sequence[float], sfreq: float) -> FloatArray:
    """Second-order sections that each remove one frequency."""
    return np.array([np.hstack(_scipy().iirnotch(hz, _NOTCH_Q, sfreq)) for hz in frequencies_hz])


def finite_samples(signal: FloatArray) -> BoolArray:
    """Which samples of (n_channels, n_times) every channel has."""
    return np.asarray(np.isfinite(signal).all(axis=0))


def stretches(mask: BoolArray) -> list[slice]:
    """The runs of True in a mask (n_times,)."""
    if mask.all():
        return [slice(0, len(mask))] if len(mask) else []
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]


@lru_cache(maxsize=256)
def _prefix_matrix(filter: Filter, n_seen: int) -> FloatArray:
    """Filtering is linear: one (n_seen, n_bands * n_seen) matrix."""
    return np.concatenate(list(filter.apply_from_rest(np.eye(n_seen))), axis=1)


@cache
def _sections(band: Band, sfreq: float) -> FloatArray:
    return _scipy().butter(
        band.order, (band.low_hz, band.high_hz), "bandpass", fs=sfreq, output="sos"
    )


@cache
def _scipy() -> Any:
    """Imported on first use: checking a config needs `Filter`, and should not wait for SciPy."""
    from scipy import signal

    return signal
