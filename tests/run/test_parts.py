"""Users' parts in a job: what each is given, and what is refused or has no effect."""

import json
import re

import numpy as np
import pytest
import torch
from lightning.pytorch import LightningModule
from lightning.pytorch.callbacks import EarlyStopping
from numpy.testing import assert_allclose
from torch.nn.functional import cross_entropy

import frdw
from tests import mine
from tests.run.launch import TINY, read_rows, train
from tests.run.sources import assert_same, stream, tiny_source

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SOURCE = frdw.dataset("synthetic", n_train=24, n_test=8, n_channels=4)
QUICK = {"subjects": [1], "aug": "none", "online__timed_trials": 0, "trainer__max_epochs": 3}
SEEN = []


class Lit(LightningModule):
    """Has no validation_step and no test_step."""

    sign = 1

    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.net = mine.Plain(n_chans, n_outputs)

    def forward(self, x):
        return self.net(x)

    def training_step(self, batch, batch_idx):
        self.outputs = [self(batch[0])]  # kept with their gradients, as for logging
        SEEN.append((self.trainer.datamodule.options.retrain, self.current_epoch, *batch))
        return cross_entropy(self(batch[0]), batch[1] if self.sign > 0 else 1 - batch[1])

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), 0.1)


class Contrary(Lit):
    sign = -1


class Watchful(Lit):
    def validation_step(self, batch, batch_idx):
        self.log("mine", float(self.current_epoch))  # worse in every epoch

    def configure_callbacks(self):
        return EarlyStopping("mine", patience=2)

    def configure_optimizers(self):
        optimizer = super().configure_optimizers()
        schedule = torch.optim.lr_scheduler.ReduceLROnPlateau(optimizer, patience=0)
        return {"optimizer": optimizer, "lr_scheduler": schedule, "monitor": "mine"}


class Scaling(Lit):
    def on_after_batch_transfer(self, batch, dataloader_idx):
        return 100 * batch[0], batch[1]


class Broken(Lit):
    def training_step(self, batch, batch_idx):
        return batch[2]


@pytest.fixture(autouse=True)
def _not_exported(monkeypatch):
    """The exporter is slow, and tests/test_contract.py holds its graphs to the networks."""

    def refuse(*_):
        raise frdw.decoder.own_parts.CannotSave("Not exported.")

    monkeypatch.setattr("frdw.models.networks.own.TorchNetwork.to_onnx", refuse)
    SEEN.clear()


def test_a_lightning_modules_own_loss_is_what_trains():
    easy = mine.load(60)
    right, contrary = (
        frdw.evaluate(easy, model=model, **QUICK | {"trainer__max_epochs": 8}).results.accuracy[0]
        for model in (Lit, Contrary)
    )
    assert right > 0.9 and contrary < 0.7  # its best epoch is about as good as guessing


def test_it_is_retrained_for_its_best_number_of_epochs(tmp_path):
    frdw.evaluate(
        SOURCE, model=Watchful, out=tmp_path, logger="csv", **QUICK | {"trainer__max_epochs": 9}
    )
    curve = [row for row in read_rows(tmp_path / "metrics.csv") if row["val/accuracy/1/fit"]]
    scores = [(float(r["val/accuracy/1/fit"]), -float(r["val/loss/1/fit"])) for r in curve]
    assert len(scores) == 3  # its own early stopping
    assert max(epoch for retrain, epoch, *_ in SEEN if retrain) == scores.index(max(scores))
    module = frdw.NetworkModule.load_from_checkpoint(
        tmp_path / "weights/1/frdw.ckpt", net=Watchful(4, 2), weights_only=True
    )
    assert isinstance(module.to_torch(), Watchful)


def test_batch_info_says_where_each_window_is_from():
    data = frdw.LeaveOneSubjectOut(SOURCE, 2, aug="none", batch_info=True, alignment="none")
    own = [
        frdw.WithinSubject(SOURCE, s, aug="none").training_set.splits[0].trials() for s in (1, 3)
    ]
    X, y, info = next(iter(data.train_dataloader()))
    assert set(info["subject"].tolist()) == {0, 1} and not info["session"].any()
    for window, label, subject, trial in zip(X, y, info["subject"], info["trial"], strict=True):
        assert label == own[subject].labels[trial]
        assert np.isin(window.numpy(), own[subject].filtered[trial]).all()
    assert len(next(iter(data.val_dataloader()))) == 2


