"""The Lightning DataModules: what is trained on, to test one subject."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from lightning.pytorch import LightningDataModule

from frdw.data.augment import Augmentation
from frdw.data.splits import Split
from frdw.data.streams import OnlineTrials, follow
from frdw.data.trials import Trials
from frdw.data.windows import TrainingTrials, WindowLoader
from frdw.dsp.arrays import BoolArray, FloatArray, IntArray
from frdw.dsp.covariance import covariance, inverse_sqrt
from frdw.dsp.filters import Filter
from frdw.method.alignment import Aligner, Alignment

_VALIDATION_BATCH = 256


@dataclass(frozen=True)
class Serving:
    """What the model that is fitted next wants."""

    bands: tuple[int, ...]
    lengths: tuple[int, ...]  # the prefixes shown online; the last is N
    batch_size: int
    retraining: bool = False  # on the validation trials too


class FoldData(LightningDataModule):
    """Training and validation windows from `splits`, each subject aligned on its own."""

    cross_subject: ClassVar[bool]
    serving: Serving

    def __init__(
        self,
        splits: Sequence[Split],
        design: Filter,
        aug: Augmentation,
        alignment: Alignment | None,
        seed: int,
    ) -> None:
        super().__init__()
        self.splits, self.design, self.aug = splits, design, aug
        self.alignment, self.seed = alignment, seed

    @staticmethod
    def sources(subject: str, pool: Sequence[str]) -> tuple[str, ...]:
        """Whose training sets are used to test `subject`."""
        raise NotImplementedError

    def serve(self, serving: Serving) -> None:
        self.serving = serving
        self._training: TrainingTrials | None = None

    def train_dataloader(self) -> WindowLoader:
        if self._training is None:
            masks = [~split.validates | self.serving.retraining for split in self.splits]
            self._training = self._gather(masks)
        return self._loader(self._training, self.serving.batch_size, shuffle=True)

    def val_dataloader(self) -> WindowLoader:
        trials = self._gather([split.validates for split in self.splits])
        return self._loader(trials, _VALIDATION_BATCH, shuffle=False)

    def online_validation(self, n_times: int) -> list[tuple[OnlineTrials, IntArray]]:
        """Each subject's validation trials as they would arrive online, and their labels."""
        sets = []
        for i, split in enumerate(self.splits):
            held = split.trials.select(split.validates)
            whiteners = self._whiteners[i][split.validates] if self.alignment else None
            signal = held.online_input(self.design)[..., :n_times]
            sets.append((OnlineTrials(signal, held.n_usable, whiteners), held.labels))
        return sets

    def online_test(
        self, stream: Trials, alignment: Alignment | None, n_times: int
    ) -> tuple[OnlineTrials, BoolArray]:
        """The scored trials as they arrive online, and which of them came before the alignment."""
        test = stream.select(stream.scored)
        whiteners, waiting = None, np.zeros(len(test), dtype=bool)
        if alignment is not None:
            whiteners, waiting = follow(stream, self.design, Aligner(alignment, self.prior))
            whiteners, waiting = whiteners[stream.scored], waiting[stream.scored]
        signal = test.online_input(self.design)[..., :n_times]
        return OnlineTrials(signal, test.n_usable, whiteners), waiting

    @cached_property
    def prior(self) -> FloatArray:
        """The mean covariance of the training subjects, (n_bands, n_channels, n_channels)."""
        return np.mean(self._references, axis=0)

    @cached_property
    def _references(self) -> list[FloatArray]:
        references = []
        for split in self.splits:
            own = np.flatnonzero(~split.validates)
            total = sum(covariance(split.trials.filtered[i]) for i in own)
            references.append(np.asarray(total) / len(own))
        return references

    @cached_property
    def _whiteners(self) -> list[FloatArray]:
        if self.alignment is not None and self.alignment.mode == "running":
            return [
                follow(split.trials, self.design, Aligner(self.alignment, self.prior))[0]
                for split in self.splits
            ]
        return [
            np.broadcast_to(inverse_sqrt(own).astype(np.float32), (len(split.trials), *own.shape))
            for split, own in zip(self.splits, self._references, strict=True)
        ]

    def _gather(self, masks: Sequence[BoolArray]) -> TrainingTrials:
        bands = list(self.serving.bands)
        chosen = [(s, i) for s, mask in enumerate(masks) for i in np.flatnonzero(mask)]
        n_channels, n_times = self.splits[0].trials.raw.shape[1:]
        whiteners = None
        if self.alignment is not None:
            whiteners = np.stack([self._whiteners[s][i, bands] for s, i in chosen])
        signals = np.empty((len(chosen), n_times, len(bands) * n_channels), dtype=np.float32)
        for row, (s, i) in enumerate(chosen):
            trial = self.splits[s].trials.filtered[i, bands]
            trial = trial if whiteners is None else whiteners[row] @ trial
            signals[row] = trial.reshape(-1, n_times).T
        design = self.design
        return TrainingTrials(
            signals=signals,
            labels=np.array([self.splits[s].trials.labels[i] for s, i in chosen]),
            ages=np.concatenate([np.arange(mask.sum())[::-1] for mask in masks]),
            filter=Filter(tuple(design.bands[b] for b in bands), design.sfreq, design.causal),
            raw=[self.splits[s].trials.raw[i] for s, i in chosen],
            whiteners=whiteners,
        )

    def _loader(self, trials: TrainingTrials, batch_size: int, shuffle: bool) -> WindowLoader:
        device = self.trainer.strategy.root_device if self.trainer else "cpu"
        lengths = self.serving.lengths
        return WindowLoader(trials, self.aug, lengths, batch_size, self.seed, shuffle, device)


class WithinSubject(FoldData):
    """A subject's own training set. The model is retrained on all of it once it is validated."""

    cross_subject = False

    @staticmethod
    def sources(subject: str, pool: Sequence[str]) -> tuple[str, ...]:
        return (subject,)


class LeaveOneSubjectOut(FoldData):
    """Everybody else's training sets. The model that validates best is kept."""

    cross_subject = True

    @staticmethod
    def sources(subject: str, pool: Sequence[str]) -> tuple[str, ...]:
        return tuple(other for other in pool if other != subject)


DATAMODULES: dict[str, type[FoldData]] = {"within": WithinSubject, "loso": LeaveOneSubjectOut}
