"""One trained model on its DataModule: tune it, simulate its test trials, and build its Decoder.

Recording -> Trials -> ProbabilityTable -> Decisions -> the rows of a Result
"""

from dataclasses import replace

import numpy as np

from frdw.conventions.own_code import Target
from frdw.data.datamodules import FoldData
from frdw.decoder.classifier import Classifier
from frdw.decoder.streaming import Decoder
from frdw.dsp.arrays import FloatArray, IntArray
from frdw.dsp.quality import ANY_SCALE
from frdw.errors import FrdwError
from frdw.evaluation.batches import depends_on_batch
from frdw.evaluation.scores import FoldResult
from frdw.evaluation.settings import SimulationSettings
from frdw.evaluation.tabulation import adapt_to, learn_in_turn, tabulate, trial_by_trial
from frdw.method import tuning
from frdw.method.pipeline import Pipeline
from frdw.method.stopping import StoppingRule
from frdw.method.table import ProbabilityTable
from frdw.method.trials import Trials
from frdw.method.tuning import TuningResult
from frdw.models.module import ModelModule
from frdw.models.task import Task


def tune(model: ModelModule, data: FoldData, options: SimulationSettings) -> TuningResult:
    """Choose the temperature and the stopping rule, on validation trials only.

    The model is not adapted to those trials.
    """
    rule = given_rule(data, options)
    choose_tau = options.tau == "auto" and rule.custom is None
    choose_length = options.min_samples == "auto" and rule.custom is None
    if data.options.retrain:
        chooses = choose_tau, choose_length, options.calibrate, options.accuracy, rule.can_fit
        if any(chooses):
            raise FrdwError(
                "With retrain=True no trial is left to calibrate or to choose a rule on. Call "
                "trainer.validate with this OnlineSimulation before retraining."
            )
        return TuningResult(rule)
    one_by_one = None
    if depends_on_batch(model, data):
        one_by_one = replace(freeze(model, data, TuningResult(rule)), rms_range=ANY_SCALE)
    tables = [
        _table(model, data, data.pipeline(), trials, ANY_SCALE, one_by_one)[0]
        for trials in data.training_set.online_validation(data.alignment, data.settings)
    ]
    return tuning.tune(
        tables,
        rule,
        clock=options.clock,
        calibrate=options.calibrate,
        choose_tau=choose_tau,
        choose_length=choose_length,
        accuracy=options.accuracy,
    )


def simulate_fold(
    model: ModelModule, data: FoldData, tuned: TuningResult, adapter: Target | None = None
) -> FoldResult:
    """Classify every test trial at every length, with only what came before it."""
    pipeline, scored = data.pipeline(), data.scored_trials()
    trials = pipeline.with_online_state(data.test_trials)
    if data.is_continual:
        learner = freeze(model, data, tuned, adapter)
        check_learns(learner.can_learn or learner.adapts)
        rows = learn_in_turn(learner, data.pipeline(), trials, len(trials), continual=True)
        table, faults = _as_table(rows[0], data, trials), rows[1]
    else:
        is_plain = adapter is not None or depends_on_batch(model, data)
        one_by_one = freeze(model, data, tuned, adapter) if is_plain else None
        table, faults = _table(model, data, pipeline, trials, data.rms_range, one_by_one)
    table = tuning.calibrated(table, tuned.inverse_temperature)
    numbers = np.cumsum(trials.scored.astype(np.int64))[scored]
    sessions = None if trials.sessions is None else trials.sessions[scored] + 1
    return FoldResult(
        table.select(scored), tuned, numbers, sessions, faults[scored], table, trials.restarts
    )


def build_decoder(
    data: FoldData, classifier: Classifier, unaligned: Classifier | None = None
) -> Decoder:
    """Make the Decoder as it is at the first test trial after the calibration trials.

    The classifiers come from `freeze`. `unaligned` decides while the alignment warms up.
    """
    pipeline, classifier = data.pipeline(), classifier.copy()
    unaligned = unaligned.copy() if unaligned and pipeline.is_warming_up else None
    if data.tests and data.n_calibration:
        heard = pipeline.with_online_state(data.test_trials.select(slice(data.n_calibration)))
        adapt_to(classifier, pipeline, heard)
        if unaligned:
            adapt_to(unaligned, pipeline, replace(heard, whiteners=None))
    decoder = Decoder(pipeline, classifier, unaligned)
    decoder.continual = data.is_continual
    return decoder


def freeze(
    model: ModelModule, data: FoldData, tuned: TuningResult, adapter: Target | None = None
) -> Classifier:
    """Give a model the form in which a Decoder runs it. An adapter gets a copy of it."""
    task = replace(Task.of(data), lengths=data.settings.classified_lengths)
    parts = model.frozen_parts(task, data.settings.fill.leaves_short, adapter)
    parts = tuple(replace(part, bands=tuple(data.bands[b] for b in part.bands)) for part in parts)
    temperatures = tuned.inverse_temperature
    by_length = None if temperatures is None else tuple(temperatures.tolist())
    classifier = Classifier(parts, tuned.rule, by_length, data.rms_range)
    if adapter is not None:
        check_adapts(classifier.adapts)
    return classifier


def check_adapts(has_model_to_adapt: bool) -> None:
    if not has_model_to_adapt:
        raise FrdwError(
            "online.adapt needs a network, or an estimator under model=sklearn. csp_svm and "
            "filterbank keep only arrays, which no adapter can train."
        )


def check_learns(has_model_that_learns: bool) -> None:
    if not has_model_that_learns:
        raise FrdwError(
            "calibration=continual needs model=filterbank, as in recipe=accurate, or online.adapt, "
            "whose adapter then gets each label. Other models learn only from calibration=K."
        )


def after_calibration(model: ModelModule, data: FoldData) -> ModelModule:
    """Return a copy that has learnt from the data's calibration trials, if there are any."""
    if not (data.tests and data.n_calibration):
        return model
    data.scored_trials()  # or it is refused before the work
    trials = data.calibration_trials()
    return model.adapted(trials, data) if trials else model


def given_rule(data: FoldData, options: SimulationSettings) -> StoppingRule:
    """The stopping rule before anything is chosen on validation trials."""
    shortest = options.given_min_samples or data.settings.min_samples
    return options.rule(shortest, data.n_times, data.kind.cross_subject, data.n_outputs)


def _table(
    model: ModelModule,
    data: FoldData,
    pipeline: Pipeline,
    trials: Trials,
    rms_range: tuple[float, float],
    one_by_one: Classifier | None,
) -> tuple[ProbabilityTable, IntArray]:
    if one_by_one is None:
        probabilities, faults = tabulate(model, data.bands, pipeline, trials, rms_range)
    else:
        probabilities, faults = trial_by_trial(one_by_one, pipeline, trials)
    return _as_table(probabilities, data, trials), faults


def _as_table(probabilities: FloatArray, data: FoldData, trials: Trials) -> ProbabilityTable:
    warming_up = np.zeros(len(trials), bool) if trials.warming_up is None else trials.warming_up
    lengths, clock = data.settings.lengths, data.settings.clock
    return ProbabilityTable(probabilities, lengths, trials.labels, warming_up, clock)
