"""Which of a run's settings bear on its results, and the name and command that they give."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from frdw.conventions.quoting import override
from frdw.reporting import wording
from frdw.reporting.loading.runs import Run
from frdw.reporting.wording import natural_order
from frdw.run.folder import RUN_COLUMNS
from frdw.run.overrides import can_be_typed, overrides_of
from frdw.run.transfer import is_unused
from frdw.sources.base import Source
from frdw.storage import digest

Settings = dict[str, str]  # by dotted key, each value as one would type it; unset keys left out

_WITHOUT_EFFECT = (
    *("logger", "launcher", "threads", "resume", "cache_dir", "experiment", "subjects", "seed"),
    *("cache_gb", "jobs", "trust"),
    *("online.timed_trials", "dataset.root", "trainer.accelerator", "trainer.devices"),
)
_BY_EPOCH = ("trainer", "optimizer", "scheduler", "callbacks")
# Models that are fitted at once. The first two have no random start either.
_UNUSED: dict[str, tuple[str, ...]] = {
    "CSPSVMSpec": (*_BY_EPOCH, "model.members"),
    "FilterBankSpec": (*_BY_EPOCH, "model.members"),
    "SklearnSpec": _BY_EPOCH,
}
# An unset key takes a default, which the results record.
_RECORDED = {"online.tau": "tau", "online.min_samples": "min_samples", "window": "window"}
# A dataset's keys that say how its trials are used. All its others choose the test trials.
_USE_OF_TRIALS = ("tmin", "tmax", "window", "validation", "channels", "unit")
_CHOICE_OF_SUBJECTS = ("n_subjects", "pool", "exclude")


def affects_results(key: str, config: dict[str, Any] | None = None) -> bool:
    """Whether a key can change the results of any run, or of a run with this config."""
    ignored: tuple[str, ...] = _WITHOUT_EFFECT
    if config and isinstance(config.get("model"), dict):  # a failed job's may be anything
        ignored += _UNUSED.get(str(config["model"].get("_target_")).rpartition(".")[2], ())
        has_folds = config.get("split") == "cv" or config.get("recipe") == "self_paced"
        ignored += () if has_folds else ("folds",)
    if config and config.get("decoder") and key != "online.tau" and is_unused(key):
        return False
    return not is_under(key, ignored)


def is_under(key: str, others: Iterable[str]) -> bool:
    """Whether it is one of the other keys, or lies within one."""
    return any(key == other or key.startswith(f"{other}.") for other in others)


def settings_in(config: dict[str, Any]) -> Settings:
    """What bears on results, of all that a config spells out."""
    settings = {
        key.removesuffix(".name") if key.removesuffix(".name") in RUN_COLUMNS else key: text
        for key, text in _flat(config, "")
        if affects_results(key, config)
    }
    if settings.pop("online.replicate", "true") == "false":  # the first release's name
        settings["online.fill"] = "none"
    return settings


def settings_of(run: Run, like: Run | None = None) -> Settings:
    """Runs with equal settings are repeats of one experiment, at most with another seed.

    A run without results has no record of its defaults, and takes those of the run `like`.
    """
    record = run.record
    settings = settings_in(record.config)
    if not record.config:  # nothing shows that it is the same as any other run
        settings["folder"] = run.name
    if run.faults:  # its figures must not be averaged with right ones
        settings["frdw"] = record.frdw
    settings |= {key: str(getattr(record, key)) for key in RUN_COLUMNS if affects_results(key)}
    source = like or run
    given = dict(_flat(source.record.config, ""))
    for row in source.results[source.results.strategy == "frdw"].head(1).to_dict("records"):
        for key, column in _RECORDED.items():
            chosen = key in given or (column == "tau" and "online.accuracy" in given)
            if not chosen and not math.isnan(row[column]):
                settings.setdefault(key, as_typed(row[column]))
    return settings


def data_settings(settings: Settings) -> Settings:
    """The settings that choose the recordings, and the test trials among them."""
    ignored = [f"dataset.{key}" for key in (*_USE_OF_TRIALS, *_CHOICE_OF_SUBJECTS)]
    if settings["split"] == "cv":
        ignored.append("dataset.test_share")
    elif "dataset.test" in settings:
        ignored += ["dataset.train", "dataset.test_share"]
    return {
        key: value
        for key, value in settings.items()
        if is_under(key, ["dataset"]) and not is_under(key, ignored)
    }


def data_marks(runs: Iterable[Run]) -> dict[Run, Settings]:
    """For each run, a setting that parts data which no key tells apart. It is empty if none do.

    Runs are of one dataset until they have different data for the same subject.
    """
    datasets: dict[Any, list[dict[str, str]]] = defaultdict(list)
    found = {}
    for run in runs:
        own = run.record.digests
        namesakes = datasets[without(data_settings(settings_of(run))), run.record.classes]
        fitting = [each for each in namesakes if all(each.get(s, own[s]) == own[s] for s in own)]
        if not fitting:
            fitting = [{}]
            namesakes += fitting
        fitting[0].update(own)
        found[run] = fitting[0], namesakes
    return {
        run: {"dataset.digest": digest(digests)[:8]} if namesakes[1:] else {}
        for run, (digests, namesakes) in found.items()
    }


def without(settings: Settings, *keys: str) -> frozenset[tuple[str, str]]:
    """The other settings, in a form that can be compared and hashed."""
    return frozenset(item for item in settings.items() if item[0] not in keys)


def differences(own: Settings, everyone: Iterable[Settings]) -> str:
    """Spell the settings in which any of the others differs."""
    keys = {key for other in everyone for key in own | other if own.get(key) != other.get(key)}
    return " ".join(f"{key}={own.get(key, 'null')}" for key in sorted(keys))


def as_typed(value: Any) -> str:
    """A config's value in Hydra's notation, without the quotes."""
    if isinstance(value, list):
        return f"[{','.join(map(as_typed, value))}]"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, dict):
        pairs = sorted(f"{key}:{as_typed(child)}" for key, child in value.items())
        return f"{{{','.join(pairs)}}}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _flat(node: dict[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in node.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        elif value is not None:
            yield prefix + key, as_typed(value)


def name_of(run: Run, settings: Settings) -> tuple[str, str]:
    """All that departs from the defaults, and the part of that which is no recipe, model or aug."""
    config, typed = run.record.config, {"folder": run.name}
    if config:
        typed = {key.lstrip("+"): as_typed(value) for key, value in overrides_of(config).items()}
    # The study's title gives its data and split, and a user's model is named after its class.
    told = [*data_settings(settings), "split", "recipe", "model", "aug", "model.name", "aug.name"]
    told += ["model.net._target_", "model.estimator._target_"]
    told += ["dataset.name", "dataset.train", "dataset.test_share"]
    if not can_be_typed(config.get("dataset")):  # an object records also what it was not given
        unset = {"dataset.window": Source.window, "dataset.validation": Source.validation}
        typed = {k: v for k, v in typed.items() if k not in unset or v != as_typed(unset[k])}
        told.append("dataset.unit")
    changes = " ".join(
        f"{key}={value}"
        for key, value in typed.items()
        if key not in told
        and affects_results(key, config)
        and not any(is_under(other, [key]) for other in told if other.startswith("dataset."))
    )
    model, aug = wording.MODELS.get(settings["model"], settings["model"]), f"aug={settings['aug']}"
    if config.get("decoder"):
        return changes, changes
    if settings["recipe"] == "paper":
        return f"{model}, {aug} {changes}".strip(), changes
    words = [f"recipe={settings['recipe']}", aug if "aug" in typed else "", changes]
    name = " ".join(filter(None, words))
    return f"{model}, {name}" if "model" in typed else name, changes


def command_of(runs: Sequence[Run], seeds: list[str]) -> str:
    """The command that repeats a variant. Empty without a config, or with objects from Python."""
    config = runs[0].record.config
    if not config or not can_be_typed(config):
        return ""
    words = []
    for key, value in overrides_of(config).items():
        if key == "dataset.root" or affects_results(key.lstrip("+"), config):
            exact = isinstance(value, float)
            words.append(f"{key}={json.dumps(value)}" if exact else override(key, value))
    if all(run.record.config["subjects"] is not None for run in runs):
        planned = {subject for run in runs for subject in run.record.subjects}
        words.append(override("subjects", sorted(planned, key=natural_order)))
    if seeds != ["0"]:
        words.append(f"seed={','.join(seeds)}")
    return " ".join(["python -m frdw.train", *(["-m"] if seeds[1:] else []), *words])
