"""The Lightning DataModules: what is trained on and tested, for one subject."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from torch.utils.data import DataLoader, TensorDataset

from frdw.conventions.presets import preset
from frdw.conventions.schema import built, validated
from frdw.data import plan
from frdw.data.augment import Augmentation
from frdw.data.options import Options, find_subject, prepare
from frdw.data.order import by_class
from frdw.data.prepared import PreparedData
from frdw.data.splits import SPLITS
from frdw.data.training_set import TrainingSet
from frdw.data.windows import WindowLoader
from frdw.dsp.arrays import BoolArray
from frdw.dsp.quality import rms
from frdw.dsp.timing import at_rate
from frdw.errors import FrdwError
from frdw.method.alignment import AlignmentSpec
from frdw.method.calibration import CalibrationTrial
from frdw.method.itr import Clock
from frdw.method.pipeline import Pipeline
from frdw.method.settings import Settings
from frdw.method.stopping import update_lengths
from frdw.method.trials import Trials
from frdw.sources.base import Source

_EVALUATION_BATCH = 256


class FoldData(LightningDataModule):
    """One subject's training, validation and test data, as batches of `(X, y)`.

    X is float32 (batch, n_chans, n_times), filtered and aligned; y is (batch,), indices into
    `classes`. Trials are split before windows are cut. The test loader has each test trial's first
    `n_times` samples, filtered as online; `OnlineSimulation` plays the same trials as they arrive.

    Parameters
    ----------
    dataset
        From `frdw.dataset`, `frdw.from_mne` or `frdw.from_arrays`.
    subject : str or int
        The one to test. It may be left out if there is only one.
    aug, filter : str or dict
        A choice of that config group, or a dict of its keys with the choice as `name`.
    cache_dir : path, optional
        Keep the filtered trials in this folder. Unset, nothing is written.
    **options
        `window` (N in samples, or "trial"), `batch_size`, `seed`, `calibration` and `score_after`;
        `step`, `min_samples`, `min_s`, `alignment` (also None), `n_ea` and `ea_memory`, as under
        the config's `online`; and `retrain=True` to train on the validation trials too.

    Examples
    --------
    >>> data = frdw.WithinSubject(frdw.dataset("synthetic"), subject=1, aug="fr")
    >>> X, y = next(iter(data.train_dataloader()))
    >>> X.shape == (64, data.n_chans, data.n_times), data.n_outputs
    (True, 2)
    """

    split: ClassVar[str]

    def __init__(
        self,
        dataset: Source | PreparedData,
        subject: str | int | None = None,
        *,
        aug: str | Mapping[str, Any] | Augmentation = "fr",
        filter: str | Mapping[str, Any] = "zero_phase",
        cache_dir: str | Path | None = None,
        **options: Any,
    ) -> None:
        super().__init__()
        self.kind = SPLITS[self.split]
        if isinstance(dataset, PreparedData):  # a job's, which all its subjects share
            self.prepared, self.subject = dataset, str(subject)
        else:
            self.subject = find_subject(dataset, subject, self.split)
            self.prepared = prepare(dataset, self.subject, self.kind, filter, cache_dir)
        self.aug: Augmentation = (
            aug if isinstance(aug, Augmentation) else built(preset("aug", aug, "fr"), "aug")
        )
        self.layout, self.design = self.prepared.layout, self.prepared.cut.filter
        self.classes, self.sfreq = self.layout.classes, self.layout.sfreq
        self._loaded: dict[str, Any] = {}
        self._configure(options)

    def but(self, **options: Any) -> Self:
        """The same trials under other options, such as `data.but(retrain=True)`."""
        other = copy(self)
        other.trainer = None
        other._configure(vars(self.options) | options)
        if other.options.fold != self.options.fold:
            other._loaded = {}
        return other

    @property
    def n_chans(self) -> int:
        """What a model reads: each channel once for each band."""
        return len(self.bands) * len(self.layout.ch_names)

    @property
    def n_outputs(self) -> int:
        return len(self.classes)

    @property
    def sources(self) -> tuple[str, ...]:
        """The subjects that are trained on."""
        return self.kind.sources(self.subject, self.prepared.subjects)

    def setup(self, stage: str | None = None) -> None:
        if "training" not in self._loaded:
            if self.kind.cross_subject and self.kind.tests:
                self.prepared.check_subjects_differ()
            splits = [self.prepared.split(name, self.options.fold) for name in self.sources]
            self._loaded["training"] = TrainingSet(splits, self.design)

    @property
    def training_set(self) -> TrainingSet:
        self.setup()
        return self._loaded["training"]

    @property
    def tests(self) -> bool:
        return self.kind.tests

    @property
    def n_unscored(self) -> int:
        """The first test trials, which are heard and perhaps learnt from, but not scored."""
        return max(self.options.calibration, self.options.score_after)

    @property
    def test_trials(self) -> Trials:
        """In recorded order, with those that a gap keeps from being scored."""
        if not self.tests:
            raise FrdwError(f"split={self.split} trains on every trial, and leaves none to test.")
        if "test" not in self._loaded:
            self._loaded["test"] = self.prepared.load(self.subject, self.options.fold).test
        return self._loaded["test"]

    @property
    def alignment(self) -> AlignmentSpec | None:
        """The paper aligns across subjects only."""
        options = self.options
        if options.alignment == "running":
            mode: Any = "fixed" if self.training_set.by_class else "running"
            return AlignmentSpec(mode, options.ea_memory)
        if options.alignment == "initial" and self.kind.cross_subject:
            return AlignmentSpec("initial", options.n_ea)
        return None

    @property
    def shown_lengths(self) -> tuple[int, ...]:
        return tuple(self.lengths[self.lengths >= self.min_samples].tolist())

    def clock(self, rest_s: float) -> Clock:
        return Clock(self.sfreq, self.prepared.cut.start_samples / self.sfreq, rest_s)

    def train_dataloader(self) -> WindowLoader:
        masks = [~split.validates | self.options.retrain for split in self.training_set.splits]
        return self._loader(masks, self.options.batch_size, training=True)

    def val_dataloader(self) -> WindowLoader | list[Any]:
        if self.options.retrain:  # they are trained on now
            return []
        masks = [split.validates for split in self.training_set.splits]
        return self._loader(masks, _EVALUATION_BATCH, training=False)

    def test_dataloader(self) -> DataLoader[Any] | WindowLoader:
        if self.options.idle:
            return self.train_dataloader()
        pipeline = self.pipeline()
        trials = pipeline.follow(self.test_trials).select(self.scored_trials())
        signals = trials.online_input(self.design)[..., : self.n_times]
        windows, _, _ = pipeline.windows(signals, trials.n_usable, trials.whiteners, trials.limits)
        windows = windows[:, self.bands]
        tensors = torch.from_numpy(windows).flatten(1, 2), torch.from_numpy(trials.labels)
        return DataLoader(TensorDataset(*tensors), _EVALUATION_BATCH)

    def scored_trials(self) -> BoolArray:
        """Which of `test_trials` are scored."""
        stream = self.test_trials
        scored = stream.scored & (np.arange(len(stream)) >= self.n_unscored)
        if not scored.any():
            key = "calibration" if self.options.calibration == self.n_unscored else "score_after"
            raise FrdwError(
                f"Subject {self.subject} has {len(stream)} test trials, and {key}="
                f"{self.n_unscored} leaves none to score. Lower it."
            )
        return scored

    def pipeline(self, fixed: bool = False, settings: Settings | None = None) -> Pipeline:
        """As it is before the first test trial. With `fixed`, its alignment stays so."""
        alignment = self.alignment
        followed = replace(alignment, mode="fixed") if alignment and fixed else alignment
        return self.training_set.pipeline(
            settings or self.settings, followed, self.kind.cross_subject
        )

    def lessons(self, pipeline: Pipeline) -> list[CalibrationTrial]:
        """Take the calibration trials through a pipeline, and return those that it can read."""
        first, lessons = self.test_trials.select(slice(self.options.calibration)), []
        low, high = self.training_set.rms_range(self.alignment)
        signals = first.online_input(self.design)
        for signal, n_usable, label in zip(signals, first.n_usable, first.labels, strict=True):
            pipeline.partial_fit(signal[..., : pipeline.n_remembered], n_usable)
            lesson = pipeline.calibration_trial(signal, n_usable, int(label))
            if lesson and low <= rms(lesson.first(self.n_times)[None])[0] <= high:
                lessons.append(lesson)
        return lessons

    def order_note(self) -> str | None:
        """What the order of the trials does to the alignment. Test labels change only this text."""
        if (alignment := self.alignment) is None:
            return None
        if alignment.mode == "fixed":
            return (
                "The training trials come class by class. A running alignment would whiten each "
                "class by itself, so it stays at the training data's mean."
            )
        if self.tests and by_class(self.test_trials.labels):
            return (
                f"Subject {self.subject}: the test trials come class by class, so the alignment "
                "takes its reference from one class at a time, and aligned strategies score too "
                "low. Record the classes in mixed order, or read the figures without alignment "
                "(online.alignment=initial, and no ea_ row)."
            )
        return None

    def _configure(self, options: dict[str, Any]) -> None:
        self.options: Options = validated(Options, options, f"{type(self).__name__}.")
        given, cut = self.options, self.prepared.cut
        self.step, self.min_samples = plan.updates(
            self.layout, self.kind.cross_subject, given.step, given.min_samples
        )
        default = at_rate(self.prepared.source.window, self.sfreq)
        self.n_times = plan.window_length(
            given.window, default, cut.n_samples, self.min_samples, []
        )
        if given.min_s and not given.min_samples:
            self.min_samples = plan.later_start(
                self.min_samples, given.min_s, self.sfreq, self.step, self.n_times
            )
        self.lengths = update_lengths(self.n_times, self.step)
        self.settings = Settings(
            classes=self.classes,
            ch_names=self.layout.ch_names,
            sfreq=self.sfreq,
            markers=self.prepared.source.markers(),
            filter=self.design,
            start_samples=cut.start_samples,
            trial_samples=cut.n_samples,
            window_samples=self.n_times,
            step_samples=self.step,
            min_samples=self.min_samples,
        )
        self.bands = list(given.bands or range(len(self.design.bands)))

    def _loader(self, masks: Sequence[BoolArray], batch_size: int, training: bool) -> WindowLoader:
        trials = self.training_set.gather(masks, self.bands, self.alignment, self.settings)
        # Augmentations that do not draw prefixes are the same for any minimum length.
        lengths = self.shown_lengths if self.aug.as_online else (self.n_times,)
        device = self.trainer.strategy.root_device if self.trainer else "cpu"
        seed, idle = self.options.seed, self.options.idle
        return WindowLoader(trials, self.aug, lengths, batch_size, seed, training, device, idle)


class WithinSubject(FoldData):
    split = "within"
    __doc__ = f"Trains on the subject's own training set.\n\n    {FoldData.__doc__}"


class LeaveOneSubjectOut(FoldData):
    split = "loso"
    __doc__ = f"Trains on every other subject's training set.\n\n    {FoldData.__doc__}"


class CrossValidation(FoldData):
    """With `fold`, tests that block of the subject's trials. Without, it trains on them all."""

    split = "cv"

    @property
    def tests(self) -> bool:
        return self.options.fold is not None


class AllTrials(FoldData):
    """Trains on all of the subject's trials, for a final decoder."""

    split = "all"


class AllSubjects(FoldData):
    """Trains on all trials of all subjects, for a new user's decoder."""

    split = "pooled"


DATAMODULES = {
    kind.split: kind
    for kind in (WithinSubject, LeaveOneSubjectOut, CrossValidation, AllTrials, AllSubjects)
}
