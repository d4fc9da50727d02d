"""The synthetic subject that every timed row works on, under the paper's settings."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from frdw.benchmarks.catalogue import Shape
from frdw.data.datamodules import WithinSubject
from frdw.data.windows import WindowLoader
from frdw.dsp.filters import Band, Filter
from frdw.method.alignment import AlignmentSpec
from frdw.method.trials import Trials
from frdw.models.task import Task
from frdw.sources.synthetic import Synthetic

SFREQ = 250.0
BAND = Band(8, 26, 5)
FILTER = Filter((BAND,), SFREQ, causal=False)
BATCH = 64
STEP = 10
MIN_SAMPLES = 60


@dataclass(frozen=True)
class Workload:
    shape: Shape
    quick: bool  # a few trials, members and repeats: shows that it runs, not how fast
    recordings: Path | None = None  # the folder that holds the rows' real data

    def size(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    @property
    def members(self) -> int:
        return self.size(11, 2)

    @property
    def task(self) -> Task:
        return Task(self.shape.n_channels, self.shape.n_times, self.shape.n_classes, SFREQ)

    @property
    def alignment(self) -> AlignmentSpec:
        return AlignmentSpec("initial", self.size(10, 2))

    @cached_property
    def source(self) -> Synthetic:
        return Synthetic(
            n_channels=self.shape.n_channels,
            n_classes=self.shape.n_classes,
            n_train=self.size(288, 4 * self.shape.n_classes),
            n_test=self.size(288, 4),
            validation=1 / 6,  # as in MI1
        )

    @cached_property
    def data(self) -> WithinSubject:
        data = WithinSubject(self.source, 1, aug="fr", window=self.shape.n_times, batch_size=BATCH)
        data.setup()
        return data

    @property
    def test(self) -> Trials:
        return self.data.test_trials

    def aligned_windows(self) -> WindowLoader:
        """Training windows as they are across subjects, whitened by their own mean."""
        training, loader = self.data.training_set, self.data.train_dataloader()
        masks = [~split.validates for split in training.splits]
        return replace(
            loader, trials=training.gather(masks, (0,), self.alignment, self.data.settings)
        )


def trainer_options(device: str, epochs: int = 1) -> dict[str, Any]:
    return {"accelerator": device, "devices": 1, "max_epochs": epochs}
