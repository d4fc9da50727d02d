"""Whole recordings for a self-paced decoder, and the labelled windows that it is trained on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from lightning.pytorch import LightningDataModule

from frdw.data.augment import Augmentation, Sliding
from frdw.data.leaks import check_subject
from frdw.data.order import by_class
from frdw.data.screening import screen
from frdw.data.training_trials import TrainingTrial, TrainingTrials
from frdw.data.trials import cut_trials, preprocessed
from frdw.data.windows import WindowLoader
from frdw.decoder.self_paced import SlidingWindows
from frdw.dsp.arrays import BoolArray, FloatArray, IntArray
from frdw.dsp.covariance import covariance
from frdw.dsp.filters import Filter, stretches
from frdw.dsp.quality import rms
from frdw.errors import FrdwError
from frdw.method.aligner import Aligner
from frdw.method.alignment import AlignmentSpec
from frdw.method.channels import ChannelCheck
from frdw.method.pipeline import Pipeline
from frdw.method.self_paced import COMMAND_SHARE, REST_SHARE, Tasks
from frdw.method.settings import Settings
from frdw.notes import Note, about, as_notes
from frdw.sources.base import Recording, Source

_STRIDE_S = 0.4  # between training windows. It grows if they would take more than these bytes:
_MOST_BYTES = 600_000_000
_OUTLIER_RATIO = 8.0  # of a training window's power to the median
# A shorter pause is only the aftermath of a task. The others must fill this share of the time.
_LEAST_PAUSE_S, _LEAST_REST_SHARE = 1.25, 0.05


@dataclass(frozen=True)
class Recorded:
    """One recording as a Decoder takes it, and its tasks."""

    signal: FloatArray
    tasks: Tasks
    name: str


@dataclass(frozen=True)
class SubjectRecordings:
    train: tuple[Recorded, ...]
    test: tuple[Recorded, ...]
    notes: tuple[Note, ...]


def load_subject(
    source: Source, subject: str, classes: Sequence[str], settings: Settings, tests: bool
) -> SubjectRecordings:
    """Read a subject, and refuse one without rest. `classes` are the source's, in its order."""
    loaded = source.load(subject) if tests else source.load_whole(subject)
    notes = list(loaded.notes)
    relabel = np.array([settings.classes.index(name) for name in classes])

    def recorded(recording: Recording) -> Recorded:
        def moved(samples: IntArray) -> IntArray:
            return np.array([settings.from_input(min(n, 2**40)) for n in samples.tolist()], int)

        ends = None if recording.ends is None else moved(recording.ends)
        n_samples = settings.from_input(recording.signal.shape[1])
        labels = relabel[recording.labels]
        tasks = Tasks.of(settings, moved(recording.cues), labels, n_samples, ends)
        return Recorded(recording.signal, tasks, recording.name)

    train, test = tuple(map(recorded, loaded.train)), tuple(map(recorded, loaded.test))
    _check_rest(subject, "training", train, settings)
    if tests:
        _check_rest(subject, "test", test, settings)
        _check_no_copies(subject, (loaded.train, loaded.test), settings, notes)
    return SubjectRecordings(train, test, tuple(as_notes(notes, "data", subject)))


def _check_rest(subject: str, side: str, each: Sequence[Recorded], settings: Settings) -> None:
    n_rest, n_samples = 0, sum(one.tasks.n_samples for one in each)
    for one in each:
        samples = np.arange(settings.window_samples, one.tasks.n_samples)
        pauses = [p.stop - p.start for p in stretches(one.tasks.answered(samples, settings) < 0)]
        n_rest += sum(n for n in pauses if n >= _LEAST_PAUSE_S * settings.sfreq)
    if n_rest <= _LEAST_REST_SHARE * n_samples:
        raise FrdwError(
            f"Subject {subject} has no rest in the {side} data: pauses of {_LEAST_PAUSE_S:g} s or "
            f"more fill {n_rest / settings.sfreq:.0f} of its {n_samples / settings.sfreq:.0f} s, "
            "as in a dataset of epochs. recipe=self_paced learns to stay silent from rest, and "
            "counts false commands in it. Give continuous recordings with pauses between the "
            "trials, or name the class that is rest with online.rest_class."
        )


