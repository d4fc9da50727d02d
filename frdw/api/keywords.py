"""From Python keywords to the config that the command line would compose."""

from collections.abc import Mapping
from dataclasses import fields
from os import PathLike, fspath
from typing import Any

import numpy as np
from omegaconf import OmegaConf

from frdw.conventions.own_code import as_text, name_of
from frdw.conventions.presets import check_choice, choices
from frdw.errors import FrdwError, did_you_mean
from frdw.run.cli.help import GROUPS
from frdw.run.config import with_common_keys
from frdw.run.overrides import composed
from frdw.sources.base import Source

Config = dict[str, Any]


def compose(keywords: Mapping[str, Any]) -> Config:
    """The whole config. It may hold Python objects, which `recorded` turns into text."""
    chosen: dict[str, str] = {}
    changes: Config = {}
    for key, value in keywords.items():
        if key in ("experiment", "launcher"):
            raise FrdwError(f"{key}= is for sweeps: python -m frdw.train -m {key}={value}")
        if key in GROUPS:
            choice, value = _choice(key, _plain(value))
            chosen |= {key: choice} if choice else {}
            if not value:
                continue
        for name in reversed(key.replace("__", ".").split(".")):
            value = {name: value}
        changes = _merged(changes, _plain(value))
    config = _composed(chosen, changes)
    for key in changes.keys() - config.keys():
        raise FrdwError(f"There is no key {key}.{did_you_mean(key, list(config))}")
    return _merged(config, changes)


def with_source(config: Config, source: Source, given: Mapping[str, Any]) -> tuple[Source, Config]:
    """A ready dataset under the keys `given` for it and a recipe's, and its record."""
    defaults = {
        key: value
        for key, value in config["dataset"].items()
        if value is not None and getattr(source, key, 0) is None
    }
    source = with_common_keys(source, defaults | dict(given))
    kind = type(source)
    shown = {field.name: getattr(source, field.name) for field in fields(source) if field.repr}
    return source, {"_target_": f"{kind.__module__}.{kind.__qualname__}", **_plain(shown)}


def recorded(node: Any) -> Any:
    """A config as JSON can hold it."""
    if isinstance(node, dict):
        return {str(key): recorded(child) for key, child in node.items()}
    if isinstance(node, list):
        return [recorded(child) for child in node]
    return node if node is None or isinstance(node, str | int | float) else as_text(node)


def _choice(group: str, value: Any) -> tuple[str | None, Any]:
    """The file of a group that a value asks for, and the keys that it changes."""
    if value is None:
        return None, None
    if isinstance(value, str):
        check_choice(group, value)
        return value, None
    if isinstance(value, dict):
        name = value.get("name")
        if name in choices(group):
            return name, {key: child for key, child in value.items() if key != "name"}
        return ("custom" if group == "stop" and value.get("_target_") else None), value
    if group == "model":
        kind, slot = ("sklearn", "estimator") if _is_estimator(value) else ("torch", "net")
        return kind, {"name": name_of(value), slot: {"_target_": value}}
    if group == "callbacks":
        each = value if isinstance(value, list) else [value]
        return None, {f"{name_of(one)}_{i}": {"_target_": one} for i, one in enumerate(each)}
    if group == "aug":
        return None, {"transforms": value if isinstance(value, list) else [value]}
    if group in ("stop", "optimizer", "scheduler"):
        return ("custom" if group == "stop" else None), {"_target_": value}
    raise FrdwError(f"{group}= takes a dict of keys, or one of: {', '.join(choices(group))}.")


def _is_estimator(model: Any) -> bool:
    return hasattr(model, "fit") and not hasattr(model, "state_dict")


def _composed(chosen: dict[str, str], changes: Config) -> Config:
    config = composed(chosen)
    # The one key that presets refer to. Users' text is merged later, and is never interpolated.
    if isinstance(trainer := changes.get("trainer"), dict) and "max_epochs" in trainer:
        config.trainer.max_epochs = recorded(trainer["max_epochs"])
    plain: Any = OmegaConf.to_container(config, resolve=True)
    return plain


def _merged(base: Any, changes: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    return base | {key: _merged(base.get(key), value) for key, value in changes.items()}


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping) and not hasattr(value, "fit"):
        return {key: _plain(child) for key, child in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(child) for child in value]
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return fspath(value) if isinstance(value, PathLike) else value
