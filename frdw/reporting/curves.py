"""What other stopping rules would have scored, looked up in the runs' tables of probabilities."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from frdw.dsp.arrays import FloatArray
from frdw.errors import FrdwError
from frdw.method.stopping import StoppingRule
from frdw.method.table import ProbabilityTable
from frdw.reporting.points import FILE, MEASURES, Points, agree, load_points, points_of, save_points
from frdw.reporting.runs import Run, read_stops
from frdw.reporting.variants import Repeat, Variant, make_studies
from frdw.storage import safe_name

_MOST_LENGTHS = 80


@dataclass(frozen=True)
class Curve:
    settings: FloatArray  # (n_points,), the lengths or thresholds tried
    scores: dict[str, FloatArray]  # by subject, (n_points, len(MEASURES)), averaged over seeds

    def mean(self, measure: str) -> FloatArray:
        return np.mean(list(self.scores.values()), axis=0)[:, MEASURES.index(measure)]


@dataclass(frozen=True)
class Curves:
    fixed: Curve  # a fixed window of each length
    # A run with another stopping rule than the threshold has none of these.
    min_samples: Curve | None = None  # each minimum length, at the run's tau
    tau: Curve | None = None  # each tau, at the run's minimum length
    answering: Curve | None = None  # the same without abstaining, which a fixed window never does


class Lookup:
    """Reads each file once. What cannot be read is left out, and told in `problems`."""

    def __init__(self) -> None:
        self.problems: list[str] = []
        self.curves = cache(self._curves)
        self._stops = cache(self._read_stops)
        self._points = cache(self._find_points)
        self._kept = cache(self._read_kept)

    def _curves(self, variant: Variant, strategy: str) -> Curves | None:
        """None unless every subject and seed has its points: a part would pass for the whole."""
        found = self._points(variant, strategy)
        if not found:
            return None
        lengths = np.unique(np.concatenate([points.lengths for _, points in found]))
        lengths = np.union1d(lengths[:: math.ceil(len(lengths) / _MOST_LENGTHS)], lengths[-1:])
        fixed, taus = _curve(found, "fixed", "lengths", lengths), found[0][1].taus
        if not all(len(points.taus) for _, points in found):
            return Curves(fixed)
        return Curves(
            fixed=fixed,
            min_samples=_curve(found, "min_samples", "lengths", lengths),
            tau=_curve(found, "tau", "taus", taus),
            answering=_curve(found, "answering", "taus", taus),
        )

    def fixed_accuracy(self, variant: Variant, strategy: str) -> dict[str, float]:
        """Each subject's accuracy with a fixed window as long as its mean dynamic one."""
        accuracies = defaultdict(list)
        for subject, points in self._points(variant, strategy):
            accuracies[subject].append(points.equal_time[0])
        return {subject: float(np.mean(values)) for subject, values in accuracies.items()}

    def decision_times(self, variant: Variant, strategy: str) -> dict[float, float]:
        """The share of trials that end at each time in seconds, with subjects weighing alike."""
        shares: dict[float, float] = defaultdict(float)
        n_seeds = Counter(repeat.subject for repeat in variant.repeats)
        found = self._points(variant, strategy)
        for i, repeat in enumerate(variant.repeats):
            stops = {s: n for s, n in found[i][1].stops.tolist() if n} if found else {}
            if not stops and (sfreq := repeat.runs[0].record.sfreq):
                listed = (self._stops(run).get((repeat.subject, strategy)) for run in repeat.runs)
                stops = {n / sfreq: k for n, k in next(filter(None, listed), Counter()).items()}
            if not stops:
                return {}
            weight = sum(stops.values()) * n_seeds[repeat.subject] * len(n_seeds)
            for time_s, n_trials in stops.items():
                shares[time_s] += n_trials / weight
        return dict(sorted(shares.items()))

    def _find_points(self, variant: Variant, strategy: str) -> list[tuple[str, Points]]:
        """For each of the variant's repeats, from its table or else from `curves.npz`."""
        found = []
        for repeat in variant.repeats:
            own = np.array([repeat.scores[strategy][key] for key in MEASURES[:2]])
            if looked_up := self._from_table(variant, repeat, strategy):
                found.append((repeat.subject, points_of(*looked_up, own)))
                continue
            for run in repeat.runs:
                if points := self._kept(run).get((repeat.subject, strategy)):
                    if agree(points.own, own):
                        found.append((repeat.subject, points))
                        break
                    self._tell(run, f"{FILE} is not of this results.csv. Collect its job again.")
        return found if len(found) == len(variant.repeats) else []

    def _read_kept(self, run: Run) -> dict[tuple[str, str], Points]:
        try:
            return load_points(run.path / FILE) if (run.path / FILE).exists() else {}
        except FrdwError as error:
            self._tell(run, str(error))
            return {}

    def _tell(self, run: Run, problem: str) -> None:
        if (text := f"{run.name}: {problem}") not in self.problems:
            self.problems.append(text)

    def _from_table(
        self, variant: Variant, repeat: Repeat, strategy: str
    ) -> tuple[ProbabilityTable, StoppingRule | None] | None:
        """The table, and the run's rule if that is one threshold for all trials.

        The table is held against a row of results.csv that a lookup can give.
        """
        figures = repeat.scores[strategy]
        shortest, tau = figures["min_samples"], figures["tau"]
        abstain = variant.settings.get("online.abstain") == "true"
        if not (at_tau := variant.stops_at_tau and not math.isnan(shortest + tau)):
            figures = repeat.scores.get(strategy.replace("frdw", "fw"), figures)
            shortest, tau, abstain = figures["window"], 0.0, False
        if math.isnan(shortest + tau):
            return None
        rule = StoppingRule(int(shortest), tau, abstain)
        for run in repeat.runs:
            if not (run.path / "tables").is_dir():
                continue
            file = f"tables/{safe_name(repeat.subject)}/{strategy}.npz"
            try:
                table = ProbabilityTable.load(run.path / file)
                # NumPy reduces over a few classes many times faster in this order.
                table = replace(table, probabilities=np.asfortranarray(table.probabilities))
                score = table.score(rule)
                if all(math.isclose(getattr(score, key), figures[key]) for key in MEASURES[:2]):
                    return table, rule if at_tau else None
                problem = f"{file} does not give the figures of results.csv. Run its job again."
            except FrdwError as error:
                problem = str(error).replace(str(run.path / file), file)
            except (ValueError, IndexError, TypeError):
                problem = f"{file} is damaged. Run its job again."
            self._tell(run, problem)
        return None

    def _read_stops(self, run: Run) -> dict[tuple[str, str], Counter[int]]:
        try:
            return read_stops(run)
        except FrdwError as error:
            self._tell(run, str(error))
            return {}


def keep_curves(run: Run, folder: Path) -> list[str]:
    """Write the run's points into a copy of it that has no tables. Returns what went wrong."""
    lookup = Lookup()
    points = {
        (subject, strategy): each
        for study in make_studies([run])
        for variant in study.variants
        for strategy in variant.dynamic
        for subject, each in lookup._points(variant, strategy)
    }
    (folder / FILE).unlink(missing_ok=True)
    if points:
        save_points(folder / FILE, points)
    return lookup.problems


def _curve(found: Sequence[tuple[str, Points]], name: str, axis: str, at: FloatArray) -> Curve:
    """A length that a subject's updates lack acts as the next that they have, or as the last."""
    by_subject = defaultdict(list)
    for subject, points in found:
        own = getattr(points, axis)
        by_subject[subject].append(getattr(points, name)[np.searchsorted(own[:-1], at)])
    means = {subject: np.mean(seeds, axis=0) for subject, seeds in by_subject.items()}
    return Curve(at.astype(float), means)
