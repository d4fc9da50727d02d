"""Each variant's figures and paired tests, on all of its own subjects."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import product

import pandas as pd

from frdw.evaluation.statistics import compare_paired, with_holm
from frdw.method.itr import CLOCKS
from frdw.reporting.loading.curves import curves, equal_time_accuracy
from frdw.reporting.loading.studies import Study
from frdw.reporting.loading.variants import Variant
from frdw.reporting.statistics.published import departures, published
from frdw.reporting.tables.table import (
    VARIANT,
    Row,
    Table,
    describe,
    make_subjects_table,
    make_table,
    subjects_row,
)
from frdw.reporting.wording import MEASURES, STRATEGIES, listed

_FIGURES = (
    "comparison n_subjects mean_difference t p published_p holm_p wilcoxon_p wilcoxon_holm_p "
    "effect effect_low effect_high"
)
_METHOD = (
    "Two-sided and paired by subject. Holm's correction is over this table's rows, and a corrected "
    "p of at most 0.05 is bold. The effect size is Cohen's dz."
)
_MISPRINT = (
    "The paper's cross-subject p-values for MI3 without EA equal its within-subject ones for "
    "MI2, all nine of them, so one set is probably a misprint."
)
_AGAINST_FW = (("frdw", "fw"), ("ea_frdw", "ea_fw"))
_AGAINST_SHORT = (("frdw", "fw_short"), ("ea_frdw", "ea_fw_short"))


def means_table(study: Study) -> Table:
    figures = (
        "itr published_itr gain_percent published_gain_percent accuracy published_accuracy "
        "accuracy_change decision_s itr_from_cue itr_with_rest unanswered answered_accuracy "
        "chance_accuracy"
    )
    rows = []
    for variant in study.variants:
        for strategy in variant.strategies:
            row = _row(variant, strategy, figures)
            baseline = "ea_fw" if strategy.startswith("ea_") else "fw"
            if strategy != baseline:
                fixed = variant.summary.loc[baseline]
                row["accuracy_change"] = row["accuracy"] - fixed.accuracy
                row["gain_percent"] = 100 * (row["itr"] / fixed.itr - 1) if fixed.itr else math.nan
            rows.append(row)
    paper = [variant for variant in study.variants if variant.settings["recipe"] == "paper"]
    others = dict.fromkeys(setting for variant in paper for setting in departures(variant))
    table = make_table(
        "results",
        "ITR and accuracy",
        rows,
        f"{VARIANT} training n_subjects n_seeds remark strategy {figures}",
        "Means over each variant's own subjects. ITR is in bits/min. Gain and accuracy change are "
        "against FW, or EA+FW. On one subject's trials, guessing does better than it "
        "reaches here at most one time in 20.",
        f"The paper has no figures for {listed(others)}." if others else "",
    )
    if not table.frame.unanswered.any():
        table.shown = [key for key in table.shown if "answered" not in key]
    for clock in CLOCKS:
        table.embolden_best(clock, by="label")
    return table


def subjects_table(study: Study, measure: str) -> Table:
    rows = []
    for variant in study.variants:
        for strategy in variant.strategies:
            rows.append(subjects_row(variant, strategy, variant.scores(measure, strategy)))
            theirs = pd.Series(
                {s: published(variant, strategy, measure, s) for s in variant.subjects}
            )
            if theirs.notna().all():
                row = subjects_row(variant, strategy, theirs)
                row["mean"] = published(variant, strategy, measure)
                rows.append(row | {"strategy": f"{row['strategy']}, paper's"})
    names = {name for variant in study.variants for name, _ in (*variant.repeats, *variant.gaps)}
    title, spec = f"{MEASURES[measure]} of every subject", ".1f" if measure == "itr" else ".3f"
    return make_subjects_table(f"subjects_{measure}", title, rows, names, spec)


def ablation_table(study: Study) -> Table:
    rows = []
    for ablated, twin in study.ablations:
        # Over other subjects or seeds, the two rows would differ by more than replication.
        pair = {"without": ablated.only(twin.repeats), "with": twin.only(ablated.repeats)}
        remark = "; ".join(dict.fromkeys(ablated.remarks + twin.remarks))
        for strategy in twin.dynamic if pair["with"].repeats else ():
            for word, variant in pair.items():
                row = describe(pair["with"], strategy) | {"replication": word, "remark": remark}
                for key in ("accuracy", "decision_s", *CLOCKS):
                    row[key] = variant.mean(key, strategy)
                    theirs = published(pair["with"], strategy, f"{key}_{word}_replication")
                    row[f"published_{key}"] = theirs
                rows.append(row)
    return make_table(
        "ablation",
        "Front-end replication at test time",
        rows,
        f"{VARIANT} training n_subjects remark strategy replication itr published_itr accuracy "
        "published_accuracy decision_s published_decision_s itr_from_cue itr_with_rest",
        "On the subjects and seeds that both rows have.",
    )


def timing_table(study: Study) -> Table:
    figures = (
        "update_ms_mean published_update_ms_mean update_ms_sd published_update_ms_sd "
        "update_ms_p99 update_over_budget"
    )
    rows = [_row(variant, variant.strategy, figures) for variant in study.variants]
    rows = [row for row in rows if pd.notna(row["update_ms_mean"])]
    has_papers = any(pd.notna(row["published_update_ms_mean"]) for row in rows)
    return make_table(
        "timing",
        "Computation time",
        rows,
        f"{VARIANT} training remark strategy {figures}",
        "One update of the streaming decoder, on the machine that ran the job and under its load. "
        "An update is over budget if it takes longer than its samples last.",
        "The paper's timings are from a server with an RTX 3090." if has_papers else "",
    )


def curves_table(study: Study) -> Table:
    rows = []
    for variant in study.variants:
        for strategy in variant.dynamic:
            for kind, points in curves(variant, strategy).items():
                about = describe(variant, strategy) | {"curve": kind}
                if kind != "answering":
                    rows += [about | point for point in points.reset_index().to_dict("records")]
    figures = "itr accuracy decision_s itr_from_cue itr_with_rest"
    return make_table("curves", "Curves", rows, f"{VARIANT} remark strategy curve value {figures}")


def _row(variant: Variant, strategy: str, figures: str) -> Row:
    """Fill in the figures that results.csv or the paper has."""
    row, means = describe(variant, strategy), variant.by_subject[strategy].mean()
    for key in figures.split():
        if key.startswith("published_"):
            row[key] = published(variant, strategy, key.removeprefix("published_"))
        else:
            row[key] = means.get(key, math.nan)
    return row


def significance_tables(study: Study) -> Iterator[Table]:
    table = _tests("fw", "ITR of FRDW against FW", _strategy_rows(study, _AGAINST_FW, "itr"))
    is_misprinted = (study.dataset, study.split) in (("mi2", "within"), ("mi3", "loso"))
    if is_misprinted and table.frame.published_p.notna().any():
        table.notes.insert(0, _MISPRINT)
    yield table
    rows = _strategy_rows(study, [("ea_frdw", "frdw")], "itr")
    yield _tests("ea", "ITR of FRDW with EA against without", rows)
    rows = _strategy_rows(study, _AGAINST_SHORT, "itr")
    yield _tests("short", "ITR of FRDW against always stopping at the minimum length", rows)
    title = "Accuracy of FRDW against a fixed window of the same mean length"
    yield _tests("equal_time", title, _equal_time_rows(study))
    for clock in CLOCKS[1:]:
        rows = _strategy_rows(study, [*_AGAINST_FW, *_AGAINST_SHORT], clock)
        yield _tests(clock, f"{MEASURES[clock]} of FRDW against fixed windows", rows)
    for measure, words in MEASURES.items():
        title = f"{words} of other recipes against recipe=paper"
        yield _tests(f"recipes_{measure}", title, _recipe_rows(study, measure))
    title = "ITR with replication at test time against without"
    yield _tests("ablation", title, _ablation_rows(study))


def _tests(kind: str, title: str, rows: Iterable[Row]) -> Table:
    return make_table(
        f"tests_{kind}",
        title,
        with_holm(list(rows)),
        f"{VARIANT} {_FIGURES} remark",
        _METHOD,
        shown=f"{_FIGURES} undefined",
        formats={"undefined": ("Not defined", ""), "mean_difference": ("Difference", "+.3f")},
    )


def _strategy_rows(study: Study, pairs: Sequence[tuple[str, str]], measure: str) -> Iterator[Row]:
    for variant, (first, second) in product(study.variants, pairs):
        if {first, second} <= set(variant.strategies):
            scores = (variant.scores(measure, name) for name in (first, second))
            row = _test([variant], f"{STRATEGIES[first]} vs {STRATEGIES[second]}", *scores)
            if measure == "itr":
                row["published_p"] = published(variant, first, f"p_against_{second}")
            yield row


def _equal_time_rows(study: Study) -> Iterator[Row]:
    for variant in study.variants:
        for strategy in variant.dynamic:
            dynamic = variant.scores("accuracy", strategy)
            fixed = equal_time_accuracy(variant, strategy)
            if len(fixed):
                yield _test([variant], f"{STRATEGIES[strategy]} vs fixed", dynamic, fixed)


def _recipe_rows(study: Study, measure: str) -> Iterator[Row]:
    paper = [variant for variant in study.variants if variant.settings["recipe"] == "paper"]
    for variant, baseline in product(study.variants, paper):
        if variant not in paper and variant.unscored == baseline.unscored:
            scores = variant.scores(measure), baseline.scores(measure)
            yield _test([variant, baseline], f"vs {describe(baseline)['label']}", *scores)


def _ablation_rows(study: Study) -> Iterator[Row]:
    for ablated, twin in study.ablations:
        pair = twin.only(ablated.repeats), ablated.only(twin.repeats)
        for strategy in twin.dynamic if pair[0].repeats else ():
            scores = (variant.scores("itr", strategy) for variant in pair)
            yield _test([twin, ablated], f"{STRATEGIES[strategy]}: with vs without", *scores)


def _test(variants: list[Variant], comparison: str, first: pd.Series, second: pd.Series) -> Row:
    test = compare_paired(first, second)
    remarks = [f"not defined: {test['undefined']}"] if test["undefined"] else []
    remarks += dict.fromkeys(remark for variant in variants for remark in variant.remarks)
    return describe(variants[0]) | test | {"comparison": comparison, "remark": "; ".join(remarks)}
