"""From recordings to trials."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from frdw.dsp.arrays import IntArray
from frdw.dsp.quality import most_usable, usable_lengths, without_damage
from frdw.method.preprocessing import Preprocessor
from frdw.method.settings import Settings
from frdw.method.trials import Trials
from frdw.sources.base import Recording

# So many test trials are kept as they were recorded, to be replayed through a Decoder.
N_OPENING = 14


def preprocessed(recordings: Sequence[Recording], settings: Settings) -> tuple[Recording, ...]:
    """Each recording as a Decoder would preprocess it, from its first sample on."""
    if settings.preprocessing is None:
        return tuple(recordings)

    def moved(samples: IntArray) -> IntArray:
        return np.array([settings.from_input(n) for n in np.minimum(samples, 2**40).tolist()], int)

    return tuple(
        replace(
            recording,
            signal=Preprocessor(settings.preprocessing).push(without_damage(recording.signal)),
            cues=moved(recording.cues),
            ends=None if recording.ends is None else moved(recording.ends),
        )
        for recording in recordings
    )


def with_sessions(
    train: Sequence[Recording], test: Sequence[Recording]
) -> tuple[tuple[Recording, ...], tuple[Recording, ...]]:
    """Give each recording its session's number as its `session`, counted from 0.

    A recording without a name is a session. Single trials, such as epochs, are not.
    """
    names = [recording.session or recording.name for recording in (*train, *test)]
    counts, numbered = Counter(names), []
    numbers: dict[object, int] = {}
    for i, recording in enumerate((*train, *test)):
        key: object = names[i] or i
        if len(recording.cues) == 1 and (not names[i] or counts[names[i]] == 1):
            key = None
        numbered.append(replace(recording, session=str(numbers.setdefault(key, len(numbers)))))
    return tuple(numbered[: len(train)]), tuple(numbered[len(train) :])


def cut_trials(
    recordings: Sequence[Recording],
    settings: Settings,
    for_training: bool,
    blocks: IntArray | None = None,
) -> tuple[Trials, Counter[str]]:
    """Cut every whole trial of preprocessed recordings, and count those dropped by their reason.

    `blocks` has each recording's block of a cross-validation.
    """
    dropped: Counter[str] = Counter()
    kept = [whole_trials(recording, settings, for_training, dropped) for recording in recordings]
    counts = np.array([len(indices) for indices in kept], dtype=np.int64)
    sessions = np.array([int(each.session or 0) for each in recordings], dtype=np.int64)
    n_trials, n_channels = counts.sum(), len(settings.ch_names)
    n_bands = len(settings.filter.bands) if for_training or settings.filter.is_stateful else 0
    trials = Trials(
        raw=np.empty((n_trials, n_channels, settings.trial_samples), dtype=np.float32),
        filtered=np.empty(
            (n_trials, n_bands, n_channels, settings.trial_samples), dtype=np.float32
        ),
        labels=np.empty(n_trials, dtype=np.int64),
        n_usable=np.empty((n_trials, n_channels), dtype=np.int64),
        scored=np.empty(n_trials, dtype=bool),
        sessions=np.repeat(sessions, counts),
        blocks=None if blocks is None else np.repeat(blocks, counts),
    )
    done = 0
    for recording, indices in zip(recordings, kept, strict=True):
        starts = recording.cues[indices] + settings.start_samples
        parts = [slice(start, start + settings.trial_samples) for start in starts]
        for i, part in enumerate(parts, done):
            raw = recording.signal[:, part]
            trials.raw[i] = raw - raw[:, :1]
            trials.scored[i] = np.isfinite(raw).all()
            trials.n_usable[i] = usable_lengths(raw, settings.sfreq)
        # A band at a time: a whole filter bank of a long recording would not fit in memory.
        for b, band in enumerate(settings.filter.bands[: n_bands if parts else 0]):
            filtered = replace(settings.filter, bands=(band,)).whole(recording.signal)[0]
            for i, part in enumerate(parts, done):
                trials.filtered[i, b] = filtered[:, part]
        trials.labels[done : done + len(parts)] = recording.labels[indices]
        done += len(parts)
    return trials, dropped


def opening_of(
    recorded: Sequence[Recording], recordings: Sequence[Recording], settings: Settings
) -> tuple[Recording, ...]:
    """The test recordings as they were recorded, up to the end of the first N_OPENING trials.

    `recordings` are the same ones after preprocessing.
    """
    opening, n_left = [], N_OPENING
    for raw, recording in zip(recorded, recordings, strict=True):
        kept = whole_trials(recording, settings, False, Counter())[:n_left] if n_left else []
        if kept:
            end = recording.cues[kept[-1]] + max(settings.start_samples + settings.trial_samples, 0)
            signal = raw.signal[:, : settings.to_input(int(end))].copy()
            opening.append(Recording(signal, raw.cues[kept], raw.labels[kept]))
            n_left -= len(kept)
    return tuple(opening)


def whole_trials(
    recording: Recording, settings: Settings, for_training: bool, dropped: Counter[str]
) -> list[int]:
    kept = []
    for i, cue in enumerate(recording.cues.tolist()):
        start = cue + settings.start_samples
        stop = start + settings.trial_samples
        signal = recording.signal[:, max(start, 0) : max(stop, 0)]
        if signal.shape[1] < settings.trial_samples:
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
        elif (
            for_training
            and most_usable(usable_lengths(signal, settings.sfreq)) < settings.trial_samples
        ):
            dropped["with a flat signal"] += 1
        else:
            kept.append(i)
    return kept
