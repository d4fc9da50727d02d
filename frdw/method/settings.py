"""The settings that training, the simulation and the Decoder share."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from frdw.dsp.arrays import IntArray
from frdw.dsp.filters import Filter
from frdw.method.fill import Fill
from frdw.method.itr import Clock
from frdw.method.preprocessing import Preprocessing
from frdw.method.stopping import update_lengths


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Every default resolved against a dataset. A Decoder has them as its `description`.

    Attributes
    ----------
    classes : tuple of str
    ch_names : tuple of str
        The channels that the model reads.
    sfreq : float
        The model's rate in Hz. All lengths are counted at this rate.
    preprocessing : Preprocessing or None
        From the recorded channels and rate to these.
    markers : dict
        For each class, the markers other than its name that cue it.
    filter : Filter
    start_samples : int
        From the cue to the window's first sample.
    trial_samples : int
        From the window's first sample to the trial's end.
    window_samples : int
        N, the length that the model is trained on.
    step_samples : int
        The samples in an update.
    min_samples : int
        No trial stops before this length.
    fill : Fill
        How a prefix is filled to N.
    rest_s : float
        The pause between trials that `itr_with_rest` counts.
    refractory_samples : int or None
        For a self-paced decoder, the silence after a command. Its last class is rest.
    """

    classes: tuple[str, ...]
    ch_names: tuple[str, ...]
    sfreq: float
    preprocessing: Preprocessing | None = None
    unit: Literal["uV"] = "uV"
    markers: dict[str, list[str]] = field(default_factory=dict)
    filter: Filter
    start_samples: int
    trial_samples: int = 0
    window_samples: int
    step_samples: int
    min_samples: int = 1
    fill: Fill = field(default_factory=Fill)
    rest_s: float = 2.0
    refractory_samples: int | None = None

    @property
    def is_self_paced(self) -> bool:
        """Whether commands come without cues."""
        return self.refractory_samples is not None

    @cached_property
    def lengths(self) -> IntArray:
        """The prefix length after each update. The last is N."""
        return update_lengths(self.window_samples, self.step_samples)

    @cached_property
    def classified_lengths(self) -> tuple[int, ...]:
        """The `lengths` from the minimum on."""
        return tuple(self.lengths[self.lengths >= self.min_samples].tolist())

    @property
    def clock(self) -> Clock:
        return Clock(self.sfreq, self.start_samples / self.sfreq, self.rest_s)

    @property
    def replicate(self) -> bool:
        return self.fill.name == "replicate"

    @property
    def is_stateful(self) -> bool:
        """Whether a window carries a trace of the samples before it."""
        steps = self.preprocessing
        return self.filter.is_stateful or (steps is not None and steps.is_stateful)

    @property
    def input_ch_names(self) -> tuple[str, ...]:
        """The recorded channels."""
        return self.preprocessing.ch_names if self.preprocessing else self.ch_names

    @property
    def input_sfreq(self) -> float:
        """The recorded rate in Hz."""
        return self.preprocessing.sfreq_in if self.preprocessing else self.sfreq

    def from_input(self, n_samples: int) -> int:
        """Count the model's samples that so many recorded samples give."""
        return math.ceil(n_samples * self.preprocessing.ratio) if self.preprocessing else n_samples

    def to_input(self, n_samples: int) -> int:
        """Count the recorded samples that last as long as so many of the model's, rounded up."""
        return math.ceil(n_samples / self.preprocessing.ratio) if self.preprocessing else n_samples

    def as_recorded(self, trial_samples: int) -> "Settings":
        """Return settings that cut unfiltered trials of this length from the recorded samples."""
        return replace(
            self,
            ch_names=self.input_ch_names,
            sfreq=self.input_sfreq,
            preprocessing=None,
            filter=replace(self.filter, bands=()),
            start_samples=self.to_input(self.start_samples),
            trial_samples=trial_samples,
        )