def test_sessions_are_counted_over_training_and_test(real_data):
    data = frdw.dataset("mi3", root=real_data / "bnci2014-004")
    batches = frdw.WithinSubject(data, 4, aug="none", batch_info=True).train_dataloader()
    assert set(next(iter(batches))[2]["session"].tolist()) == {0, 1, 2}
    rows = frdw.evaluate(data, model="csp_svm", **QUICK).decisions
    assert set(rows.session) == {4, 5}
    answered = rows.dropna()
    assert_allclose(answered[["p_left_hand", "p_right_hand"]].max(axis=1), answered.confidence)


@pytest.mark.parametrize("aug", ["fr", "prefix"])
@pytest.mark.parametrize("fill", ["zero", "reflect", mine.pad_with_noise_level])
def test_training_windows_are_filled_in_the_same_way(fill, aug):
    def first_batch(fill):
        data = frdw.WithinSubject(SOURCE, 1, aug=aug, fill=fill, filter="causal")
        return next(iter(data.train_dataloader()))[0].numpy()

    for window, replicated in zip(first_batch(fill), first_batch("replicate"), strict=True):
        n_real = next((n for n in range(1, 150) if replicated[0, n] == replicated[0, 0]), 150)
        prefix, widths = replicated[:, :n_real], ((0, 0), (0, 150 - n_real))
        mode = {"zero": "constant", "reflect": "reflect"}.get(fill)
        assert_allclose(window, np.pad(prefix, widths, mode) if mode else fill(prefix, 150), 1e-5)


def test_an_adapter_sees_each_test_trial_once_it_is_over_and_no_label():
    def watch(model, X, y):
        SEEN.append((X, y))

    result = frdw.evaluate(SOURCE, model=mine.Nearest(), online__adapt=watch, **QUICK)
    SEEN.clear()
    stream(result.decoders["1"], SOURCE.load("1").test)
    assert [(X.shape, y) for X, y in SEEN] == [((1, 4, 150), None)] * 8
    assert all(np.array_equal(X[..., :60], X[..., 60:120]) for X, _ in SEEN)


@pytest.mark.parametrize("split", ["within", "loso"])
def test_adapting_goes_on_from_the_calibration_trials(split):
    keys = {"calibration": 3, "split": split, "online__n_ea": 5, "online__adapt": mine.recentre}
    result = frdw.evaluate(SOURCE, model=mine.Nearest(), **keys, **QUICK)
    (test,) = SOURCE.load("1").test
    rest = type(test)(test.signal, test.cues[3:], test.labels[3:])
    live = stream(result.decoders["1"], [rest])
    assert_allclose([each.confidence for each in live], result.decisions.confidence[-5:], atol=1e-5)


def test_parts_by_their_names_on_the_command_line(tmp_path, capsys):
    parts = (
        *("model=sklearn", "model.estimator._target_=tests.mine.Nearest", "aug=none", "split=loso"),
        *("online.fill._target_=tests.mine.pad_with_noise_level", "subjects=[1]"),
        *("+online.alignment._target_=tests.mine.Scale", "+online.alignment.n_first=5"),
        *("online.adapt=tests.mine.recentre", "stop=custom", "stop._target_=tests.mine.Quantile"),
        *("preprocess.channels=[C3,C4]", "preprocess.sfreq=125"),
    )
    train(tmp_path, *TINY, *parts)
    lengths = [
        row["n_samples"] for row in read_rows(tmp_path / "decisions.csv", strategy="ea_fw_short")
    ]
    assert lengths == ["75"] * 5 + ["30"] * 11
    decoder = frdw.Decoder.load(tmp_path / "decoders/1", trust=["tests"])
    assert (len(decoder.ch_names), decoder.sfreq) == (4, 250)
    assert_same(stream(decoder, tiny_source().load("1").test), tmp_path)
    with pytest.raises(frdw.FrdwError, match=r"Nearest.*Quantile.*Scale.*recentre"):
        frdw.Decoder.load(tmp_path / "decoders/1")


