"""Which of a run's settings bear on its results, and in which of them runs differ."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from frdw.reporting.faults import faults
from frdw.reporting.runs import Run
from frdw.run.folder import RUN_COLUMNS

Settings = dict[str, str]  # by dotted key, each value as one would type it; unset keys left out

_WITHOUT_EFFECT = (
    *("logger", "launcher", "threads", "resume", "cache_dir", "experiment", "subjects", "seed"),
    *("cache_gb", "jobs"),
    *("online.timed_trials", "dataset.root", "trainer.accelerator", "trainer.devices"),
)
_BY_EPOCH = ("trainer", "optimizer", "scheduler", "callbacks")
# Models that are fitted at once. The first two have no random start either.
_UNUSED: dict[str, tuple[str, ...]] = {
    "CSPSVMSpec": (*_BY_EPOCH, "model.members"),
    "FilterBankSpec": (*_BY_EPOCH, "model.members"),
    "SklearnSpec": _BY_EPOCH,
}
_NOT_KEYS = ("folder", "frdw")  # settings of the report's own
# An unset key takes a default, which the results record.
_RECORDED = {"online.tau": "tau", "online.min_samples": "min_samples", "window": "window"}


def affects_results(key: str) -> bool:
    return not is_under(key, _WITHOUT_EFFECT)


def is_under(key: str, others: Iterable[str]) -> bool:
    """Whether it is one of the other keys, or lies within one."""
    return any(key == other or key.startswith(f"{other}.") for other in others)


def settings_in(config: dict[str, Any]) -> Settings:
    """What bears on results, of all that a config spells out."""
    flat = dict(_flat(config, ""))
    unused = _UNUSED.get(flat.get("model._target_", "").rpartition(".")[2], ())
    unused += ("folds",) * (flat.get("split") != "cv")
    return {
        key.removesuffix(".name") if key.removesuffix(".name") in RUN_COLUMNS else key: text
        for key, text in flat.items()
        if affects_results(key) and not is_under(key, unused)
    }


def has_other_rule(settings: Settings) -> bool:
    """Whether something else than the threshold tau decides when to stop."""
    return settings.get("stop.name", "threshold") != "threshold"


def settings_of(run: Run, like: Run | None = None) -> Settings:
    """Runs with equal settings are repeats of one experiment, at most with another seed.

    A run without results has no record of its defaults, and takes those of the run `like`.
    """
    record = run.record
    settings = settings_in(record.config)
    if not record.config:  # nothing shows that it is the same as any other run
        settings["folder"] = run.name
    if faults(run):  # its figures must not be averaged with right ones
        settings["frdw"] = record.frdw
    settings |= {key: str(getattr(record, key)) for key in RUN_COLUMNS if affects_results(key)}
    source = like or run
    given = dict(_flat(source.record.config, ""))
    for scores in list(source.scores.values())[:1]:
        for key, column in _RECORDED.items():
            chosen = key in given or (column == "tau" and "online.accuracy" in given)
            if not chosen and not math.isnan(value := scores["frdw"][column]):
                settings.setdefault(key, _text(value))
    return settings


def without(settings: Settings, *keys: str) -> frozenset[tuple[str, str]]:
    """The other settings, in a form that can be compared and hashed."""
    return frozenset(item for item in settings.items() if item[0] not in keys)


def telling_keys(own: Settings, everyone: Sequence[Settings]) -> list[str]:
    """The keys to name beside a variant's dataset, split, recipe, model and augmentation.

    They are those in which it departs from most of the runs that could have such a key, also by
    leaving one unset. Two variants that differ thus never have the same keys and values.
    """

    def sharing(others: Sequence[Settings], *keys: str) -> list[Settings]:
        return [other for other in others if all(other.get(key) == own.get(key) for key in keys)]

    peers, keys = sharing(everyone, "dataset", "split", "recipe"), []
    for key in {key for other in peers for key in other} - set(RUN_COLUMNS):
        group = key.split(".")[0]
        owner = "model" if group in _BY_EPOCH else group
        scope = sharing(peers, owner) if owner in ("model", "aug") else peers
        if key not in (kinds := (f"{group}.name", f"{group}._target_")):
            scope = sharing(scope, *kinds)
        if key not in own and (key in _NOT_KEYS or key in kinds):
            continue
        unusual = 2 * len(sharing(scope, key)) <= len(scope)
        ablated = (key, own.get(key)) == ("online.replicate", "false")
        other_rule = key in own and group == "stop" and has_other_rule(own)
        if unusual or ablated or other_rule or _always_named(key, own):
            keys.append(key)
    return sorted(keys)


def least_keys(own: Settings, telling: Sequence[str], everyone: Sequence[Settings]) -> list[str]:
    """As few of the telling keys, the model and the augmentation as leave no other variant alike.

    What most of a recipe's variants share goes without saying, except the paper's model.
    """
    peers = [other for other in everyone if other["recipe"] == own["recipe"]]
    same_model = [other for other in peers if other["model"] == own["model"]]

    def unusual(key: str, scope: Sequence[Settings]) -> bool:
        return 2 * sum(other[key] == own[key] for other in scope) <= len(scope)

    def n_alike(keys: Sequence[str]) -> int:
        return sum(all(other.get(key) == own.get(key) for key in keys) for other in peers)

    named = ["model"] * (own["recipe"] == "paper" or unusual("model", peers))
    keys = ["aug"] * unusual("aug", same_model) + list(telling)
    # A switch or a name says more than the numbers that come with it, so those go first.
    for key in sorted(
        telling, key=lambda key: (own.get(key, "").isalpha(), -len(own.get(key, "")))
    ):
        fewer = [each for each in keys if each != key]
        if n_alike([*named, *fewer]) == n_alike([*named, *keys]) and not _always_named(key, own):
            keys = fewer
    return [*named, *keys]


def _always_named(key: str, own: Settings) -> bool:
    return key == "calibration" and own.get(key, "0") != "0"


def _flat(node: dict[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in node.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        elif value is not None:
            yield prefix + key, _text(value)


def _text(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_text, value))}]"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, dict):  # within a list
        pairs = sorted(f"{key}:{_text(child)}" for key, child in value.items())
        return f"{{{','.join(pairs)}}}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
