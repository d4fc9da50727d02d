"""A study's figures: means, each subject's, the ablation and the timings."""

import math
from itertools import groupby, product

from frdw.method.itr import CLOCKS
from frdw.reporting import columns
from frdw.reporting.columns import (
    N_SEEDS,
    N_SUBJECTS,
    REMARK,
    TRAINING,
    VARIANT,
    caveats,
    describe,
)
from frdw.reporting.curves import Lookup
from frdw.reporting.points import MEASURES as CURVE_MEASURES
from frdw.reporting.published import departures, has_published, published
from frdw.reporting.table import Column, Row, Table, embolden_best
from frdw.reporting.variants import Study, Variant
from frdw.reporting.wording import AUGS, MEASURES, MODELS, STRATEGIES, listed, natural_order

_STRATEGY = Column("strategy", "Strategy")
_MEANS = [
    Column("itr", "ITR", 2),
    Column("published_itr", "Paper's ITR", 2),
    Column("gain_percent", "Gain (%)", 1, signed=True),
    Column("published_gain_percent", "Paper's gain", 1, signed=True),
    Column("accuracy", "Accuracy", 3),
    Column("published_accuracy", "Paper's accuracy", 2),
    Column("accuracy_change", "Accuracy change", 3, signed=True),
    Column("decision_s", "Time (s)", 3),
    Column("itr_from_cue", "ITR from cue", 2),
    Column("itr_with_rest", "ITR with rest", 2),
    Column("unanswered", "No answer", 3),
    Column("answered_accuracy", "Accuracy if answered", 3),
    Column("chance_accuracy", "Chance", 3),
]
_TIMES = [
    Column("update_ms_mean", "Mean (ms)", 2),
    Column("published_update_ms_mean", "Paper's mean", 1),
    Column("update_ms_sd", "SD (ms)", 2),
    Column("published_update_ms_sd", "Paper's SD", 1),
    Column("update_ms_p99", "99th percentile (ms)", 2),
    Column("update_over_budget", "Share over budget", 3),
]


def means_table(study: Study) -> Table:
    rows: list[Row] = []
    for variant in study.variants:
        block = [_mean_row(variant, strategy) for strategy in variant.strategies]
        for clock in CLOCKS:
            embolden_best(block, clock)
        rows += block
    if not any(row.values["unanswered"] > 0 for row in rows):
        for row in rows:
            row.instead |= {"unanswered": "", "answered_accuracy": ""}
    if all(len(variant.seeds) == 1 for variant in study.variants):
        for row in rows:
            row.instead["n_seeds"] = ""
    notes = [
        "Means over subjects, with seeds averaged within each. ITR is in bits/min, and each "
        "block's best is bold. Gain and accuracy change are against FW, or against EA+FW for the "
        "EA strategies. Chance is the accuracy that guessing exceeds 1 time in 20 on one "
        "subject's trials."
    ]
    if compared := [variant for variant in study.variants if has_published(variant)]:
        notes.append("The paper's networks have 11 members and train for at most 100 epochs.")
        run = {(variant.settings["model"], variant.settings["aug"]) for variant in compared}
        if absent := [
            f"{MODELS[m]} {aug}" for m, aug in product(MODELS, AUGS) if (m, aug) not in run
        ]:
            notes.append(f"In the paper, but without results here: {listed(absent)}.")
    paper = (variant for variant in study.variants if variant.settings["recipe"] == "paper")
    if others := dict.fromkeys(setting for variant in paper for setting in departures(variant)):
        notes.append(f"The paper has no figures for {listed(others)}.")
    return Table(
        f"results_{study.slug}",
        f"ITR and accuracy: {study.title}",
        [*VARIANT, TRAINING, N_SUBJECTS, N_SEEDS, REMARK, _STRATEGY, *_MEANS],
        rows,
        notes + caveats(study),
    )


def _mean_row(variant: Variant, strategy: str) -> Row:
    row = _row(variant, strategy, _MEANS)
    baseline = "ea_fw" if strategy.startswith("ea_") else "fw"
    if strategy != baseline and baseline in variant.strategies:
        row.values["accuracy_change"] = row.values["accuracy"] - variant.mean(baseline, "accuracy")
        if (fixed := variant.mean(baseline, "itr")) > 0:
            row.values["gain_percent"] = 100 * (row.values["itr"] / fixed - 1)
        else:
            row.instead["gain_percent"] = "not defined"
    return row


def _row(variant: Variant, strategy: str, figures: list[Column]) -> Row:
    """Fills in the figures that results.csv or the paper has."""
    values = describe(variant) | {"strategy": STRATEGIES[strategy]}
    for key in (column.key for column in figures):
        if key.startswith("published_"):
            values[key] = published(variant, strategy, key.removeprefix("published_"))
        elif key in variant.repeats[0].scores[strategy]:
            values[key] = variant.mean(strategy, key)
    return Row(values, warning=bool(variant.gaps))


