"""What is pooled, what is kept apart, and the figures that come of it."""

import os
import re

import numpy as np
import pytest
from scipy import stats

from frdw.reporting.contents import make_report
from tests.reporting.made_up import (
    page_of,
    rows_of,
    shown_in,
    stored,
    table_of,
    write_run,
)

RESULTS, TESTS = "results_mi3_within", "tests_fw_mi3_within"


def mean(path, strategy, measure="itr"):
    return np.mean(list(stored(path, strategy, measure).values()))


def test_seeds_are_averaged_within_a_subject_and_never_counted_as_subjects(tmp_path):
    write_run(tmp_path / "a", {"seed": 0})
    write_run(tmp_path / "b", {"seed": 1}, subjects=("1",))
    values = {}
    for strategy in ("fw", "frdw"):
        a, b = (stored(tmp_path / name, strategy) for name in "ab")
        values[strategy] = [(a["1"] + b["1"]) / 2, a["2"], a["3"]]
    (row,) = rows_of(tmp_path, RESULTS, strategy="FRDW")
    assert (row["n_subjects"], row["n_seeds"]) == (3, 2)
    assert row["itr"] == pytest.approx(np.mean(values["frdw"]))
    assert row["gain_percent"] == pytest.approx(100 * (row["itr"] / np.mean(values["fw"]) - 1))
    (test,) = rows_of(tmp_path, TESTS)
    assert test["n_subjects"] == 3
    assert test["p"] == pytest.approx(stats.ttest_rel(values["frdw"], values["fw"]).pvalue)


def test_ea_strategies_gain_over_ea_fw_and_the_best_is_bold(tmp_path):
    write_run(tmp_path, {"split": "loso"})
    table = table_of(tmp_path, "results_mi3_loso")
    gain = 100 * (mean(tmp_path, "ea_frdw") / mean(tmp_path, "ea_fw") - 1)
    assert table.frame.gain_percent.iloc[-1] == pytest.approx(gain)
    assert [row for row, key in table.bold if key == "itr"] == [table.frame.itr.idxmax()]


@pytest.mark.parametrize(
    ("key", "value", "labels"),
    [
        ("online.tau", 0.8, [None, "online.tau=0.8"]),
        ("window", 200, [None, "window=200"]),
        ("model.lr", 0.01, [None, "model.lr=0.01"]),
        ("model.members", 11, [None, "model.members=11"]),
        ("trainer.max_epochs", 5, [None, "trainer.max_epochs=5"]),
        ("dataset.tmin", 0.5, [None, "dataset.tmin=0.5"]),
        ("online.n_ea", 5, [None, "online.n_ea=5"]),
    ],
)
def test_any_other_setting_makes_another_variant(tmp_path, key, value, labels):
    write_run(tmp_path / "a", model="eegnet")
    write_run(tmp_path / "b", {key: value, "seed": 1}, model="eegnet")
    rows = rows_of(tmp_path, RESULTS, strategy="FRDW")
    assert [row["settings"] for row in rows] == labels
    expected = sorted(mean(tmp_path / name, "frdw") for name in "ab")
    assert sorted(row["itr"] for row in rows) == pytest.approx(expected)


def test_a_grid_needs_no_labels_but_its_odd_one_out_gets_one(tmp_path):
    for aug in ("none", "overlap", "fr"):
        write_run(tmp_path / f"svm_{aug}", aug=aug)
        write_run(tmp_path / aug, {"model.lr": 0.1} if aug == "fr" else {}, model="eegnet", aug=aug)
    rows = rows_of(tmp_path, RESULTS, strategy="FW")
    assert [row["settings"] for row in rows] == [None, None, "model.lr=0.1", None, None, None]


