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
from frdw.run.cli.help import GROUPS

_EXTRAS = {"joblib": "joblib", "submitit": "slurm", "optuna": "optuna"}
_HYDRAS_FLAGS = (
    *("--help", "--hydra-help", "--version", "--cfg", "--resolve", "--package", "--run"),
    *("--multirun", "--shell-completion", "--config-path", "--config-name", "--config-dir"),
    *("--experimental-rerun", "--info"),
)
# What the field calls the paper's datasets, by how the name ends.
_DATASETS = {
    (
        "2a",
        "2014001",
        "iia",
    ): "BCI Competition IV 2a is dataset=mi1, or dataset=mi2 for the hands.",
    ("2b", "2014004", "iib"): "BCI Competition IV 2b is dataset=mi3.",
    ("physionet", "physionetmi", "eegbci"): "Write dataset=moabb dataset.name=PhysionetMI.",
}
_IN_SAMPLES = ("window", "dataset.window", "online.min_samples", "online.step")


def check_flags(arguments: list[str], conf_dir: Path) -> None:
    """Refuse `--key value`, to which Hydra would answer with its usage alone."""
    for word, after in zip(arguments, [*arguments[1:], ""], strict=False):
        flag, _, value = word.partition("=")
        if not flag.startswith("--") or any(own.startswith(flag) for own in _HYDRAS_FLAGS):
            continue
        key, known = flag[2:].replace("-", "_"), _known_keys(conf_dir)
        value = value or (after if after and after[0] != "-" and "=" not in after else "VALUE")
        meant = [key] if key in known else _keys_named(key, known)
        example = " or ".join(f"{each}={value}" for each in meant)
        raise FrdwError(
            f"There is no flag {flag}. Settings are given as key=value"
            + (f": write {example}." if meant else ". `--help` lists the keys.")
        )


def with_parts_opened(arguments: list[str]) -> list[str]:
    """Let `online.fill._target_=...` replace a part's name, which Hydra allows only after `++`."""
    opened = r"^\+*(?=online\.(fill|alignment|adapt)\.\w)"
    return [re.sub(opened, "++", argument) for argument in arguments]


def check_lengths(config: Any) -> None:
    """Refuse seconds where samples are wanted, with the number that was meant."""
    for key in _IN_SAMPLES:
        if isinstance(value := OmegaConf.select(config, key), float) and 0 < value < 20:
            raise FrdwError(
                f"{key}={value} is not allowed: it counts samples, not seconds. {value:g} s is "
                f"{key}={max(round(250 * value), 1)} at 250 Hz."
            )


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
            plain = re.sub(r"[\W_]", "", name.lower()) if group == "dataset" else ""
            known_as = [f" {text}" for ends, text in _DATASETS.items() if plain.endswith(ends)]
            hint = "".join(known_as) or did_you_mean(name.lower(), list(error.options))
            return f"There is no {group}={name}.{hint} Choose from: {', '.join(error.options)}."
    if unknown := re.match(r"Could not override '([\w.]+)'\.\s+To append", text):
        key, known = unknown[1], _known_keys(conf_dir)
        if key in known:
            group = key.split(".")[0]
            return f"{key} is a key of {group}={' or '.join(known[key])}, not of the one chosen."
        meant = " or ".join(_keys_named(key, known))
        hint = f" Did you mean {meant}?" if meant else did_you_mean(key, list(known))
        if key.startswith(("trainer.", "model.options.")):
            hint += f" To pass on an argument that the config does not list, write +{key}=..."
        return f"There is no key {key}.{hint or ' `--cfg job` prints all the keys.'}"
    if text.startswith("Ambiguous value"):
        listed = override("key", ["a", "b"])
        return f"{text.splitlines()[0]}. To sweep, add -m; for a list, write {listed}."
    cause = f" ({str(error.__cause__).splitlines()[0]})" if error.__cause__ else ""
    return " ".join(" ".join(text.splitlines()[:2]).split()) + cause


def _keys_named(key: str, known: dict[str, list[str]]) -> list[str]:
    """The keys that end like this one, which lacks its group or has the wrong one."""
    last = key.rpartition(".")[2]
    last = {"epochs": "max_epochs", "learning_rate": "lr", "subject": "subjects"}.get(last, last)
    found = [each for each in known if each.rpartition(".")[2] == last]
    return [each for each in found if each.count(".") < 2][:3]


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
