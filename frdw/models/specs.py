"""The models that a config can name. Their fields are the keys of `conf/model/<name>.yaml`.

A config is checked against these before anything slow is imported, so `build` does the importing.
"""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass, field, fields, replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from pydantic import Field, InstanceOf

from frdw.conventions.own_code import OptionalTarget
from frdw.conventions.schema import Bands, Order, Positive
from frdw.dsp.timing import at_rate
from frdw.errors import FrdwError
from frdw.models.task import Task

if TYPE_CHECKING:
    from frdw.models.module import ModelModule
    from frdw.models.network_module import NetworkModule
    from frdw.models.networks.base import Network

Count = Annotated[int, Field(gt=0)]
Share = Annotated[float, Field(ge=0, lt=1)]


@dataclass(frozen=True, kw_only=True)
class ModelSpec:
    name: str
    members: Count = 1

    def components(self) -> tuple["SingleSpec", ...]:
        """The models whose probabilities are averaged."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class SingleSpec(ModelSpec, ABC):
    """One kind of model. Its own `bands` and `order`, if set, replace those of `filter`."""

    bands: Bands | None = None
    order: Order | None = None
    batch_size: Count = 64
    takes_any_length: ClassVar[bool] = True  # False if it is known to need a fill
    reads_replicas: ClassVar[bool] = True  # whether the fill makes a difference to it
    can_adapt: ClassVar[bool] = False  # whether it has a model for `online.adapt`

    def components(self) -> tuple["SingleSpec", ...]:
        # Only networks have a random start; any other model's members would all be the same.
        return (replace(self, members=1),)

    def min_window(self, sfreq: float) -> int:
        return 2

    @abstractmethod
    def build(self, task: Task, seed: int) -> "ModelModule": ...

    def dry_run(self, task: Task, seed: int) -> "ModelModule | None":
        """Try it on dummy windows, so that what cannot work fails before any training.

        Returns a module that can classify, if that is quick to make.
        """
        return None


@dataclass(frozen=True, kw_only=True)
class NetworkSpec(SingleSpec):
    lr: Positive = 0.001
    optimizer: OptionalTarget = None  # a run sets these two from the groups of the same names
    scheduler: OptionalTarget = None
    can_adapt = True

    def components(self) -> tuple[SingleSpec, ...]:
        return (self,)

    def build(self, task: Task, seed: int) -> "NetworkModule":
        from frdw.models.network_module import NetworkModule

        network = self.network(task, seed)
        if type(self) in (EEGNetSpec, CSPTransformerSpec, BraindecodeSpec):
            own = {f.name for f in fields(self)} - {"optimizer", "scheduler"}
            settings = {name: getattr(self, name) for name in sorted(own)}
            sizes = {key: value for key, value in asdict(task).items() if key != "n_subjects"}
            network.origin = {
                "kind": type(self).__name__,
                "settings": settings,
                "task": sizes,
            }
        return NetworkModule(network, self.lr, self.optimizer, self.scheduler)

    def dry_run(self, task: Task, seed: int) -> "ModelModule":
        module = self.build(task, seed)
        module.dry_run(task)
        return module

    @abstractmethod
    def network(self, task: Task, seed: int) -> "Network": ...


@dataclass(frozen=True, kw_only=True)
class EEGNetSpec(NetworkSpec):
    f1: Count = 8
    depth: Count = 2
    kernel: Count = 64  # samples at 250 Hz
    dropout: Share = 0.25
    takes_any_length = False

    def min_window(self, sfreq: float) -> int:
        return at_rate(4, sfreq) * at_rate(8, sfreq)  # its two poolings

    def network(self, task: Task, seed: int) -> "Network":
        from frdw.models.networks.builtin import build_network

        return build_network("EEGNetSpec", vars(self), task, seed)


@dataclass(frozen=True, kw_only=True)
class CSPTransformerSpec(NetworkSpec):
    blocks: Count = 3
    dropout: Share = 0.25
    encoder_dropout: Share = 0.5

    def min_window(self, sfreq: float) -> int:
        return at_rate(4, sfreq)  # one token

    def network(self, task: Task, seed: int) -> "Network":
        from frdw.models.networks.builtin import build_network

        return build_network("CSPTransformerSpec", vars(self), task, seed)


@dataclass(frozen=True, kw_only=True)
class BraindecodeSpec(NetworkSpec):
    """The network of braindecode that `name` names, with `options` for its constructor."""

    options: dict[str, Any] | None = None

    def network(self, task: Task, seed: int) -> "Network":
        from frdw.models.networks.builtin import build_network

        return build_network("BraindecodeSpec", vars(self), task, seed)


@dataclass(frozen=True, kw_only=True)
class CSPSVMSpec(SingleSpec):
    """Unless set, the paper's: RBF with C = 0.1 within a subject, linear with C = 1 across."""

    n_components: Count = 4
    kernel: Literal["rbf", "linear"] | None = None
    C: Positive | None = None

    def build(self, task: Task, seed: int) -> "ModelModule":
        from frdw.models.csp_svm import fit_csp_svm
        from frdw.models.sklearn_module import SklearnModule

        kernel, c = ("linear", 1.0) if task.cross_subject else ("rbf", 0.1)
        fit = partial(
            fit_csp_svm,
            n_classes=task.n_classes,
            n_components=self.n_components,
            kernel=self.kernel or kernel,
            c=self.C or c,
        )
        return SklearnModule(fit)


@dataclass(frozen=True, kw_only=True)
class FilterBankSpec(SingleSpec):
    n_components: Count = 4
    shrinkage: Annotated[float, Field(gt=0, lt=1)] = 0.05
    C: Positive = 0.2
    half_life: Positive | None = 120  # in trials: sessions drift, so older ones count for less
    onset_s: float = 1.0  # imagery builds up until then, so earlier samples count for less
    power_weight: Positive = 1.0  # scales each component's own power, against their covariances
    reads_replicas = False

    def build(self, task: Task, seed: int) -> "ModelModule":
        from frdw.models.filterbank import fit_filterbank
        from frdw.models.sklearn_module import SklearnModule

        fit = partial(
            fit_filterbank,
            task=task,
            n_components=self.n_components,
            shrinkage=self.shrinkage,
            c=self.C,
            half_life=self.half_life,
            onset_s=self.onset_s,
            power_weight=self.power_weight,
        )
        return SklearnModule(fit)


@dataclass(frozen=True, kw_only=True)
class EnsembleSpec(ModelSpec):
    """The `kinds` picked from `parts`, with equal weight. Each network has `members` members."""

    kinds: Annotated[tuple[str, ...], Field(min_length=1)]
    parts: dict[str, InstanceOf[SingleSpec]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for kind in self.kinds:
            if kind not in self.parts:
                raise FrdwError(f'model.kinds has "{kind}". Choose from: {", ".join(self.parts)}.')

    def components(self) -> tuple[SingleSpec, ...]:
        chosen = [self.parts[kind] for kind in self.kinds]
        sized = [replace(part, members=max(part.members, self.members)) for part in chosen]
        return tuple(component for part in sized for component in part.components())
