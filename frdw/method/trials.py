"""Trials as arrays."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from frdw.dsp.arrays import BoolArray, FloatArray, IntArray
from frdw.dsp.filters import Filter
from frdw.errors import FrdwError


@dataclass(frozen=True)
class Trials:
    """Trials in recorded order. Every array has a row for each trial.

    Attributes
    ----------
    raw : array (n_trials, n_channels, n_times)
        Unfiltered, less each trial's first sample.
    filtered : array (n_trials, n_bands, n_channels, n_times)
        Cut from the filtered recording. Test trials have no bands here unless the filter is
        stateful: any other would mix in the future, or a past that the ITR does not count.
    labels : array (n_trials,)
    n_usable : array (n_trials, n_channels)
        Each channel's samples before a gap, or before it went flat.
    scored : array (n_trials,)
        A test trial with a gap is not scored. It keeps its place, for a Decoder would hear it.
    sessions : array (n_trials,), optional
        Counted from 0 over the subject's training and test recordings.
    blocks : array (n_trials,), optional
        In a cross-validation, the fold that tests each trial.
    whiteners : array (n_trials, n_bands, n_channels, n_channels), optional
    limits : array (n_trials, 2, n_channels), optional
    warming_up : array (n_trials,), optional
        The state that the earlier trials left: the alignment, the limits of the channel check,
        and whether the alignment was not ready yet. `Pipeline.with_online_state` adds these three.
    restarts : array (n_trials, n_channels), optional
        And this: the channels for whose past noise the alignment started again after a trial.
    """

    raw: FloatArray
    filtered: FloatArray
    labels: IntArray
    n_usable: IntArray
    scored: BoolArray
    sessions: IntArray | None = None
    blocks: IntArray | None = None
    whiteners: FloatArray | None = None
    limits: FloatArray | None = None
    warming_up: BoolArray | None = None
    restarts: BoolArray | None = None

    def __len__(self) -> int:
        return len(self.labels)

    def arrays(self) -> dict[str, Any]:
        """The fields that are set, by name."""
        found = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: array for name, array in found.items() if array is not None}

    def select(self, which: BoolArray | IntArray | slice) -> "Trials":
        return replace(self, **{name: array[which] for name, array in self.arrays().items()})

    def scored_after(self, n_calibration: int, score_after: int, subject: str) -> BoolArray:
        """Which test trials are scored, once the first ones are left out. Refuses to score none."""
        n_unscored = max(n_calibration, score_after)
        scored = self.scored & (np.arange(len(self)) >= n_unscored)
        if not scored.any():
            key = "calibration" if n_calibration == n_unscored else "score_after"
            raise FrdwError(
                f"Subject {subject} has {len(self)} test trials, and {key}={n_unscored} leaves "
                "none to score. Lower it."
            )
        return scored

    def online_input(self, filter: Filter) -> FloatArray:
        """What `Filter.apply_to_prefix` takes prefixes of."""
        return self.filtered if filter.is_stateful else self.raw
