"""The transcribed figures, held against each other, and when they stand beside ours."""

import itertools
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from frdw.method.itr import itr
from frdw.reporting.published import figures
from tests.reporting.made_up import NINE, rows_of, table_of, write_run

pytestmark = pytest.mark.usefixtures("no_drawing")
GRID = list(itertools.product(("eegnet", "csp_transformer", "csp_svm"), ("none", "overlap", "fr")))


def mi1(model, aug, strategy, measure, subject=""):
    return figures()["mi1", "within", model, aug, strategy, subject, measure]


def test_every_cell_of_the_papers_tables_is_there():
    counts = Counter(key[-1] for key in figures())
    assert counts["itr"] == 18 * 9 + 3 * 9 * (2 + 4)
    assert counts["accuracy"] == 3 * 9 * (2 + 4)
    assert sum(n for measure, n in counts.items() if measure.startswith("p_")) == 27 + 54 + 27
    assert sum(n for measure, n in counts.items() if measure.endswith("replication")) == 36
    assert counts["update_ms_mean"] == counts["update_ms_sd"] == 9


@pytest.mark.parametrize(("model", "aug"), GRID)
def test_the_subjects_give_the_printed_means_and_p_values(model, aug):
    fw, frdw = ([mi1(model, aug, name, "itr", s) for s in NINE] for name in ("fw", "frdw"))
    assert np.mean(fw) == pytest.approx(mi1(model, aug, "fw", "itr"), abs=0.01)
    assert np.mean(frdw) == pytest.approx(mi1(model, aug, "frdw", "itr"), abs=0.01)
    p = stats.ttest_rel(fw, frdw).pvalue
    assert p == pytest.approx(mi1(model, aug, "frdw", "p_against_fw"), abs=0.001)


def test_each_subjects_fixed_window_itr_is_that_of_a_whole_number_of_trials():
    possible = np.array([itr(right / 288, 4, 0.4) for right in range(289)])
    for (model, aug), subject in itertools.product(GRID[:3], NINE):
        assert np.abs(possible - mi1(model, aug, "fw", "itr", subject)).min() < 0.011


def test_the_printed_gains_follow_from_the_printed_itrs():
    gains = {key[:-2]: value for key, value in figures().items() if key[-1] == "gain_percent"}
    assert len(gains) == 81
    for (*cell, strategy), gain in gains.items():
        dynamic, fixed = (figures()[*cell, s, "", "itr"] for s in (strategy, strategy[:-4] + "fw"))
        assert 100 * (dynamic / fixed - 1) == pytest.approx(gain, abs=0.25)


@pytest.mark.parametrize(("model", "aug"), GRID[3:])
def test_the_ablation_repeats_the_main_table(model, aug):
    assert mi1(model, aug, "frdw", "itr_with_replication") == mi1(model, aug, "frdw", "itr")


@pytest.mark.parametrize(("model", "aug"), GRID)
def test_the_misprint_that_the_report_warns_of(model, aug):
    rest = model, aug, "frdw", "", "p_against_fw"
    assert figures()["mi2", "within", *rest] == figures()["mi3", "loso", *rest]


def test_the_papers_figures_stand_beside_a_run_at_its_settings(tmp_path):
    write_run(tmp_path, {"split": "loso", "online.tau": 0.6}, subjects=NINE)
    rows = rows_of(tmp_path, "results_mi3_loso")
    assert [row["published_itr"] for row in rows] == [17.07, None, 33.77, 18.05, None, 31.89]
    assert rows[0]["remark"] is None
    assert [row["published_p"] for row in rows_of(tmp_path, "tests_fw_mi3_loso")] == [0.072, 0.066]
    assert rows_of(tmp_path, "tests_ea_mi3_loso")[0]["published_p"] == 0.519


def test_mi1_also_gets_subjects_ablation_and_timings(tmp_path):
    cut = {"model.members": 3, "trainer.max_epochs": 20}
    for replicate in (True, False):
        changes = cut | {"online.replicate": replicate}
        write_run(tmp_path / str(replicate), changes, dataset="mi1", model="csp_transformer")
    (row,) = rows_of(tmp_path, "subjects_itr_mi1_within", strategy="FRDW, paper's")
    assert (row["subject 1"], row["mean"]) == (101.19, 57.18)
    rows = rows_of(tmp_path, "ablation_mi1_within")
    assert [(r["replication"], r["published_itr"]) for r in rows] == [
        ("without", 55.16),
        ("with", 57.18),
    ]
    (row,) = rows_of(tmp_path, "timing_mi1_within")
    assert row["published_update_ms_mean"] == 20.3
    assert row["training"] == "3 members, max 20 epochs"
    assert row["remark"] == "not the paper's nine subjects"


@pytest.mark.parametrize(
    ("key", "value"),
    [("online.tau", 0.8), ("online.min_samples", 50), ("window", 200), ("dataset.tmin", 0.5)],
)
def test_other_settings_get_no_published_figure_and_a_reason(tmp_path, key, value):
    write_run(tmp_path, {key: value})
    table = table_of(tmp_path, "results_mi3_within")
    assert not any(column.key.startswith("published") for column in table.shown)
    assert f"The paper has no figures for {key}={value}." in table.notes


@pytest.mark.parametrize(
    ("dataset", "changes"), [("mi3", {"recipe": "fast"}), ("synthetic", {"dataset.name": "mi3"})]
)
def test_nor_do_other_recipes_or_data_that_only_bear_the_name(tmp_path, dataset, changes):
    write_run(tmp_path, changes, dataset=dataset)
    assert {row["published_itr"] for row in rows_of(tmp_path, "results_mi3_within")} == {None}
