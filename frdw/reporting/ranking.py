"""A study's variants in order of their ITR, each tested against the others."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import stats

from frdw.evaluation.statistics import PairedTest, paired_t_test
from frdw.method.itr import itr
from frdw.reporting.columns import caveats, describe, variant_flags
from frdw.reporting.faults import faults
from frdw.reporting.guessing import Guessing, guessing, overhead_s
from frdw.reporting.inference import holm
from frdw.reporting.settings import without
from frdw.reporting.table import Column, Row, Table
from frdw.reporting.variants import Study, Variant
from frdw.reporting.wording import MEASURES, STRATEGIES, count

ALPHA = 0.05
_RESTART = "filter.restart"
_WRONG = "run it again"
_MOST_PAIRS = 200  # that the table lists


@dataclass(frozen=True, eq=False)
class Entry:
    """A variant by the strategy of its saved decoder."""

    variant: Variant
    score: float
    interval: tuple[float, float]  # 95%
    guess: Guessing
    aside: str  # why it has no rank, if it has none

    @property
    def strategy(self) -> str:
        return self.variant.dynamic[-1]

    def mean(self, measure: str) -> float:
        return self.variant.mean(self.strategy, measure)


@dataclass(frozen=True)
class Pair:
    first: Entry  # the earlier in the ranking
    second: Entry
    test: PairedTest
    interval: tuple[float, float]  # of the difference
    holm_p: float


@dataclass(frozen=True)
class Ranking:
    study: Study
    clock: str
    entries: list[Entry]  # the highest ITR first, and those without a rank after the others
    pairs: list[Pair]

    @property
    def ranked(self) -> list[Entry]:
        return [entry for entry in self.entries if not entry.aside]

    @property
    def best(self) -> Entry:
        return self.ranked[0]

    @property
    def higher(self) -> Entry | None:
        """The highest of those without a rank, if it scores more than the best."""
        top = max(self.entries, key=lambda entry: entry.score)
        return top if top.score > self.best.score else None

    @property
    def against_best(self) -> dict[Entry, Pair]:
        return {pair.second: pair for pair in self.pairs if pair.first is self.best}

    def leading(self, number: int) -> list[Entry]:
        """The first few, and the `higher` one among them."""
        top, higher = self.entries[:number], self.higher
        return top if higher is None or higher in top else [*top[:-1], higher]


def rank(study: Study) -> Ranking:
    """On the paper's clock, unless every variant was tuned for the same other one."""
    clocks = {variant.settings.get("online.clock", "itr") for variant in study.variants}
    clock = clocks.pop() if len(clocks) == 1 else "itr"
    entries = [
        Entry(
            variant,
            variant.mean(strategy := variant.dynamic[-1], clock),
            _interval(variant, strategy, clock),
            guessing(variant, strategy, clock),
            aside,
        )
        for variant, aside in zip(study.variants, _set_aside(study.variants), strict=True)
    ]
    entries.sort(key=lambda entry: (bool(entry.aside), -entry.score))
    scores = {e: e.variant.by_subject(e.strategy, clock) for e in entries if e.aside != _WRONG}
    differences = {
        (a, b): [scores[a][subject] - scores[b][subject] for subject in shared]
        for a, b in combinations(scores, 2)
        if (shared := [subject for subject in scores[a] if subject in scores[b]])
    }
    tests = [paired_t_test(each, [0.0] * len(each)) for each in differences.values()]
    pairs = [
        Pair(*pair, test, t_interval(differences[pair]), p)
        for pair, test, p in zip(differences, tests, holm([t.p for t in tests]), strict=True)
    ]
    return Ranking(study, clock, entries, pairs)


def t_interval(values: Sequence[float]) -> tuple[float, float]:
    """The 95% interval of their mean."""
    if (n := len(values)) < 2:
        return math.nan, math.nan
    mean, reach = np.mean(values), stats.t.ppf(0.975, n - 1) * np.std(values, ddof=1) / math.sqrt(n)
    return float(mean - reach), float(mean + reach)


def _set_aside(variants: Sequence[Variant]) -> list[str]:
    """For each, why it is no fair rival to the others. What is true of them all parts none."""
    reasons = dict.fromkeys(variants, "")

    def exclude(reason: str, unfit: list[Variant]) -> None:
        if any(not why and variant not in unfit for variant, why in reasons.items()):
            reasons.update({variant: reasons[variant] or reason for variant in unfit})

    exclude(_WRONG, [v for v in variants if any(map(faults, v.runs))])
    everyone = max((v.subjects for v, why in reasons.items() if not why), key=len)
    exclude("other subjects", [v for v in variants if v.subjects != everyone])
    exclude("calibrated", [v for v in variants if v.calibration])
    if not any(v.calibration for v, why in reasons.items() if not why):
        fewest = min(v.unscored for v, why in reasons.items() if not why)
        exclude("other trials", [v for v in variants if v.unscored != fewest])
    # Without a strict twin it keeps its rank, and its remark: the user may have run nothing better.
    strict = {without(v.settings, _RESTART) for v, why in reasons.items() if v.strict and not why}
    loose = (v for v in variants if not v.strict)
    exclude("not strict", [v for v in loose if without(v.settings, _RESTART) in strict])
    return list(reasons.values())


