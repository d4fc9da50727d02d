"""A domain-adversarial network: a LightningModule with its own loss. From this folder:

python -m frdw.train model=torch model.net._target_=own_lightning_module.DANN batch_info=true \
    split=loso
"""

import torch
from lightning.pytorch import LightningModule
from torch import nn
from torch.nn.functional import cross_entropy

import frdw


class DANN(LightningModule):
    """Learns features from which the class can be told, but not the subject."""

    def __init__(self, n_chans: int, n_outputs: int, n_subjects: int, weight: float = 0.1) -> None:
        super().__init__()
        self.spatial, self.norm = nn.Conv1d(n_chans, 8, 1, bias=False), nn.BatchNorm1d(8)
        self.classes, self.subjects = nn.Linear(8, n_outputs), nn.Linear(8, n_subjects)
        self.weight = weight

    def features(self, x: torch.Tensor) -> torch.Tensor:
        return self.norm(self.spatial(x).square().mean(-1).log())

    def forward(self, x: torch.Tensor) -> torch.Tensor:  # (batch, channels, samples) -> logits
        return self.classes(self.features(x))

    def training_step(self, batch: tuple, batch_idx: int) -> torch.Tensor:
        x, y, info = batch  # with batch_info=true
        features = self.features(x)
        # The same values, but their gradient is reversed.
        opposed = (1 + self.weight) * features.detach() - self.weight * features
        loss = cross_entropy(self.classes(features), y)
        return loss + cross_entropy(self.subjects(opposed), info["subject"])

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.AdamW(self.parameters(), lr=0.01)


if __name__ == "__main__":
    data = frdw.dataset("synthetic")
    keys = {"split": "loso", "subjects": [1], "aug": "none", "online": {"alignment": "running"}}
    result = frdw.evaluate(data, model=DANN, batch_info=True, **keys)
    print(result.results[["subject", "strategy", "accuracy", "decision_s", "itr"]])