def test_an_adapted_network_is_not_saved_and_the_run_says_so(tmp_path):
    adapt = "online.adapt._target_=tests.mine.MinimiseEntropy"
    train(tmp_path, *TINY, "subjects=[1]", "model.members=1", "aug=none", adapt)
    notes = json.loads((tmp_path / "run.json").read_text())["notes"]
    assert any(note.startswith("No decoder is saved") and "online.adapt" in note for note in notes)
    assert not (tmp_path / "decoders").exists()


def test_val_itr_can_stop_training(tmp_path):
    stopper = EarlyStopping("val/itr", mode="max", patience=1, min_delta=1000)
    keys = QUICK | {"trainer__max_epochs": 9, "model__members": 1}
    frdw.evaluate(SOURCE, callbacks=[stopper], out=tmp_path, logger="csv", **keys)
    assert sum(bool(row["val/itr/1/fit"]) for row in read_rows(tmp_path / "metrics.csv")) == 2


def test_the_profiler_reports(caplog):
    frdw.evaluate(SOURCE, model=mine.Plain, trainer__profiler="simple", **QUICK)
    assert "FIT Profiler Report" in caplog.text


class Square:
    matrix = np.eye(3)

    def partial_fit(self, trial):
        pass


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"model": Broken},
            r"Training Broken on .*see batch_info.* failed.*test_parts.py.*IndexError",
        ),
        ({"online__fill": "zeros"}, "online.fill=zeros is not allowed. Did you mean zero"),
        ({"online__fill": lambda prefix, n: prefix}, "must return the shape"),
        ({"online__fill": "zero", "online__replicate": False}, "Give only online.fill"),
        ({"online__fill": "none", "model": "eegnet"}, "needs a model that takes any length"),
        ({"online__fill": "none", "model": "braindecode"}, "needs a model that takes any length"),
        ({"online__alignment": 3}, "Choose from: initial, running, riemann, none"),
        ({"online__alignment": mine.Twice}, "needs the method partial_fit"),
        ({"online__alignment": Square}, r"shape \(4, 4\), but it has \(3, 3\)"),
        ({"online__adapt": lambda model, X: None}, "The adapter <lambda> failed"),
        ({"online__adapt": lambda model, X, y: mine.Nearest()}, "change the given one in place"),
        ({"online__adapt": {"rate": 0.1}}, "online.adapt needs your code's name"),
        ({"callbacks": [EarlyStopping("val/itr")]}, 'Give it mode="max"'),
    ],
)
def test_a_part_that_cannot_work_is_refused(keys, message):
    with pytest.raises(frdw.FrdwError, match=re.compile(message, re.DOTALL)):
        frdw.evaluate(SOURCE, **{"model": mine.Nearest()} | QUICK | keys)


@pytest.mark.parametrize(
    ("keys", "start"),
    [
        ({"model": "eegnet", "trainer__precision": "bf16-mixed"}, "trainer.precision"),
        ({"trainer__profiler": "simple"}, "trainer.profiler"),
        ({"stop": mine.Twice(), "online__tau": "auto"}, "online.tau=auto"),
        ({"model": "filterbank", "online__fill": "zero"}, "online.fill"),
        ({"batch_info": True}, "batch_info"),
        ({"online__ea_memory": 5}, "online.ea_memory"),
        ({"model": Lit, "model__lr": 0.1}, "model.lr"),
        ({"model": Lit, "optimizer": "sgd"}, "optimizer"),
        ({"model": Scaling}, "Scaling.on_after_batch_transfer"),
        ({"model": Lit}, None),
        ({}, None),
    ],
)
def test_a_setting_without_effect_is_named(keys, start):
    keys = {"model": "csp_svm", "validate_only": True} | QUICK | {"trainer__max_epochs": 1} | keys
    notes = [note for note in frdw.evaluate(SOURCE, **keys).notes if note.kind == "no_effect"]
    assert [note.split(" has no effect")[0][: len(start)] for note in notes] == [start] * bool(
        start
    )
