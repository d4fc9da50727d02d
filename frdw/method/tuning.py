"""Temperature, threshold and lengths. These functions are given validation tables only."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from frdw.dsp.arrays import FloatArray
from frdw.dsp.features import temper
from frdw.method.itr import NO_ANSWER, bits_per_trial
from frdw.method.stopping import StoppingRule, margin_at
from frdw.method.table import ProbabilityTable

# The spread of the prior on the log of the temperature, which a few trials should not move far.
_PRIOR_SD = 0.7
# An expected ITR within this share of the best counts as just as good.
_PLATEAU = 0.98
# Tau is sought anew at this many minimum lengths at most.
_MOST_SEARCHES = 25


@dataclass(frozen=True)
class TuningResult:
    """What the validation trials settled."""

    rule: StoppingRule
    inverse_temperature: FloatArray | None = None
    validation_itr: float = math.nan
    note: str | None = None
    # Without validation trials there are none of these two.
    best_fixed: int | None = None  # the control: the length of the best fixed window
    table: ProbabilityTable | None = None  # of those trials, at the lengths that may be chosen


def tune(
    tables: Sequence[ProbabilityTable],
    rule: StoppingRule,
    *,
    clock: str,
    calibrate: bool,
    choose_tau: bool,
    choose_length: bool = False,
    accuracy: float | None,
    is_calibrated: bool = False,
) -> TuningResult:
    """Calibrate, then choose tau for an `accuracy` or for the best ITR on `clock`.

    A chosen minimum length is no shorter than the rule's. `is_calibrated` says that the tables
    have been calibrated already, as stored ones have.
    """
    inverse_temperature = fit_inverse_temperature(tables, rule.min_samples) if calibrate else None
    tables = [_from(rule.min_samples, calibrated(table, inverse_temperature)) for table in tables]
    note, joined = None, ProbabilityTable.joined(tables)
    rule = rule.fitted(joined.probabilities, joined.lengths, joined.labels)
    by_confidence = calibrate or is_calibrated
    best_fixed = best_fixed_window(tables, rule.min_samples, clock, by_confidence).min_samples
    choose_tau = choose_tau or accuracy is not None
    if choose_length:
        rule = with_best_length(tables, rule, clock, by_confidence, choose_tau)
    if accuracy is not None:
        tau, reached = tau_for_accuracy(tables, rule, accuracy)
        rule = replace(rule, tau=tau)
        if not reached:
            note = (
                f"no threshold gives online.accuracy={accuracy:g} on the validation trials; "
                f"{tau:g} comes nearest."
            )
    elif choose_tau:
        rule = replace(rule, tau=tau_for_itr(tables, rule, clock, by_confidence))
    itr = mean_score(tables, rule, clock)
    return TuningResult(rule, inverse_temperature, itr, note, best_fixed, joined)


def fit_inverse_temperature(tables: Sequence[ProbabilityTable], min_samples: int) -> FloatArray:
    """Temperature scaling for each prefix length, (n_lengths,).

    Its logarithm is a line in the log of the length: a value of its own for each length would be
    mostly noise on a few dozen trials.
    """
    lengths = tables[0].lengths
    used = lengths >= min_samples
    position = np.log(lengths) - np.log(lengths[used]).mean()
    probabilities = np.concatenate([table.probabilities[:, used] for table in tables])
    labels = np.concatenate([table.labels for table in tables])

    def inverse_temperature(line: FloatArray) -> FloatArray:
        return np.exp(np.clip(line[0] + line[1] * position, -3, 2))

    def cost(line: FloatArray) -> float:
        tempered = temper(probabilities, inverse_temperature(line)[used, None])
        losses = -np.log(tempered[np.arange(len(labels)), :, labels])
        # A trial's prefixes are one observation, not many.
        return float(np.nansum(losses) / used.sum() + (line**2).sum() / (2 * _PRIOR_SD**2))

    return inverse_temperature(minimize(cost, np.zeros(2)).x)


def calibrated(table: ProbabilityTable, inverse_temperature: FloatArray | None) -> ProbabilityTable:
    if inverse_temperature is None:
        return table
    return replace(table, probabilities=temper(table.probabilities, inverse_temperature[:, None]))


def mean_score(tables: Sequence[ProbabilityTable], rule: StoppingRule, name: str) -> float:
    return float(np.mean([getattr(table.score(rule), name) for table in tables]))


def tau_for_itr(
    tables: Sequence[ProbabilityTable], rule: StoppingRule, clock: str, by_confidence: bool
) -> float:
    """The threshold with the best mean ITR over the tables' subjects.

    A trial counts as right by its label or, if that is calibrated, by its confidence, which
    estimates the same accuracy with far less noise than a few dozen labels do. The ITR is then a
    smooth hill, and of the thresholds on its top the highest is taken: it is the most accurate.
    """
    taus = _candidates(tables[0], rule)
    rates = _rates(tables, rule, taus, clock, trust=float(by_confidence))
    if not by_confidence:
        return taus[int(np.argmax(rates))]
    return taus[np.flatnonzero(rates >= _PLATEAU * rates.max())[-1]]


def with_best_length(
    tables: Sequence[ProbabilityTable],
    rule: StoppingRule,
    clock: str,
    by_confidence: bool,
    choose_tau: bool,
) -> StoppingRule:
    """The rule at the minimum length with the best mean ITR, from its own on.

    Here labels and calibrated confidences count half each: waiting pays only where the early
    confidences are wrong, which they cannot tell themselves.
    """
    lengths = tables[0].lengths[tables[0].lengths >= rule.min_samples]
    every = math.ceil(len(lengths) / _MOST_SEARCHES) if choose_tau else 1
    rules = [replace(rule, min_samples=n) for n in lengths[::every].tolist()]
    if choose_tau:
        rules = [replace(r, tau=tau_for_itr(tables, r, clock, by_confidence)) for r in rules]
    rates = [_rates(tables, r, [r.tau], clock, trust=by_confidence / 2)[0] for r in rules]
    return rules[int(np.argmax(rates))]


def best_fixed_window(
    tables: Sequence[ProbabilityTable], min_samples: int, clock: str, by_confidence: bool
) -> StoppingRule:
    return with_best_length(tables, StoppingRule(min_samples, 0.0), clock, by_confidence, False)


def tau_for_accuracy(
    tables: Sequence[ProbabilityTable], rule: StoppingRule, accuracy: float
) -> tuple[float, bool]:
    """The lowest threshold whose answers are this accurate, else the best; and whether they are."""
    taus = _candidates(tables[0], rule)
    reached = []
    for tau in taus:
        decided = [table.decide(replace(rule, tau=tau)).predictions for table in tables]
        predictions, labels = np.concatenate(decided), np.concatenate([t.labels for t in tables])
        n_answers = int(np.count_nonzero(predictions != NO_ANSWER))
        reached.append(np.count_nonzero(predictions == labels) / max(n_answers, 1))
        if reached[-1] >= accuracy:
            return tau, True
    return taus[int(np.argmax(reached))], False


def _from(min_samples: int, table: ProbabilityTable) -> ProbabilityTable:
    kept = table.lengths >= min_samples
    return replace(table, probabilities=table.probabilities[:, kept], lengths=table.lengths[kept])


def _candidates(table: ProbabilityTable, rule: StoppingRule) -> list[float]:
    n_classes = table.probabilities.shape[-1]
    taus = [percent / 100 for percent in range(100 // n_classes, 100)]
    return [margin_at(tau, n_classes) for tau in taus] if rule.margin else taus


def _rates(
    tables: Sequence[ProbabilityTable],
    rule: StoppingRule,
    taus: Sequence[float],
    clock: str,
    trust: float,
) -> FloatArray:
    """The mean ITR at each tau. An answer is as right as its confidence, to the share `trust`."""
    rates = np.zeros((len(tables), len(taus)))
    for row, table in zip(rates, tables, strict=True):
        first = int(np.searchsorted(table.lengths, rule.min_samples))
        shown, n_classes = table.probabilities[:, first:], table.probabilities.shape[-1]
        # A trial stops where its highest level so far reaches tau; an unreadable one runs out.
        highest = np.nan_to_num(np.maximum.accumulate(rule.levels(shown), axis=1), nan=-1)
        reached = highest[..., None] >= np.asarray(taus)
        sure, trials = reached.any(axis=1), np.arange(len(shown))[:, None]
        stops = np.where(sure, reached.argmax(axis=1), shown.shape[1] - 1)
        correct = (shown.argmax(axis=-1) == table.labels[:, None])[trials, stops]
        right = trust * shown.max(axis=-1)[trials, stops] + (1 - trust) * correct
        answers = sure if rule.abstain else ~np.isnan(right)
        for i, answered in enumerate(np.asarray(answers).T):
            if answered.any():
                bits = answered.mean() * bits_per_trial(right[answered, i].mean(), n_classes)
                row[i] = 60 * bits / table.clock.trial_s(table.lengths[first + stops[:, i]], clock)
    return rates.mean(axis=0)
