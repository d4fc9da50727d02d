"""A study's variants in order of their ITR, on the subjects that they share."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy import stats

from frdw.evaluation.statistics import compare_paired, t_interval, with_holm
from frdw.method.itr import itr
from frdw.reporting.loading.settings import without
from frdw.reporting.loading.studies import Study
from frdw.reporting.loading.variants import Variant
from frdw.reporting.statistics.guessing import Guessing, guessing, overhead_s

WRONG = "run it again"


@dataclass(frozen=True)
class Ranking:
    """Each variant counts by the strategy of its saved decoder."""

    study: Study
    clock: str
    subjects: list[str]
    # The highest ITR first, and those without a rank after the others. One that has all of
    # `subjects` is cut down to them.
    variants: list[Variant]
    unranked: dict[str, str]  # by name, why it is no fair rival to the others

    @property
    def best(self) -> Variant:
        return self.variants[0]

    @property
    def ranked(self) -> list[Variant]:
        return [variant for variant in self.variants if variant.name not in self.unranked]

    @property
    def comparable(self) -> list[Variant]:
        """Those whose means are over the same subjects, and so can be shown side by side."""
        return [variant for variant in self.variants if variant.subjects == self.subjects]

    @cached_property
    def guess(self) -> Guessing:
        return guessing(self.best, self.clock)

    @cached_property
    def against_best(self) -> dict[str, dict[str, Any]]:
        """By name, the best one's lead over each other variant. These tests are one family."""
        others = [v for v in self.variants[1:] if self.unranked.get(v.name) != WRONG]
        best = self.best.scores(self.clock)
        tests = with_holm([compare_paired(best, other.scores(self.clock)) for other in others])
        return {other.name: test for other, test in zip(others, tests, strict=True)}


def rank(study: Study) -> Ranking:
    """On the paper's clock, unless every variant was tuned for the same other one."""
    clock = shared_clock(study.variants)
    unranked: dict[str, str] = {}
    variants = list(study.variants)

    def rivals() -> list[Variant]:
        return [variant for variant in variants if variant.name not in unranked]

    def set_aside(reason: str, is_unfit: Callable[[Variant], bool]) -> None:
        unfit = [variant.name for variant in rivals() if is_unfit(variant)]
        if len(unfit) < len(rivals()):  # what is true of them all parts none
            unranked.update(dict.fromkeys(unfit, reason))

    def set_aside_minority(reason: str, differ: Callable[[Variant, Variant], bool]) -> None:
        typical = min(rivals(), key=lambda one: sum(differ(one, other) for other in rivals()))
        set_aside(reason, lambda variant: differ(variant, typical))

    set_aside(WRONG, lambda variant: "frdw" in variant.settings)
    set_aside("calibrated", lambda variant: variant.calibrated)
    subjects = _shared_subjects(rivals())
    variants = [
        v.only(r for r in v.repeats if r[0] in subjects) if subjects <= set(v.subjects) else v
        for v in variants
    ]
    set_aside("other subjects", lambda variant: set(variant.subjects) != subjects)
    trials = Counter(map(_trials, rivals()))
    usual = min(trials, key=lambda each: (each[0], -trials[each]))
    set_aside("other trials", lambda variant: _trials(variant) != usual)
    set_aside_minority("other trials", Variant.has_other_labels)
    if clock == "itr_with_rest":
        set_aside_minority("other online.rest_s", Variant.has_other_rest)
    # Without a strict twin it keeps its rank, and its remark: the user may have run nothing better.
    strict = {without(v.settings, "filter.restart") for v in rivals() if v.strict}
    set_aside(
        "not strict", lambda v: not v.strict and without(v.settings, "filter.restart") in strict
    )
    variants.sort(key=lambda v: (v.name in unranked, set(v.subjects) != subjects, -v.mean(clock)))
    return Ranking(study, clock, variants[0].subjects, variants, unranked)


def shared_clock(variants: Sequence[Variant]) -> str:
    clocks = {variant.clock for variant in variants}
    return clocks.pop() if len(clocks) == 1 else "itr"


def against_controls(variant: Variant, clock: str) -> dict[str, dict[str, Any]]:
    """By strategy, the saved decoder's lead over the same variant's others, as one family."""
    others = [name for name in variant.summary.index if name != variant.strategy]
    own = variant.scores(clock)
    tests = with_holm([compare_paired(own, variant.scores(clock, name)) for name in others])
    return dict(zip(others, tests, strict=True))


def interval(variant: Variant, clock: str) -> tuple[float, float]:
    """Over subjects. For a single one, over its trials: the exact binomial interval, as an ITR."""
    if len(variant.subjects) > 1:
        low, high = t_interval(variant.scores(clock).tolist())
        return max(low, 0.0), high
    n_classes, n_trials = len(variant.classes), variant.mean("n_trials")
    answering = 1 - np.nan_to_num(variant.mean("unanswered"))
    if n_classes < 2 or not n_trials * answering >= 1:
        return math.nan, math.nan
    n_right, n_answers = round(n_trials * variant.mean("accuracy")), n_trials * answering
    limits = stats.binomtest(n_right, max(round(n_answers), n_right)).proportion_ci()
    trial_s = variant.mean("decision_s") + overhead_s(variant, clock)
    low, high = (float(answering * itr(limit, n_classes, trial_s)) for limit in limits)
    return low, high


def _shared_subjects(variants: Sequence[Variant]) -> frozenset[str]:
    """The subjects that give the most paired differences from the best variant.

    They are those that all share, unless a few variants would cost the others most of theirs. An
    unfinished variant never takes subjects from finished ones.
    """
    finished = [v for v in variants if {subject for subject, _ in v.gaps} <= set(v.subjects)]
    sets = [frozenset(variant.subjects) for variant in finished or variants]
    options = {frozenset.intersection(*sets), *sets, *(a & b for a, b in combinations(sets, 2))}

    def worth(subjects: frozenset[str]) -> tuple[int, int, list[str]]:
        n_differences = len(subjects) * (sum(subjects <= each for each in sets) - 1)
        return n_differences, len(subjects), sorted(subjects)

    return max(options, key=worth)


def _trials(variant: Variant) -> tuple[int, tuple[float, ...]]:
    return variant.unscored, tuple(variant.scores("n_trials").fillna(0))
