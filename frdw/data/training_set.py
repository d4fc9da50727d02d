"""The training trials behind one model, each subject's aligned on its own."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from frdw.data.splits import Split
from frdw.data.training_trials import TrainingTrial, TrainingTrials
from frdw.dsp.arrays import BoolArray, FloatArray
from frdw.dsp.quality import RmsRange, rms_range
from frdw.method.aligner import Aligner
from frdw.method.alignment import AlignmentSpec
from frdw.method.channels import NEW_USER_TOLERANCE, ChannelCheck, lower_median
from frdw.method.pipeline import Pipeline
from frdw.method.settings import Settings
from frdw.method.trials import Trials


class TrainingSet:
    """It reads one subject at a time, and keeps only whiteners."""

    def __init__(
        self,
        splits: Sequence[Split],
    ) -> None:
        self.splits = splits
        self._known_whiteners: dict[tuple[int, AlignmentSpec, int], FloatArray] = {}
        self._open: dict[int, Trials] = {}

    @property
    def by_class(self) -> bool:
        """Whether at least half of the subjects' trials were stored class by class."""
        return 2 * sum(split.by_class for split in self.splits) >= len(self.splits)

    @property
    def n_bytes(self) -> int:
        """Of the filtered trials, if they were all in memory."""
        return sum(4 * len(split.labels) * math.prod(split.shape) for split in self.splits)

    @cached_property
    def prior(self) -> FloatArray:
        """The mean covariance of the training subjects, (n_bands, n_channels, n_channels)."""
        return np.mean([split.reference for split in self.splits], axis=0)

    def pipeline(
        self, settings: Settings, alignment: AlignmentSpec | None, new_user: bool = False
    ) -> Pipeline:
        """As it is before a user's first trial."""
        each = np.array([split.screening.levels for split in self.splits])
        levels = np.stack([lower_median(each[:, 0]), -lower_median(-each[:, 1])])
        is_live = levels[1] > 0
        covariance = self.prior.sum(axis=0) * np.outer(is_live, is_live)
        check = ChannelCheck(levels, covariance, NEW_USER_TOLERANCE if new_user else 1.0)
        if alignment is None:
            return Pipeline(settings, check)
        is_fitted = alignment.can_fit and not new_user
        aligner = self._fitted(0, alignment) if is_fitted else Aligner(alignment, self.prior)
        return Pipeline(settings, check, aligner)

    def rms_range(self, alignment: AlignmentSpec | None, settings: Settings) -> RmsRange:
        """The sizes of window that a model can read, once it is trained on these trials."""
        if alignment is None:
            return rms_range(float(np.median(np.concatenate([s.sizes for s in self.splits]))))
        powers = []
        for s, split in enumerate(self.splits):
            whitener = self._whiteners(s, alignment, settings)[-1]
            powers.append(np.mean((whitener @ split.reference * whitener).sum(axis=-1)))
        return rms_range(math.sqrt(np.median(powers)))

    def gather(
        self,
        masks: Sequence[BoolArray],
        bands: Sequence[int],
        alignment: AlignmentSpec | None,
        settings: Settings,
    ) -> TrainingTrials:
        """The trials that a mask for each subject picks, as a model reads them."""
        bands = list(bands)
        # A view saves a copy, but would keep its subject in memory while the next one is read.
        as_view = len(self.splits) == 1 and bands == list(range(len(settings.filter.bands)))
        own = slice(None) if as_view else bands

        def read(s: int, i: int) -> TrainingTrial:
            trials = self._trials(s)
            whitener = self._whiteners(s, alignment, settings)[i, own] if alignment else None
            return TrainingTrial(trials.filtered[i, own], trials.raw[i], whitener)

        pairs = list(zip(self.splits, masks, strict=True))
        info = [
            np.stack([np.full(len(mask), s), split.sessions, split.rows], axis=1)[mask]
            for s, (split, mask) in enumerate(pairs)
        ]
        _, n_channels, n_times = self.splits[0].shape
        return TrainingTrials(
            [
                partial(read, s, int(i))
                for s, mask in enumerate(masks)
                for i in np.flatnonzero(mask)
            ],
            labels=np.concatenate([split.labels[mask] for split, mask in pairs]),
            ages=np.concatenate([np.arange(mask.sum())[::-1] for mask in masks]),
            info=np.concatenate(info),
            fill=settings.fill.for_training(),
            filter=replace(settings.filter, bands=tuple(settings.filter.bands[b] for b in bands)),
            n_signals=len(bands) * n_channels,
            n_times=n_times,
        )

    def online_validation(
        self, alignment: AlignmentSpec | None, settings: Settings
    ) -> Iterator[Trials]:
        """Each subject's validation trials, with the whiteners that they had in training."""
        for s, split in enumerate(self.splits):
            whiteners = self._whiteners(s, alignment, settings) if alignment else None
            yield replace(self._trials(s), whiteners=whiteners).select(split.validates)

    def _trials(self, s: int) -> Trials:
        if s not in self._open:
            self._open.clear()
            self._open[s] = self.splits[s].trials()
        return self._open[s]

    def _fitted(self, s: int, alignment: AlignmentSpec) -> Aligner:
        split, aligner = self.splits[s], Aligner(alignment, self.prior)
        aligner.fit(lambda: self._trials(s).filtered[~split.validates], split.reference)
        return aligner

    def _whiteners(self, s: int, alignment: AlignmentSpec, settings: Settings) -> FloatArray:
        """An alignment that has `fit` knows a subject's reference from the first trial on."""
        key = s, alignment, settings.classified_lengths[0]
        if key not in self._known_whiteners:
            if alignment.can_fit:
                whitener = self._fitted(s, alignment).whitener
                found = np.broadcast_to(whitener, (len(self.splits[s].labels), *whitener.shape))
            else:
                pipeline = Pipeline(settings, None, Aligner(alignment, self.prior))
                found = np.asarray(pipeline.with_online_state(self._trials(s)).whiteners)
            self._known_whiteners[key] = found
        return self._known_whiteners[key]