def subjects_table(study: Study, measure: str) -> Table:
    names = {name for variant in study.variants for name in variant.subjects}
    names |= {name for variant in study.variants for name, _ in variant.gaps}
    digits = 3 if measure == "accuracy" else 2
    each = {
        name: Column(f"subject {name}", name, digits) for name in sorted(names, key=natural_order)
    }
    rows: list[Row] = []
    for _, variants in groupby(study.variants, key=lambda variant: variant.model):
        ours: list[Row] = []
        for variant in variants:
            block = []
            for strategy in variant.strategies:
                row = Row(describe(variant), warning=bool(variant.gaps))
                row.values |= {"strategy": STRATEGIES[strategy]}
                row.values |= {"mean": variant.mean(strategy, measure)}
                row.values |= {
                    each[s].key: x for s, x in variant.by_subject(strategy, measure).items()
                }
                row.instead = {
                    each[s].key: "missing" for s, _ in variant.gaps if s not in variant.subjects
                }
                block.append(row)
                rows.append(row)
                theirs = {c.key: published(variant, strategy, measure, s) for s, c in each.items()}
                if not all(map(math.isnan, theirs.values())):
                    theirs["mean"] = published(variant, strategy, measure)
                    name = {"strategy": f"{STRATEGIES[strategy]}, paper's"}
                    rows.append(Row(describe(variant) | name | theirs))
            embolden_best(block, "mean")
            ours += block
        for column in each.values():
            embolden_best(ours, column.key)
    note = "Bold: each subject's best with a model, and the best mean of each block."
    return Table(
        f"subjects_{measure}_{study.slug}",
        f"{MEASURES[measure]} of each subject: {study.title}",
        [*VARIANT, REMARK, _STRATEGY, *each.values(), Column("mean", "Mean", digits)],
        rows,
        [note, *caveats(study)],
        folded=measure != "itr" or len(rows) > 30,
    )


def ablation_table(study: Study) -> Table:
    rows: list[Row] = []
    for ablated, twin in study.ablations:
        # Over other subjects or seeds, the two rows would differ by more than replication.
        pair = ablated.shared_with(twin), twin.shared_with(ablated)
        remarks = [columns.remark(ablated, twin)]
        if len(pair[0].repeats) < max(len(ablated.repeats), len(twin.repeats)):
            remarks.append("only the subjects and seeds that both have")
        for strategy in twin.dynamic:
            block = []
            for word, variant in zip(("without", "with"), pair, strict=True):
                row = Row(describe(twin), warning=bool(ablated.gaps or twin.gaps))
                row.values |= {"strategy": STRATEGIES[strategy], "replication": word}
                row.values["n_subjects"] = len(variant.subjects)
                row.values["remark"] = "; ".join(filter(None, remarks))
                for key in CURVE_MEASURES:
                    row.values[key] = variant.mean(strategy, key)
                    theirs = published(twin, strategy, f"{key}_{word}_replication")
                    row.values[f"published_{key}"] = theirs
                block.append(row)
            embolden_best(block, "itr")
            rows += block
    wanted = {*CURVE_MEASURES, "published_itr", "published_accuracy"}
    figures = [column for column in _MEANS if column.key in wanted]
    figures.insert(-2, Column("published_decision_s", "Paper's time", 2))
    replication = Column("replication", "Replication")
    return Table(
        f"ablation_{study.slug}",
        f"Front-end replication at test time: {study.title}",
        [*VARIANT, TRAINING, N_SUBJECTS, REMARK, _STRATEGY, replication, *figures],
        rows,
        ["The paper gives this ablation for MI1, within-subject, alone.", *caveats(study)],
    )


def timing_table(study: Study) -> Table:
    rows = [_row(variant, variant.dynamic[-1], _TIMES) for variant in study.variants]
    note = (
        "The time that one update of the streaming decoder takes, on the machine that ran the "
        "job and under its load. Each figure is the mean of the subjects' own. An update is over "
        "budget if it takes longer than its samples last. The paper gives timings for MI1 alone, "
        "from a server with an RTX 3090."
    )
    return Table(
        f"timing_{study.slug}",
        f"Computation time: {study.title}",
        [*VARIANT, TRAINING, REMARK, _STRATEGY, *_TIMES],
        [row for row in rows if not math.isnan(row.values["update_ms_mean"])],
        [note, *caveats(study)],
    )


def curves_table(study: Study, lookup: Lookup) -> Table:
    """The points of the plotted curves."""
    rows = []
    for variant in study.variants:
        for strategy in variant.dynamic:
            curves = lookup.curves(variant, strategy)
            for kind in ("fixed", "min_samples", "tau") if curves else ():
                if (curve := getattr(curves, kind)) is None:
                    continue
                shared = describe(variant) | {"strategy": STRATEGIES[strategy], "curve": kind}
                points = zip(curve.settings, *map(curve.mean, CURVE_MEASURES), strict=True)
                for point in points:
                    named = zip(("value", *CURVE_MEASURES), map(float, point), strict=True)
                    rows.append(Row(shared | dict(named)))
    figures = [column for column in _MEANS if column.key in CURVE_MEASURES]
    which = [_STRATEGY, Column("curve", "Curve"), Column("value", "Value", 3)]
    return Table(f"curves_{study.slug}", study.title, [*VARIANT, REMARK, *which, *figures], rows)
