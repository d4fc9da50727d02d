"""The transcribed figures, held against each other, and when they stand beside ours."""

import itertools
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from frdw.method.itr import itr
from frdw.reporting.contents import make_report
from frdw.reporting.loading.jobs import find_jobs
from frdw.reporting.loading.studies import make_studies
from frdw.reporting.statistics.published import departures, figures, has_papers_settings
from tests.reporting.made_up import (
    NINE,
    page_of,
    rows_of,
    shown_in,
    table_of,
    words,
    write_run,
)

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
    names = {"dataset": "mi1", "model": "csp_transformer"}
    for replicate in (True, False):
        changes = cut | {"online.replicate": replicate}
        write_run(tmp_path / str(replicate), changes, **names, subjects=NINE)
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
    assert "other training: 11 members, max 100 epochs, and here 3 members" in words(tmp_path)


def test_a_figure_stands_beside_the_papers_only_on_the_same_subjects(tmp_path):
    write_run(tmp_path / "mi3", subjects=("4",))
    frames = make_report(tmp_path / "mi3").frames.values()
    assert {x for f in frames for x in f.filter(like="published").to_numpy().flat} == {None}
    assert "these are not its nine subjects" in words(tmp_path / "mi3")
    write_run(tmp_path / "mi1", dataset="mi1", subjects=("1", "3"))
    (row,) = rows_of(tmp_path / "mi1", "results_mi1_within", strategy="FRDW")
    same = np.mean([mi1("csp_svm", "none", "frdw", "itr", subject) for subject in "13"])
    assert (row["published_itr"], row["published_accuracy"]) == (pytest.approx(same), None)
    assert f"an ITR of {same:.1f} for this model." in words(tmp_path / "mi1")
    assert "paper's best" not in words(tmp_path / "mi1")


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *(("online.tau", 0.8), ("online.min_samples", 50), ("window", 200), ("online.step", 5)),
        *(("dataset.tmin", 0.5), ("dataset.drop_artifacts", True), ("dataset.validation", 0.3)),
        *(("filter.order", 2), ("aug.stride", 50), ("aug.share", 0.5), ("aug.transforms", ["x"])),
        *(("model.lr", 0.01), ("model.f1", 16), ("model._target_", "mine.Net"), ("model.order", 2)),
        *(("optimizer.weight_decay", 0.1), ("scheduler.name", "cosine"), ("stop.name", "margin")),
        *(("callbacks.early.patience", 3), ("trainer.gradient_clip_val", 1), ("not_yet.a_key", 1)),
    ],
)
def test_other_settings_get_no_published_figure_and_a_reason(tmp_path, key, value):
    write_run(tmp_path, {key: value}, model="eegnet", aug="fr", subjects=NINE, n_trials=4)
    table = table_of(tmp_path, "results_mi3_within")
    assert not any(heading.startswith("Paper") for heading in shown_in(table))
    typed = {"aug.transforms": "[x]", "dataset.drop_artifacts": "true"}.get(key, value)
    assert f"The paper has no figures for {key}={typed}." in table.notes


def variants_of(folder):
    runs = [job.run for job in find_jobs(folder)]
    return [variant for study in make_studies(runs) for variant in study.variants]


@pytest.mark.parametrize("split", ["within", "loso"])
@pytest.mark.parametrize("dataset", ["mi1", "mi2", "mi3"])
def test_todays_defaults_are_the_papers(tmp_path, dataset, split):
    """A new key fails this until frdw/run/upgrade.py has its default."""
    for model, aug in GRID[::4]:
        names = {"dataset": dataset, "model": model, "aug": aug}
        write_run(tmp_path / model, {"split": split}, **names, subjects=("1",))
    variants = variants_of(tmp_path)
    assert [departures(variant) for variant in variants] == [[]] * 3
    assert all(map(has_papers_settings, variants))


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"model.kernel": "rbf", "model.C": 0.1, "online.step": 10, "window": 150}, []),
        ({"optimizer.name": "sgd", "cache_gb": 1, "online.rest_s": 3, "seed": 4}, []),
        ({"model.kernel": "rbf", "split": "loso"}, ["model.kernel=rbf"]),
        ({"model.n_components": 2, "model.C": 1}, ["model.C=1", "model.n_components=2"]),
        ({"dataset.window": 200}, ["window=200"]),
        ({"stop": {"name": "custom", "_target_": "R"}}, ["stop._target_=R", "stop.name=custom"]),
        ({"aug.stride": None}, ["aug.stride=null"]),
    ],
)
def test_a_departure_is_what_changes_the_result(tmp_path, changes, expected):
    write_run(tmp_path, changes, aug="overlap", subjects=("1",))
    assert sorted(departures(*variants_of(tmp_path))) == expected


@pytest.mark.parametrize(("restart", "remark"), [(False, "not strict"), (True, None)])
def test_only_a_strict_recipe_stands_beside_the_paper_without_remark(tmp_path, restart, remark):
    write_run(tmp_path / "paper", subjects=NINE)
    changes = {"recipe": "fast", "filter.causal": True, "filter.restart": restart}
    write_run(tmp_path / "fast", changes, model="filterbank", subjects=NINE)
    frames = make_report(tmp_path).frames
    for name in ("results", "subjects_itr", "tests_recipes_itr"):
        assert frames[f"{name}_mi3_within"].remark.iloc[-1] == remark
    assert page_of(tmp_path).count("filter.restart=true keeps them out") == (not restart)
    assert not frames["results_mi3_within"].remark[0]


@pytest.mark.parametrize(
    ("dataset", "changes"), [("mi3", {"recipe": "fast"}), ("synthetic", {"dataset.name": "mi3"})]
)
def test_nor_do_other_recipes_or_data_that_only_bear_the_name(tmp_path, dataset, changes):
    write_run(tmp_path, changes, dataset=dataset, subjects=NINE)
    assert {row["published_itr"] for row in rows_of(tmp_path, "results_mi3_within")} == {None}
