"""Runs that the report must not take for what they are not."""

import numpy as np
import pytest

from frdw.method.chance import imbalance_remark
from frdw.reporting.contents import make_report
from tests.reporting.made_up import (
    axes_of,
    rows_of,
    stored,
    table_of,
    words,
    write_run,
)

OWN_RULE = {"stop": {"name": "custom", "_target_": "mine.Rule", "patience": 2}}
SGD = {"optimizer.name": "sgd", "scheduler.name": "cosine", "callbacks.early.patience": 3}


@pytest.mark.parametrize(
    ("model", "changes", "n_variants"),
    [
        ("csp_svm", {}, 1),
        ("filterbank", {}, 1),
        ("csp_svm", {"model._target_": "frdw.models.specs.SklearnSpec"}, 1),
        ("eegnet", {}, 2),
    ],
)
def test_optimisers_set_apart_only_models_that_have_one(tmp_path, model, changes, n_variants):
    write_run(tmp_path / "a", changes, model=model, subjects=("1",))
    write_run(tmp_path / "b", changes | SGD | {"seed": 1}, model=model, subjects=("1",))
    rows = rows_of(tmp_path, "variants")
    assert len(rows) == n_variants
    assert bool(rows[0]["training"]) == (model == "eegnet")


def test_the_default_optimiser_is_not_named_because_other_models_have_none(tmp_path):
    for model in ("csp_svm", "eegnet"):
        write_run(tmp_path / model, model=model, subjects=("1",))
    assert [row["settings"] for row in rows_of(tmp_path, "variants")] == [None, None]


@pytest.mark.parametrize("split", ["all", "pooled"])
def test_a_job_that_only_makes_decoders_is_finished(tmp_path, split):
    write_run(tmp_path / "final", {"split": split}).note(validation_itr=12.0)
    report = make_report(tmp_path)
    assert (report.tally, report.warnings) == ("1 job: 1 finished.", [])
    assert "It made decoders, and scored no trial." in rows_of(tmp_path, "jobs")[0]["detail"]
    write_run(tmp_path / "tested")
    assert [row["status"] for row in rows_of(tmp_path, "jobs")] == ["finished"] * 2
    assert [row["folders"] for row in rows_of(tmp_path, "variants")] == ["tested"]


@pytest.mark.parametrize("split", ["within", "loso"])
def test_an_own_stopping_rule_meets_fixed_windows_and_no_tau(tmp_path, split):
    write_run(tmp_path, OWN_RULE | {"split": split})
    report = make_report(tmp_path)
    assert not report.warnings
    assert not [plot for plot in report.plots if plot.name.startswith(("tau", "min_samples"))]
    assert set(report.frames[f"curves_mi3_{split}"].curve) == {"fixed"}
    (row,) = rows_of(tmp_path, "variants")
    assert row["tau"] is None
    assert row["settings"] == "stop=custom stop._target_=mine.Rule stop.patience=2"

    (line,) = axes_of(tmp_path, f"decision_times_mi3_{split}")[0].lines
    mean_s = np.mean(list(stored(tmp_path, "frdw", "decision_s").values()))
    assert line.get_xdata()[1:] @ np.diff(line.get_ydata()) == pytest.approx(mean_s)


def test_an_own_rule_that_is_the_threshold_fares_the_same_at_equal_time(tmp_path):
    write_run(tmp_path / "own", OWN_RULE)
    write_run(tmp_path / "stock", {"online.tau": 0.83})
    first, second = (
        row["mean_difference"] for row in rows_of(tmp_path, "tests_equal_time_mi3_within")
    )
    assert first == pytest.approx(second)
    assert first != 0


@pytest.mark.parametrize(
    ("dataset", "model", "changes", "reason"),
    [
        ("mi3", "eegnet", {"online.alignment": "running"}, "after each decision"),
        ("mi1", "csp_svm", {}, "counts of votes"),
        ("mi1", "ensemble", {"model.kinds": ["eegnet", "csp_svm"]}, "counts of votes"),
        ("mi1", "ensemble", {}, None),
        ("mi3", "csp_svm", {}, None),
    ],
)
def test_wrong_figures_of_the_first_release_are_marked_and_never_pooled(
    tmp_path, dataset, model, changes, reason
):
    names = {"dataset": dataset, "model": model, "subjects": ("1",)}
    write_run(tmp_path / "old", changes, **names, version="0.1.0")
    write_run(tmp_path / "new", changes | {"seed": 1}, **names)
    warnings = make_report(tmp_path).warnings
    rows = rows_of(tmp_path, f"results_{dataset}_within", strategy="FRDW")
    marked = [row["itr"] for row in rows if "frdw 0.1.0: run it again" in (row["remark"] or "")]
    if reason:
        (warning,) = warnings
        assert warning.startswith("Run again: old.")
        assert reason in warning
        assert (len(rows), marked) == (2, [stored(tmp_path / "old", "frdw")["1"]])
    else:
        assert (len(rows), marked, warnings) == (1, [], [])


def test_the_remark_on_unequal_classes_stands_beside_the_figures(tmp_path):
    note = f"Subject 2: {imbalance_remark([70, 30], 0.24)}"
    write_run(tmp_path / "a", dataset="synthetic").note(notes=["Something else.", note])
    write_run(tmp_path / "b", dataset="synthetic", aug="fr")
    table = table_of(tmp_path, "results_synthetic_within")
    assert list(table.frame.remark[::3]) == ["unequal classes", ""]
    assert note in words(tmp_path)
    assert "Something else." not in words(tmp_path)
