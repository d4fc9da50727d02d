"""Paired tests across subjects: the paper's three tables, and those that it lacks."""

import math
from collections.abc import Iterator, Sequence

from frdw.evaluation.itr import CLOCKS
from frdw.evaluation.report.columns import STUDY, VARIANT, caveats, describe, remark
from frdw.evaluation.report.curves import Lookup
from frdw.evaluation.report.inference import compare, holm
from frdw.evaluation.report.published import published
from frdw.evaluation.report.table import Column, Row, Table
from frdw.evaluation.report.variants import Study, Variant
from frdw.evaluation.report.wording import MEASURES, STRATEGIES

_ALPHA = 0.05
_P_VALUES = ("p", "published_p", "holm_p", "wilcoxon_p", "wilcoxon_holm_p")
_COLUMNS = [
    STUDY,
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
_AGAINST_FW = (("frdw", "fw"), ("ea_frdw", "ea_fw"))
_AGAINST_SHORT = (("frdw", "fw_short"), ("ea_frdw", "ea_fw_short"))


def significance_tables(studies: Sequence[Study], lookup: Lookup) -> Iterator[Table]:
    def table(name: str, title: str, rows: list[Row], *notes: str, folded: bool = False) -> Table:
        _correct(rows)
        titles = {row.values["study"] for row in rows}
        synthetic = caveats(study for study in studies if study.title in titles)
        return Table(f"tests_{name}", title, _COLUMNS, rows, [*notes, _METHOD, *synthetic], folded)

    for split, name in (("within", "within"), ("loso", "cross")):
        chosen = [study for study in studies if study.split == split]
        rows = _strategy_rows(chosen, _AGAINST_FW, "itr")
        doubtful = any(
            study.dataset == ("mi2" if split == "within" else "mi3")
            and not math.isnan(published(variant, "frdw", "p_against_fw"))
            for study in chosen
            for variant in study.variants
        )
        yield table(name, f"ITR: FRDW against FW, {name}-subject", rows, *[_MISPRINT] * doubtful)
    rows = _strategy_rows(studies, [("ea_frdw", "frdw")], "itr")
    yield table("ea", "ITR: FRDW with EA against FRDW without", rows)
    yield table(
        "short",
        "ITR: FRDW against always stopping at the minimum length",
        _strategy_rows(studies, _AGAINST_SHORT, "itr"),
        "ITR rewards a short window for its own sake. This tests whether choosing when to stop "
        "adds to that.",
    )
    yield table(
        "equal_time",
        "Accuracy: FRDW against a fixed window of the same mean length",
        _equal_time_rows(studies, lookup),
        "Each subject's fixed window is interpolated between the two nearest updates.",
    )
    for clock in CLOCKS[1:]:
        rows = _strategy_rows(studies, [*_AGAINST_FW, *_AGAINST_SHORT], clock)
        yield table(clock, f"{MEASURES[clock]}: FRDW against fixed windows", rows, folded=True)
    for measure, words in MEASURES.items():
        yield table(
            f"recipes_{measure}",
            f"{words}: other recipes against recipe=paper",
            _recipe_rows(studies, measure),
            "Each side is its saved decoder's strategy: FRDW, or EA+FRDW across subjects.",
            folded=measure != "itr",
        )
    yield table(
        "ablation", "ITR: with replication at test time against without", _ablation_rows(studies)
    )


def _strategy_rows(
    studies: Sequence[Study], pairs: Sequence[tuple[str, str]], measure: str
) -> list[Row]:
    rows = []
    for study in studies:
        for variant in study.variants:
            for first, second in pairs:
                if {first, second} <= set(variant.strategies):
                    values = (variant.by_subject(name, measure) for name in (first, second))
                    words = f"{STRATEGIES[first]} vs {STRATEGIES[second]}"
                    rows.append(_row(study, [variant], words, *values))
                    if measure == "itr":
                        theirs = published(variant, first, f"p_against_{second}")
                        rows[-1].values["published_p"] = theirs
    return rows


def _equal_time_rows(studies: Sequence[Study], lookup: Lookup) -> list[Row]:
    return [
        _row(
            study,
            [variant],
            f"{STRATEGIES[strategy]} vs fixed",
            variant.by_subject(strategy, "accuracy"),
            fixed,
        )
        for study in studies
        for variant in study.variants
        for strategy in variant.dynamic
        if (fixed := lookup.fixed_accuracy(variant, strategy))
    ]


def _recipe_rows(studies: Sequence[Study], measure: str) -> list[Row]:
    rows = []
    for study in studies:
        paper = [variant for variant in study.variants if variant.settings["recipe"] == "paper"]
        for variant in study.variants:
            for baseline in paper if variant not in paper else ():
                if _recordings(variant) == _recordings(baseline):
                    pair = [variant, baseline]
                    values = (each.by_subject(each.dynamic[-1], measure) for each in pair)
                    training = f" ({baseline.training})" if baseline.training else ""
                    rows.append(_row(study, pair, f"vs {baseline.title}{training}", *values))
    return rows


def _recordings(variant: Variant) -> dict[str, str]:
    """The settings that choose the test trials, as opposed to how a recipe uses them."""
    cut = ("dataset.tmin", "dataset.tmax", "dataset.window", "dataset.validation")
    items = variant.settings.items()
    return {key: value for key, value in items if key.startswith("dataset.") and key not in cut}


def _ablation_rows(studies: Sequence[Study]) -> list[Row]:
    rows = []
    for study in studies:
        for ablated, twin in study.ablations:
            pair = twin.shared_with(ablated), ablated.shared_with(twin)
            for strategy in twin.dynamic:
                values = (variant.by_subject(strategy, "itr") for variant in pair)
                words = f"{STRATEGIES[strategy]}: with vs without"
                rows.append(_row(study, [twin, ablated], words, *values))
    return rows


def _row(
    study: Study,
    variants: Sequence[Variant],
    comparison: str,
    first: dict[str, float],
    second: dict[str, float],
) -> Row:
    compared = compare(first, second)
    test = compared.test
    remarks = [test.undefined and f"not defined: {test.undefined}", remark(*variants)]
    values = describe(variants[0]) | {
        "study": study.title,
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


def _correct(rows: list[Row]) -> None:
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
