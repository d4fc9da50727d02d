"""Augmentations of one's own: functions `(X, y) -> (X, y)` on a training batch."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from frdw.conventions.own_code import Target, own_code
from frdw.errors import FrdwError


class Transforms:
    """Each starts from a copy, so that no fit inherits another's random state."""

    def __init__(self, targets: Sequence[Target]) -> None:
        self._steps = [(target.name, target.copy_of_function()) for target in targets]

    def __call__(self, windows: Tensor, labels: Tensor) -> tuple[Tensor, Tensor]:
        """Labels come back as classes (batch,), or as their shares (batch, n_classes)."""
        for name, step in self._steps:
            what = f"The augmentation {name}"
            with own_code(what):
                found = step(windows, labels.clone())
                if not isinstance(found, tuple | list) or len(found) != 2:
                    raise FrdwError(f"{what} must return (X, y), not a {type(found).__name__}.")
                changed = torch.as_tensor(found[0]).to(windows)
                labels = _as_labels(found[1]).to(labels.device)
            if changed.shape[1:] != windows.shape[1:] or len(changed) != len(labels):
                raise FrdwError(
                    f"{what} must keep the windows' shape, with a label for each. It made X "
                    f"{tuple(changed.shape)} and y {tuple(labels.shape)} of {tuple(windows.shape)}."
                )
            if not changed.isfinite().all():
                raise FrdwError(f"{what} gave NaN or infinity for finite windows.")
            windows = changed
        return windows, labels


def _as_labels(found: Any) -> Tensor:
    if not isinstance(found, tuple):
        return torch.as_tensor(found)
    first, second, share = found  # braindecode's Mixup
    one_hot = torch.eye(int(max(first.max(), second.max())) + 1, device=first.device)
    return share[:, None] * one_hot[first] + (1 - share[:, None]) * one_hot[second]
