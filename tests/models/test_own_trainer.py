"""The public modules, DataModules and simulation under a user's own Trainer."""

import numpy as np
import pytest
import torch
from braindecode.augmentation import Mixup, TimeReverse
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from torch.utils.data import DataLoader, TensorDataset

import frdw
from tests import mine
from tests.run.sources import stream, tiny_source

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")
SOURCE = tiny_source()
DATA = frdw.WithinSubject(SOURCE, 1, aug="none")
PROBE = 5 * torch.randn(5, 4, 150, generator=torch.Generator().manual_seed(0))
# How to make each, and what it needs besides its checkpoint.
MODULES = {
    "own network": (
        lambda: frdw.NetworkModule(mine.Net(4, 2), 0.05),
        lambda: {"net": mine.Net(4, 2)},
    ),
    "own pipeline": (lambda: frdw.SklearnModule(mine.pipeline()), lambda: {"trust": ["pyriemann"]}),
    "eegnet": (lambda: frdw.make_module("eegnet", DATA, members=2), dict),
    "csp_transformer": (lambda: frdw.make_module("csp_transformer", DATA, blocks=1), dict),
    "csp_svm": (lambda: frdw.make_module("csp_svm", DATA), dict),
    "filterbank": (lambda: frdw.make_module("filterbank", DATA), dict),
}


def trainer(*callbacks, **options):
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    saves = any(isinstance(callback, ModelCheckpoint) for callback in callbacks)
    options = {"max_epochs": 2, "accelerator": "cpu", "enable_checkpointing": saves} | options
    return Trainer(callbacks=list(callbacks), **quiet, **options)


def plain_loader(loader):
    return DataLoader(TensorDataset(*map(torch.cat, zip(*loader, strict=True))), 50)


@pytest.mark.parametrize(("make", "needs"), MODULES.values(), ids=MODULES)
def test_any_loader_lightnings_callbacks_and_a_checkpoint(make, needs, tmp_path):
    module, best = make(), ModelCheckpoint(tmp_path, monitor="val/loss")
    train, validation = map(plain_loader, (DATA.train_dataloader(), DATA.val_dataloader()))
    own = trainer(best, EarlyStopping("val/loss"))
    own.fit(module, train, validation)
    again = type(module).load_from_checkpoint(best.best_model_path, weights_only=True, **needs())
    (scores,) = own.test(module, validation, ckpt_path="best", verbose=False)
    torch.testing.assert_close(again.eval()(PROBE), module.eval()(PROBE))
    X, y = validation.dataset.tensors
    assert scores["test/accuracy"] == pytest.approx((again(X).argmax(1) == y).float().mean().item())
    loss = torch.nn.functional.cross_entropy(again(X), y).item()
    assert scores["test/loss"] == pytest.approx(loss, abs=1e-5)


def test_a_checkpoint_names_no_code_that_is_not_trusted(tmp_path):
    for name, message in (("own pipeline", "pyriemann.estimation"), ("own network", "net=MyNet")):
        module, own = MODULES[name][0](), trainer()
        own.fit(module, DATA)
        own.save_checkpoint(tmp_path / "last.ckpt")
        with pytest.raises(frdw.FrdwError, match=message):
            type(module).load_from_checkpoint(tmp_path / "last.ckpt", weights_only=True)


@pytest.mark.parametrize("split", ["within", "loso"])
def test_the_objects_give_what_the_job_gives(split):
    settings = {"tau": "auto", "calibrate": True, "timed_trials": 2}
    keys = {"model": "csp_svm", "aug": "none", "subjects": [1], "split": split}
    job = frdw.evaluate(SOURCE, online=settings | {"n_ea": 4}, **keys).results
    simulation = frdw.OnlineSimulation(**settings)
    data = DATA if split == "within" else frdw.LeaveOneSubjectOut(SOURCE, 1, aug="none", n_ea=4)

    def fitted(data):
        trainer().fit(module := frdw.make_module("csp_svm", data), data)
        return module

    module = fitted(data)
    (validated,) = trainer(simulation).validate(module, data, verbose=False)
    if split == "within":
        module = fitted(data := data.but(retrain=True))
    else:
        simulation.unaligned = fitted(data.but(alignment=None))
    (logged,) = trainer(simulation).test(module, data, verbose=False)
    assert validated["val/itr"] == pytest.approx(job.validation_itr.iloc[-1])
    for row in job.itertuples():
        for name in ("accuracy", "decision_s", "itr", "itr_from_cue", "itr_with_rest"):
            assert logged[f"test/{row.strategy}/{name}"] == pytest.approx(getattr(row, name))
        assert logged[f"test/{row.strategy}/update_ms_mean"] > 0


class Wholly(LightningModule):
    """A module that knows nothing of frdw."""

    def __init__(self):
        super().__init__()
        self.net = mine.Net(4, 2)

    def forward(self, x):
        return self.net(x)

    def training_step(self, batch, _):
        return torch.nn.functional.cross_entropy(self(batch[0]), batch[1])

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), 0.05)


def test_one_module_of_any_kind_goes_through_algorithm_2():
    torch.manual_seed(0)
    data = frdw.LeaveOneSubjectOut(SOURCE, 1, aug="none", n_ea=4)
    module, simulation = Wholly(), frdw.OnlineSimulation(tau=0.5, timed_trials=1)
    own = trainer(simulation)
    own.fit(module, data)
    (logged,) = own.test(module, data, verbose=False)
    assert logged["test/frdw/decision_s"] == pytest.approx(0.24)
    assert logged["test/ea_frdw/decision_s"] == pytest.approx((4 * 0.6 + 12 * 0.24) / 16)
    rows = simulation.outcome.decisions[-16:]
    live = stream(simulation.decoder, SOURCE.load("1").test, (97,))
    assert [d.confidence for d in live] == pytest.approx([r["confidence"] for r in rows], abs=1e-4)


