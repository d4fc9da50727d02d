"""From recordings to trials."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from frdw.dsp.filters import Filter
from frdw.dsp.quality import most_usable, usable_lengths
from frdw.method.trials import Trials
from frdw.sources.base import Recording

# So many test trials are kept as they were recorded, to be replayed through a Decoder.
N_OPENING = 14


@dataclass(frozen=True)
class Cut:
    """Where a trial lies, and how it is filtered."""

    start_samples: int  # from the cue
    n_samples: int
    filter: Filter
    folds: int = 0  # for cross-validation, the recordings are first cut into so many blocks


def cut_trials(
    recordings: Sequence[Recording], cut: Cut, n_channels: int, *, for_training: bool
) -> tuple[Trials, Counter[str]]:
    """Cut every whole trial, and count those dropped by their reason."""
    dropped: Counter[str] = Counter()
    kept = [whole_trials(recording, cut, for_training, dropped) for recording in recordings]
    n_trials = sum(map(len, kept))
    n_bands = len(cut.filter.bands) if for_training or cut.filter.is_stateful else 0
    trials = Trials(
        raw=np.empty((n_trials, n_channels, cut.n_samples), dtype=np.float32),
        filtered=np.empty((n_trials, n_bands, n_channels, cut.n_samples), dtype=np.float32),
        labels=np.empty(n_trials, dtype=np.int64),
        n_usable=np.empty((n_trials, n_channels), dtype=np.int64),
        scored=np.empty(n_trials, dtype=bool),
    )
    done = 0
    for recording, indices in zip(recordings, kept, strict=True):
        starts = recording.cues[indices] + cut.start_samples
        parts = [slice(start, start + cut.n_samples) for start in starts]
        for i, part in enumerate(parts, done):
            raw = recording.signal[:, part]
            trials.raw[i] = raw - raw[:, :1]
            trials.scored[i] = np.isfinite(raw).all()
            trials.n_usable[i] = usable_lengths(raw, cut.filter.sfreq)
        # A band at a time: a whole filter bank of a long recording would not fit in memory.
        for b, band in enumerate(cut.filter.bands[: n_bands if parts else 0]):
            design = Filter((band,), cut.filter.sfreq, cut.filter.causal)
            filtered = design.whole(recording.signal)[0]
            for i, part in enumerate(parts, done):
                trials.filtered[i, b] = filtered[:, part]
        trials.labels[done : done + len(parts)] = recording.labels[indices]
        done += len(parts)
    return trials, dropped


def opening_of(recordings: Sequence[Recording], cut: Cut) -> tuple[Recording, ...]:
    """The test recordings from their first sample to the end of the first N_OPENING trials."""
    opening, n_left = [], N_OPENING
    for recording in recordings:
        kept = whole_trials(recording, cut, False, Counter())[:n_left] if n_left else []
        if kept:
            end = recording.cues[kept[-1]] + max(cut.start_samples + cut.n_samples, 0)
            signal = recording.signal[:, :end].copy()
            opening.append(Recording(signal, recording.cues[kept], recording.labels[kept]))
            n_left -= len(kept)
    return tuple(opening)


def whole_trials(
    recording: Recording, cut: Cut, for_training: bool, dropped: Counter[str]
) -> list[int]:
    kept = []
    for i, cue in enumerate(recording.cues.tolist()):
        start = cue + cut.start_samples
        stop = start + cut.n_samples
        signal = recording.signal[:, max(start, 0) : max(stop, 0)]
        if signal.shape[1] < cut.n_samples:
            dropped["cut off by the start or end of a recording"] += 1
        elif recording.ends is not None and stop > recording.ends[i]:
            dropped["shorter than dataset.tmax"] += 1
        elif i + 1 < len(recording.cues) and stop > recording.cues[i + 1]:
            dropped["overlapping the next cue"] += 1
        elif not np.isfinite(signal).all():
            dropped["with a gap or NaNs"] += 1
            if not for_training:
                kept.append(i)
        # A flat test trial stays: online it is met, and gives no command.
        elif for_training and most_usable(usable_lengths(signal, cut.filter.sfreq)) < cut.n_samples:
            dropped["with a flat signal"] += 1
        else:
            kept.append(i)
    return kept
