"""The schema of a run's config. Checking one imports nothing slow."""

from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from hydra.utils import get_class
from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    InstanceOf,
    StrictInt,
    TypeAdapter,
    ValidationError,
    with_config,
)

from frdw.data.augment import Augmentation
from frdw.errors import FrdwError, did_you_mean
from frdw.models.specs import Bands, ModelSpec, Order
from frdw.run.upgrade import with_todays_targets
from frdw.sources.base import Source

Count = Annotated[StrictInt, Field(gt=0)]
Probability = Annotated[float, Field(ge=0, le=1)]


_WORDING = {"too_short": "a list that is not empty", "missing": "a list of pairs"}


def _as_names(value: Any) -> Any:
    if value is None:
        return None
    return list(dict.fromkeys(map(str, value if isinstance(value, list) else [value])))


@dataclass(frozen=True)
class FilterConfig:
    causal: bool
    bands: Bands
    order: Order


@dataclass(frozen=True)
class OnlineConfig:
    tau: Probability | Literal["auto"] | None
    min_samples: Count | None
    step: Count | None
    n_ea: Count
    rest_s: Annotated[float, Field(ge=0, allow_inf_nan=False)]
    alignment: Literal["initial", "running"]
    ea_memory: Count
    calibrate: bool
    clock: Literal["itr", "itr_from_cue", "itr_with_rest"]
    accuracy: Probability | None
    abstain: bool
    replicate: bool
    timed_trials: Annotated[StrictInt, Field(ge=0)]

    def __post_init__(self) -> None:
        if self.accuracy is not None and isinstance(self.tau, float):
            raise FrdwError("online.accuracy chooses the threshold. Unset it, or online.tau.")


@dataclass(frozen=True)
class LoggerConfig:
    name: Literal["wandb", "csv"]
    project: str = "frdw"
    entity: str | None = None
    group: str | None = None
    tags: tuple[str, ...] = ()
    offline: bool = False


@dataclass(frozen=True)
class _TrainerLimits:
    """The keys of `trainer` that we rely on. Lightning checks the others."""

    max_epochs: Count
    max_steps: Count | Literal[-1]
    devices: Literal[1] | tuple[StrictInt]
    limit_train_batches: Count | Annotated[float, Field(gt=0, le=1)] | None
    precision: Literal[32, "32", "32-true", "16-mixed", "bf16-mixed"]
    accelerator: Literal["auto", "cpu", "gpu", "cuda", "mps"]


@with_config(ConfigDict(extra="forbid", coerce_numbers_to_str=True))
@dataclass(frozen=True)
class RunConfig:
    dataset: InstanceOf[Source]
    model: InstanceOf[ModelSpec]
    aug: InstanceOf[Augmentation]
    filter: FilterConfig
    online: OnlineConfig
    logger: LoggerConfig
    trainer: dict[str, Any]
    recipe: str
    experiment: str | None
    split: Literal["within", "loso"]
    subjects: Annotated[
        Annotated[tuple[str, ...], Field(min_length=1)] | None, BeforeValidator(_as_names)
    ]
    window: Count | Literal["auto", "trial"] | None
    seed: Annotated[StrictInt, Field(ge=0, lt=2**32)]
    validate_only: bool
    resume: bool | None
    threads: Count
    cache_dir: Path | None


def parse_config(plain: dict[str, Any]) -> RunConfig:
    """Check a resolved config, and build the objects that its `_target_` entries name."""
    plain = with_todays_targets(plain)
    config = _validated(RunConfig, {key: _built(node, key) for key, node in plain.items()}, "")
    limits = {field.name: config.trainer.get(field.name) for field in fields(_TrainerLimits)}
    _validated(_TrainerLimits, limits, "trainer.")
    return config


def _built(node: Any, key: str) -> Any:
    if not isinstance(node, dict):
        return node
    values = {name: _built(child, f"{key}.{name}") for name, child in node.items()}
    if "_target_" not in values:
        return values
    target = values.pop("_target_")
    try:
        cls = get_class(target)
    except (ImportError, ValueError) as error:
        raise FrdwError(f"{key}._target_={target} is not a class that can be imported.") from error
    if not is_dataclass(cls):
        raise FrdwError(f"{key}._target_={target} must be a dataclass; see docs/development.md.")
    known = [field.name for field in fields(cls)]
    for name in values.keys() - known:
        hint = did_you_mean(name, known) or f" It has: {', '.join(known)}."
        raise FrdwError(f"{key} has no key {name}.{hint}")
    return _validated(cls, values, f"{key}.")


def _validated(cls: Any, values: dict[str, Any], prefix: str) -> Any:
    try:
        return TypeAdapter(cls).validate_python(values)
    except ValidationError as error:
        raise FrdwError(_explain(error, values, prefix)) from None


def _explain(error: ValidationError, values: dict[str, Any], prefix: str) -> str:
    """The first bad key, with everything that its type would have allowed."""
    wants: dict[str, tuple[Any, list[str]]] = {}
    for problem in error.errors():
        node, path = values, []
        for name in problem["loc"]:  # past the keys, it goes on into unions and lists
            if isinstance(node, dict) and name in node:
                node = node[name]
                path.append(str(name))
        key = prefix + ".".join(path)
        if problem["type"] == "unexpected_keyword_argument":
            return f"There is no key {key}. `--cfg job` prints all the keys."
        if problem["type"] == "missing" and isinstance(node, dict):
            return f"{key.rstrip('.')} needs the key {problem['loc'][-1]}.".strip()
        want = problem["msg"].removeprefix("Input should be ").split(", unable")[0]
        want = _WORDING.get(problem["type"], want)
        wants.setdefault(key, (node, []))[1].append(want.replace("tuple", "list"))
    key, (value, allowed) = next(iter(wants.items()))
    shown = "null" if value is None else value
    return f"{key}={shown} is not allowed. It should be {' or '.join(dict.fromkeys(allowed))}."
