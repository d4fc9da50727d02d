"""Calibration and the threshold. These functions are given validation tables only."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from frdw.dsp.arrays import FloatArray
from frdw.dsp.features import temper
from frdw.method.itr import NO_ANSWER, bits_per_trial
from frdw.method.stopping import StoppingRule
from frdw.method.table import ProbabilityTable

# The spread of the prior on the log of the sharpness, which a few trials should not move far.
_PRIOR_SD = 0.7
# An expected ITR within this share of the best counts as just as good.
_PLATEAU = 0.98


@dataclass(frozen=True)
class Tuned:
    """What the validation trials settled."""

    rule: StoppingRule
    sharpness: FloatArray | None = None
    validation_itr: float = math.nan
    note: str | None = None


def tune(
    tables: Sequence[ProbabilityTable],
    rule: StoppingRule,
    *,
    clock: str,
    calibrate: bool,
    choose_tau: bool,
    accuracy: float | None,
) -> Tuned:
    """Calibrate, then choose tau for an `accuracy` or for the best ITR on `clock`."""
    sharpness = fit_sharpness(tables, rule.min_samples) if calibrate else None
    tables, note = [calibrated(table, sharpness) for table in tables], None
    if accuracy is not None:
        tau, reached = tau_for_accuracy(tables, rule, accuracy)
        rule = replace(rule, tau=tau)
        if not reached:
            note = (
                f"no threshold gives online.accuracy={accuracy:g} on the validation trials; "
                f"{tau:g} comes nearest."
            )
    elif choose_tau:
        rule = replace(rule, tau=tau_for_itr(tables, rule, clock, by_confidence=calibrate))
    return Tuned(rule, sharpness, mean_score(tables, rule, clock), note)


def fit_sharpness(tables: Sequence[ProbabilityTable], min_samples: int) -> FloatArray:
    """Temperature scaling for each prefix length, (n_lengths,).

    Its logarithm is a line in the log of the length: a value of its own for each length would be
    mostly noise on a few dozen trials.
    """
    lengths = tables[0].lengths
    used = lengths >= min_samples
    position = np.log(lengths) - np.log(lengths[used]).mean()
    probabilities = np.concatenate([table.probabilities[:, used] for table in tables])
    labels = np.concatenate([table.labels for table in tables])

    def sharpness(line: FloatArray) -> FloatArray:
        return np.exp(np.clip(line[0] + line[1] * position, -3, 2))

    def cost(line: FloatArray) -> float:
        tempered = temper(probabilities, sharpness(line)[used, None])
        losses = -np.log(tempered[np.arange(len(labels)), :, labels])
        # A trial's prefixes are one observation, not many.
        return float(np.nansum(losses) / used.sum() + (line**2).sum() / (2 * _PRIOR_SD**2))

    return sharpness(minimize(cost, np.zeros(2)).x)


def calibrated(table: ProbabilityTable, sharpness: FloatArray | None) -> ProbabilityTable:
    if sharpness is None:
        return table
    return replace(table, probabilities=temper(table.probabilities, sharpness[:, None]))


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
    taus = _candidates(tables[0])
    rules = [replace(rule, tau=tau) for tau in taus]
    if not by_confidence:
        return taus[int(np.argmax([mean_score(tables, each, clock) for each in rules]))]
    rates = np.array([[_expected_itr(table, each, clock) for table in tables] for each in rules])
    rates = rates.mean(axis=1)
    return taus[np.flatnonzero(rates >= _PLATEAU * rates.max())[-1]]


def tau_for_accuracy(
    tables: Sequence[ProbabilityTable], rule: StoppingRule, accuracy: float
) -> tuple[float, bool]:
    """The lowest threshold whose answers are this accurate, else the best; and whether they are."""
    taus = _candidates(tables[0])
    reached = []
    for tau in taus:
        decided = [table.decide(replace(rule, tau=tau)).predictions for table in tables]
        predictions, labels = np.concatenate(decided), np.concatenate([t.labels for t in tables])
        n_answers = int(np.count_nonzero(predictions != NO_ANSWER))
        reached.append(np.count_nonzero(predictions == labels) / max(n_answers, 1))
        if reached[-1] >= accuracy:
            return tau, True
    return taus[int(np.argmax(reached))], False


def _candidates(table: ProbabilityTable) -> list[float]:
    lowest = 100 // table.probabilities.shape[-1]
    return [percent / 100 for percent in range(lowest, 100)]


def _expected_itr(table: ProbabilityTable, rule: StoppingRule, clock: str) -> float:
    decided = table.decide(rule)
    answered = decided.predictions != NO_ANSWER
    if not answered.any():
        return 0.0
    accuracy = float(decided.confidences[answered].mean())
    bits = bits_per_trial(accuracy, table.probabilities.shape[-1])
    return 60 * answered.mean() * bits / table.clock.trial_s(decided.n_samples, clock)
