"""Fitting a job's models on one DataModule, or taking them from the cache."""

import contextlib
import random
from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np
import torch
from lightning.pytorch import Callback, LightningModule, Trainer

from frdw.data.cache import Cache
from frdw.data.datamodules import FoldData
from frdw.data.keys import model_key
from frdw.errors import FrdwError
from frdw.evaluation.fold import tune
from frdw.evaluation.settings import SimulationSettings
from frdw.models.custom_module import CustomModule
from frdw.models.module import Ensemble, ModelModule
from frdw.models.network_module import NetworkModule, as_model
from frdw.models.specs import SingleSpec
from frdw.models.task import Task
from frdw.run import trainers
from frdw.run.config import RunConfig
from frdw.run.loggers.tracking import Tracker
from frdw.run.plan import Plan
from frdw.run.progress import EpochReport, JobProgress
from frdw.storage import digest, safe_name


@dataclass(frozen=True)
class Context:
    """What all subjects of a job share."""

    plan: Plan
    progress: JobProgress
    tracker: Tracker
    cache: Cache | None
    resume: bool
    ahead: dict[str, bytes] = field(default_factory=dict)  # from `fit_ahead`, of this one subject


def data_key(data: FoldData) -> str:
    subjects = list(map(data.prepared.key, data.sources))
    return digest(subjects, data.prepared.source.validation, data.options.fold)


def fit_models(context: Context, data: FoldData, validated: Ensemble | None = None) -> Ensemble:
    """Each of the job's models on its own bands. With `validated`, this is their retraining."""
    components, modules = context.plan.components, []
    for i, component in enumerate(components):
        own = data.but(bands=component.bands, batch_size=component.spec.batch_size)
        modules.append(_fit(context, component.spec, own, validated and validated.parts[i]))
    return Ensemble(modules, [component.bands for component in components], len(data.bands))


def fit_ahead(context: Context, data: FoldData) -> tuple[dict[str, bytes], int]:
    """For another process to go on from: the weights of `fit_models` by label, and how many epochs
    their retraining will take."""
    plan, weights, n_epochs = context.plan, {}, 0
    for component, module in zip(plan.components, fit_models(context, data).parts, strict=True):
        weights[_label(plan, component.spec, data)] = module.weights()
        n_epochs += max(module.best_epochs) if isinstance(module, NetworkModule) else 0
    return weights, n_epochs


def weights_of(plan: Plan, model: Ensemble, strategy: str) -> dict[str, bytes]:
    """The networks' checkpoints, by file name."""
    several = len(plan.components) > 1
    return {
        f"{strategy}_{safe_name(component.spec.name)}" if several else strategy: module.weights()
        for component, module in zip(plan.components, model.parts, strict=True)
        if module.trains_by_epoch
    }


def make_callbacks(config: RunConfig) -> list[Callback]:
    """New ones for each fit, so that none carries over what it saw of another."""
    callbacks = []
    for name, target in config.callbacks.items():
        if target is not None:
            given = target.resolve()
            callbacks.append(deepcopy(given) if isinstance(given, Callback) else target.make())
            if not isinstance(callbacks[-1], Callback):
                raise FrdwError(f"callbacks.{name} must give one of Lightning's Callbacks.")
            watches = (getattr(callbacks[-1], key, None) for key in ("monitor", "mode"))
            if tuple(watches) == ("val/itr", "min"):
                raise FrdwError(
                    f'callbacks.{name} would seek the lowest val/itr. Give it mode="max".'
                )
    return callbacks


def _fit(
    context: Context, spec: SingleSpec, data: FoldData, validated: ModelModule | None
) -> ModelModule:
    plan, config = context.plan, context.plan.config
    module, label = spec.build(Task.of(data), config.seed), _label(plan, spec, data)
    if label in context.ahead:
        module.load_weights(context.ahead[label])
        return module
    logs_itr = module.trains_by_epoch and _may_watch_itr(config, module)
    key = context.cache and _model_key(plan, spec, data, module.trains_by_epoch, logs_itr)
    if context.cache and key and context.resume:
        files = context.cache.read_files("models", f"{key}.ckpt")
        with contextlib.suppress(Exception):  # absent, or refused in one of torch's many ways
            module.load_weights(files["weights"])
            context.progress.detail(data.subject, f"{label}: reused a trained model")
            return module

    context.progress.activity(data.subject, label)
    options = plan.trainer
    callbacks = make_callbacks(config) if module.trains_by_epoch else []
    if validated is not None:
        options = options | {"max_epochs": module.prepare_refit(validated) or options["max_epochs"]}
        # What validation would have told them is in the number of epochs already.
        callbacks = [each for each in callbacks if not getattr(each, "monitor", None)]
    if logs_itr:
        callbacks.append(_ValidationItr(config.online))
    for seed in (torch.manual_seed, np.random.seed, random.seed):
        seed(config.seed)
    callbacks.append(EpochReport(context.progress, data.subject, label))
    logger = context.tracker.for_fit(f"{safe_name(data.subject)}/{label}")
    trainers.fit(module, data, options, callbacks, logger)
    if context.cache and key:
        context.cache.write_files("models", f"{key}.ckpt", {"weights": module.weights()})
    return module


def _model_key(
    plan: Plan, spec: SingleSpec, data: FoldData, by_epoch: bool, logs_itr: bool
) -> str | None:
    """Leaves out what does not bear on training, so that a sweep over it trains once."""
    config, settings, alignment = plan.config, data.settings, data.alignment
    sees_lengths = config.aug.as_online or (alignment and not alignment.can_fit)
    return model_key(
        (data_key(data), spec, Task.of(data), data.bands, alignment, data.options.retrain),
        (config.aug, settings.classified_lengths if sees_lengths else None, config.seed),
        "replicate" if settings.fill.leaves_short else config.online.fill,
        (plan.trainer_key, config.callbacks, config.threads, config.batch_info)
        if by_epoch
        else None,
        config.online if logs_itr else None,
    )


def _may_watch_itr(config: RunConfig, module: ModelModule) -> bool:
    watched = [getattr(each, "monitor", None) for each in make_callbacks(config)]
    watched += [config.scheduler.options.get("monitor")] if config.scheduler else []
    return "val/itr" in watched or isinstance(module, CustomModule)


class _ValidationItr(Callback):
    def __init__(self, options: SimulationSettings) -> None:
        self._options = options

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        data = trainer.datamodule  # type: ignore[attr-defined]
        pl_module.log("val/itr", tune(as_model(pl_module), data, self._options).validation_itr)


def _label(plan: Plan, spec: SingleSpec, data: FoldData) -> str:
    """Tells this fit from the subject's others, in the terminal and in the logged curves."""
    words = ["retrain" if data.options.retrain else "fit"]
    if data.kind.cross_subject and data.alignment is not None:
        words.append("ea")
    if len(plan.components) > 1:
        words.append(safe_name(spec.name))
    if len(plan.candidates) > 1:
        words.append(f"n{data.n_times}")
    if data.options.fold is not None:
        words.append(f"fold{data.options.fold + 1}")
    return "_".join(words)
