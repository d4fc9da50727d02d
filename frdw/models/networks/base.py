"""What the training module asks of a network."""

from abc import ABC, abstractmethod

from torch import Tensor, nn

from frdw.dsp.arrays import FloatArray


class Network(nn.Module, ABC):
    """An ensemble of `members` networks with one input. No member's loss touches another's weights.

    Built as `Network(task, members=..., seed=..., **its own settings)`. The state dict holds all
    that it has learnt, in shapes that follow from those arguments.
    """

    members: int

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
