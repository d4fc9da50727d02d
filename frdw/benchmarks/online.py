"""The rows about deciding: single updates of the Decoder, and the simulation."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from time import perf_counter
from typing import Any

import numpy as np
import torch
from torch import nn

from frdw.benchmarks import baselines
from frdw.benchmarks.baselines import Classify, PlainUpdate
from frdw.benchmarks.timing import Samples, time_ms
from frdw.benchmarks.workload import FILTER, MIN_SAMPLES, SFREQ, STEP, Workload, trainer_options
from frdw.data.streams import OnlineTrials
from frdw.decoder.classifier import Classifier, Part
from frdw.decoder.description import Description
from frdw.decoder.predictors import Predictor
from frdw.decoder.streaming import Decoder
from frdw.dsp.csp import csp_filters
from frdw.dsp.features import log_variance
from frdw.evaluation.simulation import OnlineSimulation
from frdw.method.alignment import Aligner
from frdw.method.stopping import StoppingRule, update_lengths
from frdw.models.csp_svm import fit_pipeline, freeze
from frdw.models.module import Ensemble
from frdw.models.network_module import NetworkModule
from frdw.models.networks.csp_transformer import PlainCSPTransformer
from frdw.models.networks.fast.csp_transformer import CSPTransformer
from frdw.models.networks.fast.eegnet import EEGNet
from frdw.run.trainers import run_simulation


def update_eegnet(load: Workload, device: str) -> Iterator[Samples]:
    module, classify = _ensemble(load, EEGNet, EEGNet.to_braindecode, device)
    yield _updates(load, module.predictor(), classify)


def update_csp_transformer(load: Workload, device: str) -> Iterator[Samples]:
    module, classify = _ensemble(load, CSPTransformer, PlainCSPTransformer, device)
    yield _updates(load, module.predictor(), classify)


def update_csp_svm(load: Workload, device: str) -> Iterator[Samples]:
    """The within-subject RBF machine, whose cost grows with its training windows."""
    windows = load.data(aligned=True).train_dataloader()
    filters = csp_filters(windows.trials.class_covariances(load.shape.n_classes)[:, 0], 4)
    places = windows.places()
    features = np.concatenate([log_variance(filters, batch) for batch in windows.batches(places)])
    pipeline = fit_pipeline(features, windows.trials.labels, places.trials, "rbf", 0.1)
    yield _updates(load, freeze(filters, pipeline), baselines.csp_svm(filters, pipeline))


def simulation(load: Workload, device: str) -> Iterator[Samples]:
    """Ours fills the table at every length. The baseline is spared those below the minimum."""
    module, classify = _ensemble(load, EEGNet, EEGNet.to_braindecode, device)
    model, whitener = Ensemble([module], [(0,)]), _aligner(load).whitener
    assert whitener is not None
    raw = load.test.raw[..., : load.shape.n_times]
    whiteners = np.broadcast_to(whitener, (len(raw), *whitener.shape))
    trials = OnlineTrials(raw, load.test.n_usable, whiteners)
    lengths = update_lengths(load.shape.n_times, STEP)
    shown, plain = lengths >= MIN_SAMPLES, PlainUpdate(classify, whitener[0], load.shape.n_times)

    def ours() -> Any:
        callback = OnlineSimulation(FILTER, lengths)
        return run_simulation(model, trials, callback, trainer_options(device))

    table, times, expected, baseline_s = ours()[:, shown], [], [], 0.0
    # The baseline takes too long to repeat: its one pass is cut up, with ours in between.
    for part in np.array_split(raw, load.size(5, 1)):
        times.append(time_ms(ours, device))
        started = perf_counter()
        expected += [[plain(trial[:, :n_seen]) for n_seen in lengths[shown]] for trial in part]
        baseline_s += perf_counter() - started
    yield Samples(times, [1000 * baseline_s], difference=float(np.abs(table - expected).max()))


def _ensemble(
    load: Workload, kind: Any, plain: Callable[[Any, int], nn.Module], device: str
) -> tuple[NetworkModule, Classify]:
    """Untrained members, which cost the same, with norms that have seen data; and plain copies."""
    network = kind(load.task, members=load.members, seed=0)
    windows = load.data(aligned=True).train_dataloader()
    network.prepare(windows.trials.class_covariances(load.shape.n_classes)[:, 0])
    with torch.no_grad():
        for batch, _ in islice(windows, load.size(10, 1)):
            network(batch)
    copies = [plain(network, member) for member in range(load.members)]
    return NetworkModule(network, load.task, lr=0.001), baselines.torch_ensemble(copies, device)


def _aligner(load: Workload) -> Aligner:
    """One that has heard its first trials, so that each update aligns."""
    aligner = Aligner(load.alignment, np.eye(load.shape.n_channels)[None])
    for trial in load.test.raw[: load.alignment.n_trials, :, : load.shape.n_times]:
        aligner.add(FILTER.zero_phase(trial))
    return aligner


def _updates(load: Workload, predictor: Predictor, classify: Classify) -> Samples:
    """Each trial goes to one side and then the other. No threshold is met, so all run to N."""
    layout, n_times = load.source.layout(("1",)), load.shape.n_times
    description = Description(
        classes=layout.classes,
        ch_names=layout.ch_names,
        sfreq=SFREQ,
        filter=FILTER,
        start_samples=0,
        window_samples=n_times,
        step_samples=STEP,
    )
    rule, aligner = StoppingRule(MIN_SAMPLES, math.inf), _aligner(load)
    decoder = Decoder(description, Classifier((Part(predictor, (0,)),), rule), aligner)
    assert aligner.whitener is not None
    plain = PlainUpdate(classify, aligner.whitener[0], n_times)
    lengths = range(MIN_SAMPLES, n_times + 1, STEP)
    ours, expected = [], []
    found: list[Any] = []
    baseline: list[float] = []

    def plain_update(prefix: Any) -> bool:
        expected.append(plain(prefix))
        return expected[-1].max() >= rule.tau

    plain(load.test.raw[0, :, :n_times])
    for trial in load.test.raw[: load.size(500 // len(lengths), 2)]:
        decoder.cue()
        decoder.push(trial[:, : MIN_SAMPLES - STEP])
        for n_seen in lengths:
            ours.append(time_ms(partial(decoder.push, trial[:, n_seen - STEP : n_seen])))
            found.append(decoder.probabilities)
        baseline += [time_ms(partial(plain_update, trial[:, :n_seen])) for n_seen in lengths]
    return Samples(ours, baseline, difference=float(np.abs(np.array(found) - expected).max()))