def test_the_splits_are_made_in_setup_and_keep_the_subject_out():
    def n_trials(loader):
        return len(loader.trials.labels)

    loso = frdw.LeaveOneSubjectOut(frdw.dataset("synthetic", n_train=20, n_test=6), 2, aug="none")
    assert not loso._loaded
    loso.setup("fit")
    assert [split.subject for split in loso.training_set.splits] == ["1", "3"]
    assert (n_trials(loso.train_dataloader()), n_trials(loso.val_dataloader())) == (32, 8)
    assert n_trials(DATA.but(retrain=True).train_dataloader()) == 24
    ((X, y),) = DATA.test_dataloader()
    assert X.shape == (16, 4, 150) and y.tolist() == SOURCE.load("1").test[0].labels.tolist()


def test_braindecodes_augmentations_change_training_batches_only():
    data = frdw.WithinSubject(SOURCE, 1, aug={"name": "none", "transforms": [TimeReverse(1.0)]})
    for name, order in (("train_dataloader", -1), ("val_dataloader", 1)):
        ours, plain = (next(iter(getattr(each, name)()))[0].numpy() for each in (data, DATA))
        np.testing.assert_array_equal(ours, plain[..., ::order])
    mixed = frdw.WithinSubject(SOURCE, 1, aug={"name": "none", "transforms": [Mixup(2.0)]})
    shares = next(iter(mixed.train_dataloader()))[1]
    assert shares.sum(1).tolist() == pytest.approx([1] * 64) and (shares.min(1).values > 0.1).any()
    own = trainer()
    own.fit(frdw.NetworkModule(mine.Net(4, 2)), mixed)
    assert own.callback_metrics["train/loss"] > 0


def test_retraining_plays_back_a_schedule_that_watched_validation():
    def make():
        schedule = {"_target_": torch.optim.lr_scheduler.ReduceLROnPlateau, "patience": 0}
        return frdw.NetworkModule(mine.Net(4, 2), 0.1, scheduler=schedule | {"threshold": 0.99})

    first, second = make(), make()
    trainer(max_epochs=4).fit(first, DATA)
    second.repeat(first)
    trainer(max_epochs=4).fit(second, DATA.but(retrain=True))
    assert np.ravel(second.rates) == pytest.approx([0.1, 0.1, 0.01, 0.001])


def test_what_cannot_be_honest_is_refused():
    module = frdw.make_module("csp_svm", DATA)
    trainer().fit(module, DATA)
    cases = [
        ({"tau": "auto"}, DATA.but(retrain=True), "no trial is left"),
        ({}, DATA.test_dataloader(), "needs unfiltered trials"),
    ]
    for settings, data, message in cases:
        with pytest.raises(frdw.FrdwError, match=message):
            trainer(frdw.OnlineSimulation(**settings)).test(module, data)


def fitted_svm(data):
    module = frdw.make_module("csp_svm", data)
    trainer().fit(module, data)
    return module


def test_a_tuning_is_not_carried_over_to_other_settings_or_another_subject():
    simulation, module = frdw.OnlineSimulation(tau="auto", timed_trials=0), fitted_svm(DATA)
    trainer(simulation).validate(module, DATA, verbose=False)
    trainer(simulation).test(module, DATA.but(min_samples=120), verbose=False)
    assert min(row["n_samples"] for row in simulation.outcome.decisions) == 120
    other = frdw.WithinSubject(SOURCE, 2, aug="none", min_samples=120, retrain=True)
    with pytest.raises(frdw.FrdwError, match=r"Call trainer\.validate"):
        trainer(simulation).test(fitted_svm(other), other, verbose=False)


def test_the_callback_may_stop_sooner_than_the_datamodule():
    data = DATA.but(alignment="running")
    simulation = frdw.OnlineSimulation(min_samples=30, tau=0.5, timed_trials=0)
    trainer(simulation).test(fitted_svm(data), data, verbose=False)
    live, rows = stream(simulation.decoder, SOURCE.load("1").test), simulation.outcome.decisions
    assert {each.n_samples for each in live} == {30}
    assert [d.confidence for d in live] == pytest.approx(
        [r["confidence"] for r in rows[-16:]], 1e-4
    )


def test_val_itr_is_logged_while_fitting_and_the_modules_mode_is_kept():
    module, simulation = Wholly(), frdw.OnlineSimulation(timed_trials=0)
    stopper = EarlyStopping("val/itr", mode="max", patience=1, min_delta=1000)
    own = trainer(simulation, stopper, max_epochs=9)
    own.fit(module, DATA)
    assert own.current_epoch == 2
    last = own.callback_metrics["val/itr"].item()
    module.eval()
    assert own.validate(module, DATA, verbose=False)[0]["val/itr"] == pytest.approx(last)
    assert not any(layer.training for layer in module.modules())


def test_a_network_is_adapted_under_the_trainers_inference_mode():
    module, confidences = frdw.make_module("eegnet", DATA), []
    for adapter in (lambda model, X, y: None, mine.MinimiseEntropy()):
        simulation = frdw.OnlineSimulation(adapt=adapter, timed_trials=1)
        trainer(simulation).test(module, DATA, verbose=False)
        confidences.append([row["confidence"] for row in simulation.outcome.decisions])
    assert confidences[0][0] == confidences[1][0] and confidences[0] != confidences[1]
