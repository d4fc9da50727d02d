"""The training trials behind one model, each subject's aligned on its own."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from frdw.data.splits import Split
from frdw.data.training_trials import TrainingTrials, Trial
from frdw.data.trials import Trials
from frdw.dsp.arrays import BoolArray, FloatArray, IntArray
from frdw.dsp.covariance import inverse_sqrt
from frdw.dsp.filters import Filter
from frdw.dsp.quality import RmsRange, rms_range
from frdw.method.alignment import Aligner, Alignment
from frdw.method.calibration import Lesson
from frdw.method.replication import to_window
from frdw.method.table import OnlineTrials


class TrainingSet:
    """It reads one subject at a time, and keeps only whiteners."""

    def __init__(self, splits: Sequence[Split], design: Filter) -> None:
        self.splits, self.design = splits, design
        self._known_whiteners: dict[tuple[int, Alignment | None], FloatArray] = {}
        self._open: dict[int, Trials] = {}

    @property
    def by_class(self) -> bool:
        """Whether at least half of the subjects' trials were stored class by class."""
        return 2 * sum(split.order is not None for split in self.splits) >= len(self.splits)

    @property
    def n_bytes(self) -> int:
        """Of the filtered trials, if they were all in memory."""
        return sum(4 * len(split.labels) * math.prod(split.shape) for split in self.splits)

    @cached_property
    def prior(self) -> FloatArray:
        """The mean covariance of the training subjects, (n_bands, n_channels, n_channels)."""
        return np.mean([split.reference for split in self.splits], axis=0)

    def rms_range(self, alignment: Alignment | None) -> RmsRange:
        """The sizes of window that a model can read, once it is trained on these trials."""
        sizes = np.concatenate([split.sizes for split in self.splits])
        return rms_range(1.0 if alignment else float(np.median(sizes)))

    def gather(
        self, masks: Sequence[BoolArray], bands: Sequence[int], alignment: Alignment | None
    ) -> TrainingTrials:
        """The trials that a mask for each subject picks, as a model reads them."""
        bands = list(bands)
        # A view saves a copy, but would keep its subject in memory while the next one is read.
        as_view = len(self.splits) == 1 and bands == list(range(len(self.design.bands)))
        own = slice(None) if as_view else bands

        def read(s: int, i: int) -> Trial:
            trials = self._trials(s)
            whitener = self._whiteners(s, alignment)[i, own] if alignment else None
            return Trial(trials.filtered[i, own], trials.raw[i], whitener)

        pairs = list(zip(self.splits, masks, strict=True))
        _, n_channels, n_times = self.splits[0].shape
        return TrainingTrials(
            [
                partial(read, s, int(i))
                for s, mask in enumerate(masks)
                for i in np.flatnonzero(mask)
            ],
            labels=np.concatenate([split.labels[mask] for split, mask in pairs]),
            ages=np.concatenate([np.arange(mask.sum())[::-1] for mask in masks]),
            filter=replace(self.design, bands=tuple(self.design.bands[b] for b in bands)),
            n_signals=len(bands) * n_channels,
            n_times=n_times,
        )

    def online_validation(
        self, alignment: Alignment | None
    ) -> Iterator[tuple[OnlineTrials, IntArray]]:
        """Each subject's validation trials as they would arrive online, and their labels."""
        for s, split in enumerate(self.splits):
            held = self._trials(s).select(split.validates)
            whiteners = self._whiteners(s, alignment)[split.validates] if alignment else None
            signal = held.online_input(self.design)
            yield OnlineTrials(signal, held.n_usable, self.design, whiteners), held.labels

    def follow(self, trials: Trials, alignment: Alignment) -> tuple[FloatArray, BoolArray]:
        """Each trial's whitener, from earlier trials only, and which trials had to wait for one."""
        aligner = Aligner(alignment, self.prior)
        whiteners = np.empty((len(trials), *self.prior.shape), dtype=np.float32)
        waiting = np.empty(len(trials), dtype=bool)
        for i in range(len(trials)):
            whiteners[i], waiting[i] = aligner.whitener, aligner.waiting
            self._hear(aligner, trials, i)
        return whiteners, waiting

    def lessons(
        self, trials: Trials, alignment: Alignment | None
    ) -> tuple[list[Lesson], Aligner | None]:
        """Those of a stream's first trials that a decoder learns from, and its alignment then."""
        aligner = Aligner(alignment, self.prior) if alignment else None
        lessons = []
        for i, signal in enumerate(trials.online_input(self.design)):
            if aligner:
                self._hear(aligner, trials, i)
            if trials.n_usable[i] == signal.shape[-1]:
                whitener = aligner.whitener_so_far if aligner else None
                lessons.append(Lesson(signal, int(trials.labels[i]), self.design, whitener))
        return lessons, aligner

    def _hear(self, aligner: Aligner, trials: Trials, i: int) -> None:
        if aligner.listening and trials.n_usable[i] >= (n := aligner.settings.n_samples):
            aligner.add(to_window(self.design, trials.online_input(self.design)[i, ..., :n], n))

    def _trials(self, s: int) -> Trials:
        if s not in self._open:
            self._open.clear()
            self._open[s] = self.splits[s].trials()
        return self._open[s]

    def _whiteners(self, s: int, alignment: Alignment) -> FloatArray:
        """In training the paper's alignment knows a subject's reference from the first trial on."""
        followed = None if alignment.mode == "initial" else alignment
        if (s, followed) not in self._known_whiteners:
            if followed:
                whiteners = self.follow(self._trials(s), followed)[0]
            else:
                own = inverse_sqrt(self.splits[s].reference).astype(np.float32)
                whiteners = np.broadcast_to(own, (len(self.splits[s].labels), *own.shape))
            self._known_whiteners[s, followed] = whiteners
        return self._known_whiteners[s, followed]
