"""Any of braindecode's networks, by name."""

from typing import Any

from frdw.models.networks.blueprint import Blueprint, fit_to_task
from frdw.models.networks.fast.layers import check_counts, member_seed
from frdw.models.networks.own import TorchNetwork
from frdw.models.task import Task

# A run builds the same network many times, and finding its arguments takes seconds.
_KNOWN: dict[str, Blueprint] = {}


class BraindecodeNetwork(TorchNetwork):
    """`blueprint.arguments` is what the members' constructor was given."""

    def __init__(
        self, task: Task, *, members: int, seed: int, name: str, options: dict[str, Any] | None
    ) -> None:
        check_counts(members=members)
        key = repr((name, task.n_signals, task.n_times, task.n_classes, task.sfreq, options))
        if key not in _KNOWN:
            _KNOWN[key] = fit_to_task(name, task, options or {})
        super().__init__([_KNOWN[key].build(member_seed(seed, i)) for i in range(members)])
        self.task, self.blueprint = task, _KNOWN[key]
