"""A network of one's own, through the paper's protocol. On the command line, from this folder:

python -m frdw.train model=torch model.net._target_=own_network.BandPower
"""

import torch
from torch import nn

import frdw


class BandPower(nn.Module):
    def __init__(self, n_chans: int, n_outputs: int, n_filters: int = 8) -> None:
        super().__init__()
        self.spatial = nn.Conv1d(n_chans, n_filters, 1, bias=False)
        self.head = nn.Sequential(nn.BatchNorm1d(n_filters), nn.Linear(n_filters, n_outputs))

    def forward(self, x: torch.Tensor) -> torch.Tensor:  # (batch, channels, samples) -> logits
        return self.head(self.spatial(x).square().mean(-1).log())


if __name__ == "__main__":
    data = frdw.dataset("synthetic")
    result = frdw.evaluate(data, model=BandPower, model__lr=0.01, aug="none", subjects=[1])
    print(result.results[["subject", "strategy", "accuracy", "decision_s", "itr"]])
    result.decoders["1"].save("my_decoder")
