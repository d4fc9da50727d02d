"""Ordinary torch models, one's own or braindecode's, as the members of a Network."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from frdw.conventions.own_code import own_code
from frdw.errors import FrdwError
from frdw.models.networks.base import Network
from frdw.models.networks.fast.allocator import keep_freed_memory


class TorchNetwork(Network):
    """The members run in turn."""

    def __init__(self, models: Sequence[nn.Module]) -> None:
        super().__init__()
        keep_freed_memory()
        self.models, self.members = nn.ModuleList(models), len(models)

    @property
    def name(self) -> str:
        return type(self.models[0]).__name__

    def forward(self, windows: Tensor) -> Tensor:
        # An epoch's last batch may be a single window, which some batch norms refuse.
        batch = windows.repeat(2, 1, 1) if len(windows) == 1 else windows
        with own_code(f"The network {self.name}, given {tuple(batch.shape)},"):
            each = [model(batch) for model in self.models]
        for logits in each:
            if not isinstance(logits, Tensor) or logits.ndim != 2 or len(logits) != len(batch):
                found = tuple(logits.shape) if isinstance(logits, Tensor) else type(logits).__name__
                raise FrdwError(
                    f"The network {self.name} must return logits of the shape (batch, n_outputs), "
                    f"but for {tuple(batch.shape)} it returned {found}."
                )
        return torch.stack(each)[:, : len(windows)]

    def member_state(self, member: int) -> dict[str, Tensor]:
        return {name: value.clone() for name, value in self.models[member].state_dict().items()}

    def load_member_state(self, member: int, state: dict[str, Tensor]) -> None:
        self.models[member].load_state_dict(state)

    def to_torch(self, member: int = 0) -> nn.Module:
        return self.models[member]

    def to_onnx(self, any_length: bool = False) -> bytes:
        from frdw.models.networks.export import export

        return export(list(self.models), self.task, any_length, apart=type(self) is TorchNetwork)
