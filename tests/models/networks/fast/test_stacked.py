"""The two fast networks against their plain forms: braindecode, and stock torch layers."""

import numpy as np
import onnx
import pytest
import torch
from scipy.linalg import eigh
from torch.nn import functional as F

from frdw.dsp.timing import at_rate
from frdw.errors import FrdwError
from frdw.models.networks.csp_transformer import PlainCSPTransformer, plain_name
from frdw.models.networks.fast.csp_transformer import CSPTransformer
from frdw.models.networks.fast.eegnet import EEGNet, stock_name
from frdw.models.task import Task
from tests.models.networks.helpers import run_onnx, windows

TASKS = [Task(22, 100, 4, 250), Task(3, 150, 2, 250), Task(2, 33, 3, 140, n_bands=2)]
KINDS = [EEGNet, CSPTransformer]
SMALL = Task(3, 40, 2, 250)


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
            # The first norm's bias has no gradient in training: the second norm cancels it.
            grad = torch.zeros_like(parameter) if parameter.grad is None else parameter.grad
            ours, theirs = grad[member], parameters[rename(name)].grad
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


@pytest.mark.parametrize("kind", KINDS)
def test_single_precision_gradients_match_on_narrow_band_signals(kind):
    """Smooth signals make the lagged moments nearly singular, which is their hardest case."""
    task = TASKS[0]
    times = torch.arange(task.n_times) / task.sfreq
    batch = 30 * torch.sin(2 * torch.pi * 10 * times + windows(task, 16, n_times=1))
    batch += 0.01 * windows(task, 16)
    network = scrambled(kind, task, members=1)
    reference, rename = plain(network, 0)
    logits, expected = network(batch)[0], reference.double()(batch.double())
    torch.testing.assert_close(logits.double(), expected, atol=1e-4, rtol=0)
    (logits.square().mean() + expected.square().mean()).backward()
    for name in ("front.temporal", "front.spatial"):
        ours = network.get_parameter(name).grad.flatten()
        theirs = reference.get_parameter(rename(name)).grad.flatten()
        assert (ours - theirs).norm() < 1e-3 * theirs.norm()


@pytest.mark.filterwarnings("ignore:Parameter .final_layer_with_constraint")
def test_eegnet_starts_from_braindecodes_distributions():
    network = EEGNet(TASKS[0], members=1, seed=0)
    torch.manual_seed(0)
    stock = type(network.to_braindecode())(n_chans=22, n_outputs=4, n_times=100)
    for name, ours in network.named_parameters():
        theirs = stock.get_parameter(stock_name(name))
        assert ours.abs().max().item() == pytest.approx(theirs.abs().max().item(), rel=0.05)
        assert ours.abs().mean().item() == pytest.approx(theirs.abs().mean().item(), rel=0.25)


@pytest.mark.parametrize(("sfreq", "spans"), [(128, (33, 2, 8, 4)), (500, (128, 8, 32, 16))])
def test_eegnets_spans_keep_their_duration(sfreq, spans):
    shortest = at_rate(4, sfreq) * at_rate(8, sfreq)
    task = Task(2, shortest, 2, sfreq)
    network = EEGNet(task, members=1, seed=0).eval()
    stock = network.to_braindecode()
    found = stock.kernel_length, stock.pool1_kernel_size
    assert (*found, stock.depthwise_kernel_length, stock.pool2_kernel_size) == spans
    torch.testing.assert_close(network(windows(task))[0], stock(windows(task)), atol=1e-4, rtol=0)
    with pytest.raises(FrdwError, match=f"at least {shortest} samples"):
        EEGNet(Task(2, shortest - 1, 2, sfreq), members=1, seed=0)


@pytest.mark.parametrize(("n_classes", "n_filters"), [(2, 6), (4, 16)])
def test_prepare_stores_csp_filters(n_classes, n_filters):
    mixing = np.random.default_rng(0).normal(size=(n_classes, 6, 30))
    covariances = mixing @ mixing.swapaxes(1, 2)
    network = CSPTransformer(Task(6, 40, n_classes, 250), members=1, seed=0)
    network.prepare(covariances)
    filters = network.state_dict()["csp"].numpy()
    assert filters.shape == (n_filters, 6)
    shares, expected = eigh(covariances[0], (covariances[0] + covariances[1:].mean(axis=0)) / 2)
    best = expected[:, np.abs(shares - 1).argmax()]
    np.testing.assert_allclose(np.abs(filters[0]), np.abs(best), atol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_members_draw_their_own_dropout(kind):
    network = kind(SMALL, members=2, seed=0)
    network.load_member_state(1, network.member_state(0))
    torch.testing.assert_close(*network.eval()(windows(SMALL)))
    assert not torch.allclose(*network.train()(windows(SMALL)), atol=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_mixed_precision_changes_nothing(kind):
    network = scrambled(kind, SMALL)
    with torch.autocast("cpu", torch.bfloat16):
        logits = network(windows(SMALL))
    assert torch.equal(logits, network(windows(SMALL)))


@pytest.mark.parametrize("kind", KINDS)
def test_every_tensor_follows_the_network_to_its_device(kind):
    """The meta device stands in for a GPU: mixing it with the CPU fails likewise."""
    network = kind(SMALL, members=2, seed=0).to("meta")
    for training in (True, False):
        network.train(training)(windows(SMALL).to("meta")).sum().backward()
    assert network.depthwise.grad.is_meta


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
@pytest.mark.parametrize("kind", KINDS)
def test_a_gpu_gives_the_same_logits_and_gradients(kind):
    found = []
    for device in ("cpu", "cuda"):
        network = scrambled(kind, SMALL).to(device)
        logits = network(windows(SMALL).to(device))
        logits.square().mean().backward()
        found.append((logits.cpu(), network.front.temporal.grad.cpu()))
    torch.testing.assert_close(*found, atol=1e-3, rtol=1e-3)
