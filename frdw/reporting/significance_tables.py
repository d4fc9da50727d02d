"""Paired tests across subjects: the paper's three tables, and those that it lacks."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import product

from frdw.method.itr import CLOCKS
from frdw.reporting.columns import VARIANT, caveats, describe, remark
from frdw.reporting.curves import Lookup
from frdw.reporting.inference import compare, holm
from frdw.reporting.published import has_published, published
from frdw.reporting.table import Column, Row, Table
from frdw.reporting.variants import Study, Variant
from frdw.reporting.wording import MEASURES, STRATEGIES

_ALPHA = 0.05
_P_VALUES = ("p", "published_p", "holm_p", "wilcoxon_p", "wilcoxon_holm_p")
_COLUMNS = [
    *VARIANT,
    Column("comparison", "Comparison"),
    Column("n_subjects", "Subjects", 0),
    Column("mean_difference", "Mean difference", 3, signed=True),
    Column("t", "t", 2),
    Column("p", "p", 3),
    Column("published_p", "Paper's p", 3),
    Column("holm_p", "Holm p", 3),
    Column("wilcoxon_p", "Wilcoxon p", 3),
    Column("wilcoxon_holm_p", "Wilcoxon Holm p", 3),
    Column("effect", "Effect size", 2),
    Column("effect_low", "95% from", 2),
    Column("effect_high", "95% to", 2),
    Column("remark", "Remark"),
]
_METHOD = (
    "Two-sided and paired by subject, with seeds averaged within each. Bold: p is at most 0.05. "
    "Holm's correction is over this table's rows. The effect size is Cohen's dz."
)
_MISPRINT = (
    "The paper's cross-subject p-values for MI3 without EA equal its within-subject ones for "
    "MI2, all nine of them, so one set is probably a misprint."
)
_MISPRINTED = (("mi2", "within"), ("mi3", "loso"))
_AGAINST_FW = (("frdw", "fw"), ("ea_frdw", "ea_fw"))
_AGAINST_SHORT = (("frdw", "fw_short"), ("ea_frdw", "ea_fw_short"))


def significance_tables(study: Study, lookup: Lookup) -> Iterator[Table]:
    def table(
        name: str, title: str, rows: Iterable[Row], *notes: str, folded: bool = False
    ) -> Table:
        return Table(
            f"tests_{name}_{study.slug}",
            f"{title}: {study.title}",
            _COLUMNS,
            _corrected(list(rows)),
            [*notes, _METHOD, *caveats(study)],
            folded,
        )

    doubtful = (study.dataset, study.split) in _MISPRINTED and any(
        map(has_published, study.variants)
    )
    rows = _strategy_rows(study, _AGAINST_FW, "itr")
    yield table("fw", "ITR of FRDW against FW", rows, *[_MISPRINT] * doubtful)
    rows = _strategy_rows(study, [("ea_frdw", "frdw")], "itr")
    yield table("ea", "ITR of FRDW with EA against without", rows)
    yield table(
        "short",
        "ITR of FRDW against always stopping at the minimum length",
        _strategy_rows(study, _AGAINST_SHORT, "itr"),
        "ITR rewards a short window for its own sake. This tests whether choosing when to stop "
        "adds to that.",
    )
    yield table(
        "equal_time",
        "Accuracy of FRDW against a fixed window of the same mean length",
        _equal_time_rows(study, lookup),
        "Each subject's fixed window is interpolated between the two nearest updates. A trial "
        "without an answer counts as wrong.",
    )
    for clock in CLOCKS[1:]:
        rows = _strategy_rows(study, [*_AGAINST_FW, *_AGAINST_SHORT], clock)
        yield table(clock, f"{MEASURES[clock]} of FRDW against fixed windows", rows, folded=True)
    for measure, words in MEASURES.items():
        yield table(
            f"recipes_{measure}",
            f"{words} of other recipes against recipe=paper",
            _recipe_rows(study, measure),
            "Each side is its saved decoder's strategy: FRDW, or EA+FRDW across subjects.",
            folded=measure != "itr",
        )
    title = "ITR with replication at test time against without"
    yield table("ablation", title, _ablation_rows(study), folded=True)


def _strategy_rows(study: Study, pairs: Sequence[tuple[str, str]], measure: str) -> Iterator[Row]:
    for variant, (first, second) in product(study.variants, pairs):
        if {first, second} <= set(variant.strategies):
            values = (variant.by_subject(name, measure) for name in (first, second))
            row = _row([variant], f"{STRATEGIES[first]} vs {STRATEGIES[second]}", *values)
            if measure == "itr":
                row.values["published_p"] = published(variant, first, f"p_against_{second}")
            yield row


def _equal_time_rows(study: Study, lookup: Lookup) -> Iterator[Row]:
    for variant in study.variants:
        for strategy in variant.dynamic:
            if fixed := lookup.fixed_accuracy(variant, strategy):
                dynamic = variant.by_subject(strategy, "accuracy")
                yield _row([variant], f"{STRATEGIES[strategy]} vs fixed", dynamic, fixed)


def _recipe_rows(study: Study, measure: str) -> Iterator[Row]:
    paper = [variant for variant in study.variants if variant.settings["recipe"] == "paper"]
    for variant, baseline in product(study.variants, paper):
        if variant not in paper and _recordings(variant) == _recordings(baseline):
            pair = [variant, baseline]
            values = (each.by_subject(each.dynamic[-1], measure) for each in pair)
            training = f" ({baseline.training})" if baseline.training else ""
            yield _row(pair, f"vs {baseline.title}{training}", *values)


def _recordings(variant: Variant) -> dict[str, str]:
    """The settings that choose the test trials, as opposed to how a recipe uses them."""
    cut = ("dataset.tmin", "dataset.tmax", "dataset.window", "dataset.validation")
    items = variant.settings.items()
    return {key: value for key, value in items if key.startswith("dataset.") and key not in cut}


def _ablation_rows(study: Study) -> Iterator[Row]:
    for ablated, twin in study.ablations:
        pair = twin.shared_with(ablated), ablated.shared_with(twin)
        for strategy in twin.dynamic:
            values = (variant.by_subject(strategy, "itr") for variant in pair)
            yield _row([twin, ablated], f"{STRATEGIES[strategy]}: with vs without", *values)


def _row(
    variants: Sequence[Variant],
    comparison: str,
    first: dict[str, float],
    second: dict[str, float],
) -> Row:
    compared = compare(first, second)
    test = compared.test
    remarks = [test.undefined and f"not defined: {test.undefined}", remark(*variants)]
    values = describe(variants[0]) | {
        "comparison": comparison,
        "n_subjects": test.n_subjects,
        "mean_difference": test.mean_difference,
        "t": test.t,
        "p": test.p,
        "wilcoxon_p": compared.wilcoxon_p,
        "effect": compared.effect,
        "effect_low": compared.effect_low,
        "effect_high": compared.effect_high,
        "remark": "; ".join(filter(None, remarks)),
    }
    instead = {"p": "not defined"} if test.undefined else {}
    return Row(values, instead=instead, warning=any(variant.gaps for variant in variants))


def _corrected(rows: list[Row]) -> list[Row]:
    """Add Holm's p-values, and mark the small ones."""
    for raw, corrected in (("p", "holm_p"), ("wilcoxon_p", "wilcoxon_holm_p")):
        for row, p in zip(rows, holm([row.values[raw] for row in rows]), strict=True):
            row.values[corrected] = p
    for row in rows:
        for key in _P_VALUES:
            p = row.values.get(key, math.nan)
            if p <= _ALPHA:
                row.bold.add(key)
            if p < 0.001:
                row.instead[key] = "<0.001"
    return rows
