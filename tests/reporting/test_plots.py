"""The plotted points, against trial-by-trial loops."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from frdw.method.itr import itr
from frdw.reporting.contents import make_report
from frdw.reporting.loading.curves import keep_curves
from frdw.reporting.loading.runs import read_run
from frdw.reporting.plots.figure import wrapped
from tests.reporting.made_up import (
    axes_of,
    rows_of,
    stored,
    write_run,
)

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


def test_the_curves(tmp_path):
    write_run(tmp_path, subjects=("1", "2"))

    def scores(*rule):
        return [by_hand(tmp_path, subject, *rule) for subject in "12"]

    (axes,) = axes_of(tmp_path, "accuracy_time_mi3_within")
    by_length, dynamic, _, as_run, _ = (x.get_xydata() for x in axes.lines if len(x.get_xdata()))
    fixed = [np.mean(scores(length, 0), axis=0)[::-1] for length in LENGTHS]
    np.testing.assert_allclose(by_length, fixed)
    np.testing.assert_allclose(dynamic[[0, -1]], [fixed[5], fixed[-1]])
    assert np.isclose(dynamic, as_run).all(axis=1).any()
    for name, x, rule in (("tau", 0.85, (60, 0.85)), ("min_samples", 30, (30, 0.7))):
        curve = dict(axes_of(tmp_path, f"{name}_mi3_within")[0].lines[0].get_xydata())
        assert curve[x] == pytest.approx(np.mean([itr(p, 2, s) for p, s in scores(*rule)]))
    pairs = [each.get_ydata() for each in axes_of(tmp_path, "paired_mi3_within")[0].lines[:2]]
    expected = [[stored(tmp_path, name)[subject] for name in ("fw", "frdw")] for subject in "12"]
    np.testing.assert_allclose(pairs, expected)
    formula = line(axes_of(tmp_path, "itr_accuracy")[0], "T = 0.4 s")
    np.testing.assert_allclose(formula[[0, -1]], [[0.5, 0], [1, 150]])


@pytest.mark.parametrize("with_tables", [True, False])
def test_decision_times_average_to_the_mean_one(tmp_path, with_tables):
    for subject, n_trials in (("1", 20), ("2", 60)):
        write_run(tmp_path / subject, subjects=(subject,), n_trials=n_trials)
        if not with_tables:
            shutil.rmtree(tmp_path / subject / "tables")
    times, decided = axes_of(tmp_path, "decision_times_mi3_within")[0].lines[0].get_xydata().T
    expected = np.mean([stored(tmp_path / s, "frdw", "decision_s")[s] for s in "12"])
    assert times[1:] @ np.diff(decided) == pytest.approx(expected)


def test_a_swept_threshold_is_plotted_even_without_tables(tmp_path):
    for tau in (0.9, 0.6):
        write_run(tmp_path / str(tau), {"online.tau": tau}, subjects=("1",))
        shutil.rmtree(tmp_path / str(tau) / "tables")
    expected = [(tau, stored(tmp_path / str(tau), "frdw")["1"]) for tau in (0.6, 0.9)]
    dots = [tuple(dot.get_xydata()[0]) for dot in axes_of(tmp_path, "tau_mi3_within")[0].lines]
    np.testing.assert_allclose(sorted(dots), expected)


def test_the_fixed_window_of_equal_time_is_interpolated(tmp_path):
    write_run(tmp_path, subjects=("1",))
    accuracy, time_s = by_hand(tmp_path, "1", 60, 0.7)
    accuracies, times = np.transpose([by_hand(tmp_path, "1", length, 0) for length in LENGTHS])
    (row,) = rows_of(tmp_path, "tests_equal_time_mi3_within")
    assert row["mean_difference"] == pytest.approx(accuracy - np.interp(time_s, times, accuracies))


def test_many_variants_are_spread_over_several_images(tmp_path):
    for i in range(13):
        write_run(tmp_path / str(i), {"model.C": i + 1}, subjects=("1",), n_trials=4)
    names = [plot.name for plot in make_report(tmp_path).plots if plot.name.startswith("paired")]
    assert names == ["paired_mi3_within", "paired_mi3_within_part2"]


@pytest.mark.parametrize("changes", [{"split": "loso"}, {"online.abstain": True}])
def test_the_kept_points_give_what_the_tables_gave(tmp_path, changes):
    def lines():
        report = make_report(tmp_path)
        assert report.warnings == []
        return {
            plot.name: [each.get_xydata() for axes in plot.figure().axes for each in axes.lines]
            for plot in report.plots
            if not plot.name.startswith("confusion")
        }

    write_run(tmp_path, changes, subjects=("1", "2"))
    whole = lines()
    assert keep_curves(read_run(tmp_path, "run"), tmp_path) == []
    shutil.rmtree(tmp_path / "tables")
    (tmp_path / "decisions.csv").unlink()
    kept = lines()
    assert kept.keys() == whole.keys()
    for key in whole:
        np.testing.assert_allclose(np.vstack(kept[key]), np.vstack(whole[key]), rtol=1e-6)


def test_points_of_format_1_open_and_are_held_against_the_results(tmp_path):
    def report_with(salt):
        write_run(tmp_path, subjects=("1",), salt=salt)
        shutil.rmtree(tmp_path / "tables")
        shutil.copy(Path(__file__).with_name("curves_format_1.npz"), tmp_path / "curves.npz")
        return make_report(tmp_path)

    assert len(report_with("").frames["curves_mi3_within"]) == 15 + 15 + 21
    other = report_with("other data")
    assert "curves_mi3_within" not in other.tables
    assert "curves.npz is not of this results.csv" in other.warnings[0]


def test_a_variant_keeps_its_colour_in_every_plot_and_no_plot_has_a_title(tmp_path):
    for i, aug in enumerate(("none", "fr", "overlap")):
        write_run(tmp_path / aug, aug=aug)
        write_run(tmp_path / f"{aug}_loso", {"split": "loso"}, aug=aug, salt=i)
    colours = {f"CSP+SVM, aug={aug}": set() for aug in ("none", "fr", "overlap")}
    for plot in make_report(tmp_path).plots:
        figure = plot.figure()
        assert not figure.get_suptitle()
        for axes in figure.axes:
            for each in axes.lines:
                if each.get_label().split(". ")[-1] in colours:
                    colours[each.get_label().split(". ")[-1]].add(each.get_color())
            if axes.get_title() in colours and axes.lines:
                drawn = [x.get_color() for x in axes.lines if x.get_marker() == "o"]
                colours[axes.get_title()].add([c for c in drawn if c != "#222222"][-1])
    assert [len(found) for found in colours.values()] == [1, 1, 1]
    assert len(set.union(*colours.values())) == 3


def test_the_confusion_matrix_counts_the_decisions(tmp_path):
    folder = write_run(tmp_path, {"online.abstain": True, "online.tau": 0.9})
    trials = [(x["label"], x["prediction"]) for x in folder.decisions if x["strategy"] == "frdw"]
    counts = [trials.count((label, answer)) for label in "ab" for answer in ("a", "b", None)]
    (axes,) = axes_of(tmp_path, "confusion_mi3_within")
    assert [text.get_text() for text in axes.texts] == [f"{n / 60:.0%}\n({n})" for n in counts]
    assert [label.get_text() for label in axes.get_xticklabels()] == ["a", "b", "(no answer)"]


def test_a_name_is_wrapped_at_its_spaces():
    words = ["EEGNet,", "trainer.limit_train_batches=25", "model.members=2"]
    assert wrapped(" ".join(words), 2).split("\n") == words
