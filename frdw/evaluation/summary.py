"""Figures across subjects, seeds and classes, from the rows of results.csv and decisions.csv.

The terminal, the loggers, `Result` and the report all take their figures from here.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import pandas as pd

from frdw.evaluation.scores import BEST_FIXED, kappa_and_auc
from frdw.evaluation.statistics import COMPARISONS, paired_t_test
from frdw.method.chance import GUESSING, ChanceTest, chance_test
from frdw.method.itr import NO_ANSWER, Clock, score

# Those that get an SD, with the decimals that readers see.
SCORES = {"accuracy": 3, "decision_s": 2, "itr": 1, "itr_from_cue": 1, "itr_with_rest": 1}
SCORES |= {"kappa": 2, "auc": 2}
MEASURES = (
    *SCORES,
    *("unanswered", "answered_accuracy"),
    *("update_ms_mean", "update_ms_sd", "update_ms_p99", "update_over_budget"),
)
NO_COMMAND = "(no answer)"


def by_subject(results: pd.DataFrame) -> pd.DataFrame:
    """Average the seeds within each subject.

    Parameters
    ----------
    results : DataFrame
        The rows of results.csv, for one seed or several.

    Returns
    -------
    DataFrame
        Every numeric column, by strategy and subject. A dynamic strategy's control, `best_fixed`
        or `ea_best_fixed`, is a strategy of its own here.
    """
    groups = _with_controls(results).groupby(["strategy", "subject"], sort=False)
    return groups.mean(numeric_only=True)


def summarize(results: pd.DataFrame) -> pd.DataFrame:
    """Give each strategy's means over subjects, and their spread.

    Parameters
    ----------
    results : DataFrame
        The rows of results.csv, for one seed or several.

    Returns
    -------
    DataFrame
        A row for each strategy. Each measure is the mean over the subjects for whom it is defined.
        A score also has `_sd`, its SD over subjects, and `_sd_seeds`, the SD of its mean over
        seeds, on the subjects that have every seed. The SD of a single value is NaN.
    """
    scores, measures = list(SCORES), list(MEASURES)
    rows = _with_controls(results).reindex(columns=["strategy", "subject", "seed", *measures])
    rows = rows.astype(dict.fromkeys(measures, float))
    each = rows.groupby(["strategy", "subject"], sort=False)[measures].mean()
    subjects = each.groupby("strategy", sort=False)
    has_every_seed = rows.groupby("subject").seed.transform("nunique") == rows.seed.nunique()
    seeds = rows[has_every_seed].groupby(["strategy", "seed"])[scores].mean().groupby("strategy")
    spread = [subjects[scores].std().add_suffix("_sd"), seeds.std().add_suffix("_sd_seeds")]
    order = [name + end for name in scores for end in ("", "_sd", "_sd_seeds")]
    return subjects.mean().join(spread)[list(dict.fromkeys([*order, *measures]))]


def as_text(summary: pd.DataFrame) -> pd.DataFrame:
    """Round the scores of `summarize` for readers, each with its SD over subjects if it has one."""
    text = pd.DataFrame(index=summary.index)
    for name, digits in SCORES.items():
        if summary[name].notna().any():
            means, sds = (
                summary[key].map(f"{{:.{digits}f}}".format) for key in (name, f"{name}_sd")
            )
            text[name] = means.where(summary[f"{name}_sd"].isna(), means + " ± " + sds)
            text[name] = text[name].where(summary[name].notna(), "")
    return text


def strategy_means(results: list[dict[str, Any]]) -> dict[str, dict[str, float]]:
    """Give `summarize` of a job's rows as a dict, by strategy and column."""
    return summarize(pd.DataFrame(results)).to_dict("index") if results else {}


def confusion(decisions: pd.DataFrame, classes: Sequence[str]) -> pd.DataFrame:
    """Count the trials of each class by their prediction.

    Parameters
    ----------
    decisions : DataFrame
        Rows of decisions.csv, of one strategy.
    classes : sequence of str
        Their order in the result.

    Returns
    -------
    DataFrame
        A row for each label and a column for each prediction. If some trials gave no command,
        the last column counts them.
    """
    answers = [NO_COMMAND if pd.isna(answer) else answer for answer in decisions.prediction]
    columns = [*classes, NO_COMMAND] if NO_COMMAND in answers else list(classes)
    counts = Counter(zip(decisions.label, answers, strict=True))
    return pd.DataFrame(
        [[counts[label, answer] for answer in columns] for label in classes],
        pd.Index(list(classes), name="label"),
        pd.Index(columns, name="prediction"),
    )


