"""What the training module asks of a network."""

from abc import ABC, abstractmethod
from typing import Any

from torch import Tensor, nn

from frdw.dsp.arrays import FloatArray
from frdw.errors import FrdwError
from frdw.models.task import Task


class Network(nn.Module, ABC):
    """An ensemble of `members` networks with one input. No member's loss touches another's weights.

    Built as `Network(task, members=..., seed=..., **its own settings)`. The state dict holds all
    that it has learnt, in shapes that follow from those arguments.
    """

    members: int
    task: Task
    origin: dict[str, Any] | None = None  # plain values from which `rebuild_network` makes it

    @property
    def name(self) -> str:
        return type(self).__name__

    def check_output(self, logits: Tensor, n_classes: int) -> None:
        if logits.shape[-1] != n_classes:
            raise FrdwError(
                f"The network {self.name} must return logits of the shape (batch, {n_classes}), "
                f"one for each class, but it returned {tuple(logits.shape[1:])}."
            )
        if not logits.isfinite().all():
            raise FrdwError(f"The network {self.name} gave NaN or infinity before any training.")

    def to_torch(self, member: int = 0) -> nn.Module:
        """One member as an ordinary model, from (batch, n_signals, n_times) to logits."""
        raise NotImplementedError

    def prepare(self, class_covariances: FloatArray) -> None:
        """Before training, learn what needs no gradient, from (n_classes, n_signals, n_signals)."""

    @abstractmethod
    def forward(self, windows: Tensor) -> Tensor:
        """From (batch, n_signals, n_times) to logits (members, batch, n_classes)."""

    @abstractmethod
    def member_state(self, member: int) -> dict[str, Tensor]:
        """A copy of one member's weights and running statistics."""

    @abstractmethod
    def load_member_state(self, member: int, state: dict[str, Tensor]) -> None:
        """Put back what `member_state` gave, leaving the other members as they are."""

    @abstractmethod
    def to_onnx(self, any_length: bool = False) -> bytes:
        """A graph from float32 `windows` to the members' mean `probabilities` (batch, n_classes).

        The batch size is free. With `any_length`, so is n_times, where the network allows that.
        """
