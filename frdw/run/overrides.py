"""Between a whole config and the overrides that give it on the command line."""

import re
from collections.abc import Iterator
from functools import cache
from typing import Any

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict

from frdw.conventions.presets import CONF_DIR, choices, preset

_GROUPS = ("model", "aug", "filter", "stop", "optimizer", "scheduler", "callbacks")
_IMPORTABLE = re.compile(r"(?!__main__\.)\w+(\.\w+)+")
_preset = cache(preset)


def composed(chosen: dict[str, str]) -> DictConfig:
    """Compose the config of these groups' choices, without Hydra's own node."""
    # Not `hydra.compose`, whose global state would clash with a caller that is a Hydra app itself.
    loader = ConfigLoaderImpl(create_config_search_path(str(CONF_DIR)))
    overrides = [f"{group}={name}" for group, name in chosen.items()]
    config = loader.load_configuration("train", overrides, RunMode.RUN, from_shell=False)
    with open_dict(config):
        del config["hydra"]
    return config


def overrides_of(config: dict[str, Any]) -> dict[str, Any]:
    """Find what must be typed, beyond today's defaults, to get a run's config.

    Parameters
    ----------
    config : dict
        A whole, valid config, in today's terms.

    Returns
    -------
    dict
        The groups' choices, and then the values by dotted key. A key that the defaults lack starts
        with "+".
    """
    chosen = {"dataset": _nearest("dataset", config["dataset"])}
    if config["recipe"] != "paper" and config["recipe"] in choices("recipe"):
        chosen["recipe"] = config["recipe"]
    defaults = _defaults(**chosen)
    for group in _GROUPS:
        default = _nearest(group, defaults[group])
        choice = _nearest(group, config[group], default)
        if choice != default:
            chosen[group] = choice
    return chosen | dict(_changes(config, _defaults(**chosen), ""))


def can_be_typed(node: Any) -> bool:
    """Whether a config holds no data or objects that existed only in a Python process."""
    if isinstance(node, list):
        return all(map(can_be_typed, node))
    if not isinstance(node, dict):
        return True
    target = node.get("_target_")
    if target and (not _IMPORTABLE.fullmatch(target) or target.endswith(".InMemory")):
        return False
    if any(isinstance(each, str) for each in node.get("transforms") or ()):
        return False
    for part in (node.get(key) for key in ("fill", "alignment", "adapt")):
        if isinstance(part, str) and not (part.isidentifier() or _IMPORTABLE.fullmatch(part)):
            return False
    return all(map(can_be_typed, node.values()))


@cache
def _defaults(**chosen: str) -> Any:
    return OmegaConf.to_container(composed(chosen), resolve=True)


def _nearest(group: str, node: dict[str, Any], default: str = "") -> str:
    """The choice that needs the fewest changes. One without a `_target_` is for a user's code."""

    def distance(name: str) -> tuple[bool, bool, bool, int, bool]:
        keys = _preset(group, name, name)
        other_target = keys.get("_target_") != node.get("_target_")
        n_changes = sum(keys.get(key) != node.get(key) for key in keys | node)
        lacks_keys = not keys.keys() - {"defaults"} <= node.keys()
        unfit = other_target and keys.get("_target_", "") is not None
        return unfit, other_target, lacks_keys, n_changes, name != default

    return min(choices(group), key=distance)


def _changes(node: dict[str, Any], defaults: dict[str, Any], prefix: str) -> Iterator[Any]:
    for key, value in node.items():
        default = defaults.get(key, {})
        if isinstance(value, dict) and isinstance(default, dict):
            yield from _changes(value, default, f"{prefix}{key}.")
        elif isinstance(value, dict) and "_target_" in value:  # a user's part, for a built-in one
            yield from _changes(value, {}, f"{prefix}{key}.")
        elif key not in defaults:
            yield f"+{prefix}{key}", value
        elif value != default:
            yield prefix + key, value
