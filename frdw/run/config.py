"""The schema of a run's config. Checking one imports nothing slow."""

from dataclasses import dataclass, fields, is_dataclass, make_dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field, InstanceOf, StrictInt, with_config

from frdw.conventions.own_code import OptionalTarget, Target, locate
from frdw.conventions.schema import Count, CountOrZero, Positive, built, validated
from frdw.data.augment import Augmentation
from frdw.data.resolve import FilterOptions, PreprocessOptions
from frdw.errors import FrdwError
from frdw.evaluation.settings import SimulationSettings, parse_stop
from frdw.method.alignment import AlignmentChoice
from frdw.method.calibration import Calibration
from frdw.models.specs import ModelSpec
from frdw.run.upgrade import upgraded
from frdw.sources.base import Source

_NEVER_NULL = ("window", "validation")  # dataset=custom leaves them to the dataset


def _as_names(value: Any) -> Any:
    if value is None:
        return None
    return list(dict.fromkeys(map(str, value if isinstance(value, list) else [value])))


@dataclass(frozen=True, kw_only=True)
class OnlineConfig(SimulationSettings):
    step: Count | None
    min_s: Positive | None
    n_ea: Count = 10
    alignment: AlignmentChoice
    ea_memory: Count = 30
    false_per_min: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = None
    refractory_s: Annotated[float, Field(ge=0, le=3600)] | None = None
    rest_class: str | StrictInt | None = None


@dataclass(frozen=True)
class LoggerConfig:
    name: Literal["wandb", "csv", "tensorboard"]
    project: str = "frdw"
    entity: str | None = None
    group: str | None = None
    tags: tuple[str, ...] = ()
    offline: bool = False

    def __post_init__(self) -> None:
        if self.name == "tensorboard" and not find_spec("tensorboard"):
            raise FrdwError("logger=tensorboard needs that package: pip install tensorboard")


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
    preprocess: PreprocessOptions
    filter: FilterOptions
    online: OnlineConfig
    logger: LoggerConfig | None
    trainer: dict[str, Any]
    recipe: str
    experiment: str | None
    split: Literal["within", "loso", "cv", "all", "pooled"]
    folds: Annotated[StrictInt, Field(ge=2)]
    decoder: Any  # a path, a name or a Decoder
    trust: Annotated[tuple[str, ...] | None, BeforeValidator(_as_names)]
    calibration: Calibration
    score_after: CountOrZero
    subjects: Annotated[
        Annotated[tuple[str, ...], Field(min_length=1)] | None, BeforeValidator(_as_names)
    ]
    window: Count | Literal["auto", "trial"] | None
    seed: Annotated[StrictInt, Field(ge=0, lt=2**32)]
    validate_only: bool
    resume: bool | None
    jobs: Count | Literal["auto"]
    threads: Count
    cache_dir: Path | None
    cache_gb: Positive
    batch_info: bool
    optimizer: OptionalTarget
    scheduler: OptionalTarget
    callbacks: dict[str, OptionalTarget]

    @property
    def is_self_paced(self) -> bool:
        return self.recipe == "self_paced"


def parse_config(plain: dict[str, Any]) -> RunConfig:
    """Check a resolved config, and build the objects that its `_target_` entries name."""
    plain = upgraded(plain)
    values = {
        key: parse_dataset(node) if key == "dataset" else built(node, key)
        for key, node in plain.items()
    }
    stop = parse_stop(values.pop("stop", None))
    if isinstance(values.get("online"), dict):
        if "stop" in values["online"]:
            raise FrdwError("There is no key online.stop. Choose the stopping rule with stop=.")
        values["online"]["stop"] = stop
    config = validated(RunConfig, values, "")
    limits = {key.name: config.trainer.get(key.name) for key in fields(_TrainerLimits)}
    validated(_TrainerLimits, limits, "trainer.")
    if config.decoder is not None:
        _check_transfer(config)
        return config
    for key in ("calibration", "score_after"):
        if getattr(config, key) and config.split not in ("within", "loso"):
            raise FrdwError(
                f"{key}={getattr(config, key)} counts the first trials of a test set, and "
                f"split={config.split} has no such set. Use split=within or split=loso, or give "
                "--calibrate to predict or live."
            )
    return config


def _check_transfer(config: RunConfig) -> None:
    if config.split in ("cv", "pooled") or config.validate_only:
        key = "validate_only=true" if config.validate_only else f"split={config.split}"
        raise FrdwError(
            f"{key} is for training, and decoder= trains nothing. Leave it out to score the test "
            "trials, or use split=all to score every trial."
        )


def parse_dataset(node: Any) -> Any:
    """A `_target_` may be a Source, or anything that gives a dataset when it is called."""
    if not isinstance(node, dict):
        return node
    if not (path := node.get("_target_")):
        raise FrdwError("dataset=custom needs your code's name, as in dataset._target_=mine.load.")
    if is_dataclass(locate(str(path))):
        return built(
            {k: v for k, v in node.items() if v is not None or k not in _NEVER_NULL}, "dataset"
        )
    common = {key.name for key in fields(Source)}
    source = Target(path, {k: v for k, v in node.items() if k not in {*common, "_target_"}}).make()
    if not isinstance(source, Source):
        from frdw.sources.arrays import from_mne

        source = from_mne(source)
    return with_common_keys(
        source, {k: v for k, v in node.items() if k in common and v is not None}
    )


def with_common_keys(source: Source, keys: dict[str, Any]) -> Source:
    """A dataset with other values for the keys that all datasets have."""
    checked = validated(_Common, keys, "dataset.")
    return replace(source, **{key: getattr(checked, key) for key in keys}) if keys else source


_Common = make_dataclass("_Common", [(f.name, f.type, None) for f in fields(Source)])
