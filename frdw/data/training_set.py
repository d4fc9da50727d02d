"""The training trials behind one model, each subject's aligned on its own."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from frdw.data.splits import Split
from frdw.data.trials import Trials
from frdw.data.windows import TrainingTrials
from frdw.dsp.arrays import BoolArray, FloatArray, IntArray
from frdw.dsp.covariance import covariance, inverse_sqrt
from frdw.dsp.filters import Filter
from frdw.dsp.quality import RmsRange, rms, rms_range
from frdw.method.alignment import Aligner, Alignment
from frdw.method.calibration import Lesson
from frdw.method.replication import to_window
from frdw.method.table import OnlineTrials


class TrainingSet:
    def __init__(self, splits: Sequence[Split], design: Filter) -> None:
        self.splits, self.design = splits, design
        self._known_whiteners: dict[Alignment | None, list[FloatArray]] = {}

    @property
    def by_class(self) -> bool:
        """Whether at least half of the subjects' trials were stored class by class."""
        return 2 * sum(split.was_by_class for split in self.splits) >= len(self.splits)

    @cached_property
    def prior(self) -> FloatArray:
        """The mean covariance of the training subjects, (n_bands, n_channels, n_channels)."""
        return np.mean(self._references, axis=0)

    def rms_range(self, alignment: Alignment | None) -> RmsRange:
        """The sizes of window that a model can read, once it is trained on these trials."""
        return rms_range(1.0 if alignment else self._typical_rms)

    def gather(
        self, masks: Sequence[BoolArray], bands: Sequence[int], alignment: Alignment | None
    ) -> TrainingTrials:
        """The trials that a mask for each subject picks, as a model reads them."""
        bands = list(bands)
        chosen = [(s, i) for s, mask in enumerate(masks) for i in np.flatnonzero(mask)]
        n_channels, n_times = self.splits[0].trials.raw.shape[1:]
        whiteners = None
        if alignment is not None:
            each = self._whiteners(alignment)
            whiteners = np.stack([each[s][i, bands] for s, i in chosen])
        signals = np.empty((len(chosen), n_times, len(bands) * n_channels), dtype=np.float32)
        for row, (s, i) in enumerate(chosen):
            trial = self.splits[s].trials.filtered[i, bands]
            trial = trial if whiteners is None else whiteners[row] @ trial
            signals[row] = trial.reshape(-1, n_times).T
        return TrainingTrials(
            signals=signals,
            labels=np.array([self.splits[s].trials.labels[i] for s, i in chosen]),
            ages=np.concatenate([np.arange(mask.sum())[::-1] for mask in masks]),
            filter=replace(self.design, bands=tuple(self.design.bands[b] for b in bands)),
            raw=[self.splits[s].trials.raw[i] for s, i in chosen],
            whiteners=whiteners,
        )

    def online_validation(self, alignment: Alignment | None) -> list[tuple[OnlineTrials, IntArray]]:
        """Each subject's validation trials as they would arrive online, and their labels."""
        sets = []
        for i, split in enumerate(self.splits):
            held = split.trials.select(split.validates)
            whiteners = self._whiteners(alignment)[i][split.validates] if alignment else None
            signal = held.online_input(self.design)
            sets.append((OnlineTrials(signal, held.n_usable, self.design, whiteners), held.labels))
        return sets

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

    def _whiteners(self, alignment: Alignment) -> list[FloatArray]:
        """In training the paper's alignment knows a subject's reference from the first trial on."""
        key = None if alignment.mode == "initial" else alignment
        if key not in self._known_whiteners:
            self._known_whiteners[key] = [
                self.follow(split.trials, key)[0]
                if key
                else np.broadcast_to(
                    inverse_sqrt(own).astype(np.float32), (len(split.trials), *own.shape)
                )
                for split, own in zip(self.splits, self._references, strict=True)
            ]
        return self._known_whiteners[key]

    @cached_property
    def _references(self) -> list[FloatArray]:
        references = []
        for split in self.splits:
            own = np.flatnonzero(~split.validates)
            total = sum(covariance(split.trials.filtered[i]) for i in own)
            references.append(np.asarray(total) / len(own))
        return references

    @cached_property
    def _typical_rms(self) -> float:
        return float(np.median(np.concatenate([rms(s.trials.filtered) for s in self.splits])))
