import builtins

import numpy as np
import pytest
import torch
from torch import nn

from frdw.errors import FrdwError
from frdw.models.networks import export
from frdw.models.networks.blueprint import fit_to_task
from frdw.models.networks.zoo import BraindecodeNetwork
from frdw.models.task import Task
from tests.models.networks.helpers import run_onnx, windows

NAMES = ["ShallowFBCSPNet", "ATCNet", "EEGConformer"]
MI1 = Task(22, 100, 4, 250)


def build(name, task=MI1, **options):
    return BraindecodeNetwork(task, members=2, seed=0, name=name, options=options)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("n_channels", [3, 22])
@pytest.mark.parametrize("n_times", [100, 150])
def test_the_usual_networks_train_on_the_papers_windows(name, n_channels, n_times):
    task = Task(n_channels, n_times, 4, 250)
    model, batch = fit_to_task(name, task, {}).build(0), windows(task, 2).requires_grad_()
    logits = model(batch)
    logits.square().sum().backward()
    assert logits.shape == (2, 4)
    assert batch.grad[..., : n_times * 3 // 4].abs().sum(dim=(0, 1)).all()
    assert {m.momentum for m in model.modules() if isinstance(m, nn.BatchNorm2d)} == {0.1}


@pytest.mark.parametrize("name", [*NAMES, "SyncNet"])  # which sets its weights as it runs
def test_the_graph_matches_and_is_made_quietly(name, capfd, recwarn):
    network = build(name)
    network(windows(MI1))
    graph = network.to_onnx()
    assert capfd.readouterr() == ("", "")
    assert not recwarn.list
    assert b"site-packages" not in graph
    expected = network.eval()(windows(MI1)).softmax(-1).mean(0).detach()
    for size in (1, 6):
        np.testing.assert_allclose(run_onnx(graph, windows(MI1)[:size]), expected[:size], atol=1e-4)


@pytest.mark.parametrize(
    ("n_times", "options", "spans"),
    [
        (150, {}, (25, 75, 15)),
        (100, {}, (25, 50, 10)),
        (40, {}, (19, 15, 3)),
        (100, {"pool_time_length": 70}, (25, 70, 10)),
    ],
)
def test_spans_shrink_only_as_needed_and_never_against_an_option(n_times, options, spans):
    model = fit_to_task("ShallowFBCSPNet", Task(3, n_times, 2, 250), options).build(0)
    assert (model.filter_time_length, model.pool_time_length, model.pool_time_stride) == spans


def test_options_reach_the_network():
    options = {"activation": "ReLU", "batch_norm_momentum": 0.3}
    model = fit_to_task("EEGNet", MI1, options).build(0)
    assert isinstance(model.elu_1, nn.ReLU)
    assert model.bnorm_1.momentum == 0.3
    assert fit_to_task("EEGNet", MI1, {}).build(0).bnorm_1.momentum == 0.1


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("atcnet", {}, "Did you mean ATCNet"),
        ("shallow", {}, "ShallowFBCSPNet"),
        ("???", {}, "no network"),
        ("ATCNet", {"n_window": 3}, "Did you mean n_windows"),
        ("ATCNet", {"n_chans": 3}, "follows from the dataset"),
        ("ShallowFBCSPNet", {"drop_prob": 7}, "does not work with model.options drop_prob=7"),
        ("ShallowFBCSPNet", {"pool_time_length": 200}, "too short"),
        ("EEGNet", {"activation": "nope"}, "torch.nn layer"),
        ("REVE", {}, "pretrained weights"),
        ("Labram", {}, "pretrained weights"),
        ("DGCNN", {}, "channel positions"),
    ],
)
def test_refusals_say_what_to_do(name, options, message):
    with pytest.raises(FrdwError, match=message):
        build(name, **options)


def test_a_window_that_nothing_fits_is_refused():
    with pytest.raises(FrdwError, match=r"4 samples is too short.*Raise window"):
        build("ShallowFBCSPNet", Task(3, 4, 2, 250))


def test_a_graph_that_ignores_the_weights_is_refused(monkeypatch):
    fill = export.Template.fill
    monkeypatch.setattr(export.Template, "fill", lambda self, states: fill(self, [{}]))
    with pytest.raises(FrdwError, match="cannot be exported"):
        build("ShallowFBCSPNet", Task(2, 60, 2, 250)).to_onnx()


def test_a_torchaudio_that_does_not_load_gets_advice(monkeypatch):
    real = builtins.__import__

    def failing(name, *args, **kwargs):
        if name == "braindecode":
            raise OSError("Could not load this library: libtorchaudio.so")
        return real(name, *args, **kwargs)

    monkeypatch.setattr(builtins, "__import__", failing)
    with pytest.raises(FrdwError, match=r"(?s)libtorchaudio.*pip install"):
        build("Deep4Net")


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_a_network_on_a_gpu_exports():
    network, batch = build("ShallowFBCSPNet").to("cuda").eval(), windows(MI1)
    expected = network(batch.to("cuda")).softmax(-1).mean(0).detach().cpu()
    np.testing.assert_allclose(run_onnx(network.to_onnx(), batch), expected, atol=1e-2)
