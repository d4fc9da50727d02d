"""What base.Network promises, for every kind."""

from functools import partial

import numpy as np
import pytest
import torch

from frdw.models.networks.fast.csp_transformer import CSPTransformer
from frdw.models.networks.fast.eegnet import EEGNet
from frdw.models.networks.zoo import BraindecodeNetwork
from frdw.models.task import Task
from tests.models.networks.helpers import run_onnx, windows

TASK = Task(3, 150, 2, 250)
KINDS = {
    "eegnet": EEGNet,
    "csp_transformer": CSPTransformer,
    "braindecode": partial(BraindecodeNetwork, name="ShallowFBCSPNet", options={}),
}


@pytest.fixture(params=KINDS)
def build(request):
    return partial(KINDS[request.param], TASK)


def same(first, second):
    return all(torch.equal(first[name], second[name]) for name in first)


def train(network, member=slice(None)):
    optimizer = torch.optim.SGD(network.parameters(), lr=0.01)
    network(windows(TASK))[member].square().mean().backward()
    optimizer.step()
    return network


def test_the_seed_and_the_members_place_fix_its_start(build):
    before = torch.get_rng_state()
    small, large, other = (
        build(members=2, seed=0),
        build(members=3, seed=0),
        build(members=1, seed=1),
    )
    assert torch.equal(before, torch.get_rng_state())
    assert all(same(small.member_state(i), large.member_state(i)) for i in range(2))
    assert not same(small.member_state(0), small.member_state(1))
    assert not any(same(small.member_state(i), other.member_state(0)) for i in range(2))


def test_dropout_follows_torchs_seed(build):
    network, found = build(members=1, seed=0), []
    for seed in (0, 0, 1):
        torch.manual_seed(seed)
        found.append(network(windows(TASK)))
    assert torch.equal(found[0], found[1])
    assert not torch.equal(found[0], found[2])


def test_a_members_loss_moves_only_its_own_weights(build):
    states = []
    for member in (0, slice(0, 0)):  # the second loss is of nobody's logits
        torch.manual_seed(0)
        network = train(build(members=2, seed=0), member)
        states.append([network.member_state(i) for i in range(2)])
    assert not same(states[0][0], states[1][0])
    assert same(states[0][1], states[1][1])


def test_one_member_can_be_put_back(build):
    network = build(members=2, seed=0)
    kept, start = network.member_state(0), network.eval()(windows(TASK))
    trained = train(network.train()).eval()(windows(TASK))
    network.load_member_state(0, kept)
    assert not torch.allclose(start[0], trained[0])
    torch.testing.assert_close(network(windows(TASK)), torch.stack([start[0], trained[1]]))


def test_the_state_dict_and_the_graph_hold_all_that_was_learnt(build):
    network, fresh = build(members=2, seed=0), build(members=2, seed=1)
    network.prepare(np.stack([np.diag([1.0, 2, 3]), np.diag([3.0, 2, 2])]))
    fresh.load_state_dict(train(network).state_dict())
    expected = network.eval()(windows(TASK)).softmax(-1).mean(0).detach()
    np.testing.assert_allclose(run_onnx(fresh.to_onnx(), windows(TASK)), expected, atol=1e-5)


@pytest.mark.parametrize("batch", [windows(TASK, 1), torch.zeros(4, 3, 150)], ids=["one", "flat"])
def test_degenerate_batches_train(build, batch):
    network = build(members=2, seed=0)
    logits = network(batch)
    logits.sum().backward()
    assert logits.shape == (2, len(batch), 2)
    assert all(p.grad.isfinite().all() for p in network.parameters() if p.grad is not None)
