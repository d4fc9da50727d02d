"""One's own code by `_target_`: it reaches the results, the report and the saved decoder."""

import json
from dataclasses import dataclass
from pathlib import Path

import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import frdw
from frdw import predict, report
from frdw.data.source import Source
from frdw.models.networks.base import Network
from frdw.models.specs import NetworkSpec, SingleSpec
from frdw.run import trainers
from tests import mine
from tests.run.launch import TINY, read_rows, train
from tests.run.sources import assert_same, stream, tiny_source

ONE = (*TINY, "subjects=[1]", "aug=none")
NET = (*ONE, "model=torch", "model.net._target_=tests.mine.Net", "model.lr=0.05")
PIPELINE = (*ONE, "model=sklearn", "model.estimator._target_=tests.mine.pipeline")
RECORDINGS = tiny_source().load("1").test


def notes(folder):
    return " ".join(json.loads((folder / "run.json").read_text())["notes"])


def curve(folder, key):
    return [float(row[key]) for row in read_rows(folder / "metrics.csv") if row.get(key)]


def test_a_network_needs_no_trust_and_its_weights_are_kept(tmp_path):
    train(tmp_path, *NET, "+model.net.width=3", "model.members=2", "split=loso", "online.n_ea=4")
    decoder = frdw.Decoder.load(tmp_path / "decoders/1")
    assert_same(stream(decoder, RECORDINGS, (97,)), tmp_path)
    assert read_rows(tmp_path / "results.csv")[0]["model"] == "tests.mine.Net"
    nets = [mine.Net(4, 2, width=3) for _ in range(2)]
    path = tmp_path / "weights/1/ea_frdw.ckpt"
    module = frdw.NetworkModule.load_from_checkpoint(path, net=nets, weights_only=True)
    window = torch.randn(1, 4, 150, generator=torch.Generator().manual_seed(0))
    expected = decoder._classifier(window.numpy(), 150, 14)
    assert module(window).softmax(-1)[0].tolist() == pytest.approx(expected, abs=1e-4)
    assert not torch.equal(nets[0].head.bias, nets[1].head.bias)


def test_a_pipeline_and_a_rule_load_only_on_trust(tmp_path, capsys):
    rule = ("stop=custom", "stop._target_=tests.mine.Twice", "+stop.tau=0.65")
    run = train(tmp_path / "run", *PIPELINE, "+model.estimator.C=3", *rule)
    with pytest.raises(frdw.FrdwError, match=r"pyriemann.estimation.Covariances.*tests.mine.Twice"):
        frdw.Decoder.load(run / "decoders/1")
    with pytest.raises(
        frdw.FrdwError, match=r"frdw: tests.mine.Twice\..*--trust pyriemann --trust"
    ):
        frdw.Decoder.load(run / "decoders/1", trust=["pyriemann"])
    decoder = frdw.Decoder.load(run / "decoders/1", trust=["pyriemann", "tests"])
    decisions = stream(decoder, RECORDINGS, (97,))
    assert_same(decisions, run)
    assert min(d.n_samples for d in decisions) == 70 < max(d.n_samples for d in decisions)
    assert decoder._classifier.parts[0].predictor.estimator[-1].C == 3
    assert read_rows(run / "results.csv")[-1]["tau"] == ""

    trust = ("--trust", "pyriemann", "--trust", "tests")
    predict.main([str(run / "decoders/1"), "synthetic:1", *trust, "--out", str(tmp_path / "p.csv")])
    found = [row["prediction"] for row in read_rows(tmp_path / "p.csv")]
    assert found == [d.label for d in decisions]
    report.main([str(run)])
    assert "tests.mine.pipeline" in (run / "report.html").read_text()
    assert "Warning" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("overrides", "why"),
    [
        ((*NET, "model.net._target_=tests.mine.Unexportable"), "cannot be exported to ONNX"),
        ((*PIPELINE, "model.estimator._target_=tests.mine.with_a_lambda"), "without pickle"),
    ],
)
def test_what_cannot_be_saved_is_scored_all_the_same(overrides, why, tmp_path, capsys):
    train(tmp_path, *overrides)
    assert len(read_rows(tmp_path / "decisions.csv")) == 3 * 16
    assert why in notes(tmp_path) and why in capsys.readouterr().out
    assert not (tmp_path / "decoders").exists()


