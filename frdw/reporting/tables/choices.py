"""What a stopping rule, and what calibration trials, are worth against their controls."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import pandas as pd

from frdw.evaluation.statistics import compare_paired, with_holm
from frdw.method.stopping import StoppingRule
from frdw.method.table import ProbabilityTable, score_together
from frdw.method.tuning import best_fixed_window, tau_for_itr, with_best_length
from frdw.reporting.loading.settings import without
from frdw.reporting.loading.studies import Study
from frdw.reporting.loading.variants import Variant
from frdw.reporting.tables.table import VARIANT, Row, Table, describe, make_table
from frdw.reporting.wording import MEASURES

_CONTROL, _STREAK = "best fixed window", 3
_FORMATS = {"itr": ("Bits/min", ".1f")}


def rules_table(variants: list[Variant]) -> Table:
    """It has no rows for runs without tables of their validation trials."""
    return make_table(
        "rules",
        "Stopping rules against the best fixed window",
        [row for variant in variants for row in _rule_rows(variant)],
        f"{VARIANT} strategy clock rule accuracy decision_s itr mean_difference p holm_p remark",
        "Each length and threshold was chosen on validation trials and then looked up in the test "
        "trials, so to pick a rule by this table is to choose on test trials. These rules always "
        "answer. Each is tested against the best fixed window, with Holm's correction within a "
        "variant.",
        shown="rule clock accuracy decision_s itr mean_difference holm_p",
        formats=_FORMATS,
    )


def _rule_rows(variant: Variant) -> list[Row]:
    found = []
    for (subject, _), runs in variant.repeats.items():
        name = f"{variant.strategy}_validation"
        run = next((run for run in runs if run.table(subject, name)), runs[0])
        validation, test = run.table(subject, name), run.table(subject, variant.strategy)
        if validation is None or test is None:
            return []  # a part would pass for the whole
        try:
            # A fold has its own validation trials. Across subjects, all of theirs choose together.
            folds, parts = test.parts(), validation.parts()
            sets = [[part] for part in parts] if len(folds) > 1 else [parts]
            chosen = [_choose_rules(tables, variant) for tables in sets]
            for rule in chosen[0]:
                score = score_together(folds, [rules[rule] for rules in chosen])
                found.append({"rule": rule, "subject": subject, **vars(score)})
        except (ValueError, IndexError, TypeError):
            run.warn(f"A table of subject {subject} is damaged. Run its job again.")
            return []
    as_run = variant.results[variant.results.strategy == variant.strategy].assign(rule="as run")
    groups = pd.concat([pd.DataFrame(found), as_run]).groupby(["rule", "subject"], sort=False)
    scores, rows = groups[["accuracy", "decision_s", variant.clock]].mean(), []
    for rule, means in scores.groupby("rule", sort=False).mean().to_dict("index").items():
        row = describe(variant) | means | {"itr": means[variant.clock], "rule": rule}
        if rule != _CONTROL:
            row |= compare_paired(scores[variant.clock][rule], scores[variant.clock][_CONTROL])
        rows.append(row | {"clock": MEASURES[variant.clock]})
    return with_holm(rows)


def _choose_rules(tables: list[ProbabilityTable], variant: Variant) -> dict[str, StoppingRule]:
    """Choose each kind of rule on validation trials, as the run chose its own."""
    kinds: dict[str, dict[str, Any]] = {
        "threshold": {},
        f"streak of {_STREAK}": {"streak": _STREAK},
    }
    if tables[0].probabilities.shape[-1] > 2:  # with two classes a margin is a threshold
        kinds["margin"] = {"margin": True}
    earliest = int(tables[0].lengths[0])
    how = variant.clock, variant.settings.get("online.calibrate") == "true"
    rules = {_CONTROL: best_fixed_window(tables, earliest, *how)}
    for name, kind in kinds.items():
        rule = StoppingRule(earliest, math.nan, **kind)
        rules[name] = replace(rule, tau=tau_for_itr(tables, rule, *how))
    rules["threshold, start chosen"] = with_best_length(tables, rules["threshold"], *how, True)
    return rules


def calibration_series(study: Study) -> list[dict[int, Variant]]:
    """Variants that score the same trials, by the number of trials that they learnt from."""
    groups: dict[Any, dict[int, Variant]] = defaultdict(dict)
    for variant in study.variants:
        n_trials = variant.settings.get("calibration", "0")
        if n_trials.isdecimal():
            others = without(variant.settings, "calibration", "score_after")
            groups[others, variant.unscored][int(n_trials)] = variant
    every = []
    for series in groups.values():
        shared = set.intersection(*(set(variant.repeats) for variant in series.values()))
        if shared and any(series):
            every.append({k: series[k].only(sorted(shared)) for k in sorted(series)})
    return every


def calibration_table(study: Study) -> Table:
    every, rows = calibration_series(study), []
    for series in every:
        first, block = series[min(series)], []
        before = first.scores(first.clock)
        for n_trials, variant in series.items():
            row: Row = describe(variant) | {"label": first.name, "clock": MEASURES[first.clock]}
            row |= {"score_after": variant.unscored, "calibration": n_trials}
            row |= {key: variant.mean(key) for key in ("accuracy", "decision_s")}
            row["itr"] = variant.mean(first.clock)
            if variant is not first:
                row |= compare_paired(variant.scores(first.clock), before)
                row["change"] = 100 * row["mean_difference"] / (before.mean() or math.nan)
            block.append(row)
        rows += with_holm(block)
    figures = "calibration accuracy decision_s itr change"
    return make_table(
        "calibration",
        "Calibration",
        rows,
        f"{VARIANT} strategy clock score_after n_subjects {figures} p holm_p remark",
        "A block's rows are scored on the same subjects and trials. The change and its paired "
        "t-test are against the first row, with Holm's correction within the block.",
        "A calibrated run has no control here: none is scored on the same trials. Run it again "
        "with calibration=0 score_after=K, or use experiment=calibration."
        if any(len(series) == 1 for series in every)
        else "",
        shown=f"{figures} holm_p clock score_after n_subjects",
        formats=_FORMATS,
    )
