"""One subject: fit, validate, retrain and test, with the objects that the Python API offers."""

from dataclasses import replace

import numpy as np

from frdw.data.datamodules import DATAMODULES, FoldData
from frdw.data.keys import model_key
from frdw.data.prepared import PreparedData
from frdw.evaluation.fold import build_decoder, freeze, simulate_fold, tune
from frdw.evaluation.replay import replay
from frdw.evaluation.scores import FoldResult
from frdw.evaluation.subject import SubjectResult, evaluate_subject
from frdw.evaluation.transfer import evaluate_decoder
from frdw.method.tuning import TuningResult
from frdw.models.module import Ensemble
from frdw.notes import Note
from frdw.run import results_io, trainers
from frdw.run.plan import Plan
from frdw.run.training import Context, data_key, fit_models, weights_of


def make_data(plan: Plan, prepared: PreparedData, subject: str) -> FoldData:
    config, online = plan.config, plan.config.online
    return DATAMODULES[config.split](
        prepared,
        subject,
        aug=config.aug,
        batch_info=config.batch_info,
        calibration=config.calibration,
        score_after=config.score_after,
        alignment=online.alignment,
        n_ea=online.n_ea,
        ea_memory=online.ea_memory,
        seed=config.seed,
    ).with_settings(plan.candidates[0])


def reused(context: Context, prepared: PreparedData, subject: str) -> SubjectResult | None:
    """In a job that resumes, the result of the same data, settings and code."""
    if not context.cache or not context.resume or context.plan.decoder:
        return None
    key = _cache_key(context, make_data(context.plan, prepared, subject))
    result = results_io.from_cache(context.cache, key) if key else None
    if result:
        context.progress.detail(subject, "already finished: reused its results")
    return result


def run_subject(context: Context, prepared: PreparedData, subject: str) -> SubjectResult:
    config, decoder = context.plan.config, context.plan.decoder
    if decoder:
        context.progress.activity(subject, "test")
        options = config.calibration, config.score_after, config.online.timed_trials
        return evaluate_decoder(decoder, subject, prepared.load(subject), *options)
    data = make_data(context.plan, prepared, subject)
    key = _cache_key(context, data) if context.cache else None
    result = _train_and_test(context, data)
    if context.cache and key:
        results_io.to_cache(result, context.cache, key)
        context.cache.prune()
    return result


def _cache_key(context: Context, data: FoldData) -> str | None:
    plan, config, subject = context.plan, context.plan.config, data.subject
    windows = [settings.window_samples for settings in plan.candidates]
    return model_key(
        (data_key(data), subject, data.prepared.key(subject) if data.kind.tests else None),
        (config.split, config.seed, config.validate_only, config.threads, config.dataset.markers()),
        (plan.components, windows, config.aug, config.online, config.batch_info),
        (plan.trainer_key, config.callbacks, config.calibration, config.score_after),
    )


def _train_and_test(context: Context, data: FoldData) -> SubjectResult:
    plan, config = context.plan, context.plan.config
    if config.validate_only:
        return SubjectResult.validated(data.subject, _best_window(context, data)[0])
    if data.tests and data.n_unscored:
        data.scored_trials()  # too few are refused before any training
    folds, notes = _cross_validate(context, data) if plan.folds else ([], [])
    tuned, model, data = _best_window(context, data)

    weights, unaligned = {}, None
    is_aligned_across = data.kind.cross_subject and data.alignment is not None
    if not data.kind.cross_subject:
        data = data.but(retrain=True)
        model = fit_models(context, data, validated=model)
    elif is_aligned_across and (data.tests or data.pipeline().is_warming_up):
        unaligned = fit_models(context, data.but(alignment="none"))
        weights = weights_of(plan, unaligned, "frdw")
    weights |= weights_of(plan, model, "ea_frdw" if is_aligned_across else "frdw")
    if data.tests:
        context.progress.activity(data.subject, "test")
    with trainers.on_device(plan.device, model, unaligned):
        result = evaluate_subject(model, data, tuned, config.online, unaligned, folds)
    return replace(result, weights=weights, notes=result.notes + notes)


def _cross_validate(context: Context, data: FoldData) -> tuple[list[FoldResult], list[Note]]:
    """Each fold chooses everything anew: another's validation trials may be its test trials."""
    test, adapter = data.prepared.load(data.subject).test, context.plan.config.online.adapt
    numbers, blocks = np.cumsum(test.scored), np.asarray(test.blocks)
    folds, notes = [], []
    for block in np.unique(blocks[test.scored]).tolist():
        tuned, model, fold_data = _best_window(context, data.but(fold=block))
        fold_data = fold_data.but(retrain=True)
        model = fit_models(context, fold_data, validated=model)
        with trainers.on_device(context.plan.device, model):
            fold = simulate_fold(model, fold_data, tuned, adapter)
        folds.append(replace(fold, numbers=numbers[test.scored & (blocks == block)]))
        if block == blocks[0]:
            decoder = build_decoder(fold_data, freeze(model, fold_data, tuned, adapter))
            notes = replay(decoder, fold_data, fold)
    return folds, notes


def _best_window(context: Context, data: FoldData) -> tuple[TuningResult, Ensemble, FoldData]:
    """By validation ITR; the shortest, in a tie."""
    plan = context.plan

    def validated(data: FoldData) -> tuple[TuningResult, Ensemble, FoldData]:
        model = fit_models(context, data)
        with trainers.on_device(plan.device, model):
            return tune(model, data, plan.config.online), model, data

    candidates = (validated(data.with_settings(settings)) for settings in plan.candidates)
    return max(candidates, key=lambda each: each[0].validation_itr)
