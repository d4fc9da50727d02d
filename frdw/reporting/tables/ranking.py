"""The tables that set variants side by side, all on the subjects of the ranking."""

from itertools import combinations

import pandas as pd

from frdw.evaluation.statistics import compare_paired, with_holm
from frdw.evaluation.summary import by_class, by_session
from frdw.reporting.statistics.guessing import guessing
from frdw.reporting.statistics.published import published
from frdw.reporting.statistics.ranking import WRONG, Ranking, against_controls, interval
from frdw.reporting.tables.table import (
    VARIANT,
    Row,
    Table,
    describe,
    make_subjects_table,
    make_table,
    subjects_row,
)
from frdw.reporting.wording import MEASURES, count, listed

_MOST_PAIRS = 200


def ranking_table(ranking: Ranking) -> Table:
    """A variant that lacks some of the subjects has no score here: it would not compare."""
    clock, rows = ranking.clock, []
    for place, variant in enumerate(ranking.variants, 1):
        reason = ranking.unranked.get(variant.name, "")
        row: Row = describe(variant) | {"rank": None if reason else place, "clock": clock}
        if reason not in row["remark"]:
            row["remark"] = "; ".join([*variant.remarks, reason])
        if variant in ranking.comparable:
            guess = guessing(variant, clock)
            row["score_low"], row["score_high"] = interval(variant, clock)
            row |= {key: variant.mean(key) for key in ("accuracy", "decision_s")}
            row |= {"score": variant.mean(clock), "guessing": guess.itr}
            row["guessing_high"] = guess.itr_high
        rows.append(row | {"holm_p": ranking.against_best.get(variant.name, {}).get("holm_p")})
    scores = "score score_low score_high accuracy decision_s guessing"
    table = make_table(
        "ranking",
        "Ranking",
        rows,
        f"rank variant remark strategy clock n_subjects {scores} guessing_high holm_p training",
        "ITR is in bits a minute, with its 95% interval.",
        "p is from a paired t-test against the best, with Holm's correction over this column."
        if any(not test["undefined"] for test in ranking.against_best.values())
        else "",
        shown=f"rank variant training remark {scores} holm_p",
        formats={
            "score": (MEASURES[clock], ".1f"),
            "score_low": ("95% from", ".1f"),
            "score_high": ("95% to", ".1f"),
            "guessing": ("ITR of guessing", ".1f"),
        },
    )
    table.embolden_best("score", table.frame["rank"].notna())
    return table


def pairs_table(ranking: Ranking) -> Table:
    variants = [v for v in ranking.variants if ranking.unranked.get(v.name) != WRONG]
    pairs = list(combinations(variants, 2))
    rows = []
    for first, second in pairs if len(pairs) <= _MOST_PAIRS else pairs[: len(variants) - 1]:
        test = compare_paired(first.scores(ranking.clock), second.scores(ranking.clock))
        remarks = [test["undefined"] and f"not defined: {test['undefined']}"]
        remark = "; ".join(dict.fromkeys(filter(None, remarks + first.remarks + second.remarks)))
        if test["n_subjects"]:
            rows.append(test | {"first": first.name, "second": second.name, "remark": remark})
    return make_table(
        "tests_variants",
        f"{MEASURES[ranking.clock]} of each variant against each other",
        with_holm(rows),
        "first second n_subjects mean_difference low high t p holm_p remark",
        f"Paired t-tests, with Holm's correction over {count(len(rows), 'pair')}.",
    )


def main_table(ranking: Ranking, measure: str) -> Table:
    """The paper's layout: variants by subjects, then the mean and SD."""
    kind, unit, scale = ("accuracy", "%", 100) if measure == "accuracy" else ("itr", "bits/min", 1)
    rows = [
        subjects_row(variant, strategy, scale * variant.scores(measure, strategy))
        for variant in ranking.comparable
        for strategy in variant.strategies
        if strategy.startswith(variant.strategy.removesuffix("frdw"))
    ]
    title = f"{MEASURES[measure]} of each subject ({unit})"
    table = make_subjects_table(f"main_{kind}", title, rows, ranking.subjects, ".1f")
    apart = [v.name for v in ranking.comparable if v.name in ranking.unranked]
    reasons = listed(f"{name} ({ranking.unranked[name]})" for name in apart)
    left_out = f", leaving out what has no rank: {reasons}" if apart else ""
    table.notes.append(f"The best of each column is bold{left_out}.")
    if any(variant.subjects != ranking.subjects for variant in ranking.study.variants):
        table.notes.append("Only the subjects and variants that can be compared are shown.")
    for key in table.formats:
        table.embolden_best(key, ~table.frame.variant.isin(list(ranking.unranked)))
    return table


def summary_table(ranking: Ranking) -> Table:
    """Each variant's strategies, with its saved decoder's tested against the others."""
    clock, rows = ranking.clock, []
    for variant in ranking.comparable:
        tests = against_controls(variant, clock)
        for strategy, means in variant.summary.to_dict("index").items():
            row = describe(variant, strategy) | means | tests.get(strategy, {})
            rows.append(row | {"published_itr": published(variant, strategy, clock)})
    figures = " ".join(ranking.best.summary.columns)
    other_clock = "itr" if clock == "itr_with_rest" else "itr_with_rest"
    abstains = "unanswered" if any(row["unanswered"] > 0 for row in rows) else ""
    table = make_table(
        "summary",
        "Dynamic and fixed windows",
        rows,
        f"{VARIANT} remark n_subjects n_seeds strategy {figures} published_itr p holm_p",
        f"Means ± SD over subjects. p is from a paired t-test of the {MEASURES[clock]} against "
        "the variant's last row, with Holm's correction within each variant."
        if ranking.subjects[1:]
        else "",
        "The paper's ITR is over the same subjects. Its networks have 11 members, max 100 epochs."
        if any(pd.notna(row["published_itr"]) for row in rows)
        else "",
        shown=f"strategy {clock} {clock}_sd_seeds published_itr accuracy kappa auc {abstains} "
        f"decision_s {other_clock} holm_p",
        formats={f"{clock}_sd_seeds": ("SD over seeds", ".1f")},
    )
    table.embolden_best(clock, by="label")
    return table


def classes_table(ranking: Ranking) -> Table:
    rows = []
    for variant in ranking.comparable:
        if variant.trials is not None:
            scores = by_class(variant.trials, variant.classes).loc[variant.strategy]
            rows += [
                describe(variant) | {"class": k} | v for k, v in scores.to_dict("index").items()
            ]
    columns = f"{VARIANT} remark class strategy n_trials recall precision f1"
    return make_table("classes", "Each class", rows, columns, "Over all subjects and seeds.")


def sessions_table(ranking: Ranking) -> Table:
    """It has no rows unless a subject was tested in several sessions."""
    rows = []
    for variant in ranking.comparable:
        if variant.trials is not None and variant.trials.session.nunique() > 1:
            sfreq = variant.runs[0].record.sfreq or 1
            scores = by_session(variant.decisions, variant.classes, sfreq).loc[variant.strategy]
            rows += [describe(variant) | row for row in scores.reset_index().to_dict("records")]
    columns = f"{VARIANT} remark subject session n_trials accuracy decision_s itr kappa auc"
    return make_table("sessions", "Each session", rows, columns)
