"""One subject: fit, validate, retrain and test, with the objects that the Python API offers."""

from dataclasses import fields, replace

import numpy as np

from frdw.data.datamodules import DATAMODULES, FoldData
from frdw.data.keys import model_key
from frdw.data.prepared import PreparedData
from frdw.evaluation.outcome import Outcome, Played
from frdw.evaluation.settings import SimulationSettings
from frdw.evaluation.simulation import OnlineSimulation
from frdw.method.tuning import TuningResult
from frdw.models.module import Ensemble
from frdw.run import results_io
from frdw.run.plan import Plan
from frdw.run.trainers import simulate
from frdw.run.training import Context, data_key, fit_models, weights_of


def make_data(plan: Plan, prepared: PreparedData, subject: str) -> FoldData:
    config, online = plan.config, plan.config.online
    return DATAMODULES[config.split](
        prepared,
        subject,
        aug=config.aug,
        window=plan.windows[0],
        step=online.step,
        min_samples=online.given_min_samples,
        min_s=online.min_s,
        calibration=config.calibration,
        score_after=config.score_after,
        alignment=online.alignment,
        n_ea=online.n_ea,
        ea_memory=online.ea_memory,
        seed=config.seed,
    )


def make_simulation(plan: Plan) -> OnlineSimulation:
    online = plan.config.online
    settings = {field.name: getattr(online, field.name) for field in fields(SimulationSettings)}
    settings["replicate"] = plan.replicate
    return OnlineSimulation(stop=plan.config.stop, **settings)


def reused(context: Context, prepared: PreparedData, subject: str) -> Outcome | None:
    """In a job that resumes, the outcome of the same data, settings and code."""
    if not context.cache or not context.resume:
        return None
    key = _cache_key(context, make_data(context.plan, prepared, subject))
    outcome = results_io.from_cache(context.cache, key) if key else None
    if outcome:
        context.progress.detail(subject, "already finished: reused its results")
    return outcome


def run_subject(context: Context, prepared: PreparedData, subject: str) -> Outcome:
    data = make_data(context.plan, prepared, subject)
    key = _cache_key(context, data) if context.cache else None
    outcome = _train_and_test(context, data)
    if context.cache and key:
        results_io.to_cache(outcome, context.cache, key)
        context.cache.prune()
    return outcome


def _cache_key(context: Context, data: FoldData) -> str | None:
    plan, config, subject = context.plan, context.plan.config, data.subject
    return model_key(
        (data_key(data), subject, data.prepared.key(subject) if data.kind.tests else None),
        (config.split, config.seed, config.validate_only, config.threads, config.dataset.markers()),
        (plan.components, plan.windows, config.aug, config.online, config.stop),
        (plan.trainer_key, config.callbacks, config.calibration, config.score_after),
    )


def _train_and_test(context: Context, data: FoldData) -> Outcome:
    plan, config = context.plan, context.plan.config
    if data.tests and data.n_unscored and not config.validate_only:
        data.scored_trials()  # too few are refused before any training
    folds = _cross_validate(context, data) if plan.cut.folds and not config.validate_only else []
    tuned, model, data, simulation = _best_window(context, data)
    if config.validate_only:
        return Outcome.begun(data.subject, tuned)

    weights = {}
    if not data.kind.cross_subject:
        data = data.but(retrain=True)
        model = fit_models(context, data, validated=model)
    elif data.kind.tests or config.online.alignment == "initial":
        simulation.unaligned = unaligned = fit_models(context, data.but(alignment=None))
        weights = weights_of(plan, unaligned, "frdw")
    weights |= weights_of(plan, model, "ea_frdw" if data.kind.cross_subject else "frdw")
    if data.tests:
        context.progress.activity(data.subject, "test")
        simulate("test", simulation, model, data, plan.trainer)
    else:
        simulation.conclude(model, data, folds)
    assert simulation.outcome is not None
    simulation.outcome.weights = weights
    return simulation.outcome


def _cross_validate(context: Context, data: FoldData) -> list[Played]:
    """Each fold chooses everything anew: another's validation trials may be its test trials."""
    trials, folds = data.prepared.load(data.subject), []
    numbers, scored = np.cumsum(trials.test.scored), trials.test.scored
    for block in np.unique(trials.test_blocks[scored]).tolist():
        _, model, own, simulation = _best_window(context, data.but(fold=block))
        own = own.but(retrain=True)
        played = simulation.play(fit_models(context, own, validated=model), own)
        folds.append(replace(played, numbers=numbers[scored & (trials.test_blocks == block)]))
    return folds


def _best_window(
    context: Context, data: FoldData
) -> tuple[TuningResult, Ensemble, FoldData, OnlineSimulation]:
    """By validation ITR; the shortest, in a tie."""
    candidates = (_validated(context, data.but(window=window)) for window in context.plan.windows)
    return max(candidates, key=lambda each: each[0].validation_itr)


def _validated(
    context: Context, data: FoldData
) -> tuple[TuningResult, Ensemble, FoldData, OnlineSimulation]:
    model, simulation = fit_models(context, data), make_simulation(context.plan)
    simulate("validate", simulation, model, data, context.plan.trainer)
    assert simulation.tuned is not None
    return simulation.tuned, model, data, simulation
