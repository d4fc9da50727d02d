"""What other stopping rules would have scored, looked up in the runs' tables of probabilities."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from frdw.dsp.arrays import FloatArray
from frdw.errors import FrdwError
from frdw.method.stopping import StoppingRule
from frdw.method.table import ProbabilityTable
from frdw.reporting.runs import Run, read_stops
from frdw.reporting.variants import Repeat, Variant
from frdw.storage import safe_name

MEASURES = ("accuracy", "decision_s", "itr", "itr_from_cue", "itr_with_rest")
_TAUS = np.arange(0, 101, 2.5) / 100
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


@dataclass(frozen=True)
class _Source:
    subject: str
    table: ProbabilityTable
    rule: StoppingRule  # the run's own; its fixed window if it does not stop at tau
    decision_s: float


class Lookup:
    """Reads each file once. What cannot be read is left out, and told in `problems`."""

    def __init__(self) -> None:
        self.problems: list[str] = []
        self.curves = cache(self._curves)
        self._sources = cache(self._read_sources)
        self._stops = cache(self._read_stops)

    def _curves(self, variant: Variant, strategy: str) -> Curves | None:
        """None unless every subject and seed has its table: a part would pass for the whole."""
        sources = self._sources(variant, strategy)
        if not sources:
            return None
        lengths = np.unique(np.concatenate([source.table.lengths for source in sources]))
        lengths = np.union1d(lengths[:: math.ceil(len(lengths) / _MOST_LENGTHS)], lengths[-1:])
        fixed = _curve(sources, lengths, lambda _, length: StoppingRule(int(length), 0.0))
        if not variant.stops_at_tau:
            return Curves(fixed)
        chance = 1 / sources[0].table.probabilities.shape[-1]
        taus = _TAUS[chance <= _TAUS]
        by_tau = answering = _curve(sources, taus, lambda rule, tau: replace(rule, tau=tau))
        if sources[0].rule.abstain:
            answering = _curve(sources, taus, lambda rule, tau: StoppingRule(rule.min_samples, tau))
        return Curves(
            fixed=fixed,
            min_samples=_curve(sources, lengths, lambda rule, n: replace(rule, min_samples=int(n))),
            tau=by_tau,
            answering=answering,
        )

    def fixed_accuracy(self, variant: Variant, strategy: str) -> dict[str, float]:
        """Each subject's accuracy with a fixed window as long as its mean dynamic one."""
        accuracies = defaultdict(list)
        for source in self._sources(variant, strategy):
            table = source.table
            mean_length = source.decision_s * table.clock.sfreq
            if variant.stops_at_tau:
                mean_length = table.decide(source.rule).n_samples.mean()
            # EA's first trials take the full length under every rule.
            full = table.full_length.mean()
            fixed_lengths = full * table.lengths[-1] + (1 - full) * table.lengths
            after = int(np.searchsorted(fixed_lengths, mean_length))
            near = slice(max(after - 1, 0), after + 1)
            scores = [table.score(StoppingRule(n, 0.0)).accuracy for n in table.lengths[near]]
            accuracies[source.subject].append(np.interp(mean_length, fixed_lengths[near], scores))
        return {subject: float(np.mean(values)) for subject, values in accuracies.items()}

    def decision_times(self, variant: Variant, strategy: str) -> dict[float, float]:
        """The share of trials that end at each time in seconds, with subjects weighing alike."""
        shares: dict[float, float] = defaultdict(float)
        n_seeds = Counter(repeat.subject for repeat in variant.repeats)
        sources = self._sources(variant, strategy)
        for i, repeat in enumerate(variant.repeats):
            if sources and variant.stops_at_tau:
                table = sources[i].table
                stops = Counter(table.decide(sources[i].rule).n_samples.tolist())
                sfreq: float | None = table.clock.sfreq
            else:
                found = (self._stops(run).get((repeat.subject, strategy)) for run in repeat.runs)
                stops, sfreq = next(filter(None, found), Counter()), repeat.runs[0].record.sfreq
            if not stops or not sfreq:
                return {}
            weight = stops.total() * n_seeds[repeat.subject] * len(n_seeds)
            for n_samples, n_trials in stops.items():
                shares[n_samples / sfreq] += n_trials / weight
        return dict(sorted(shares.items()))

    def _read_sources(self, variant: Variant, strategy: str) -> list[_Source]:
        sources = [self._source(variant, repeat, strategy) for repeat in variant.repeats]
        return [] if None in sources else list(filter(None, sources))

    def _source(self, variant: Variant, repeat: Repeat, strategy: str) -> _Source | None:
        """The table is held against a row of results.csv that a lookup can give."""
        figures = repeat.scores[strategy]
        decision_s, shortest, tau = figures["decision_s"], figures["min_samples"], figures["tau"]
        abstain = variant.settings.get("online.abstain") == "true"
        if not variant.stops_at_tau:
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
                    return _Source(repeat.subject, table, rule, decision_s)
                problem = f"{file} does not give the figures of results.csv. Run its job again."
            except FrdwError as error:
                problem = str(error).replace(str(run.path / file), file)
            except (ValueError, IndexError, TypeError):
                problem = f"{file} is damaged. Run its job again."
            self.problems.append(f"{run.name}: {problem}")
        return None

    def _read_stops(self, run: Run) -> dict[tuple[str, str], Counter[int]]:
        try:
            return read_stops(run)
        except FrdwError as error:
            self.problems.append(f"{run.name}: {error}")
            return {}


def _curve(
    sources: Iterable[_Source],
    settings: np.ndarray,
    rule_at: Callable[[StoppingRule, float], StoppingRule],
) -> Curve:
    by_subject = defaultdict(list)
    for source in sources:
        scores = (source.table.score(rule_at(source.rule, value)) for value in settings.tolist())
        by_subject[source.subject].append([[getattr(s, key) for key in MEASURES] for s in scores])
    means = {subject: np.mean(seeds, axis=0) for subject, seeds in by_subject.items()}
    return Curve(settings.astype(float), means)
