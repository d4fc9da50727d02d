"""What a decoder expects of its stream, and how it cuts a trial from it."""

from dataclasses import dataclass, field
from typing import Literal

from frdw.dsp.filters import Filter


@dataclass(frozen=True, kw_only=True)
class Description:
    classes: tuple[str, ...]
    ch_names: tuple[str, ...]
    sfreq: float
    unit: Literal["uV"] = "uV"
    markers: dict[str, list[str]] = field(default_factory=dict)  # each class's, where known
    filter: Filter
    start_samples: int  # from the cue to the window's first sample
    window_samples: int  # N
    step_samples: int
    trial_samples: int = 0  # from the window's first sample: as much as `learn` takes
    replicate: bool = True
    rest_s: float = 2.0  # between trials, for `itr_with_rest`
