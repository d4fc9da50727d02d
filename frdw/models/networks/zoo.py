"""Any of braindecode's networks, by name."""

import warnings
from typing import Any

import torch
from torch import Tensor, nn

from frdw.errors import FrdwError
from frdw.models.networks.base import Network
from frdw.models.networks.blueprint import OTHERS, Blueprint, fit_to_task
from frdw.models.networks.export import Template
from frdw.models.networks.fast.allocator import keep_freed_memory
from frdw.models.networks.fast.layers import check_counts, member_seed
from frdw.models.task import Task

# A run builds the same network many times, and finding its arguments and graph takes seconds.
_KNOWN: dict[str, tuple[Blueprint, Template]] = {}
# These change a weight's `.data` as they run, and torch's exporter then kills the process.
_CRASH_THE_EXPORTER = {"SSTDPN", "SyncNet"}


class BraindecodeNetwork(Network):
    """Stock models, run in turn. `blueprint.arguments` is what their constructor was given."""

    def __init__(
        self, task: Task, *, members: int, seed: int, name: str, options: dict[str, Any] | None
    ) -> None:
        super().__init__()
        check_counts(members=members)
        keep_freed_memory()
        self.task, self.members = task, members
        key = repr((name, task.n_signals, task.n_times, task.n_classes, task.sfreq, options))
        if key not in _KNOWN:
            blueprint = fit_to_task(name, task, options or {})
            _KNOWN[key] = blueprint, _template(blueprint, task)
        self.blueprint, self._template = _KNOWN[key]
        self.models = nn.ModuleList(
            self.blueprint.build(member_seed(seed, i)) for i in range(members)
        )

    def forward(self, windows: Tensor) -> Tensor:
        # An epoch's last batch may be a single window, which some batch norms refuse.
        batch = windows.repeat(2, 1, 1) if len(windows) == 1 else windows
        return torch.stack([model(batch) for model in self.models])[:, : len(windows)]

    def member_state(self, member: int) -> dict[str, Tensor]:
        return {name: value.clone() for name, value in self.models[member].state_dict().items()}

    def load_member_state(self, member: int, state: dict[str, Tensor]) -> None:
        self.models[member].load_state_dict(state)

    def to_onnx(self, any_length: bool = False) -> bytes:
        """The length is fixed, whatever `any_length` says."""
        return self._template.fill([model.state_dict() for model in self.models])


def _template(blueprint: Blueprint, task: Task) -> Template:
    """Made before training, so that a network that can give no decoder costs no time."""
    refusal = FrdwError(
        f"braindecode's {blueprint.kind.__name__} cannot be exported to ONNX, which the decoder "
        f"runs. {OTHERS}"
    )
    if blueprint.kind.__name__ in _CRASH_THE_EXPORTER:
        raise refusal
    try:
        with warnings.catch_warnings(action="ignore"), torch.random.fork_rng(devices=[]):
            template = Template(blueprint.build(0), task)
            other = blueprint.build(1)
            other(torch.randn(4, task.n_signals, task.n_times))  # moves the running statistics
            faithful = template.matches(other)
    except Exception as error:  # the exporter's and ONNX Runtime's share no base class
        raise refusal from error
    if not faithful:
        raise refusal
    return template
