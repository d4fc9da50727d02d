"""Fitting a job's models on one DataModule, or taking them from the cache."""

import contextlib
import random
from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np
import torch
from lightning.pytorch import Callback

from frdw.data.cache import Cache
from frdw.data.datamodules import FoldData
from frdw.data.keys import model_key
from frdw.errors import FrdwError
from frdw.models.module import Ensemble, ModelModule
from frdw.models.network_module import NetworkModule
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
    return callbacks


def _fit(
    context: Context, spec: SingleSpec, data: FoldData, validated: ModelModule | None
) -> ModelModule:
    plan, config, task = context.plan, context.plan.config, Task.of(data)
    module, label = spec.build(task, config.seed), _label(plan, spec, data)
    if label in context.ahead:
        module.load_weights(context.ahead[label])
        return module
    key = context.cache and model_key(
        (data_key(data), spec, task, data.bands, data.alignment, data.options.retrain),
        (config.aug, data.shown_lengths if config.aug.as_online else None, config.seed),
        (plan.trainer_key, config.callbacks, config.threads) if module.trains_by_epoch else None,
    )
    if context.cache and key and context.resume:
        files = context.cache.read_files("models", f"{key}.ckpt")
        with contextlib.suppress(Exception):  # absent, or refused in one of torch's many ways
            module.load_weights(files["weights"])
            context.progress.detail(data.subject, f"{label}: reused a trained model")
            return module

    context.progress.activity(data.subject, label)
    options = plan.trainer
    callbacks = make_callbacks(config) if module.trains_by_epoch else []
    if validated is not None and (n_epochs := module.repeat(validated)):
        options = options | {"max_epochs": n_epochs}
        # What validation would have told them is in the number of epochs already.
        callbacks = [each for each in callbacks if not getattr(each, "monitor", None)]
    for seed in (torch.manual_seed, np.random.seed, random.seed):
        seed(config.seed)
    callbacks.append(EpochReport(context.progress, data.subject, label))
    logger = context.tracker.for_fit(f"{safe_name(data.subject)}/{label}")
    trainers.fit(module, data, options, callbacks, logger)
    if context.cache and key:
        context.cache.write_files("models", f"{key}.ckpt", {"weights": module.weights()})
    return module


def _label(plan: Plan, spec: SingleSpec, data: FoldData) -> str:
    """Tells this fit from the subject's others, in the terminal and in the logged curves."""
    words = ["retrain" if data.options.retrain else "fit"]
    if data.kind.cross_subject and data.alignment is not None:
        words.append("ea")
    if len(plan.components) > 1:
        words.append(safe_name(spec.name))
    if len(plan.windows) > 1:
        words.append(f"n{data.n_times}")
    if data.options.fold is not None:
        words.append(f"fold{data.options.fold + 1}")
    return "_".join(words)