def _check_no_copies(
    subject: str,
    sides: tuple[Sequence[Recording], Sequence[Recording]],
    settings: Settings,
    notes: list[str],
) -> None:
    """The cued runs' check that no trial both trains and tests, on the samples as recorded."""
    n_recorded = settings.to_input(settings.trial_samples * 4 // 5)  # so that all are whole
    as_recorded = settings.as_recorded(n_recorded)
    train, test = (cut_trials(sides[i], as_recorded, not i)[0] for i in (0, 1))
    check_subject(subject, sides, (train.raw, test.raw), None, as_recorded, notes)


def make_pipeline(
    subject: str, train: Sequence[Recorded], settings: Settings, alignment: AlignmentSpec | None
) -> tuple[Pipeline, list[Note]]:
    """The steps before the model at the start of a stream, from windows that lie end to end."""
    n_times, tiled = settings.window_samples, []
    for one in train:
        starts = np.arange(0, one.tasks.n_samples - n_times + 1, n_times)
        (whole,) = preprocessed([Recording(one.signal, starts[:0], starts[:0])], settings)
        tiled.append(Recording(whole.signal, starts, np.zeros_like(starts)))
    tiles, _ = cut_trials(tiled, replace(settings, start_samples=0, trial_samples=n_times), True)
    screening = screen(tiles, settings.ch_names) if len(tiles) else None
    if screening is None or not screening.kept.any():
        raise FrdwError(
            f"Subject {subject} has no training window without a gap or a faulty channel. "
            "`python -m frdw.describe FILE` shows what a recording holds."
        )
    filtered = screening.repaired(tiles).filtered
    kept = np.flatnonzero(screening.kept)
    prior = np.asarray(sum(covariance(filtered[i]) for i in kept)) / len(kept)
    is_live = screening.levels[1] > 0
    check = ChannelCheck(screening.levels, prior.sum(axis=0) * np.outer(is_live, is_live))
    notes = [
        about(subject, "signal", f"of the windows that lie end to end as trials, the check {text}")
        for text in screening.findings
    ]
    labels = np.concatenate([one.tasks.labels for one in train])
    if alignment and by_class(labels) and alignment.for_trials_by_class() != alignment:
        alignment = alignment.for_trials_by_class()
        text = (
            "the training trials come class by class. A running alignment would whiten each class "
            "by itself, so it stays at the training data's mean."
        )
        notes.append(about(subject, "data", text))
    return Pipeline(settings, check, Aligner(alignment, prior) if alignment else None), notes


def window_label(end: int, tasks: Tasks, settings: Settings) -> int | None:
    """The class that the window ending at this sample trains, or None if it is between two."""
    rest, n_times = len(settings.classes) - 1, settings.window_samples
    firsts = tasks.cues + settings.start_samples
    shares = (np.minimum(tasks.stops, end) - np.maximum(firsts, end - n_times)).clip(0) / n_times
    shares[tasks.labels == rest] = 0
    under_way = np.flatnonzero((tasks.labels != rest) & (tasks.cues < end) & (end <= tasks.stops))
    if len(under_way):
        trial = under_way[-1]
        return int(tasks.labels[trial]) if shares[trial] >= COMMAND_SHARE else None
    return rest if shares.sum() <= REST_SHARE else None


@dataclass(frozen=True)
class LabelledWindows:
    """Training windows, just as a Decoder would make them.

    Attributes
    ----------
    signals : list of arrays (n_bands, n_channels, n_times)
    labels, ends, ages : array (n_windows,)
        `ends` count through all training recordings, and `ages` are the cues that came later.
    """

    signals: list[FloatArray]
    labels: IntArray
    ends: IntArray
    ages: IntArray

    @classmethod
    def of(cls, train: Sequence[Recorded], pipeline: Pipeline) -> "LabelledWindows":
        """Play the recordings through a copy of the pipeline. Loud windows are left out."""
        settings, pipeline = pipeline.settings, pipeline.copy()
        n_values = len(settings.filter.bands) * len(settings.ch_names) * settings.window_samples
        n_updates = sum(one.tasks.n_samples for one in train) / settings.step_samples
        stride = round(_STRIDE_S * settings.sfreq / settings.step_samples)
        stride = max(stride, math.ceil(4 * n_values * n_updates / _MOST_BYTES))
        signals, labels, ends, cues, first = [], [], [], [], 0
        for one in train:
            for i, window in enumerate(SlidingWindows(pipeline).push(one.signal)):
                label = None if i % stride else window_label(window.end, one.tasks, settings)
                if label is not None and window.signal is not None:
                    signals.append(window.signal)
                    labels.append(label)
                    ends.append(first + window.end)
            cues += (first + one.tasks.cues).tolist()
            first += one.tasks.n_samples
        ages = len(cues) - np.searchsorted(cues, ends)
        found = cls(signals, np.array(labels, np.int64), np.array(ends, np.int64), ages)
        if not signals:
            return found
        return found.select(found.sizes**2 <= _OUTLIER_RATIO * np.median(found.sizes) ** 2)

    @property
    def sizes(self) -> FloatArray:
        """Each window's RMS."""
        return np.array([rms(signal[None])[0] for signal in self.signals])

    def select(self, which: BoolArray) -> "LabelledWindows":
        signals = [self.signals[i] for i in np.flatnonzero(which)]
        return LabelledWindows(signals, self.labels[which], self.ends[which], self.ages[which])


class WindowData(LightningDataModule):
    """Labelled windows for one model, which reads some of their bands. None of them validates."""

    def __init__(
        self,
        windows: LabelledWindows,
        settings: Settings,
        bands: Sequence[int],
        aug: Augmentation,
        batch_size: int,
        seed: int,
    ) -> None:
        super().__init__()
        self.classes, self.n_outputs = settings.classes, len(settings.classes)
        is_all = list(bands) == list(range(len(settings.filter.bands)))
        signals = windows.signals if is_all else [each[list(bands)] for each in windows.signals]
        trials = TrainingTrials(
            [TrainingTrial(signal, signal, None) for signal in signals],
            windows.labels,
            windows.ages,
            Filter((), settings.sfreq, causal=True),  # they are filtered already
            n_signals=len(bands) * len(settings.ch_names),
            n_times=settings.window_samples,
        )
        whole = Sliding(name="none", transforms=aug.transforms)
        self._loader = WindowLoader(trials, whole, (trials.n_times,), batch_size, seed, True)

    def train_dataloader(self) -> WindowLoader:
        device = self.trainer.strategy.root_device if self.trainer else "cpu"
        return replace(self._loader, device=device)

    def val_dataloader(self) -> list[WindowLoader]:
        return []
