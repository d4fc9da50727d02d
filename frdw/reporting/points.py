"""One subject's points on the report's curves, and `curves.npz`, which stands in for `tables/`."""

import io
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np

from frdw.dsp.arrays import FloatArray
from frdw.errors import FrdwError
from frdw.method.stopping import StoppingRule
from frdw.method.table import ProbabilityTable
from frdw.storage import atomic_file, read_arrays

FORMAT = 1
FILE = "curves.npz"
MEASURES = ("accuracy", "decision_s", "itr", "itr_from_cue", "itr_with_rest")
_TAUS = np.arange(0, 101, 2.5) / 100


@dataclass(frozen=True)
class Points:
    """A row of MEASURES for each setting. Without the threshold for a rule, some have no rows."""

    own: FloatArray  # (2,), the run's accuracy and decision_s, to hold against results.csv
    lengths: FloatArray
    fixed: FloatArray  # a fixed window of each length
    min_samples: FloatArray  # each length as the minimum, at the run's tau
    stops: FloatArray  # (n_lengths, 2): each length in seconds, and the trials that end there
    taus: FloatArray
    tau: FloatArray  # each tau, at the run's minimum length
    answering: FloatArray  # the same without abstaining, which a fixed window never does
    equal_time: FloatArray  # (1,), the accuracy of a fixed window as long as the mean dynamic one


def points_of(table: ProbabilityTable, rule: StoppingRule | None, own: FloatArray) -> Points:
    """`rule` is the run's, if a lookup can repeat it."""

    def scored(rules: Iterable[StoppingRule]) -> FloatArray:
        rows = [[getattr(score, key) for key in MEASURES] for score in map(table.score, rules)]
        return np.array(rows).reshape(-1, len(MEASURES))

    lengths, sfreq = table.lengths, table.clock.sfreq
    fixed = scored(StoppingRule(n, 0.0) for n in lengths.tolist())
    taus, stops, mean_length = _TAUS[:0], np.empty((0, 2)), own[1] * sfreq
    by_length = by_tau = answering = fixed[:0]
    if rule is not None:
        taus = _TAUS[1 / table.probabilities.shape[-1] <= _TAUS]
        by_length = scored(replace(rule, min_samples=n) for n in lengths.tolist())
        by_tau = answering = scored(replace(rule, tau=tau) for tau in taus.tolist())
        if rule.abstain:
            answering = scored(StoppingRule(rule.min_samples, tau) for tau in taus.tolist())
        ends = table.decide(rule).n_samples
        stops = np.column_stack([lengths / sfreq, (ends == lengths[:, None]).sum(axis=1)])
        mean_length = ends.mean()
    full = table.full_length.mean()  # EA's first trials take the full length under every rule
    equal_time = np.interp([mean_length], full * lengths[-1] + (1 - full) * lengths, fixed[:, 0])
    return Points(own, 1.0 * lengths, fixed, by_length, stops, taus, by_tau, answering, equal_time)


def save_points(path: Path, points: Mapping[tuple[str, str], Points]) -> None:
    """By subject and strategy. Scores keep single precision, and the file is a few kilobytes."""
    arrays: dict[str, np.ndarray] = {"format": np.array(FORMAT), "keys": np.array(list(points))}
    for field in fields(Points):
        parts = [getattr(each, field.name) for each in points.values()]
        exact = field.name in ("own", "stops", "taus")
        arrays[field.name] = np.concatenate(parts).astype(np.float64 if exact else np.float32)
        arrays[f"{field.name}.ends"] = np.cumsum([len(part) for part in parts])
    content = io.BytesIO()
    np.savez_compressed(content, **arrays)  # type: ignore[arg-type]
    with atomic_file(path) as file:
        file.write(content.getvalue())


def load_points(path: Path) -> dict[tuple[str, str], Points]:
    try:
        stored = read_arrays(path)
        if stored["format"] > FORMAT:
            raise FrdwError(f"{FILE} was written by a newer frdw. Upgrade frdw to read it.")
        columns = [
            np.split(stored[field.name].astype(float), stored[f"{field.name}.ends"][:-1])
            for field in fields(Points)
        ]
        keys = [(subject, strategy) for subject, strategy in stored["keys"].tolist()]
        return {key: Points(*own) for key, *own in zip(keys, *columns, strict=True)}
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise FrdwError(f"{FILE} is damaged. Collect its job again.") from error


def agree(first: Iterable[float], second: Iterable[float]) -> bool:
    return all(math.isclose(a, b) for a, b in zip(first, second, strict=True))
