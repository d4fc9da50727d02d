"""Each class's spectrum, and its rhythms' power over the trial."""

from dataclasses import dataclass

import numpy as np

from frdw.dsp.arrays import FloatArray
from frdw.dsp.timing import to_samples
from frdw.evaluation.diagnostics.epochs import Epochs, frequencies, hop, power, spectra

BANDS_HZ = {"mu": (8.0, 13.0), "beta": (14.0, 30.0)}
_HIGHEST_HZ = 60.0
_FRAME_S = 0.5
# A blink or a loose electrode in a few trials would swamp a mean of powers.
_KEPT_PERCENT = 95


@dataclass(frozen=True)
class Rhythms:
    hz: FloatArray  # (n_frequencies,)
    density: FloatArray  # (n_classes, n_channels, n_frequencies), uV^2/Hz over the trial
    times_s: FloatArray  # (n_frames,), from the cue to each frame's middle
    erd: FloatArray  # (n_classes, n_bands, n_channels, n_frames), percent; below 0 is ERD
    baseline_s: FloatArray  # (2,), what `erd` is relative to, over all classes


def rhythms(epochs: Epochs, n_classes: int) -> Rhythms:
    sfreq, trial = epochs.sfreq, epochs.signal[..., epochs.trial]
    n_frame = min(to_samples(1.0, sfreq), trial.shape[-1])
    band = 2.0, min(_HIGHEST_HZ, 0.48 * sfreq)
    hz = frequencies(sfreq, n_frame, band)
    squares = np.concatenate(
        [
            power(np.moveaxis(p, 2, -1)) / p.shape[2]
            for (p,) in spectra(trial, sfreq, n_frame, [band])
        ]
    )
    density = _class_means(
        squares[..., : len(hz)] + squares[..., len(hz) :], epochs.labels, n_classes
    )
    return Rhythms(hz, density, *_courses(epochs, n_classes))


def _courses(epochs: Epochs, n_classes: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Against the second before the cue or, where there is none, the first frame."""
    kept, first = epochs.has_before, min(epochs.before.start, epochs.trial.start)
    if not (rests := kept.mean() >= 0.5):
        kept, first = np.ones_like(kept), min(epochs.cue, epochs.trial.start)
        if np.isnan(epochs.signal[..., first : epochs.trial.start]).any():
            first = epochs.trial.start
    signal = epochs.signal[..., first : epochs.trial.stop]
    n_frame = min(to_samples(_FRAME_S, epochs.sfreq), signal.shape[-1])
    signal = signal if kept.all() else signal[kept]
    batches = spectra(signal, epochs.sfreq, n_frame, list(BANDS_HZ.values()))
    powers = np.concatenate([np.stack(list(map(power, batch)), axis=1) for batch in batches])
    means = _class_means(powers, epochs.labels[kept], n_classes)
    starts = first - epochs.cue + hop(n_frame) * np.arange(means.shape[-1])
    n_base = max(1, int(np.count_nonzero(starts + n_frame <= 0))) if rests else 1
    base = np.nanmean(means[..., :n_base], axis=(0, -1), keepdims=True)
    erd = 100 * (means / np.where(base > 0, base, np.nan) - 1)
    baseline = np.array([starts[0], starts[n_base - 1] + n_frame])
    return (starts + n_frame / 2) / epochs.sfreq, erd, baseline / epochs.sfreq


def _class_means(powers: FloatArray, labels: np.ndarray, n_classes: int) -> FloatArray:
    """Without the trials that are loudest in their class."""
    loudness = powers.reshape(len(powers), -1).sum(axis=1)
    means = np.full((n_classes, *powers.shape[1:]), np.nan, dtype=np.float32)
    for label in np.unique(labels):
        own = labels == label
        limit = np.percentile(loudness[own], _KEPT_PERCENT, method="higher")
        means[label] = powers[own & (loudness <= limit)].mean(axis=0)
    return means
