"""The paper's two algorithms, a trial at a time. This is the code that a Decoder runs.

| in the paper | here |
|---|---|
| X', L | `prefix`, `n_seen` |
| N, the minimum length, tau | `settings.window_samples`, `rule.min_samples`, `rule.tau` |
| filtering, replication, alignment | `Pipeline.windows` |
| f, f_EA | `model`: the unaligned or the aligned one |
| R^(-1/2), n <= n_EA | `pipeline.whitener`, `pipeline.is_warming_up` |

`table.py` does the same for all trials at once, and tests hold the two equal.
"""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from frdw.dsp.arrays import FloatArray, IntArray
from frdw.method.pipeline import Pipeline
from frdw.method.stopping import StoppingRule


class Model(Protocol):
    @property
    def rule(self) -> StoppingRule: ...

    def predict(self, window: FloatArray, n_seen: int, update: int) -> FloatArray:
        """From (n_bands, n_channels, n_times) to (n_classes,). NaN if it cannot be read."""


@dataclass
class DynamicWindow:
    """Algorithm 1, FRDW, for one trial: call `update` as samples arrive, until it returns True."""

    pipeline: Pipeline
    model: Model
    rule: StoppingRule
    whitener: FloatArray | None
    # The updates that were classified so far.
    probabilities: list[FloatArray] = field(default_factory=list)
    lengths: list[int] = field(default_factory=list)
    # Of the latest update: its window, what is wrong with each channel, and how it came out.
    window: FloatArray | None = None
    faults: IntArray = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    is_readable: bool = True
    is_sure: bool = False

    def update(self, prefix: FloatArray, n_usable: IntArray) -> bool:
        """Classify the trial's samples so far, from the minimum length on. True means: stop."""
        settings, n_seen = self.pipeline.settings, prefix.shape[-1]
        windows, readable, faults = self.pipeline.windows(
            prefix[None], n_usable[None], self.whitener, self.pipeline.limits
        )
        self.window, self.faults = windows[0] if readable[0] else None, faults[0]
        self.is_readable = False
        if self.window is None:
            return True
        p = self.model.predict(self.window, n_seen, (n_seen - 1) // settings.step_samples)
        if np.isnan(p[0]):
            return True
        self.probabilities.append(p)
        self.lengths.append(n_seen)
        self.is_readable, self.is_sure = True, self.rule.is_sure(self.probabilities, self.lengths)
        return self.is_sure or n_seen >= settings.window_samples


def next_trial(pipeline: Pipeline, model: Model, unaligned: Model | None) -> DynamicWindow:
    """Algorithm 2, FRDW with EA: how the next trial is decided.

    Once a trial is over, `pipeline.partial_fit` takes it in. Without an `unaligned` model, the
    aligned one decides the first trials too, behind the training subjects' mean reference.
    """
    if not pipeline.is_warming_up:
        return DynamicWindow(pipeline, model, model.rule, pipeline.whitener)
    at_full_length = model.rule.only_at(pipeline.settings.window_samples)
    if unaligned is None:
        return DynamicWindow(pipeline, model, at_full_length, pipeline.whitener)
    return DynamicWindow(pipeline, unaligned, at_full_length, None)