def by_class(decisions: pd.DataFrame, classes: Sequence[str]) -> pd.DataFrame:
    """Score each class, over the trials of all subjects.

    Parameters
    ----------
    decisions : DataFrame
        The rows of decisions.csv.
    classes : sequence of str
        Their order in the result.

    Returns
    -------
    DataFrame
        `n_trials`, `recall`, `precision` and `f1`, by strategy and label. A trial with no command
        lowers the recall.
    """
    scores = {}
    for strategy, trials in decisions.groupby("strategy", sort=False):
        counts = confusion(trials, classes)
        n_right = pd.Series(counts.to_numpy().diagonal(), counts.index)
        n_trials, n_predicted = counts.sum(axis=1), counts.sum().to_numpy()[: len(classes)]
        scores[strategy] = pd.DataFrame(
            {
                "n_trials": n_trials,
                "recall": n_right / n_trials,
                "precision": n_right / n_predicted,
                "f1": 2 * n_right / (n_trials + n_predicted),
            }
        )
    return pd.concat(scores, names=["strategy"])


def by_session(decisions: pd.DataFrame, classes: Sequence[str], sfreq: float) -> pd.DataFrame:
    """Score each session of each subject.

    Parameters
    ----------
    decisions : DataFrame
        The rows of decisions.csv, with a column `seed` if there are several.
    classes : sequence of str
    sfreq : float
        The rate at which `n_samples` counts, in Hz.

    Returns
    -------
    DataFrame
        `n_trials`, `accuracy`, `decision_s`, `itr`, `kappa` and `auc`, by strategy, subject and
        session, with the seeds averaged. It is empty if no session is on record.
    """
    # As in results.csv, a dynamic window that broke off is charged its full length.
    broke_off = decisions.confidence.isna() & decisions.strategy.str.endswith("frdw")
    full = decisions.groupby("subject").n_samples.transform("max")
    trials = decisions.assign(charged=full.where(broke_off, decisions.n_samples))
    index, numbers = ["strategy", "subject", "session"], {c: i for i, c in enumerate(classes)}
    rows = []
    for key, part in trials.groupby([*index, *trials.filter(["seed"])], sort=False):
        labels, predictions = (
            part[name].map(numbers).fillna(NO_ANSWER).to_numpy(int)
            for name in ("label", "prediction")
        )
        scores = score(
            labels, predictions, part.charged.to_numpy(), len(classes), Clock(sfreq, 0, 0)
        )
        row = dict(zip(index, key, strict=False)) | asdict(scores)
        rows.append(row | kappa_and_auc(part.to_dict("records"), classes))
    columns = [*index, "n_trials", "accuracy", "decision_s", "itr", "kappa", "auc"]
    return pd.DataFrame(rows, columns=columns).groupby(index, sort=False).mean()


def chance_tests(results: list[dict[str, Any]]) -> dict[str, ChanceTest]:
    """Test each strategy's accuracy against guessing.

    Parameters
    ----------
    results : list of dict
        The rows of results.csv.

    Returns
    -------
    dict
        A test over all subjects, for each strategy.
    """
    return {
        strategy: chance_test(row for row in results if row["strategy"] == strategy)
        for strategy in dict.fromkeys(row["strategy"] for row in results)
    }


def guessing_note(tests: dict[str, ChanceTest]) -> str | None:
    """Say which strategies cannot be told from guessing.

    Parameters
    ----------
    tests : dict
        From `chance_tests`.

    Returns
    -------
    str or None
        None if every strategy beats guessing.
    """
    failed = {strategy: test for strategy, test in tests.items() if not test.beats_guessing}
    if not failed:
        return None
    *others, last = failed  # the saved decoder's strategy comes last
    names = f"{', '.join(others)} and {last}" if others else last
    whose = "their ITRs" if others else "its ITR"
    return (
        f"The accuracy of {names} {GUESSING} ({last}: {failed[last]}). "
        f"Do not rely on {whose} or p-values."
    )


def paired_tests(results: list[dict[str, Any]], measure: str) -> list[dict[str, Any]]:
    """Test a job's strategies against each other on one measure: the rows of tests.csv."""
    if not results:
        return []
    scores, rows = by_subject(pd.DataFrame(results))[measure], []
    for first, second in (*COMPARISONS, ("frdw", "best_fixed"), ("ea_frdw", "ea_best_fixed")):
        if first in scores and second in scores:
            test = paired_t_test(scores[first].tolist(), scores[second].tolist())
            rows.append({"first": first, "second": second, "measure": measure, **asdict(test)})
    return rows


def _with_controls(results: pd.DataFrame) -> pd.DataFrame:
    """Turn the `best_fixed_` columns into rows, where every subject has them."""
    names = {name: name.removeprefix(BEST_FIXED) for name in results.filter(like=BEST_FIXED)}
    parts = []
    for strategy, rows in results.groupby("strategy", sort=False):
        if names and rows.best_fixed_accuracy.notna().all():
            control = rows[list(names)].astype(float).rename(columns=names)
            name = strategy.replace("frdw", "best_fixed")
            parts.append(control.assign(strategy=name, subject=rows.subject, seed=rows.seed))
        parts.append(rows.drop(columns=list(names)))
    return pd.concat(parts, ignore_index=True)
