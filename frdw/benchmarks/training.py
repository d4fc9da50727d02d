"""The rows about training."""

import contextlib
import io
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from frdw.benchmarks.timing import Samples, Work, in_turn
from frdw.benchmarks.workload import BATCH, Workload, trainer_options
from frdw.models.networks.base import Network
from frdw.models.networks.fast.csp_transformer import CSPTransformer
from frdw.models.networks.fast.eegnet import EEGNet
from frdw.models.specs import EEGNetSpec
from frdw.run import trainers
from frdw.run.loggers.csv_logger import CsvLogger
from frdw.run.loggers.tracking import Tracker
from frdw.run.progress import EpochReport, JobProgress
from frdw.run.terminal import Terminal


def step(load: Workload, device: str) -> Iterator[Samples]:
    network = EEGNet(load.task, members=1, seed=0)
    yield _steps(load, device, network, rounds=load.size(12, 1), calls=load.size(5, 1))


def step_ensemble(load: Workload, device: str) -> Iterator[Samples]:
    network = EEGNet(load.task, members=load.members, seed=0)
    yield _steps(load, device, network, rounds=load.size(6, 1), calls=load.size(2, 1))


def step_csp_transformer(load: Workload, device: str) -> Iterator[Samples]:
    network = CSPTransformer(load.task, members=load.members, seed=0)
    trials = load.data.train_dataloader().trials
    network.prepare(trials.class_covariances(load.shape.n_classes)[:, 0])
    yield _steps(load, device, network, rounds=load.size(6, 1), calls=load.size(2, 1))


def fit(load: Workload, device: str) -> Iterator[Samples]:
    """Ours also cuts its windows as it goes and logs each epoch; the bare loop is handed them."""
    data = load.data
    train, validation = (
        _all_windows(loader, device) for loader in (data.train_dataloader(), data.val_dataloader())
    )

    def ours(epochs: int) -> None:
        module = EEGNetSpec(name="eegnet").build(load.task, seed=0)
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
            tracker = Tracker(CsvLogger(Path(folder)), Path(folder))
            progress = JobProgress(Terminal(), ["1"], n_fits=1)
            report, logger = EpochReport(progress, "1", "fit"), tracker.for_fit("1/fit")
            trainers.fit(module, data.but(), trainer_options(device, epochs), [report], logger)

    def bare(epochs: int) -> None:
        _bare_loop(EEGNet(load.task, members=1, seed=0).to(device), train, validation, epochs)

    ours(1)
    epochs = load.size(4, 1)
    yield in_turn(lambda: ours(epochs), lambda: bare(epochs), device, rounds=load.size(9, 1))


def _steps(load: Workload, device: str, network: Network, rounds: int, calls: int) -> Samples:
    windows, labels = (part.to(device) for part in next(iter(load.data.train_dataloader())))
    network, members = network.to(device), network.members
    ours = _stepper(network, windows, labels.repeat(members))
    stock = [_stepper(network.to_torch(i), windows, labels) for i in range(members)]

    def baseline() -> None:
        for one in stock:
            one()

    in_turn(ours, baseline, device, rounds=1)
    samples = in_turn(ours, baseline, device, rounds, calls)
    return Samples([ms / members for ms in samples.ours], [ms / members for ms in samples.baseline])


def _stepper(model: nn.Module, windows: Tensor, labels: Tensor) -> Work:
    optimizer = torch.optim.Adam(model.parameters(), fused=True)

    def one_step() -> None:
        optimizer.zero_grad()
        F.cross_entropy(model(windows).flatten(0, -2), labels).backward()
        optimizer.step()

    return one_step


def _all_windows(loader: Any, device: str) -> tuple[Tensor, Tensor]:
    windows, labels = zip(*replace(loader, shuffle=False), strict=True)
    return torch.cat(windows).to(device), torch.cat(labels).to(device)


def _bare_loop(
    network: EEGNet, train: tuple[Tensor, Tensor], validation: tuple[Tensor, Tensor], epochs: int
) -> None:
    """Train, validate after each epoch, and keep the best."""
    optimizer = torch.optim.Adam(network.parameters(), fused=True)
    (windows, labels), best, kept = train, -1.0, {}
    for _ in range(epochs):
        network.train()
        for batch in torch.randperm(len(labels), device=labels.device).split(BATCH):
            optimizer.zero_grad()
            F.cross_entropy(network(windows.index_select(0, batch))[0], labels[batch]).backward()
            optimizer.step()
        network.eval()
        with torch.inference_mode():
            logits = torch.cat([network(part)[0] for part in validation[0].split(4 * BATCH)])
        correct = (logits.argmax(-1) == validation[1]).sum().item()
        if correct > best:
            best, kept = correct, network.member_state(0)
    network.load_member_state(0, kept)
