"""Test-time adaptation by entropy minimisation. On the command line, from this folder:

python -m frdw.train model=eegnet online.adapt._target_=own_adaptation.MinimiseEntropy
"""

import torch
from torch import nn

import frdw


class MinimiseEntropy:
    """After each trial, takes one step on the batch norms that makes the recent trials surer."""

    def __init__(self, lr: float = 0.001, n_recent: int = 8) -> None:
        self.lr, self.n_recent = lr, n_recent
        self.recent, self.optimizer = [], None

    def __call__(self, model: nn.Module, X: torch.Tensor, y: torch.Tensor | None) -> None:
        if self.optimizer is None:
            norms = [m for m in model.modules() if isinstance(m, nn.BatchNorm1d | nn.BatchNorm2d)]
            self.optimizer = torch.optim.Adam(nn.ModuleList(norms).parameters(), self.lr)
        self.recent = [*self.recent, X][-self.n_recent :]  # X is (1, channels, samples)
        logits = model(torch.cat(self.recent))
        entropy = -(logits.softmax(1) * logits.log_softmax(1)).sum(1).mean()
        self.optimizer.zero_grad()
        entropy.backward()
        self.optimizer.step()


if __name__ == "__main__":
    data, online = frdw.dataset("synthetic"), {"adapt": MinimiseEntropy(lr=0.002)}
    result = frdw.evaluate(data, model="eegnet", online=online, subjects=[1], aug="overlap")
    print(result.results[["subject", "strategy", "accuracy", "decision_s", "itr"]])
