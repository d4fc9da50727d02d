"""A few steps of training on a network's calibration trials."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from frdw.data.datamodules import FoldData
from frdw.method.calibration import CalibrationTrial
from frdw.models.module import ModelModule, cross_entropy

_HALF_BATCH = 32
_STEPS_PER_TRIAL = 1
_RATE_SHARE = 0.5


def fine_tune(
    module: ModelModule, calibration_trials: Sequence[CalibrationTrial], data: FoldData, lr: float
) -> None:
    """Half of each batch is old training windows, so that a few trials cannot undo the training."""
    loader = data.train_dataloader()
    trials = loader.trials.with_calibration_trials(calibration_trials, data.bands)
    loader, rng = replace(loader, trials=trials, device="cpu"), np.random.default_rng(loader.seed)
    places = loader.places(rng)
    labels, is_new = (
        trials.labels[places.trials],
        places.trials >= len(trials.labels) - len(calibration_trials),
    )
    # The classes are drawn equally often, for as many steps as the rarest has trials to bear.
    counts = np.bincount([trial.label for trial in calibration_trials], minlength=data.n_outputs)
    odds = 1 / counts[labels[is_new]]
    optimizer = torch.optim.Adam(module.parameters(), _RATE_SHARE * lr)
    module.train()
    with torch.random.fork_rng(devices=[module.device] * (module.device.type == "cuda")):
        torch.manual_seed(loader.seed)
        for _ in range(_STEPS_PER_TRIAL * len(counts) * counts.min()):
            new = rng.choice(np.flatnonzero(is_new), _HALF_BATCH, p=odds / odds.sum())
            batch = np.append(new, rng.choice(np.flatnonzero(~is_new), _HALF_BATCH))
            logits = module.member_logits(loader.cut(places[batch]).to(module.device))
            loss = cross_entropy(logits, torch.as_tensor(labels[batch], device=module.device))
            optimizer.zero_grad()
            (loss.sum() / len(batch)).backward()
            optimizer.step()
    module.eval()
