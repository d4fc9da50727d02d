"""Hydra's complaints about a command line, as short messages with the fix."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from frdw.conventions.quoting import override, shell_word
from frdw.errors import FrdwError, did_you_mean
from frdw.run.help import GROUPS

_EXTRAS = {"joblib": "joblib", "submitit": "slurm", "optuna": "optuna"}


@contextmanager
def translated(conf_dir: Path) -> Iterator[None]:
    # Without this Hydra prints every error itself, ours with a traceback, and exits.
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        raise FrdwError(_explain(error, conf_dir)) from error


def _explain(error: Exception, conf_dir: Path) -> str:
    text = str(error).split("\nSee http")[0].split("\nConfig search path")[0].strip()
    if isinstance(error, OverrideParseException):
        key, _, value = error.override.partition("=")
        if not value:
            return f"Cannot read {error.override}. Settings are given as key=value."
        return (
            f"Cannot read {error.override}. Text with spaces, commas, brackets or accents needs "
            f"quotes inside the shell's: {override(key, value)}"
        )
    if isinstance(error, MissingConfigException) and error.missing_cfg_file:
        group, _, name = error.missing_cfg_file.rpartition("/")
        for plugin, extra in _EXTRAS.items():
            if group.startswith("hydra") and plugin in name:
                install = f"pip install {shell_word(f'.[{extra}]')}"
                return f"This needs Hydra's {plugin} plugin. In the clone: {install}"
        if error.options:
            hint = did_you_mean(name, list(error.options))
            return f"There is no {group}={name}.{hint} Choose from: {', '.join(error.options)}."
    if unknown := re.match(r"Could not override '([\w.]+)'\.\s+To append", text):
        key, known = unknown[1], _known_keys(conf_dir)
        if key in known:
            group = key.split(".")[0]
            return f"{key} is a key of {group}={' or '.join(known[key])}, not of the one chosen."
        hint = did_you_mean(key, list(known))
        if key.startswith(("trainer.", "model.options.")):
            hint += f" To pass on an argument that the config does not list, write +{key}=..."
        return f"There is no key {key}.{hint or ' `--cfg job` prints all the keys.'}"
    if text.startswith("Ambiguous value"):
        listed = override("key", ["a", "b"])
        return f"{text.splitlines()[0]}. To sweep, add -m; for a list, write {listed}."
    cause = f" ({str(error.__cause__).splitlines()[0]})" if error.__cause__ else ""
    return " ".join(" ".join(text.splitlines()[:2]).split()) + cause


def _known_keys(conf_dir: Path) -> dict[str, list[str]]:
    """Every dotted key, with the choices of its group that have it."""
    known: dict[str, list[str]] = {key: [] for key in _keys(conf_dir / "train.yaml", "")}
    for group in GROUPS:
        known[group] = []
        for path in sorted((conf_dir / group).glob("*.yaml")):
            if not path.read_text(encoding="utf-8").startswith("# @package"):
                for key in _keys(path, f"{group}."):
                    known.setdefault(key, []).append(path.stem)
    return known


def _keys(path: Path, prefix: str) -> Iterator[str]:
    def walk(node: Any, prefix: str) -> Iterator[str]:
        for name, child in node.items():
            if isinstance(child, dict):
                yield from walk(child, f"{prefix}{name}.")
            else:
                yield f"{prefix}{name}"

    return walk(OmegaConf.to_container(OmegaConf.load(path)), prefix)
