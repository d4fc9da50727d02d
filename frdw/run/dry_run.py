"""Trying every part of a job on dummy data, so that what cannot work fails before any training."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch
from lightning.pytorch import LightningModule
from lightning.pytorch.utilities.model_helpers import is_overridden

from frdw.conventions.own_code import Target
from frdw.data.transforms import Transforms
from frdw.errors import FrdwError
from frdw.evaluation.fold import check_adapts, check_learns
from frdw.method.calibration import CONTINUAL, n_first
from frdw.method.settings import Settings
from frdw.method.stopping import StoppingRule
from frdw.models.custom_module import CustomModule
from frdw.models.module import ModelModule
from frdw.models.specs import FilterBankSpec, NetworkSpec
from frdw.notes import as_notes
from frdw.run.plan import Component, Plan, needs_a_fill
from frdw.run.trainers import make_trainer
from frdw.run.training import make_callbacks


def dry_run(plan: Plan) -> Plan:
    """Return the plan with the windows that suit its networks, and with notes on its modules."""
    config, fitting, errors = plan.config, [], []
    make_trainer(plan.trainer, make_callbacks(config))
    if config.online.adapt is not None:
        check_adapts(any(component.spec.can_adapt for component in plan.components))
    elif config.calibration == CONTINUAL:
        check_learns(all(isinstance(each.spec, FilterBankSpec) for each in plan.components))
    for settings in plan.candidates:
        try:
            modules = [_try_model(plan, component, settings) for component in plan.components]
            fitting.append(settings)
        except FrdwError as error:
            errors.append(error)
    if not fitting:
        raise errors[-1]
    task = plan.task(plan.components[0], fitting[0])
    Transforms(config.aug.transforms)(*map(torch.as_tensor, task.dummy_batch(8)))
    _try_online_parts(plan, fitting[0])
    notes = as_notes(_without_effect(plan, modules), "no_effect")
    return replace(plan, candidates=tuple(fitting), notes=(*plan.notes, *notes))


def _try_model(plan: Plan, component: Component, settings: Settings) -> ModelModule | None:
    task, adapter = plan.task(component, settings), plan.config.online.adapt
    module = component.spec.dry_run(task, plan.config.seed)
    if module is None:
        return None
    windows, labels = task.dummy_batch(2)
    if settings.fill.leaves_short:
        for n_seen in settings.classified_lengths:
            try:
                module.predict_proba(windows[..., :n_seen], n_seen)
            except FrdwError as error:
                raise FrdwError(f"{needs_a_fill(component.spec.name)}\n{error}") from error
    if adapter is not None:
        (part,) = module.frozen_parts(task, adapter=adapter)
        is_continual = plan.config.calibration == CONTINUAL
        part.predictor.adapt(windows[:1], labels[:1] if is_continual else None)
    return module


def _try_online_parts(plan: Plan, settings: Settings) -> None:
    rng, stop = np.random.default_rng(0), plan.config.online.stop
    lengths, n_classes = np.array(settings.classified_lengths), len(settings.classes)
    n_channels = len(settings.ch_names)
    trials = rng.normal(0, 5, (12, 1, n_channels, settings.window_samples))
    settings.fill(trials[:1, ..., : lengths[0]], settings.window_samples)
    if plan.alignment and plan.alignment.custom:
        alignment = plan.alignment.build(np.eye(n_channels)[None])
        if alignment.can_fit:
            alignment.fit(trials, alignment.prior)
        for trial in trials:
            alignment.partial_fit(trial)
        _ = alignment.matrix  # which checks it
    if isinstance(stop, Target):
        unsure = rng.dirichlet(np.full(n_classes, 20), (10 * n_classes, len(lengths)))
        rule = StoppingRule(settings.min_samples, np.nan, custom=stop.make_function())
        rule = rule.fitted(unsure, lengths, np.arange(len(unsure)) % n_classes)
        rule.sure_at(unsure[:1], lengths)


def _without_effect(plan: Plan, modules: list[ModelModule | None]) -> Iterator[str]:
    config = plan.config
    custom = [module for module in modules if isinstance(module, CustomModule)]
    if config.batch_info and not custom and not any(config.callbacks.values()):
        yield "batch_info has no effect: only your own LightningModule or callback reads it."
    for module in custom:
        changed = {
            "model.lr": module.lr != NetworkSpec.lr,
            "optimizer": config.optimizer != Target("torch.optim.Adam", {"lr": None}),
            "scheduler": config.scheduler is not None,
        }
        for key in changed:
            if changed[key] and module.has_own_optimizer:
                yield (
                    f"{key} has no effect on training: {module.network.name} has its own "
                    "configure_optimizers. Give it arguments with +model.net.NAME=..."
                )
        for hook in ("on_before_batch_transfer", "on_after_batch_transfer"):
            if is_overridden(hook, module.to_torch(), LightningModule):
                yield (
                    f"{module.network.name}.{hook} has no effect in the simulation or the decoder, "
                    "which call only forward. If it changes the input, move that into forward."
                )
        if n_first(config.calibration):
            yield (
                f"Calibration fine-tunes {module.network.name} with cross-entropy and Adam, not "
                "with its own training_step."
            )
