"""The two fast networks against their plain forms: braindecode, and stock torch layers."""

import numpy as np
import onnx
import onnxruntime
import pytest
import torch
from torch.nn import functional as F

from frdw.errors import FrdwError
from frdw.models.networks.csp_transformer import CSPTransformer
from frdw.models.networks.eegnet import EEGNet, stock_name
from frdw.models.networks.plain import PlainCSPTransformer, plain_name
from frdw.models.task import Task

TASKS = [Task(22, 100, 4, 250), Task(3, 150, 2, 250), Task(2, 33, 3, 140, n_bands=2)]
KINDS = [EEGNet, CSPTransformer]
SMALL = Task(3, 40, 2, 250)


def windows(task, batch=6, seed=0, n_times=None):
    generator = torch.Generator().manual_seed(seed)
    return 10 * torch.randn(batch, task.n_signals, n_times or task.n_times, generator=generator) + 2


def scrambled(kind, task, members=2):
    """A network without dropout in which no weight is at its initial value."""
    rates = {"dropout": 0.0} | ({"encoder_dropout": 0.0} if kind is CSPTransformer else {})
    network = kind(task, members=members, seed=0, **rates)
    mixing = np.random.default_rng(0).normal(size=(task.n_classes, task.n_signals, 50))
    network.prepare(mixing @ mixing.swapaxes(1, 2))
    torch.manual_seed(0)
    with torch.no_grad():
        for parameter in network.parameters():
            parameter += 0.3 * torch.randn_like(parameter)
        for seed in range(12):
            network(windows(task, seed=seed))
    return network


def plain(network, member):
    if isinstance(network, EEGNet):
        return network.to_braindecode(member), stock_name
    return PlainCSPTransformer(network, member), plain_name


def run_onnx(graph, batch):
    session = onnxruntime.InferenceSession(graph, providers=["CPUExecutionProvider"])
    return session.run(["probabilities"], {"windows": batch.numpy()})[0]


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("training", [True, False])
def test_logits_gradients_and_statistics_equal_the_plain_form(kind, task, training):
    network = scrambled(kind, task).double().train(training)
    references = [plain(network, member) for member in range(2)]
    batch, labels = windows(task, seed=99).double(), torch.arange(6) % task.n_classes
    logits = network(batch)
    sum(F.cross_entropy(each, labels) for each in logits).backward()
    for member, (reference, rename) in enumerate(references):
        expected = reference(batch)
        F.cross_entropy(expected, labels).backward()
        torch.testing.assert_close(logits[member], expected, atol=1e-9, rtol=1e-7)
        parameters = dict(reference.named_parameters())
        assert {rename(name) for name, _ in network.named_parameters()} == set(parameters)
        for name, parameter in network.named_parameters():
            ours, theirs = parameter.grad[member], parameters[rename(name)].grad
            torch.testing.assert_close(ours.flatten(), theirs.flatten(), atol=1e-9, rtol=1e-6)
        for name, ours in network.member_state(member).items():
            theirs = reference.state_dict()[rename(name)]
            torch.testing.assert_close(ours.flatten(), theirs.flatten(), atol=1e-9, rtol=1e-7)


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("kind", KINDS)
def test_single_precision_and_onnx_match_the_plain_form(kind, task):
    network, batch = scrambled(kind, task).eval(), windows(task, seed=99)
    graph = network.to_onnx()
    onnx.checker.check_model(graph, full_check=True)
    with torch.no_grad():
        expected = torch.stack([plain(network, member)[0](batch) for member in range(2)])
        torch.testing.assert_close(network(batch), expected, atol=1e-4, rtol=0)
    for size in (1, 6):
        probabilities = run_onnx(graph, batch[:size])
        np.testing.assert_allclose(probabilities, expected.softmax(-1).mean(0)[:size], atol=1e-5)


@pytest.mark.parametrize("n_times", [4, 10, 31, 64, 333])
def test_the_transformer_takes_any_length(n_times):
    network, batch = scrambled(CSPTransformer, SMALL, 1), windows(SMALL, n_times=n_times)
    for training in (True, False):
        expected = PlainCSPTransformer(network.train(training))(batch).detach()
        torch.testing.assert_close(network(batch)[0], expected, atol=1e-4, rtol=0)
    probabilities = run_onnx(network.to_onnx(any_length=True), batch)
    np.testing.assert_allclose(probabilities, expected.softmax(-1), atol=1e-5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("settings", "message"),
    [({"members": 0}, "model.members"), ({"members": 1, "dropout": 1}, "model.dropout")],
)
def test_bad_settings_are_named(kind, settings, message):
    with pytest.raises(FrdwError, match=message):
        kind(SMALL, seed=0, **settings)
