"""What other thresholds and lengths would have scored, from the tables of probabilities.

`curves.npz` stores those points, and stands in for `tables/` in a small copy of a run.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from frdw.dsp.arrays import FloatArray
from frdw.errors import FrdwError
from frdw.method.itr import CLOCKS
from frdw.method.stopping import StoppingRule
from frdw.method.table import ProbabilityTable
from frdw.reporting.loading.runs import Run, table_file
from frdw.reporting.loading.variants import Variant, make_variants
from frdw.storage import atomic_file, read_arrays

FORMAT, FILE = 1, "curves.npz"
MEASURES = ("accuracy", "decision_s", *CLOCKS)
# One subject's arrays. A curve has a row of MEASURES for each of the `lengths` or `taus`.
Points = dict[str, FloatArray]
_ARRAYS = {
    "own": np.float64,  # the run's accuracy and decision_s, to hold against results.csv
    "stops": np.float64,  # each length in seconds, and the trials that end there
    "taus": np.float64,
    **dict.fromkeys(("lengths", "fixed", "min_samples", "tau", "answering"), np.float32),
    "equal_time": np.float32,  # the accuracy of a fixed window as long as the mean dynamic one
}
_TAUS, _MOST_LENGTHS = np.arange(0, 101, 2.5) / 100, 80


def curves(variant: Variant, strategy: str) -> dict[str, pd.DataFrame]:
    """The means over subjects at each setting, by the kind of curve.

    `fixed` is a fixed window of each length. `min_samples` is each minimum length at the run's tau,
    and `tau` each tau at the run's minimum length. `answering` is `tau` without abstaining. A run
    with another stopping rule than the threshold has only the first.
    """
    found = _all_points(variant, strategy)
    if not found:
        return {}
    lengths = np.unique(np.concatenate([points["lengths"] for _, points in found]))
    lengths = np.union1d(lengths[:: math.ceil(len(lengths) / _MOST_LENGTHS)], lengths[-1:])
    axes = {"fixed": ("lengths", lengths)}
    if all(len(points["taus"]) for _, points in found):
        taus = ("taus", found[0][1]["taus"])
        axes |= {"min_samples": axes["fixed"], "tau": taus, "answering": taus}
    means = {}
    for kind, (axis, at) in axes.items():
        # A length that a subject's updates lack acts as the next that they have, or as the last.
        scores = [p[kind][np.searchsorted(p[axis][:-1], at)] for _, p in found]
        mean = np.average(scores, axis=0, weights=_weights(variant))
        means[kind] = pd.DataFrame(mean, pd.Index(at, name="value"), list(MEASURES))
    return means


def equal_time_accuracy(variant: Variant, strategy: str) -> pd.Series:
    """Each subject's accuracy with a fixed window as long as its mean dynamic one."""
    found = _all_points(variant, strategy)
    accuracies = pd.Series([p["equal_time"][0] for _, p in found], [s for s, _ in found], float)
    return accuracies.groupby(level=0).mean()


def decision_times(variant: Variant, strategy: str) -> pd.Series:
    """The share of trials that end at each time in seconds, with subjects weighing alike."""
    counts = [pd.Series(*p["stops"].T[::-1]) for _, p in _all_points(variant, strategy)]
    if not counts or any(each.empty for each in counts):
        trials, sfreq = variant.decisions, variant.runs[0].record.sfreq
        if trials is None or not sfreq:
            return pd.Series()
        trials = trials[trials.strategy == strategy]
        lengths = trials.groupby(["subject", trials.seed.astype(str)]).n_samples
        if not set(variant.repeats) <= lengths.groups.keys():
            return pd.Series()
        counts = [(lengths.get_group(repeat) / sfreq).value_counts() for repeat in variant.repeats]
    shares = [w * n / n.sum() for w, n in zip(_weights(variant), counts, strict=True)]
    total = pd.concat(shares).groupby(level=0).sum()
    return total[total > 0]


def keep_curves(run: Run, folder: Path) -> list[str]:
    """Write the run's points into a copy of it that has no tables. Returns what went wrong."""
    points = {
        (subject, strategy): each
        for variant in make_variants([run])
        for strategy in variant.dynamic
        for subject, each in _all_points(variant, strategy)
    }
    (folder / FILE).unlink(missing_ok=True)
    arrays: dict[str, Any] = {"format": FORMAT, "keys": list(points)}
    if points:
        for name, precision in _ARRAYS.items():
            parts = [each[name] for each in points.values()]
            arrays[name] = np.concatenate(parts).astype(precision)
            arrays[f"{name}.ends"] = np.cumsum([len(part) for part in parts])
        with atomic_file(folder / FILE) as file:
            np.savez_compressed(file, **arrays)
    return [f"{run.name}: {problem}" for problem in run.problems]


