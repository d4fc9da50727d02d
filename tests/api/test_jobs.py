import json
import logging
import random
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from lightning.pytorch.callbacks import EarlyStopping
from lightning.pytorch.loggers import CSVLogger
from threadpoolctl import threadpool_info

import frdw
from frdw import report
from frdw.run import trainers
from tests import mine
from tests.run.launch import TINY, read_rows, train
from tests.run.sources import stream

SIZES = {"n_subjects": 2, "n_train": 24, "n_test": 16, "n_channels": 4}
DATA = frdw.dataset("synthetic", **SIZES)
SVM = {"model": "csp_svm", "aug": "none", "online__timed_trials": 0}


def test_evaluate_equals_the_command(tmp_path):
    train(tmp_path, *TINY, "model=csp_svm", "aug=none", "online.tau=0.8", "online.timed_trials=0")
    result = frdw.evaluate(DATA, online={"tau": 0.8}, **SVM)
    for name in ("results", "decisions", "tests"):
        written = pd.read_csv(tmp_path / f"{name}.csv", dtype={"subject": str})
        given = getattr(result, name)
        assert list(given.columns) == list(written.columns)
        kept = [column for column in given if column != "undefined"]
        pd.testing.assert_frame_equal(given[kept], written[kept], check_dtype=False)
    assert list(result.decoders) == ["1", "2"]


def test_it_leaves_the_caller_as_it_was(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FRDW_CACHE", str(tmp_path / "cache"))
    keys = {"aug": "none", "subjects": 1, "trainer": {"max_epochs": 1}, "threads": 2}
    frdw.evaluate(DATA, **keys)  # which imports libraries that add filters of their own

    def state():
        loggers = [logging.getLogger(name) for name in ("", "lightning.pytorch")]
        return (
            (torch.get_num_threads(), [pool["num_threads"] for pool in threadpool_info()]),
            (list(warnings.filters), [(each.level, list(each.handlers)) for each in loggers]),
            (random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()),  # noqa: NPY002
        )

    before = state()
    frdw.evaluate(DATA, seed=5, **keys)
    assert state() == before
    assert not list(tmp_path.iterdir()) and capfd.readouterr() == ("", "")


def test_objects_reach_the_folder_and_the_report(tmp_path):
    keys = {"aug": [mine.swap_classes], "stop": mine.Twice(0.55), "optimizer": torch.optim.RMSprop}
    keys |= {"callbacks": [EarlyStopping("val/loss", min_delta=9, patience=1)], "subjects": [2]}
    result = frdw.evaluate(DATA, model=mine.Net, out=tmp_path / "${a}", logger="csv", **keys)
    config = json.loads((tmp_path / "${a}/run.json").read_text())["config"]
    assert config["stop"]["_target_"] == "Twice(tau=0.55)"
    assert config["model"]["net"]["_target_"] == "tests.mine.Net"
    assert sum(bool(row["val/loss/2/fit"]) for row in read_rows(tmp_path / "${a}/metrics.csv")) == 2
    report.main([str(tmp_path)])
    assert set(result.results.model) == {"Net"} and "Net" in (tmp_path / "report.html").read_text()


def test_a_lightning_logger_of_ones_own(tmp_path):
    result = frdw.evaluate(DATA, subjects=[1], logger=CSVLogger(tmp_path, "", ""), **SVM)
    logged = float(read_rows(tmp_path / "metrics.csv")[-1]["test/frdw/itr"])
    assert logged == pytest.approx(result.results.itr.iloc[-1])


def test_a_recipe_sets_only_the_datasets_keys_that_were_not_given():
    def start(data, **keys):
        keys |= {"recipe": "accurate", "window": 100, "subjects": [1], **SVM}
        return frdw.evaluate(data, **keys).decoders["1"].description.start_samples

    assert start(DATA) == start(mine.load()) == 125
    assert start(frdw.dataset("synthetic", tmin=1.0, **SIZES)) == 250
    assert start(mine.load(), dataset={"tmin": 0.2}) == 50


@pytest.mark.parametrize(("keys", "n_trials"), [({"subjects": [1]}, [32, 40]), ({}, [64, 64])])
def test_fit_trains_on_every_trial(keys, n_trials, monkeypatch):
    counts, fit = [], trainers.fit

    def counted(module, data, *rest):
        counts.append(len(data.train_dataloader().trials.labels))
        fit(module, data, *rest)

    monkeypatch.setattr(trainers, "fit", counted)
    decoder = frdw.fit(DATA, **keys, **SVM)
    assert counts == n_trials  # across subjects, as ever, the validation trials only validate
    assert len(stream(decoder, DATA.load("1").test, (250,))) == 16


def test_split_all_on_the_command_line_is_fit(tmp_path):
    train(tmp_path, *TINY, "subjects=[1]", "recipe=fast", "split=all")
    saved, fitted = (
        frdw.Decoder.load(tmp_path / "decoders/1"),
        frdw.fit(DATA, subjects=1, recipe="fast"),
    )
    recordings = DATA.load("1").test
    assert stream(saved, recordings, (250,)) == stream(fitted, recordings, (250,))
    assert not read_rows(tmp_path / "results.csv")
    report.main([str(tmp_path)])


def test_unequal_classes_are_remarked_on():
    X, y = mine.arrays(40)
    test = np.r_[np.flatnonzero(y == "a")[:7], np.flatnonzero(y == "b")[:3]]
    data = frdw.from_arrays(X, y, sfreq=250, unit="uV", test=(mine.arrays(40, 1)[0][test], y[test]))
    with pytest.warns(UserWarning, match=r"always guessing the largest .* 29.7 bits/min"):
        frdw.evaluate(data, online__tau=0.5, **SVM)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"modle": "eegnet"}, "Did you mean model"),
        ({"model": "eegnt"}, "Did you mean eegnet"),
        ({"online": {"taw": 0.5}}, "no key online.taw"),
        ({"online": {"tau": 2}}, "online.tau=2 is not allowed"),
        ({"model": {"name": "csp_svm", "lr": 0.1}}, "model has no key lr"),
        ({"logger": "csv"}, "Give out="),
        ({"experiment": "within"}, "is for sweeps"),
        ({"subjects": [9]}, 'no subject "9"'),
        ({"dataset": "mi3"}, "first argument"),
    ],
)
def test_bad_keywords_name_the_fix(keys, message):
    with pytest.raises(frdw.FrdwError, match=message):
        frdw.evaluate(DATA, **keys)


def test_importing_frdw_imports_nothing_else():
    code = "import sys, frdw; print({'numpy', 'torch', 'hydra', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
    assert all(getattr(frdw, name).__doc__ for name in frdw.__all__)
