"""CSP+Transformer in stock torch layers: the definition that the fast form is held to."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize

from frdw.models.networks.fast.encoder import HEADS, HIDDEN, WIDTH
from frdw.models.networks.fast.front_end import MAX_NORM
from frdw.models.networks.fast.layers import EPS, MOMENTUM

TEMPORAL_FILTERS = 8
_RENAMED = {
    "front.temporal_norm.": "embed.1.",
    "front.spatial_norm.": "embed.3.",
    "front.temporal": "embed.0.weight",
    "front.spatial": "embed.2.parametrizations.weight.original",
    "depthwise": "embed.7.weight",
    "norm.": "embed.8.",
    "project.norm_": "norm1.",
    "project.": "self_attn.in_proj_",
    "merge.": "self_attn.out_proj.",
    "expand.norm_": "norm2.",
    "expand.": "linear1.",
    "contract.": "linear2.",
    "classifier.norm_": "head.0.",
    "classifier.": "head.1.",
}


def plain_name(name: str) -> str:
    """What the plain form calls one of the fast form's parameters or buffers."""
    old = next(old for old in _RENAMED if old in name)
    return name.replace(old, _RENAMED[old])


class _MaxNorm(nn.Module):
    def forward(self, weight: Tensor) -> Tensor:
        return weight.renorm(2, 0, MAX_NORM)


class PlainCSPTransformer(nn.Module):
    """A copy of one member, from (batch, n_signals, time) to logits (batch, n_classes)."""

    csp: Tensor

    def __init__(self, network: Any, member: int = 0) -> None:
        """`network` is the fast form, a `CSPTransformer`."""
        super().__init__()
        taps, second = network.front.taps, network.depthwise.shape[-1]
        self.register_buffer("csp", network.csp.clone())
        spatial = nn.Conv2d(
            TEMPORAL_FILTERS, WIDTH, (len(self.csp), 1), groups=TEMPORAL_FILTERS, bias=False
        )
        self.embed = nn.Sequential(
            nn.Conv2d(1, TEMPORAL_FILTERS, (1, taps), padding=(0, taps // 2), bias=False),
            nn.BatchNorm2d(TEMPORAL_FILTERS, EPS, MOMENTUM),
            parametrize.register_parametrization(spatial, "weight", _MaxNorm()),
            nn.BatchNorm2d(WIDTH, EPS, MOMENTUM),
            nn.ELU(),
            nn.AvgPool2d((1, network.front.pool)),
            nn.Dropout(network.dropout),
            nn.Conv2d(
                WIDTH, WIDTH, (1, second), padding=(0, second // 2), groups=WIDTH, bias=False
            ),
            nn.BatchNorm2d(WIDTH, EPS, MOMENTUM),
            nn.ELU(),
            nn.Dropout(network.dropout),
        )
        rate = network.encoder_dropout
        self.blocks = nn.Sequential(
            *(
                nn.TransformerEncoderLayer(
                    WIDTH, HEADS, HIDDEN, rate, "gelu", batch_first=True, norm_first=True
                )
                for _ in network.blocks
            )
        )
        self.head = nn.Sequential(nn.LayerNorm(WIDTH), nn.Linear(WIDTH, network.task.n_classes))
        targets = self.to(network.csp).train(network.training).state_dict()
        for name, tensor in network.member_state(member).items():
            target = targets[plain_name(name)]
            target.copy_(tensor.view_as(target))

    def forward(self, windows: Tensor) -> Tensor:
        tokens = self.embed(torch.matmul(self.csp, windows)[:, None])[:, :, 0].mT
        return self.head(self.blocks(tokens).mean(1))
