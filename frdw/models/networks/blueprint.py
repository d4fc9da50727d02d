"""From a braindecode network's name and options to arguments that work on a task's windows."""

import difflib
import inspect
import re
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import nn

from frdw.errors import FrdwError
from frdw.models.networks.fast.layers import MOMENTUM
from frdw.models.networks.stock import braindecode_models, silence
from frdw.models.task import Task

OTHERS = "Choose another model.name, such as ShallowFBCSPNet, ATCNet or EEGConformer."

_FROM_THE_DATA = {"n_chans", "n_outputs", "n_times", "sfreq", "input_window_seconds", "chs_info"}
_PRETRAINED = re.compile(
    "BENDR|BIOT|CBraMod|CodeBrain|EEGDINO|EEGPT|Labram|LUNA|MVPFormer|REVE|SignalJEPA|STEEGFormer"
    "|ZUNA",
    re.IGNORECASE,
)
_SPAN = re.compile("kernel|pool|stride|filter.*(len|size)|patch_size")
_SHRINKING = (1, 0.75, 0.5, 0.35, 0.25)
_LONG_WINDOWS = (1000, 3000)  # what the networks' defaults were made for


@dataclass(frozen=True)
class Blueprint:
    kind: type[nn.Module]
    arguments: dict[str, Any]

    def build(self, seed: int) -> nn.Module:
        """A model on the CPU. The global random state is left as it was."""
        with silence(), torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            model = self.kind(**self.arguments)
        # Slower running statistics lag badly in short trainings.
        if not any(re.search("momentum|batch_norm_alpha", key) for key in self.arguments):
            for module in model.modules():
                if isinstance(module, nn.modules.batchnorm._BatchNorm):
                    module.momentum = MOMENTUM
        return model.train()


def fit_to_task(name: str, task: Task, options: dict[str, Any]) -> Blueprint:
    """The network's own defaults if they fit the window, and else shorter kernels and pools.

    No pool spans more than half the window. If the network still does not fit, all its spans
    shrink by one factor, down to a quarter. What `options` sets is never changed.
    """
    kind = _find(name)
    defaults = {
        key: parameter.default
        for key, parameter in inspect.signature(kind.__init__).parameters.items()
        if key != "self" and parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
    }
    options = {key: _option(name, key, value, defaults) for key, value in options.items()}
    found = _first_that_works(kind, task, defaults, options)
    if isinstance(found, Blueprint):
        return found

    def works_when_long(options: dict[str, Any]) -> bool:
        tasks = (replace(task, n_times=n_times) for n_times in _LONG_WINDOWS)
        return any(_failure(_blueprint(kind, t, defaults, options), t) is None for t in tasks)

    if task.n_times < _LONG_WINDOWS[-1] and works_when_long(options):
        raise FrdwError(
            f"A window of {task.n_times} samples is too short for {name} ({found}). "
            "Raise window, or shorten its kernels and pools with +model.options.NAME=..."
        )
    if options and works_when_long({}):
        given = ", ".join(f"{key}={value}" for key, value in options.items())
        raise FrdwError(f"{name} does not work with model.options {given} ({found}). Change them.")
    raise FrdwError(
        f"{name} cannot classify windows of {task.n_signals} signals by {task.n_times} samples "
        f"at {task.sfreq:g} Hz ({found}). {OTHERS}"
    )


def _find(name: str) -> type[nn.Module]:
    models = braindecode_models()
    needs = {entry[0]: entry[1] for entry in models.util.models_mandatory_parameters}
    if name not in needs:
        lowered = {known.lower(): known for known in needs}
        close = difflib.get_close_matches(str(name).lower(), lowered)
        close = close or [known for known in lowered if str(name).lower() in known][:3]
        hint = f"Did you mean {' or '.join(lowered[match] for match in close)}?"
        raise FrdwError(f'braindecode has no network "{name}". {hint if close else OTHERS}')
    # Refused before they are built: some fetch files as they are.
    if _PRETRAINED.search(name):
        raise FrdwError(
            f"{name} is meant to start from pretrained weights, and frdw trains from scratch and "
            f"downloads none. {OTHERS}"
        )
    if "chs_info" in needs[name]:
        raise FrdwError(f"{name} needs channel positions, which frdw does not keep. {OTHERS}")
    return getattr(models, name)


def _option(name: str, key: str, value: Any, defaults: dict[str, Any]) -> Any:
    if key in _FROM_THE_DATA:
        raise FrdwError(f"model.options.{key} follows from the dataset and the window. Remove it.")
    if key not in defaults:
        known = [known for known in defaults if known not in _FROM_THE_DATA]
        close = difflib.get_close_matches(str(key), known, n=1)
        hint = f"Did you mean {close[0]}?" if close else f"It has: {', '.join(known)}."
        raise FrdwError(f"{name} has no option {key}. {hint}")
    # A config cannot hold a class, so an activation goes by its name in torch.nn.
    if isinstance(defaults[key], type) and isinstance(value, str):
        layer = getattr(nn, value, None)
        if not isinstance(layer, type):
            raise FrdwError(f"model.options.{key}={value} must name a torch.nn layer, such as ELU.")
        return layer
    return value


def _first_that_works(
    kind: type[nn.Module], task: Task, defaults: dict[str, Any], options: dict[str, Any]
) -> Blueprint | str:
    """Or else what was wrong with the first attempt."""
    spans = {
        key: value
        for key, value in defaults.items()
        if _SPAN.search(key) and type(value) is int and value > 1
    }
    longest_pool = max((span for key, span in spans.items() if "pool" in key), default=1)
    cap = min(1, task.n_times / 2 / longest_pool)
    failures = []
    for factor in _SHRINKING if spans else (1,):
        shrunk = {
            key: max(1, round(span * factor * (cap if "pool" in key else 1)))
            for key, span in spans.items()
        }
        changed = {key: span for key, span in shrunk.items() if span != spans[key]}
        blueprint = _blueprint(kind, task, defaults, changed | options)
        failure = _failure(blueprint, task)
        if failure is None:
            return blueprint
        failures.append(failure)
    return failures[0]


def _blueprint(
    kind: type[nn.Module], task: Task, defaults: dict[str, Any], options: dict[str, Any]
) -> Blueprint:
    shape = {
        "n_chans": task.n_signals,
        "n_outputs": task.n_classes,
        "n_times": task.n_times,
        "sfreq": task.sfreq,
        "input_window_seconds": task.n_times / task.sfreq,
    }
    return Blueprint(kind, {key: shape[key] for key in shape if key in defaults} | options)


def _failure(blueprint: Blueprint, task: Task) -> str | None:
    """What goes wrong in a trial run, if anything does."""
    try:
        with silence(), torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(0)
            logits = blueprint.build(0)(torch.randn(2, task.n_signals, task.n_times))
    except Exception as error:  # sixty networks, each with errors of its own
        return str(error).strip().partition("\n")[0][:160].rstrip(".") or type(error).__name__
    if not isinstance(logits, torch.Tensor) or logits.shape != (2, task.n_classes):
        return "its output is not one score for each class"
    return None if logits.isfinite().all() else "its output is not finite"
