"""The paper's two algorithms, a trial at a time. This is the code that a Decoder runs.

| in the paper | here |
|---|---|
| X', L | `prefix`, `n_seen` |
| N, the minimum length, tau | `n_times`, `rule.min_samples`, `rule.tau` |
| f, f_EA | `classify`: the unaligned or the aligned model |
| R^(-1/2), n <= n_EA | `aligner.whitener`, `aligner.waiting` |

`table.py` does the same for all trials at once, and tests hold the two equal.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from frdw.dsp.arrays import FloatArray
from frdw.dsp.filters import Filter
from frdw.method.alignment import Aligner
from frdw.method.replication import to_window
from frdw.method.stopping import StoppingRule

# From a window (n_bands, n_channels, n_times) and its number of real samples to (n_classes,).
Classify = Callable[[FloatArray, int], FloatArray]


@dataclass(frozen=True)
class Verdict:
    best: int  # the most probable class
    confidence: float  # its probability; NaN if the model could not read the window
    sure: bool  # False if the trial only ran out of samples


@dataclass(frozen=True)
class DynamicWindow:
    """Algorithm 1, FRDW, for one trial: call `update` as samples arrive, until it answers."""

    classify: Classify
    rule: StoppingRule
    filter: Filter
    n_times: int
    replicate: bool = True
    whitener: FloatArray | None = None
    # The updates that were classified so far.
    probabilities: list[FloatArray] = field(default_factory=list)
    lengths: list[int] = field(default_factory=list)

    def update(self, prefix: FloatArray) -> Verdict | None:
        """Given all of the trial's samples so far, at most N. None means: get more."""
        n_seen = prefix.shape[-1]
        if n_seen < self.rule.min_samples:
            return None

        window = to_window(self.filter, prefix, self.n_times if self.replicate else n_seen)
        if self.whitener is not None:
            window = self.whitener @ window
        p = self.classify(window, n_seen)
        self.probabilities.append(p)
        self.lengths.append(n_seen)

        best = int(p.argmax())
        readable = p[best] >= 0  # not NaN
        sure = readable and self.rule.is_sure(self.probabilities, self.lengths)
        if sure or n_seen >= self.n_times or not readable:
            return Verdict(best, float(p[best]), bool(sure))
        return None


def with_alignment(
    trial: DynamicWindow, aligner: Aligner, unaligned: Classify | None
) -> DynamicWindow:
    """Algorithm 2, FRDW with EA: how the next trial is decided. `trial` has the aligned model.

    Once a trial is over, `aligner.add` takes it in. Without an `unaligned` model, the aligned one
    decides the first trials too, behind the training subjects' mean reference.
    """
    if not aligner.waiting:
        return replace(trial, whitener=aligner.whitener)
    at_full_length = replace(trial, rule=trial.rule.only_at(trial.n_times))
    if unaligned is None:
        return replace(at_full_length, whitener=aligner.whitener)
    return replace(at_full_length, classify=unaligned)
