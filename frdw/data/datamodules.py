"""The Lightning DataModules: what is trained on and tested, for one subject."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Self

import torch
from lightning.pytorch import LightningDataModule
from torch.utils.data import DataLoader, TensorDataset

from frdw.conventions.presets import preset
from frdw.conventions.schema import built, validated
from frdw.data import resolve
from frdw.data.augment import Augmentation
from frdw.data.options import RESOLVED, DataOptions, find_subject, prepare
from frdw.data.order import order_note
from frdw.data.prepared import PreparedData
from frdw.data.splits import SPLITS
from frdw.data.training_set import TrainingSet
from frdw.data.windows import WindowLoader
from frdw.dsp.arrays import BoolArray
from frdw.dsp.quality import RmsRange, rms
from frdw.errors import FrdwError
from frdw.method.alignment import AlignmentSpec
from frdw.method.calibration import CONTINUAL, CalibrationTrial, n_first
from frdw.method.fill import Fill
from frdw.method.pipeline import Pipeline
from frdw.method.settings import Settings
from frdw.method.trials import Trials
from frdw.notes import Note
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
    preprocess : dict, optional
        `channels`, `reference`, `notch` and `sfreq`, as under the config's `preprocess`.
    cache_dir : path, optional
        Keep the filtered trials in this folder. Unset, nothing is written.
    **options
        `window` (N in samples, or "trial"), `batch_size`, `batch_info`, `seed`, `calibration` and
        `score_after`; `step`, `min_samples`, `min_s`, `fill`, `alignment`, `n_ea` and `ea_memory`,
        as under the config's `online`; and `retrain=True` to train on the validation trials too.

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
        preprocess: Mapping[str, Any] | None = None,
        cache_dir: str | Path | None = None,
        **options: Any,
    ) -> None:
        super().__init__()
        self.kind = SPLITS[self.split]
        if isinstance(dataset, PreparedData):  # a job's, whose settings are resolved already
            self.prepared, self.subject = dataset, str(subject)
        else:
            self.subject = find_subject(dataset, subject, self.split)
            self.prepared = prepare(dataset, self.subject, self.kind, preprocess, filter, cache_dir)
        self.aug: Augmentation = (
            aug if isinstance(aug, Augmentation) else built(preset("aug", aug, "fr"), "aug")
        )
        self.settings = self.prepared.settings
        self.classes, self.sfreq = self.settings.classes, self.settings.sfreq
        self._loaded: dict[str, Any] = {}
        self.options: DataOptions = validated(DataOptions, options, f"{type(self).__name__}.")
        if not isinstance(dataset, PreparedData):
            self.settings = self._resolved()

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: subject {self.subject} of {self.prepared.source.name}; "
            f"{', '.join(self.classes)}; windows of {self.n_chans} channels by {self.n_times} "
            f"samples at {self.sfreq:g} Hz; aug={self.aug.name}>"
        )

    __str__ = __repr__  # Lightning's would load every trial to count the batches

    def but(self, **options: Any) -> Self:
        """Return a DataModule of the same trials under other options.

        Parameters
        ----------
        **options
            As for the constructor, such as `retrain=True`.
        """
        for key in options.keys() & {"subject", "aug", "filter", "preprocess", "cache_dir"}:
            raise FrdwError(f"`but` cannot change {key}. Make a new {type(self).__name__}.")
        other = self.with_settings(self.settings)
        given = vars(self.options) | options
        other.options = validated(DataOptions, given, f"{type(self).__name__}.")
        if RESOLVED & options.keys():
            other.settings = other._resolved()
        if other.options.fold != self.options.fold:
            other._loaded = {}
        return other

    def with_settings(self, settings: Settings) -> Self:
        """Return a DataModule of the same trials, with another window, timing or fill."""
        other = copy(self)
        other.trainer, other.settings = None, settings
        return other

    @property
    def n_times(self) -> int:
        """N, the samples in a window."""
        return self.settings.window_samples

    @property
    def n_subjects(self) -> int:
        """How many subjects are trained on."""
        return len(self.sources)

    @property
    def bands(self) -> list[int]:
        """Those of the filter's bands that the model reads."""
        return list(self.options.bands or range(len(self.settings.filter.bands)))

    @property
    def n_chans(self) -> int:
        """What a model reads: each channel once for each band."""
        return len(self.bands) * len(self.settings.ch_names)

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
            self._loaded["training"] = TrainingSet(splits)

    @property
    def training_set(self) -> TrainingSet:
        self.setup()
        return self._loaded["training"]

    @property
    def tests(self) -> bool:
        return self.kind.tests

    @property
    def n_calibration(self) -> int:
        """The first test trials, which are learnt from before any is scored."""
        return n_first(self.options.calibration)

    @property
    def is_continual(self) -> bool:
        """Whether each test trial is learnt from, after it is scored."""
        return self.options.calibration == CONTINUAL

    @property
    def n_unscored(self) -> int:
        """The first test trials, which are heard and perhaps learnt from, but not scored."""
        return max(self.n_calibration, self.options.score_after)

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
        """How the trials are aligned, if they are."""
        chosen = self._chosen_alignment()
        return chosen.for_trials_by_class() if chosen and self.training_set.by_class else chosen

    @property
    def rms_range(self) -> RmsRange:
        """The sizes of window that a model can read, once it is trained on these data."""
        return self.training_set.rms_range(self.alignment, self.settings)

    def train_dataloader(self) -> WindowLoader:
        masks = [~split.validates | self.options.retrain for split in self.training_set.splits]
        return self._loader(masks, self.options.batch_size, training=True)

    def val_dataloader(self) -> WindowLoader | list[Any]:
        if self.options.retrain:  # they are trained on now
            return []
        masks = [split.validates for split in self.training_set.splits]
        return self._loader(masks, _EVALUATION_BATCH, training=False)

    def test_dataloader(self) -> DataLoader[Any]:
        pipeline = self.pipeline()
        trials = pipeline.with_online_state(self.test_trials).select(self.scored_trials())
        signals = trials.online_input(self.settings.filter)[..., : self.n_times]
        windows, _, _ = pipeline.windows(signals, trials.n_usable, trials.whiteners, trials.limits)
        windows = windows[:, self.bands]
        tensors = torch.from_numpy(windows).flatten(1, 2), torch.from_numpy(trials.labels)
        return DataLoader(TensorDataset(*tensors), _EVALUATION_BATCH)

    def scored_trials(self) -> BoolArray:
        """Which of `test_trials` are scored."""
        first = self.n_calibration, self.options.score_after
        return self.test_trials.scored_after(*first, self.subject)

    def pipeline(self) -> Pipeline:
        """Make the steps before the model, as they are before the first test trial."""
        alignment = self.alignment
        if alignment and self.options.freeze_alignment:
            alignment = alignment.frozen()
        return self.training_set.pipeline(self.settings, alignment, self.kind.cross_subject)

    def calibration_trials(self) -> list[CalibrationTrial]:
        """Return those of the first `calibration` test trials that a model can read."""
        first, pipeline = self.test_trials.select(slice(self.n_calibration)), self.pipeline()
        (low, high), readable = self.rms_range, []
        signals = first.online_input(self.settings.filter)
        for signal, n_usable, label in zip(signals, first.n_usable, first.labels, strict=True):
            pipeline.partial_fit(signal[..., : pipeline.n_remembered], n_usable)
            trial = pipeline.calibration_trial(signal, n_usable, int(label))
            if trial and low <= rms(trial.first(self.n_times)[None])[0] <= high:
                readable.append(trial)
        return readable

    def notes(self) -> list[Note]:
        """Say what was done to the training trials, and what their order does to the alignment."""
        notes = [note for split in self.training_set.splits for note in split.notes]
        if self.alignment != self._chosen_alignment():
            text = (
                "The training trials come class by class. A running alignment would whiten each "
                "class by itself, so it stays at the training data's mean."
            )
            notes.insert(0, Note(text, "data"))
        elif self.alignment and self.tests:
            notes[:0] = order_note(self.subject, self.test_trials.labels)
        return notes

    def _chosen_alignment(self) -> AlignmentSpec | None:
        given, cross_subject = self.options, self.kind.cross_subject
        return AlignmentSpec.chosen(given.alignment, given.n_ea, given.ea_memory, cross_subject)

    def _resolved(self) -> Settings:
        given, settings = self.options, self.prepared.settings
        window = resolve.window_length(given.window, self.prepared.source, settings, [])
        timing = given.step, given.min_samples, given.min_s
        settings = resolve.with_timing(settings, window, self.kind.cross_subject, *timing)
        return replace(settings, fill=Fill.chosen(given.fill))

    def _loader(self, masks: Sequence[BoolArray], batch_size: int, training: bool) -> WindowLoader:
        trials = self.training_set.gather(masks, self.bands, self.alignment, self.settings)
        # Augmentations that do not draw prefixes are the same for any minimum length.
        lengths = self.settings.classified_lengths if self.aug.as_online else (self.n_times,)
        device = self.trainer.strategy.root_device if self.trainer else "cpu"
        seed, info = self.options.seed, self.options.batch_info and training
        return WindowLoader(trials, self.aug, lengths, batch_size, seed, training, device, info)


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
