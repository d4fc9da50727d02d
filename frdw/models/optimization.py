"""A network's optimizer and schedule, in the form that Lightning takes."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.optim.lr_scheduler import ReduceLROnPlateau

from frdw.conventions.own_code import Target
from frdw.errors import FrdwError


def make_optimization(
    parameters: Sequence[Tensor],
    lr: float,
    optimizer: Target | None,
    scheduler: Target | None,
    fused: bool,
) -> dict[str, Any]:
    """A scheduler's options may also hold Lightning's `interval` and `monitor`."""
    optimizer = optimizer or Target(torch.optim.Adam)
    options = {key: value for key, value in optimizer.options.items() if value is not None}
    offered: dict[str, Any] = {"lr": lr}
    if optimizer.resolve() in (torch.optim.Adam, torch.optim.AdamW):
        offered["fused"] = fused
    made = Target(optimizer.what, options).make(parameters, **offered)
    if not isinstance(made, torch.optim.Optimizer):
        raise FrdwError(f"The optimizer {optimizer.name} must give a torch.optim.Optimizer.")
    if parameters[0].is_cpu:
        # At each step Adam looks for a GPU, which takes a twentieth of the step if there is none.
        vars(made)["_accelerator_graph_capture_health_check"] = lambda: None
    if scheduler is None:
        return {"optimizer": made}
    options = dict(scheduler.options)
    schedule: dict[str, Any] = {k: options.pop(k) for k in ("interval", "monitor") if k in options}
    schedule["scheduler"] = Target(scheduler.what, options).make(made)
    if isinstance(schedule["scheduler"], ReduceLROnPlateau):
        schedule.setdefault("monitor", "val/loss")
    return {"optimizer": made, "lr_scheduler": schedule}
