"""The paper's within-subject EEGNet job as one would first write it, with braindecode on all cores.

Its one argument is JSON: the synthetic dataset's keys, N, and each subject's two numbers of epochs.
"""

import json
import sys
from collections.abc import Sequence

import numpy as np
import torch
from braindecode.models import EEGNet
from scipy import signal
from torch import Tensor, nn
from torch.nn import functional as F

from frdw.sources.base import Recording
from frdw.sources.synthetic import Synthetic

_SOS = signal.butter(5, (8, 26), "bandpass", fs=250, output="sos")
Pairs = tuple[Tensor, Tensor]


def _trials(recordings: Sequence[Recording]) -> Pairs:
    trials = []
    for recording in recordings:
        filtered = signal.sosfiltfilt(_SOS, signal.detrend(recording.signal))
        trials += [filtered[:, cue + 250 : cue + 1000] for cue in recording.cues]
    labels = np.concatenate([recording.labels for recording in recordings])
    return torch.as_tensor(np.stack(trials), dtype=torch.float32), torch.as_tensor(labels)


def _windows(trials: Tensor, labels: Tensor, n_times: int) -> Pairs:
    n_real = round(0.7 * n_times)
    windows = trials.unfold(2, n_real, 25)[..., torch.arange(n_times) % n_real].transpose(1, 2)
    return windows.flatten(0, 1), labels.repeat_interleave(windows.shape[1])


@torch.no_grad()
def _accuracy(model: nn.Module, windows: Tensor, labels: Tensor) -> float:
    logits = torch.cat([model.eval()(batch) for batch in windows.split(256)])
    return (logits.argmax(-1) == labels).float().mean().item()


def _train(training: Pairs, validation: Pairs | None, n_epochs: int) -> nn.Module:
    windows, labels = training
    sizes = {"n_chans": windows.shape[1], "n_times": windows.shape[2]}
    model = EEGNet(n_outputs=int(labels.max()) + 1, batch_norm_momentum=0.1, **sizes)
    optimizer = torch.optim.Adam(model.parameters())
    for _ in range(n_epochs):
        model.train()
        for batch in torch.randperm(len(labels)).split(64):
            optimizer.zero_grad()
            F.cross_entropy(model(windows[batch]), labels[batch]).backward()
            optimizer.step()
        if validation:
            _accuracy(model, *validation)
    return model


def main(dataset: dict[str, int], n_times: int, epochs: dict[str, list[int]]) -> None:
    """It is told frdw's best epochs, so that both retrain for as long."""
    source = Synthetic(**dataset)  # type: ignore[arg-type]
    for subject, (n_fitted, n_retrained) in epochs.items():
        recordings = source.load(subject)
        trials, labels = _trials(recordings.train)
        n_kept = len(labels) - dataset["validation"] * source.n_classes
        training = _windows(trials[:n_kept], labels[:n_kept], n_times)
        _train(training, _windows(trials[n_kept:], labels[n_kept:], n_times), n_fitted)
        model = _train(_windows(trials, labels, n_times), None, n_retrained)
        tested, truth = _trials(recordings.test)
        print(subject, _accuracy(model, tested[..., :n_times], truth))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