def test_a_dataset_and_an_augmentation(tmp_path):
    own = ("dataset=custom", "dataset._target_=tests.mine.load", "+dataset.n_trials=60")
    own += (*PIPELINE[-3:], "dataset.window=100")
    plain = read_rows(train(tmp_path / "a", *own) / "results.csv")[0]
    assert (plain["n_trials"], plain["window"]) == ("12", "100") and float(plain["accuracy"]) > 0.8
    swapped = train(tmp_path / "b", *own, "aug.transforms=[{_target_:tests.mine.swap_classes}]")
    assert float(read_rows(swapped / "results.csv")[0]["accuracy"]) < 0.2


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ((*NET, "model.net._target_=tests.mine.WrongShape"), "it returned (8, 2, 1)"),
        ((*NET, "model.net._target_=tests.mine.OneTooMany"), "(batch, 2), one for each class"),
        ((*NET, "model.net._target_=tests.mine.NotANumber"), "gave NaN"),
        ((*NET, "model.net._target_=tests.mine.Raises"), "return x[len(x) // 0]"),
        ((*NET, "model.net._target_=tests.mine.Nope"), "tests.mine has no Nope"),
        ((*NET, "model.net._target_=yours.Net"), "there is no module yours"),
        ((*NET, "model.net._target_=tests.mine.pipeline"), "goes with model=sklearn"),
        ((*NET, "+model.net.depth=2"), "unexpected keyword argument 'depth'"),
        ((*ONE, "model=torch"), "model.net._target_=mine.Net"),
        ((*ONE, "model._target_=tests.mine.Net"), "model=torch model.net._target_=tests.mine.Net"),
        ((*PIPELINE, "model.estimator._target_=tests.mine.Scores"), "must give probabilities"),
        ((*PIPELINE, "model.estimator._target_=sklearn.svm.LinearSVC"), "needs `fit` and"),
        ((*NET, "stop=custom"), "stop._target_=mine.Rule"),
        ((*NET, "stop=custom", "stop._target_=tests.mine.each_class"), "must return True or False"),
        ((*NET, "stop=custom", "stop._target_=tests.mine.Twice", "online.tau=0.7"), "Unset online"),
        ((*NET, "aug.transforms=[{_target_:tests.mine.crop}]"), "must keep the windows' shape"),
        ((*NET, "+optimizer.speed=2"), "unexpected keyword argument 'speed'"),
        ((*NET, "+callbacks.x._target_=tests.mine.Twice"), "one of Lightning's Callbacks"),
        (("dataset=custom", "dataset._target_=tests.mine.missing_file"), "in missing_file"),
    ],
)
def test_faults_are_told_before_training(overrides, message, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(trainers, "fit", lambda *_: pytest.fail("training began"))
    with pytest.raises(SystemExit, match="1"):
        train(tmp_path, *overrides)
    error = capsys.readouterr().err
    assert message in error
    assert str(Path(frdw.__file__).parent) not in error
    assert not (tmp_path / "results.csv").exists()


def test_optimizer_schedule_and_early_stopping(tmp_path):
    watch = "+callbacks.lr._target_=lightning.pytorch.callbacks.LearningRateMonitor"
    options = (*NET, "model.net._target_=tests.mine.Unexportable", watch, "online.timed_trials=0")
    train(tmp_path, *options, "optimizer=sgd", "scheduler=cosine", "trainer.max_epochs=3")
    assert curve(tmp_path, "lr-SGD/1/fit") == pytest.approx([0.05, 0.0375, 0.0125])

    # A threshold that no epoch meets: the rate halves each epoch, and patience runs out.
    stopping = ("callbacks=early_stopping", "callbacks.early_stopping.patience=3")
    stopping += ("+callbacks.early_stopping.min_delta=9", "trainer.max_epochs=50")
    plateau = ("scheduler=plateau", "scheduler.patience=0", "+scheduler.threshold=0.99")
    train(tmp_path, *options, *stopping, *plateau)
    assert curve(tmp_path, "lr-Adam/1/fit") == pytest.approx([0.05, 0.05, 0.025, 0.0125])
    assert len(curve(tmp_path, "train/loss/1/retrain")) <= 4


def test_tensorboard_gets_the_curves_and_the_figures(tmp_path):
    train(tmp_path, *ONE, "logger=tensorboard")
    events = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    assert len(events.Scalars("val/loss/1/fit")) == 2
    itr = float(read_rows(tmp_path / "results.csv")[-1]["itr"])
    assert events.Scalars("test/frdw/itr")[0].value == pytest.approx(itr)


def test_config_dir_adds_ones_own_choices(tmp_path):
    (tmp_path / "conf/model").mkdir(parents=True)
    text = "defaults: [sklearn]\nname: riemann\nestimator:\n  _target_: tests.mine.pipeline\n"
    (tmp_path / "conf/model/riemann.yaml").write_text(text)
    train(tmp_path / "run", f"--config-dir={tmp_path / 'conf'}", *ONE, "model=riemann")
    assert read_rows(tmp_path / "run/results.csv")[0]["model"] == "riemann"


@dataclass(frozen=True, kw_only=True)
class OldSpec(NetworkSpec):
    def network(self, task, seed):
        from frdw.models.networks.fast.eegnet import EEGNet

        return EEGNet(task, members=self.members, seed=seed, f1=2)


def test_the_first_releases_base_classes_and_paths_still_work(tmp_path):
    assert issubclass(NetworkSpec, SingleSpec) and isinstance(tiny_source(), Source)
    assert issubclass(Network, torch.nn.Module)
    keys = [f"~model.{key}" for key in ("f1", "depth", "kernel", "dropout")]
    old = (f"model._target_={__name__}.OldSpec", "dataset._target_=frdw.data.synthetic.Synthetic")
    train(tmp_path, *ONE, *old, *keys)
    assert_same(stream(frdw.Decoder.load(tmp_path / "decoders/1"), RECORDINGS, (97,)), tmp_path)
