"""The synthetic subject that every timed row works on, under the paper's settings."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from frdw.benchmarks.catalogue import Shape
from frdw.data.augment import Sliding
from frdw.data.datamodules import FoldData, Serving, WithinSubject
from frdw.data.splits import split_off_validation
from frdw.data.trials import Cut, Trials, cut_trials
from frdw.dsp.filters import Band, Filter
from frdw.method.alignment import Alignment
from frdw.models.task import Task
from frdw.sources.base import Recordings
from frdw.sources.synthetic import Synthetic

SFREQ = 250.0
BAND = Band(8, 26, 5)
FILTER = Filter((BAND,), SFREQ, causal=False)
CUT = Cut(250, 750, FILTER)
BATCH = 64
STEP = 10
MIN_SAMPLES = 60


@dataclass(frozen=True)
class Workload:
    shape: Shape
    quick: bool  # a few trials, members and repeats: shows that it runs, not how fast

    def size(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    @property
    def members(self) -> int:
        return self.size(11, 2)

    @property
    def task(self) -> Task:
        return Task(self.shape.n_channels, self.shape.n_times, self.shape.n_classes, SFREQ)

    @property
    def alignment(self) -> Alignment:
        return Alignment("initial", self.size(10, 2), self.shape.n_times)

    @cached_property
    def source(self) -> Synthetic:
        return Synthetic(
            n_channels=self.shape.n_channels,
            n_classes=self.shape.n_classes,
            n_train=self.size(288, 4 * self.shape.n_classes),
            n_test=self.size(288, 4),
        )

    @cached_property
    def test(self) -> Trials:
        return cut_trials(self._recordings.test, CUT, self.shape.n_channels, for_training=False)[0]

    def data(self, aligned: bool = False) -> FoldData:
        """A fresh DataModule with `aug=fr`; a sixth of the trials validate, as in MI1."""
        split = split_off_validation("1", self._train, self.source.layout(("1",)).classes, 1 / 6)
        aug = Sliding(name="fr", stride=25, share=0.7)
        data = WithinSubject([split], FILTER, aug, self.alignment if aligned else None, seed=0)
        data.serve(Serving((0,), (self.shape.n_times,), BATCH))
        return data

    @cached_property
    def _train(self) -> Trials:
        return cut_trials(self._recordings.train, CUT, self.shape.n_channels, for_training=True)[0]

    @cached_property
    def _recordings(self) -> Recordings:
        return self.source.load("1")


def trainer_options(device: str, epochs: int = 1) -> dict[str, Any]:
    return {"accelerator": device, "devices": 1, "max_epochs": epochs}
