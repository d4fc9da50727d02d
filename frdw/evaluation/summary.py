"""A run's figures across its subjects."""

import math
from dataclasses import asdict
from typing import Any

from frdw.evaluation.scores import BEST_FIXED
from frdw.evaluation.statistics import COMPARISONS, paired_t_test
from frdw.method.chance import GUESSING, ChanceTest, chance_test

MEASURES = (
    *("accuracy", "decision_s", "itr", "itr_from_cue", "itr_with_rest"),
    *("unanswered", "answered_accuracy"),
    *("update_ms_mean", "update_ms_sd", "update_ms_p99", "update_over_budget"),
)


def strategy_means(results: list[dict[str, Any]]) -> dict[str, dict[str, float]]:
    """Average each strategy's measures over the subjects for whom they are defined.

    Parameters
    ----------
    results : list of dict
        The rows of results.csv.

    Returns
    -------
    dict
        By strategy and measure. A dynamic strategy's control, `best_fixed` or `ea_best_fixed`,
        comes before it. What a control lacks, such as update times, is NaN.
    """
    means = {}
    for strategy in dict.fromkeys(row["strategy"] for row in results):
        rows = [row for row in results if row["strategy"] == strategy]
        if all(row[BEST_FIXED + "accuracy"] is not None for row in rows):
            control = strategy.replace("frdw", "best_fixed")
            means[control] = {name: _mean(rows, BEST_FIXED + name) for name in MEASURES}
        means[strategy] = {name: _mean(rows, name) for name in MEASURES}
    return means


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
    """The rows of tests.csv."""
    rows = []
    for first, second in COMPARISONS:
        if values := _column(results, first, measure):
            test = paired_t_test(values, _column(results, second, measure))
            rows.append({"first": first, "second": second, "measure": measure, **asdict(test)})
    for first in ("frdw", "ea_frdw"):
        if (control := _column(results, first, BEST_FIXED + measure)) and None not in control:
            test = paired_t_test(_column(results, first, measure), control)
            second = first.replace("frdw", "best_fixed")
            rows.append({"first": first, "second": second, "measure": measure, **asdict(test)})
    return rows


def _mean(rows: list[dict[str, Any]], name: str) -> float:
    values = [row[name] for row in rows if not math.isnan(row.get(name, math.nan))]
    return sum(values) / len(values) if values else math.nan


def _column(results: list[dict[str, Any]], strategy: str, name: str) -> list[float]:
    return [row[name] for row in results if row["strategy"] == strategy]