def _interval(variant: Variant, strategy: str, clock: str) -> tuple[float, float]:
    """Over subjects. For a single one, over its trials: the exact binomial interval, as an ITR."""
    if len(variant.subjects) > 1:
        low, high = t_interval(list(variant.by_subject(strategy, clock).values()))
        return max(low, 0.0), high
    n_classes = len(variant.repeats[0].runs[0].record.classes)
    answering = 1 - np.nan_to_num(variant.mean(strategy, "unanswered"))
    n_trials = variant.mean(strategy, "n_trials")
    if n_classes < 2 or not n_trials * answering >= 1:
        return math.nan, math.nan
    n_right, n_answers = round(n_trials * variant.mean(strategy, "accuracy")), n_trials * answering
    limits = stats.binomtest(n_right, max(round(n_answers), n_right)).proportion_ci()
    trial_s = variant.mean(strategy, "decision_s") + overhead_s(variant, clock)
    low, high = (float(answering * itr(limit, n_classes, trial_s)) for limit in limits)
    return low, high


def ranking_table(ranking: Ranking) -> Table:
    p_values = {entry: pair.holm_p for entry, pair in ranking.against_best.items()}
    ranked, rows = ranking.ranked, []
    for entry in ranking.entries:
        (low, high), flags = entry.interval, variant_flags(entry.variant)
        flags += [entry.aside] * (not any(entry.aside in flag for flag in flags))
        values = describe(entry.variant) | {
            "rank": None if entry.aside else ranked.index(entry) + 1,
            "variant": entry.variant.title,
            "remark": "; ".join(filter(None, flags)),
            "strategy": STRATEGIES[entry.strategy],
            "clock": ranking.clock,
            "score": entry.score,
            "score_low": low,
            "score_high": high,
            "accuracy": entry.mean("accuracy"),
            "decision_s": entry.mean("decision_s"),
            "guessing": entry.guess.itr,
            "guessing_high": entry.guess.itr_high,
            "holm_p": p_values.get(entry, math.nan),
        }
        row = Row(values, {"score"} if entry is ranking.best else set())
        rows.append(_with_small_p(row, "holm_p"))
    columns = [
        Column("rank", "Rank", 0),
        Column("variant", "Variant"),
        Column("remark", "Remark"),
        Column("strategy", "Strategy"),
        Column("clock", "Clock"),
        Column("n_subjects", "Subjects", 0),
        Column("score", MEASURES[ranking.clock], 1),
        Column("score_low", "95% from", 1),
        Column("score_high", "95% to", 1),
        Column("accuracy", "Accuracy", 3),
        Column("decision_s", "Time (s)", 2),
        Column("guessing", "Guessing", 1),
        Column("guessing_high", "Lucky guessing", 1),
        Column("holm_p", "Holm p", 3),
    ]
    note = (
        "The interval is Student's over subjects or, for one subject, the exact binomial one over "
        "its trials. Guessing is the ITR that a blind guess scores on average on the same trials "
        "at the same speed; lucky guessing is what it exceeds 1 time in 20. Holm p is against the "
        "best. A variant without a rank is no fair rival to the others."
    )
    study = ranking.study
    title = f"Ranking: {study.title}"
    return Table(f"ranking_{study.slug}", title, columns, rows, [note, *caveats(study)])


def pairs_table(ranking: Ranking) -> Table:
    listed = (
        ranking.pairs if len(ranking.pairs) <= _MOST_PAIRS else [*ranking.against_best.values()]
    )
    rows = []
    for pair in listed:
        values = vars(pair.test) | {"first": pair.first.variant.title, "holm_p": pair.holm_p}
        values |= {"second": pair.second.variant.title}
        values |= dict(zip(("low", "high"), pair.interval, strict=True))
        remarks = [pair.test.undefined and f"not defined: {pair.test.undefined}"]
        remarks += variant_flags(pair.first.variant) + variant_flags(pair.second.variant)
        values["remark"] = "; ".join(dict.fromkeys(filter(None, remarks)))
        rows.append(_with_small_p(Row(values), "p", "holm_p"))
    columns = [
        Column("first", "First", heads_block=True),
        Column("second", "Second"),
        Column("n_subjects", "Subjects", 0),
        Column("mean_difference", "Mean difference", 2, signed=True),
        Column("low", "95% from", 2, signed=True),
        Column("high", "95% to", 2, signed=True),
        *(Column("t", "t", 2), Column("p", "p", 3), Column("holm_p", "Holm p", 3)),
        Column("remark", "Remark"),
    ]
    study, n_pairs = ranking.study, count(len(ranking.pairs), "pair")
    note = (
        f"Two-sided t-tests, paired on the subjects that both have. Holm's correction is over all "
        f"{n_pairs}, since the best was picked after the fact."
        + " Only the best one's pairs are listed."
        * (listed is not ranking.pairs)
    )
    title = f"{MEASURES[ranking.clock]} of each variant against each other: {study.title}"
    return Table(
        f"tests_variants_{study.slug}", title, columns, rows, [note, *caveats(study)], True
    )


def _with_small_p(row: Row, *keys: str) -> Row:
    for key in keys:
        if row.values[key] <= ALPHA:
            row.bold.add(key)
        if row.values[key] < 0.001:
            row.instead[key] = "<0.001"
    return row
