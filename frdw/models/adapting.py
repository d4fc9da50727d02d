"""A trained network that a user's adapter changes after each trial."""

from collections.abc import Callable
from dataclasses import dataclass, field

import torch
from torch import nn

from frdw.decoder.own_parts import UnsavedPredictor, run_adapter
from frdw.dsp.arrays import FloatArray, IntArray
from frdw.models.module import evaluating
from frdw.models.networks.own import TorchNetwork


@dataclass(frozen=True)
class AdaptingNetwork(UnsavedPredictor):
    """Ordinary torch models on the CPU, each with an adapter of its own."""

    models: list[nn.Module]
    adapters: list[Callable[..., object]]
    # Its random numbers, as for dropout, are the same in the simulation and in a Decoder.
    random: torch.Tensor = field(default_factory=torch.Generator().manual_seed(0).get_state)

    @property
    def reason(self) -> str:
        return (
            "A network that online.adapt changes needs torch and your code, so it cannot be "
            "stored. In Python, result.decoders has one that works in memory."
        )

    @property
    def adapts(self) -> bool:
        return True

    def __call__(self, windows: FloatArray, n_seen: int) -> FloatArray:
        network = TorchNetwork(self.models)
        with evaluating(network), torch.inference_mode(False), torch.no_grad():
            logits = network(torch.as_tensor(windows, dtype=torch.float32).flatten(1, -2))
        return logits.softmax(dim=-1).mean(dim=0).numpy()

    def adapt(self, windows: FloatArray, labels: IntArray | None) -> None:
        with torch.inference_mode(False), torch.enable_grad(), torch.random.fork_rng(devices=[]):
            torch.set_rng_state(self.random)
            for model, adapter in zip(self.models, self.adapters, strict=True):
                signals = torch.tensor(windows, dtype=torch.float32).flatten(1, -2)
                run_adapter(
                    adapter, model, signals, None if labels is None else torch.tensor(labels)
                )
            self.random.copy_(torch.get_rng_state())
