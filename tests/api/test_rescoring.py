"""Rescoring gives what a run with the same settings gives."""

from pathlib import Path

import pandas as pd
import pytest

import frdw
from tests.reporting.made_up import write_run

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RELEASE_1 = Path(__file__).parents[1] / "release_1" / "runs"


def after_half_a_second(probabilities, lengths):
    return bool(lengths[-1] >= 120 or probabilities[-1].max() > 0.8)


def evaluate(online, **keys):
    data = frdw.dataset("synthetic", n_train=24, n_test=18, n_channels=4, n_classes=3)
    online = {"step": 15, "timed_trials": 0, "n_ea": 3} | online
    return frdw.evaluate(data, model="csp_svm", aug="none", subjects=[1, 2], online=online, **keys)


@pytest.mark.parametrize(
    ("keys", "first", "online", "stop"),
    [
        ({}, {"tau": "auto"}, {"tau": 0.8, "abstain": True, "rest_s": 1, "min_samples": 70}, None),
        (
            {"split": "loso"},
            {"calibrate": True},
            {"tau": "auto", "clock": "itr_with_rest"},
            "margin",
        ),
        ({"split": "cv", "folds": 2}, {}, {"min_samples": "auto", "accuracy": 0.7}, "streak"),
        ({"calibration": 3}, {"tau": 0.5}, {}, after_half_a_second),
    ],
)
def test_it_equals_a_new_run(tmp_path, keys, first, online, stop):
    before = evaluate(first, out=tmp_path, **keys)
    changes = {"stop": stop} if stop else {}
    expected = evaluate(({} if callable(stop) else first) | online, **keys, **changes)
    ignored = ["validation_itr"] if "folds" in keys else []
    for source in (frdw.load(tmp_path), before):
        found = source.rescore(online=online, **changes)
        pd.testing.assert_frame_equal(
            found.results.drop(columns=ignored), expected.results.drop(columns=ignored)
        )
        pd.testing.assert_frame_equal(found.decisions, expected.decisions)
        assert repr(found) == repr(expected) != repr(before)
    assert ignored or found.validation_itr == pytest.approx(expected.validation_itr)
    assert not found.decoders and frdw.compare({"a": found, "b": expected}).difference[0] == 0
    assert found.plot().axes


@pytest.mark.parametrize("name", ["eegnet_loso", "csp_svm_4_within"])
def test_the_first_releases_folders_give_their_own_figures_again(name):
    run = frdw.load(RELEASE_1 / name)
    columns = ["accuracy", "decision_s", "itr", "itr_with_rest", "kappa", "auc"]
    again = run.rescore(online={"tau": 0.99}).rescore(online={"tau": run.results.tau.max()})
    pd.testing.assert_frame_equal(again.results[columns], run.results[columns])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"online": {"fill": "zero"}}, "online.fill cannot be changed"),
        ({"online": 0.8}, "takes a dict"),
        ({"online": {"tau": 7}}, "online.tau"),
        ({"online": {"min_samples": 999}}, "more than the window"),
        ({"online": {"tau": "auto"}}, "stored none from 60 samples"),
        ({"stop": "thresold"}, "threshold"),
    ],
)
def test_bad_input(tmp_path, changes, message):
    write_run(tmp_path, subjects=("1",))
    with pytest.raises(frdw.FrdwError, match=message):
        frdw.load(tmp_path).rescore(**changes)


def test_it_needs_the_tables_and_never_imports_the_rule_that_a_folder_names(tmp_path):
    write_run(tmp_path, {"stop": {"name": "custom", "_target_": "absent.Rule"}})
    with pytest.raises(frdw.FrdwError, match="Give that, or another, as stop="):
        frdw.load(tmp_path).rescore(online={"abstain": True})
    (tmp_path / "tables" / "2" / "frdw.npz").unlink()
    with pytest.raises(frdw.FrdwError, match=r"needs tables/2/frdw\.npz"):
        frdw.load(tmp_path).rescore(stop="threshold")
