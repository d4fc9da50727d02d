"""From tables of probabilities and stopping rules to the rows of results.csv and decisions.csv."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy.stats import rankdata

from frdw.dsp.arrays import BoolArray, IntArray
from frdw.method.chance import chance_accuracy
from frdw.method.itr import CLOCKS, NO_ANSWER
from frdw.method.stopping import StoppingRule
from frdw.method.table import ProbabilityTable, score_together
from frdw.method.tuning import TuningResult

Row = dict[str, Any]
VALIDATION = "_validation"  # after a strategy's name, for the table of its validation trials
BEST_FIXED = "best_fixed_"  # before a measure's name, in the row of a dynamic strategy
PROBABILITY = "p_"  # before a class's name, in a decision's row


@dataclass(frozen=True)
class FoldResult:
    """One model's scored test trials. A cross-validation has one of these for each fold."""

    table: ProbabilityTable
    tuned: TuningResult
    numbers: IntArray  # (n_trials,), counted from 1 over the subject's test trials
    sessions: IntArray | None = None  # (n_trials,), counted from 1 over all the subject's sessions
    faults: IntArray | None = None  # (n_trials, n_channels)
    stream: ProbabilityTable | None = None  # of every test trial, the unscored ones too
    restarts: BoolArray | None = None  # of every test trial, as in `Trials`


def strategy_rules(tuned: TuningResult, n_times: int) -> dict[str, StoppingRule]:
    """The stopping rule of each of a model's three strategies."""
    return {
        "fw": StoppingRule(n_times, 0.0),
        "fw_short": StoppingRule(tuned.rule.min_samples, 0.0),
        "frdw": tuned.rule,
    }


def score_strategy(
    name: str, folds: Sequence[FoldResult], classes: Sequence[str]
) -> tuple[Row, list[Row]]:
    """Score one subject under "fw", "fw_short" or "frdw".

    Returns
    -------
    result : dict
        The columns of results.csv that follow from the tables.
    decisions : list of dict
        Those of decisions.csv, for each trial in order.
    """
    tables, is_dynamic = [fold.table for fold in folds], name == "frdw"
    windows = [int(table.lengths[-1]) for table in tables]
    rules = [strategy_rules(f.tuned, n)[name] for f, n in zip(folds, windows, strict=True)]
    counts = class_counts(folds)
    result = asdict(score_together(tables, rules)) | {
        "chance_accuracy": chance_accuracy(counts),
        "largest_class": max(counts) / sum(counts),
        "window": _shared(windows),
        "min_samples": _shared([rule.min_samples for rule in rules]),
        "tau": _shared([rule.tau for rule in rules if is_dynamic and rule.custom is None]),
    }
    decisions = [
        row for pair in zip(folds, rules, strict=True) for row in _decisions(*pair, classes)
    ]
    decisions.sort(key=lambda row: row["trial"])
    result |= kappa_and_auc(decisions, classes)
    return result | _best_fixed(folds if is_dynamic else ()), decisions


def kappa_and_auc(decisions: Sequence[Row], classes: Sequence[str]) -> dict[str, float]:
    """Score one subject's decisions in ways that unequal classes do not inflate.

    Parameters
    ----------
    decisions : sequence of dict
        Rows of decisions.csv.
    classes : sequence of str

    Returns
    -------
    dict
        `kappa` is Cohen's, with a trial that gave no command counted as wrong. `auc` is the area
        under the ROC curve of the probabilities at which the trials stopped, over those that could
        be read. With more than two classes it is the mean of each class against the rest. Either
        is NaN where it is not defined.
    """
    is_label = np.array([[row["label"] == name for name in classes] for row in decisions])
    is_answer = np.array([[row["prediction"] == name for name in classes] for row in decisions])
    observed = (is_label & is_answer).any(axis=1).mean()
    expected = is_label.mean(axis=0) @ is_answer.mean(axis=0)
    kappa = (observed - expected) / (1 - expected) if expected < 1 else math.nan

    columns = [PROBABILITY + name for name in classes]
    probabilities = np.array([[row.get(key) for key in columns] for row in decisions], dtype=float)
    readable, areas = ~np.isnan(probabilities).any(axis=1), []
    for i in range(len(classes)) if len(classes) > 2 else [1]:
        positive, ranks = is_label[readable, i], rankdata(probabilities[readable, i])
        n_positive, n_negative = positive.sum(), (~positive).sum()
        if n_positive and n_negative:  # Mann and Whitney's U, as a share of the pairs
            areas.append((ranks[positive].mean() - (n_positive + 1) / 2) / n_negative)
    return {"kappa": float(kappa), "auc": float(np.mean(areas)) if areas else math.nan}


def stored_tables(folds: Sequence[FoldResult], strategy: str) -> dict[str, ProbabilityTable]:
    """Join the folds' tables, by their file names. Folds with different windows give none."""
    if not _shared([int(fold.table.lengths[-1]) for fold in folds]):
        return {}
    order = np.argsort(np.concatenate([fold.numbers for fold in folds]))
    tables = {strategy: ProbabilityTable.joined([fold.table for fold in folds]).select(order)}
    validated = [fold.tuned.table for fold in folds if fold.tuned.table]
    if validated:
        tables[strategy + VALIDATION] = ProbabilityTable.joined(validated)
    return tables


def class_counts(folds: Sequence[FoldResult]) -> list[int]:
    labels = np.concatenate([fold.table.labels for fold in folds])
    return np.bincount(labels, minlength=folds[0].table.probabilities.shape[-1]).tolist()


def _shared(values: Sequence[Any]) -> Any:
    """The value of every fold, or None if they chose different ones."""
    return values[0] if len(set(values)) == 1 else None


def _best_fixed(folds: Sequence[FoldResult]) -> Row:
    """The control of a dynamic strategy: the fixed window that did best on validation."""
    rules = [StoppingRule(f.tuned.best_fixed, 0.0) for f in folds if f.tuned.best_fixed]
    scored = score_together([fold.table for fold in folds], rules) if rules else None
    names = ("accuracy", "decision_s", *CLOCKS)
    return {BEST_FIXED + name: scored and getattr(scored, name) for name in names}


def _decisions(fold: FoldResult, rule: StoppingRule, classes: Sequence[str]) -> list[Row]:
    table, columns = fold.table, [PROBABILITY + name for name in classes]
    decided = table.decide(rule)
    stops = np.searchsorted(table.lengths, decided.n_samples)
    return [
        {
            "trial": int(fold.numbers[i]),
            "label": classes[table.labels[i]],
            "prediction": None if prediction == NO_ANSWER else classes[prediction],
            "confidence": float(decided.confidences[i]),
            "n_samples": int(decided.n_samples[i]),
            "session": None if fold.sessions is None else int(fold.sessions[i]),
            **dict(zip(columns, table.probabilities[i, stops[i]].tolist(), strict=True)),
        }
        for i, prediction in enumerate(decided.predictions)
    ]
