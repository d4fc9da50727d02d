"""The rows about deciding: single updates of the Decoder, and the simulation."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import torch
from torch import nn

from frdw.benchmarks import baselines
from frdw.benchmarks.baselines import Classify, PlainUpdate
from frdw.benchmarks.timing import Samples, in_turn, time_ms
from frdw.benchmarks.workload import (
    BATCH,
    MIN_SAMPLES,
    STEP,
    Workload,
)
from frdw.decoder.classifier import Classifier, Part
from frdw.decoder.predictors import Predictor
from frdw.decoder.streaming import Decoder
from frdw.dsp.csp import csp_filters
from frdw.dsp.features import log_variance
from frdw.evaluation.tabulation import tabulate
from frdw.method.pipeline import Pipeline
from frdw.method.stopping import StoppingRule, update_lengths
from frdw.models.csp_svm import fit_pipeline, freeze
from frdw.models.network_module import NetworkModule
from frdw.models.networks.csp_transformer import PlainCSPTransformer
from frdw.models.networks.fast.csp_transformer import CSPTransformer
from frdw.models.networks.fast.eegnet import EEGNet


def update_eegnet(load: Workload, device: str) -> Iterator[Samples]:
    module, classify = _ensemble(load, EEGNet, EEGNet.to_braindecode, device)
    yield _updates(load, module.frozen_parts(load.task)[0].predictor, classify)


def update_csp_transformer(load: Workload, device: str) -> Iterator[Samples]:
    module, classify = _ensemble(load, CSPTransformer, PlainCSPTransformer, device)
    yield _updates(load, module.frozen_parts(load.task)[0].predictor, classify)


def update_csp_svm(load: Workload, device: str) -> Iterator[Samples]:
    """The within-subject RBF machine, whose cost grows with its training windows."""
    windows = load.aligned_windows()
    filters = csp_filters(windows.trials.class_covariances(load.shape.n_classes)[:, 0], 4)
    places = windows.places()
    features = np.concatenate([log_variance(filters, batch) for batch in windows.batches(places)])
    pipeline = fit_pipeline(features, windows.trials.labels, places.trials, "rbf", 0.1)
    yield _updates(load, freeze(filters, pipeline), baselines.csp_svm(filters, pipeline))


def simulation(load: Workload, device: str) -> Iterator[Samples]:
    """Ours fills the table at every length. The baseline is spared those below the minimum."""
    module, classify = _ensemble(load, EEGNet, EEGNet.to_braindecode, device)
    module, pipeline = module.to(device), _pipeline(load)
    raw, whitener = load.test.raw[..., : load.shape.n_times], pipeline.whitener
    assert whitener is not None
    whiteners = np.broadcast_to(whitener, (len(raw), *whitener.shape))
    trials = replace(load.test, raw=raw, whiteners=whiteners)
    lengths = update_lengths(load.shape.n_times, STEP)
    shown, plain = lengths >= MIN_SAMPLES, PlainUpdate(classify, whitener[0], load.shape.n_times)
    tables = {}

    def ours() -> None:
        tables["ours"] = tabulate(module, [0], pipeline, trials)[0]

    def baseline() -> None:
        batches = np.array_split(raw, range(BATCH, len(raw), BATCH))
        each = [[plain(batch[..., :n_seen]) for n_seen in lengths[shown]] for batch in batches]
        tables["baseline"] = np.concatenate(each, axis=1).swapaxes(0, 1)

    ours()
    samples = in_turn(ours, baseline, device, rounds=load.size(5, 1))
    difference = np.abs(tables["ours"][:, shown] - tables["baseline"]).max()
    yield Samples(samples.ours, samples.baseline, difference=float(difference))


def _ensemble(
    load: Workload, kind: Any, plain: Callable[[Any, int], nn.Module], device: str
) -> tuple[NetworkModule, Classify]:
    """Untrained members, which cost the same, with norms that have seen data; and plain copies."""
    network = kind(load.task, members=load.members, seed=0)
    windows = load.aligned_windows()
    network.prepare(windows.trials.class_covariances(load.shape.n_classes)[:, 0])
    with torch.no_grad():
        for batch, _ in islice(windows, load.size(10, 1)):
            network(batch)
    copies = [plain(network, member) for member in range(load.members)]
    return NetworkModule(network), baselines.torch_ensemble(copies, device)


def _pipeline(load: Workload) -> Pipeline:
    """One that has heard its first trials, so that each update aligns."""
    settings = replace(load.data.settings, start_samples=0)
    pipeline = load.data.training_set.pipeline(settings, load.alignment)
    pipeline.with_online_state(load.test.select(slice(2 * load.alignment.n_trials)))
    return pipeline


def _updates(load: Workload, predictor: Predictor, classify: Classify) -> Samples:
    """Each trial goes to one side and then the other. No threshold is met, so all run to N."""
    pipeline, n_times = _pipeline(load), load.shape.n_times
    rule = StoppingRule(MIN_SAMPLES, math.inf)
    decoder = Decoder(pipeline, Classifier((Part(predictor, (0,)),), rule))
    plain = PlainUpdate(classify, np.asarray(pipeline.whitener)[0], n_times)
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
