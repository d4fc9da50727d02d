"""A user's network, LightningModule or pipeline, as `model=torch` and `model=sklearn` name them."""

from copy import deepcopy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from frdw.conventions.own_code import OptionalTarget, Target
from frdw.errors import FrdwError
from frdw.models.specs import NetworkSpec, SingleSpec
from frdw.models.task import Task

if TYPE_CHECKING:
    from frdw.models.network_module import NetworkModule
    from frdw.models.networks.base import Network
    from frdw.models.sklearn_module import SklearnModule


@dataclass(frozen=True, kw_only=True)
class TorchSpec(NetworkSpec):
    name: Any = None
    net: OptionalTarget = None

    def __post_init__(self) -> None:
        _required(self.net, "model=torch", "model.net._target_=mine.Net")

    def build(self, task: Task, seed: int) -> "NetworkModule":
        from frdw.models.custom_module import CustomModule, trains_itself

        module = super().build(task, seed)
        if trains_itself(module.to_torch()):
            return CustomModule(module.network, self.lr, self.optimizer, self.scheduler)
        return module

    def network(self, task: Task, seed: int) -> "Network":
        import torch

        from frdw.models.networks.fast.layers import member_seed
        from frdw.models.networks.own import TorchNetwork

        assert self.net is not None
        models = []
        for member in range(self.members):
            with torch.random.fork_rng(devices=[]):
                torch.default_generator.manual_seed(member_seed(seed, member))
                given = self.net.resolve()
                is_built = isinstance(given, torch.nn.Module)
                model = deepcopy(given) if is_built else _make(self.net, task)
                if not isinstance(model, torch.nn.Module):
                    raise FrdwError(
                        f"{self.net.name} must give an nn.Module, and gave {type(model).__name__}. "
                        "A scikit-learn pipeline goes with model=sklearn."
                    )
                if any(map(torch.nn.parameter.is_lazy, model.parameters())):
                    TorchNetwork([model]).eval()(torch.as_tensor(task.dummy_batch(2)[0]))
                models.append(model.train())
        return TorchNetwork(models)


@dataclass(frozen=True, kw_only=True)
class SklearnSpec(SingleSpec):
    name: Any = None
    estimator: OptionalTarget = None
    can_adapt = True

    def __post_init__(self) -> None:
        _required(self.estimator, "model=sklearn", "model.estimator._target_=mine.make")

    def build(self, task: Task, seed: int) -> "SklearnModule":
        from frdw.models.sklearn_module import SklearnModule

        assert self.estimator is not None
        given = self.estimator.resolve()
        is_built = hasattr(given, "fit") and not isinstance(given, type)
        estimator = given if is_built else _make(self.estimator, task)
        if not hasattr(estimator, "fit"):
            raise FrdwError(
                f"{self.estimator.name} must give an estimator with `fit` and `predict_proba`, "
                f"and gave {type(estimator).__name__}. A network goes with model=torch."
            )
        return SklearnModule(estimator)

    def dry_run(self, task: Task, seed: int) -> "SklearnModule":
        module = self.build(task, seed)
        module.fit_arrays(*task.dummy_batch(30 * task.n_classes))
        return module


def _make(target: Target, task: Task) -> Any:
    sizes = {
        "n_chans": task.n_signals,
        "n_outputs": task.n_classes,
        "n_times": task.n_times,
        "sfreq": task.sfreq,
    }
    if target.takes("n_subjects"):  # by its name only: **keywords may go on to braindecode
        sizes["n_subjects"] = task.n_subjects
    return target.make(**sizes)


def _required(target: Target | None, choice: str, how: str) -> None:
    if target is None:
        raise FrdwError(f"{choice} needs your code's name, as in {how}.")