def _weights(variant: Variant) -> list[float]:
    """Each repeat's share in a mean over seeds and then over subjects."""
    subjects = [subject for subject, _ in variant.repeats]
    return [1 / subjects.count(subject) / len(variant.subjects) for subject in subjects]


def _all_points(variant: Variant, strategy: str) -> list[tuple[str, Points]]:
    """Empty unless every subject and seed has its points: a part would pass for the whole."""
    found = []
    for (subject, _), runs in variant.repeats.items():
        for run in runs:
            key = f"points of {table_file(subject, strategy)}"
            if key not in run.files:
                run.files[key] = _points(variant, run, subject, strategy)
            if run.files[key]:
                found.append((subject, run.files[key]))
                break
    return found if len(found) == len(variant.repeats) else []


def _points(variant: Variant, run: Run, subject: str, strategy: str) -> Points | None:
    """From the table or else from `curves.npz`. Either is held against results.csv."""
    rows = {row.strategy: row for row in run.results[run.results.subject == subject].itertuples()}
    row, table = rows[strategy], run.table(subject, strategy)
    if table is None:
        points = (run.read(FILE, _read_points) or {}).get((subject, strategy))
        if points and not _agree(points["own"], row):
            run.warn(f"{FILE} is not of this results.csv. Collect its job again.")
            return None
        return points
    at_tau = variant.stops_at_tau and not math.isnan(row.min_samples + row.tau)
    try:
        if at_tau:
            abstain = variant.settings.get("online.abstain") == "true"
            rule = StoppingRule(int(row.min_samples), row.tau, abstain)
        else:  # only the full window can be looked up
            row, rule = rows[strategy.replace("frdw", "fw")], StoppingRule(table.lengths[-1], 0.0)
        # NumPy reduces over a few classes many times faster in this order.
        table = replace(table, probabilities=np.asfortranarray(table.probabilities))
        score = table.score(rule)
        if _agree([score.accuracy, score.decision_s], row):
            return _look_up(table, rule if at_tau else None, rows[strategy])
        problem = "does not give the figures of results.csv"
    except (ValueError, IndexError, TypeError):
        problem = "is damaged"
    run.warn(f"{table_file(subject, strategy)} {problem}. Run its job again.")
    return None


def _look_up(table: ProbabilityTable, rule: StoppingRule | None, row: Any) -> Points:
    """`rule` is the run's, if a lookup can repeat it. Otherwise only `fixed` has rows."""

    def scored(rules: Iterable[StoppingRule]) -> FloatArray:
        return np.array([[vars(score)[k] for k in MEASURES] for score in map(table.score, rules)])

    lengths, sfreq = table.lengths, table.clock.sfreq
    fixed = scored(StoppingRule(n, 0.0) for n in lengths.tolist())
    points: Points = dict.fromkeys(("min_samples", "tau", "answering"), fixed[:0])
    points |= {"own": np.array([row.accuracy, row.decision_s]), "stops": np.empty((0, 2))}
    points |= {"lengths": 1.0 * lengths, "fixed": fixed, "taus": _TAUS[:0]}
    mean_length = row.decision_s * sfreq
    if rule is not None:
        points["taus"] = _TAUS[1 / table.probabilities.shape[-1] <= _TAUS]
        points["min_samples"] = scored(replace(rule, min_samples=n) for n in lengths.tolist())
        points["tau"] = points["answering"] = scored(replace(rule, tau=t) for t in points["taus"])
        if rule.abstain:
            points["answering"] = scored(StoppingRule(rule.min_samples, t) for t in points["taus"])
        ends = table.decide(rule).n_samples
        points["stops"] = np.column_stack([lengths / sfreq, (ends == lengths[:, None]).sum(axis=1)])
        mean_length = ends.mean()
    full = table.full_length.mean()  # EA's first trials take the full length under every rule
    equal_time = np.interp([mean_length], full * lengths[-1] + (1 - full) * lengths, fixed[:, 0])
    return points | {"equal_time": equal_time}


def _read_points(path: Path) -> dict[tuple[str, ...], Points]:
    try:
        stored = read_arrays(path)
        if stored["format"] > FORMAT:
            raise FrdwError(f"{FILE} was written by a newer frdw. Upgrade frdw to read it.")
        parts = {k: np.split(stored[k].astype(float), stored[f"{k}.ends"][:-1]) for k in _ARRAYS}
        keys = map(tuple, stored["keys"].tolist())
        return {key: {name: parts[name][i] for name in _ARRAYS} for i, key in enumerate(keys)}
    except (OSError, ValueError, KeyError, TypeError, IndexError) as error:
        raise FrdwError(f"{FILE} is damaged. Collect its job again.") from error


def _agree(figures: Any, row: Any) -> bool:
    return np.allclose(figures, [row.accuracy, row.decision_s], rtol=1e-9, atol=0)
