"""Scoring a saved Decoder on one subject's trials. Nothing is trained or tuned."""

import math
from dataclasses import asdict, replace

import numpy as np

from frdw.data.order import order_note
from frdw.data.prepared import SubjectTrials
from frdw.decoder.classifier import learn_trial
from frdw.decoder.streaming import Decoder
from frdw.dsp.arrays import BoolArray, FloatArray, IntArray
from frdw.evaluation.faults import fault_notes
from frdw.evaluation.replay import compare_opening
from frdw.evaluation.scores import FoldResult, class_counts, score_strategy, strategy_rules
from frdw.evaluation.subject import SubjectResult, calibration_notes
from frdw.evaluation.tabulation import learn_in_turn
from frdw.evaluation.timing import time_updates
from frdw.method import tuning
from frdw.method.calibration import CONTINUAL, Calibration, n_first
from frdw.method.chance import imbalance_remark
from frdw.method.table import ProbabilityTable
from frdw.method.trials import Trials
from frdw.method.tuning import TuningResult
from frdw.notes import about


def evaluate_decoder(
    decoder: Decoder,
    subject: str,
    loaded: SubjectTrials,
    calibration: Calibration,
    score_after: int,
    timed_trials: int,
) -> SubjectResult:
    """Score a copy of a decoder, from the state in which it was saved, on the test trials.

    The result's decoder is as it stands after the calibration trials, if there are any.
    """
    settings, trials, n_calibration = decoder.description, loaded.test, n_first(calibration)
    decoder = decoder.with_rule()
    decoder.continual = calibration == CONTINUAL
    n_labelled = len(trials) if decoder.continual else n_calibration
    scored = trials.scored_after(n_calibration, score_after, subject)
    stream, faults, restarts = _simulate(decoder, trials, n_labelled)
    numbers = np.cumsum(trials.scored.astype(np.int64))[scored]
    sessions = None if trials.sessions is None else trials.sessions[scored] + 1
    tuned = TuningResult(decoder.copy_parts()[1].rule)
    fold = FoldResult(
        stream.select(scored), tuned, numbers, sessions, faults[scored], stream, restarts
    )

    result = SubjectResult(subject, math.nan, tables={"frdw": fold.table})
    result.decoder, learnt = _after(decoder, trials.select(slice(n_calibration)))
    for name, rule in strategy_rules(tuned, settings.window_samples).items():
        names = {"subject": subject, "strategy": name}
        scores, decisions = score_strategy(name, [fold], settings.classes)
        times = time_updates(result.decoder, rule, trials.raw[scored][:timed_trials])
        given = {
            "validation_itr": None,
            "calibration": n_calibration,
            "continual": decoder.continual,
        }
        result.results.append(names | scores | given | asdict(times))
        result.decisions += [names | row for row in decisions]

    if decoder.copy_parts()[0].aligner:
        result.notes += order_note(subject, trials.labels)
    result.notes += calibration_notes(subject, settings.classes, learnt, n_calibration)
    result.notes += compare_opening(decoder, subject, loaded.opening, fold, n_labelled)
    result.notes += fault_notes(subject, [fold], settings.ch_names)
    remark = imbalance_remark(class_counts([fold]), result.results[-1]["decision_s"])
    if remark:
        result.notes.append(about(subject, "imbalance", remark))
    return result


def _simulate(
    decoder: Decoder, trials: Trials, n_labelled: int
) -> tuple[ProbabilityTable, IntArray, BoolArray | None]:
    pipeline, classifier, unaligned = decoder.copy_parts()
    settings, no_alignment = pipeline.settings, replace(pipeline, aligner=None)
    states = pipeline.copy().with_online_state(trials)
    warming_up = np.asarray(states.warming_up)

    def table(
        probabilities: FloatArray, temperatures: tuple[float, ...] | None
    ) -> ProbabilityTable:
        plain = ProbabilityTable(
            probabilities, settings.lengths, trials.labels, warming_up, settings.clock
        )
        return tuning.calibrated(plain, None if temperatures is None else np.array(temperatures))

    probabilities, faults = learn_in_turn(
        classifier, pipeline, trials, n_labelled, decoder.continual
    )
    found = table(probabilities, classifier.inverse_temperature)
    if unaligned and warming_up.any():  # until the alignment is ready, this model decides
        first = trials.select(slice(np.flatnonzero(warming_up)[-1] + 1))
        early, _ = learn_in_turn(unaligned, no_alignment, first, n_labelled, decoder.continual)
        early = early[warming_up[: len(first)]]
        found.probabilities[warming_up] = table(early, unaligned.inverse_temperature).probabilities
    return found, faults, states.restarts


def _after(decoder: Decoder, trials: Trials) -> tuple[Decoder, list[int]]:
    """The decoder after calibration trials, and the labels of those that it could learn from."""
    pipeline, classifier, unaligned = decoder.copy_parts()
    signals, labels = trials.online_input(pipeline.settings.filter), []
    for signal, n_usable, label in zip(signals, trials.n_usable, trials.labels, strict=True):
        pipeline.partial_fit(signal[..., : pipeline.n_remembered], n_usable)
        learnt = learn_trial(pipeline, classifier, unaligned, signal, n_usable, int(label))
        if learnt:
            classifier, unaligned = learnt
            labels.append(int(label))
    calibrated = Decoder(pipeline, classifier, unaligned)
    calibrated.continual = decoder.continual
    return calibrated, labels
