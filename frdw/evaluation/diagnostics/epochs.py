"""A subject's unfiltered training trials with the second before the cue, for looking at."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from frdw.dsp.arrays import BoolArray, FloatArray, IntArray
from frdw.dsp.timing import to_samples
from frdw.method.settings import Settings
from frdw.sources.base import Recording

Band = tuple[float, float]

BEFORE_S = 1.0
RHYTHMS_HZ = (8.0, 30.0)
# Below this share of the usual power in the rhythms, a stretch is padding and not EEG.
_DEAD = 1e-3
_BATCH_VALUES = 100_000


@dataclass(frozen=True)
class Epochs:
    signal: FloatArray  # (n_trials, n_channels, n_times), microvolts; NaN where there is none
    labels: IntArray  # (n_trials,)
    rested: BoolArray  # (n_trials,): the trial before had ended when the epoch began
    cue: int  # the cue's place on the last axis
    trial: slice  # and the trial's, which has no NaN
    sfreq: float

    @classmethod
    def cut(cls, recordings: Sequence[Recording], settings: Settings) -> "Epochs":
        sfreq, stop = settings.sfreq, settings.start_samples + settings.trial_samples
        cue = max(to_samples(BEFORE_S, sfreq), -settings.start_samples)
        trial = slice(cue + settings.start_samples, cue + stop)
        n_trials = sum(len(recording.cues) for recording in recordings)
        n_channels = len(settings.ch_names)
        signal = np.full((n_trials, n_channels, cue + max(stop, 0)), np.nan, dtype=np.float32)
        labels: list[int] = []
        rested = []
        for recording in recordings:
            cues, length = recording.cues.tolist(), recording.signal.shape[1]
            for i, at in enumerate(cues):
                ends = [length, *cues[i + 1 : i + 2]]
                ends += [] if recording.ends is None else [recording.ends[i]]
                if at + settings.start_samples < 0 or at + stop > min(ends):
                    continue
                if not np.isfinite(
                    recording.signal[:, at + settings.start_samples : at + stop]
                ).all():
                    continue
                part = recording.signal[:, max(at - cue, 0) : at + max(stop, 0)]
                lacking = max(cue - at, 0)
                signal[len(labels), :, lacking : lacking + part.shape[1]] = part
                labels.append(recording.labels[i])
                rested.append(i == 0 or cues[i - 1] + stop <= at - cue)
        kept = signal[: len(labels)]
        return cls(kept, np.array(labels, dtype=int), np.array(rested, bool), cue, trial, sfreq)

    @property
    def before(self) -> slice:
        return slice(self.cue - to_samples(BEFORE_S, self.sfreq), self.cue)

    @cached_property
    def has_before(self) -> BoolArray:
        """Which trials have EEG before their cue: no gap, no padding and no earlier trial."""
        n_half = to_samples(BEFORE_S / 2, self.sfreq)
        late, own = (
            self._rhythm_power(self.signal[..., part][..., -n_half:])
            for part in (self.before, self.trial)
        )
        whole = np.isfinite(self.signal[..., self.before.start :].sum(axis=(1, 2)))
        return self.rested & whole & (late > _DEAD * own)

    def _rhythm_power(self, signal: FloatArray) -> FloatArray:
        batches = spectra(signal, self.sfreq, signal.shape[-1], [RHYTHMS_HZ])
        return np.concatenate([power(parts).sum(axis=(1, 2)) for (parts,) in batches])


def frequencies(sfreq: float, n_frame: int, band: Band) -> FloatArray:
    hz = np.fft.rfftfreq(n_frame, 1 / sfreq)
    return hz[(band[0] <= hz) & (hz <= band[1])]


def hop(n_frame: int) -> int:
    return max(1, n_frame // 2)


def spectra(
    signal: FloatArray, sfreq: float, n_frame: int, bands: Sequence[Band]
) -> Iterator[list[FloatArray]]:
    """Fourier coefficients of detrended, half-overlapping Hann frames, some trials at a time.

    From (n_trials, n_channels, n_times) to, for each band, (batch, n_channels, n_frames, 2 n_hz):
    the real parts, then the imaginary. Their squares add up to a one-sided density. For so few
    frequencies one product with a matrix is several times quicker than the three steps.
    """
    taper = np.hanning(n_frame + 2)[1:-1] if n_frame < 4 else np.hanning(n_frame + 1)[:-1]
    taper *= np.sqrt(2 / (taper**2).sum() / sfreq)
    line = np.linalg.qr(np.vander(np.arange(n_frame), 2))[0]
    bases = []
    for band in bands:
        phases = np.outer(2 * np.pi * np.arange(n_frame) / sfreq, frequencies(sfreq, n_frame, band))
        waves = taper[:, None] * np.hstack([np.cos(phases), np.sin(phases)])
        bases.append((waves - line @ (line.T @ waves)).astype(np.float32))
    size = max(1, _BATCH_VALUES // signal[0].size)
    for at in range(0, len(signal), size):
        frames = sliding_window_view(signal[at : at + size], n_frame, -1)[:, :, :: hop(n_frame)]
        flat = (frames - frames[..., :1]).reshape(-1, n_frame)  # an offset would cost the digits
        yield [(flat @ basis).reshape(*frames.shape[:-1], basis.shape[1]) for basis in bases]


def power(parts: FloatArray) -> FloatArray:
    return np.einsum("...f,...f->...", parts, parts)
