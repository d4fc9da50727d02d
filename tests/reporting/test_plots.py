"""The plotted points, against trial-by-trial loops."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from frdw.method.itr import itr
from frdw.reporting.contents import make_report
from frdw.reporting.curves import keep_curves
from frdw.reporting.runs import read_run
from tests.reporting.made_up import rows_of, stored, write_run

LENGTHS = range(10, 151, 10)


def by_hand(run, subject, min_samples, tau):
    """Accuracy and mean decision time."""
    with np.load(run / "tables" / subject / "frdw.npz") as table:
        outcomes = []
        for trial, label in zip(table["probabilities"], table["labels"], strict=True):
            for length, p in zip(LENGTHS, trial, strict=True):
                if length == 150 or (length >= min_samples and p.max() >= tau):
                    outcomes.append((p.argmax() == label, length / 250))
                    break
    return np.mean(outcomes, axis=0)


def line(axes, label):
    (found,) = [each for each in axes.lines if each.get_label() == label]
    return found.get_xydata()


def test_the_curves(tmp_path, drawn):
    write_run(tmp_path, subjects=("1", "2"))
    make_report(tmp_path)

    def scores(*rule):
        return [by_hand(tmp_path, subject, *rule) for subject in "12"]

    axes = drawn["accuracy_time_mi3_within", "CSP+SVM"]
    fixed = [np.mean(scores(length, 0), axis=0)[::-1] for length in LENGTHS]
    np.testing.assert_allclose(line(axes, "fixed window, each length"), fixed)
    dynamic = line(axes, "dynamic, each tau")
    np.testing.assert_allclose(dynamic[[0, -1]], [fixed[5], fixed[-1]])
    assert np.isclose(dynamic, line(axes, "FRDW")).all(axis=1).any()
    for name, x, rule in (("tau", 0.85, (60, 0.85)), ("min_samples", 30, (30, 0.7))):
        curve = dict(line(drawn[f"{name}_mi3_within", "CSP+SVM, FRDW"], "aug=none"))
        assert curve[x] == pytest.approx(np.mean([itr(p, 2, s) for p, s in scores(*rule)]))
    pairs = [each.get_ydata() for each in drawn["paired_mi3_within", "CSP+SVM"].lines[:2]]
    expected = [[stored(tmp_path, name)[subject] for name in ("fw", "frdw")] for subject in "12"]
    np.testing.assert_allclose(pairs, expected)
    formula = line(drawn["itr_accuracy", "2 classes"], "T = 0.4 s")
    np.testing.assert_allclose(formula[[0, -1]], [[0.5, 0], [1, 150]])


@pytest.mark.parametrize("with_tables", [True, False])
def test_decision_times_average_to_the_mean_one(tmp_path, drawn, with_tables):
    for subject, n_trials in (("1", 20), ("2", 60)):
        write_run(tmp_path / subject, subjects=(subject,), n_trials=n_trials)
        if not with_tables:
            shutil.rmtree(tmp_path / subject / "tables")
    make_report(tmp_path)
    times, decided = line(drawn["decision_times_mi3_within", "CSP+SVM, FRDW"], "aug=none").T
    expected = np.mean([stored(tmp_path / s, "frdw", "decision_s")[s] for s in "12"])
    assert times[1:] @ np.diff(decided) == pytest.approx(expected)


def test_a_swept_threshold_is_one_line_even_without_tables(tmp_path, drawn):
    for tau in (0.9, 0.6):
        write_run(tmp_path / str(tau), {"online.tau": tau}, subjects=("1",))
        shutil.rmtree(tmp_path / str(tau) / "tables")
    make_report(tmp_path)
    expected = [(tau, stored(tmp_path / str(tau), "frdw")["1"]) for tau in (0.6, 0.9)]
    np.testing.assert_allclose(line(drawn["tau_mi3_within", "CSP+SVM, FRDW"], "aug=none"), expected)


def test_the_fixed_window_of_equal_time_is_interpolated(tmp_path, no_drawing):
    write_run(tmp_path, subjects=("1",))
    accuracy, time_s = by_hand(tmp_path, "1", 60, 0.7)
    accuracies, times = np.transpose([by_hand(tmp_path, "1", length, 0) for length in LENGTHS])
    (row,) = rows_of(tmp_path, "tests_equal_time_mi3_within")
    assert row["mean_difference"] == pytest.approx(accuracy - np.interp(time_s, times, accuracies))


def test_many_variants_are_spread_over_several_images(tmp_path, no_drawing):
    for i in range(13):
        write_run(tmp_path / str(i), {"model.C": i + 1}, subjects=("1",), n_trials=4)
    names = [plot.name for plot in make_report(tmp_path).plots if plot.name.startswith("paired")]
    assert names == ["paired_mi3_within", "paired_mi3_within_part2"]


@pytest.mark.parametrize("changes", [{"split": "loso"}, {"online.abstain": True}])
def test_the_kept_points_give_what_the_tables_gave(tmp_path, drawn, changes):
    def lines():
        drawn.clear()
        assert make_report(tmp_path).warnings == []
        return {key: [each.get_xydata() for each in axes.lines] for key, axes in drawn.items()}

    write_run(tmp_path, changes, subjects=("1", "2"))
    whole = lines()
    assert keep_curves(read_run(tmp_path, "run"), tmp_path) == []
    shutil.rmtree(tmp_path / "tables")
    (tmp_path / "decisions.csv").unlink()
    kept = lines()
    assert kept.keys() == whole.keys()
    for key in whole:
        np.testing.assert_allclose(np.vstack(kept[key]), np.vstack(whole[key]), rtol=1e-6)


def test_points_of_format_1_open_and_are_held_against_the_results(tmp_path, no_drawing):
    def report_with(salt):
        write_run(tmp_path, subjects=("1",), salt=salt)
        shutil.rmtree(tmp_path / "tables")
        shutil.copy(Path(__file__).with_name("curves_format_1.npz"), tmp_path / "curves.npz")
        return make_report(tmp_path)

    assert len(report_with("").curves[0].rows) == 15 + 15 + 21
    other = report_with("other data")
    assert other.curves == [] and "curves.npz is not of this results.csv" in other.warnings[0]