def test_the_same_job_twice_counts_once_with_its_fuller_timing(tmp_path):
    harmless = {"threads": 4, "experiment": "timing", "dataset.root": "x", "logger.name": "wandb"}
    unused = {"model.members": 11, "trainer.max_epochs": 3, "online.tau": 0.7}
    write_run(tmp_path / "timing", harmless | unused | {"online.timed_trials": 900})
    write_run(tmp_path / "within")
    write_run(tmp_path / "other_seed", {"seed": 1, "online.timed_trials": 100})
    (row,) = rows_of(tmp_path, RESULTS, strategy="FRDW")
    both = [mean(tmp_path / name, "frdw") for name in ("within", "other_seed")]
    assert row["itr"] == pytest.approx(np.mean(both))
    assert rows_of(tmp_path, "timing_mi3_within")[0]["update_ms_mean"] == (900 + 100) / 2
    assert make_report(tmp_path).warnings == []


def test_of_twins_that_disagree_the_newer_counts_with_a_warning(tmp_path):
    write_run(tmp_path / "new")
    write_run(tmp_path / "old", salt="other data")
    os.utime(tmp_path / "old" / "results.csv", (1e9, 1e9))
    (row,) = rows_of(tmp_path, RESULTS, strategy="FRDW")
    assert row["itr"] == pytest.approx(mean(tmp_path / "new", "frdw"))
    (warning,) = make_report(tmp_path).warnings
    assert "only the newer, new, counts" in warning


def test_the_ablation_pairs_the_same_subjects_and_stays_out_of_the_main_table(tmp_path):
    write_run(tmp_path / "with")
    write_run(tmp_path / "without", {"online.replicate": False}, n_done=2, status="running")
    assert len(rows_of(tmp_path, RESULTS, strategy="FRDW")) == 1
    for row in rows_of(tmp_path, "ablation_mi3_within"):
        values = stored(tmp_path / row["replication"], "frdw")
        assert row["itr"] == pytest.approx((values["1"] + values["2"]) / 2)
        assert "incomplete: 2 of 3 subjects" in row["remark"]
    (row,) = rows_of(tmp_path / "without", RESULTS, strategy="FRDW")
    assert row["settings"] == "online.replicate=false"


def test_another_recipe_is_tested_against_the_papers_on_the_same_recordings(tmp_path):
    write_run(tmp_path / "paper")
    write_run(tmp_path / "fewer_trials", {"dataset.drop_artifacts": True})
    write_run(tmp_path / "fast", {"recipe": "fast", "online.tau": "auto"}, model="filterbank")
    (row,) = rows_of(tmp_path, "tests_recipes_itr_from_cue_mi3_within")
    fast, paper = (stored(tmp_path / name, "frdw", "itr_from_cue") for name in ("fast", "paper"))
    expected = stats.ttest_rel(list(fast.values()), list(paper.values()))
    assert (row["t"], row["p"]) == pytest.approx((expected.statistic, expected.pvalue))


def test_one_subject_gives_not_defined_with_the_reason(tmp_path):
    write_run(tmp_path, subjects=("1",))
    (row,) = rows_of(tmp_path, TESTS)
    assert (row["p"], row["remark"]) == (None, "not defined: fewer than two subjects")
    assert not re.search("not defined|corrected", page_of(tmp_path), re.IGNORECASE)


@pytest.mark.parametrize("abstain", [True, False])
def test_abstentions_are_shown_where_there_are_any(tmp_path, abstain):
    write_run(tmp_path, {"online.abstain": abstain, "online.tau": 0.95})
    assert ("No answer" in shown_in(table_of(tmp_path, RESULTS))) == abstain
    assert ("No answer" in page_of(tmp_path)) == abstain


def test_runs_without_test_trials_are_listed_by_validation_itr(tmp_path):
    for tau, itr in ((0.5, 20.0), (0.6, 31.0), (0.7, 25.0)):
        folder = write_run(tmp_path / str(tau), {"validate_only": True, "online.tau": tau})
        folder.note(validation_itr=itr)
    rows = rows_of(tmp_path, "tuning")
    assert [row["settings"] for row in rows] == [f"online.tau={tau}" for tau in (0.6, 0.7, 0.5)]
    assert make_report(tmp_path).tally == "3 jobs: 3 finished."
