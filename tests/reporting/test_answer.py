"""The first screen: the ranking, its tests, its sentences and its plot."""

from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from frdw.method.chance import chance_accuracy
from frdw.method.itr import itr
from frdw.reporting.contents import make_report
from tests.reporting.made_up import (
    NINE,
    axes_of,
    page_of,
    rewrite,
    rows_of,
    shown_in,
    stored,
    table_of,
    words,
    write_run,
)

RANKING = "ranking_mi3_within"


def test_the_ranking_and_its_tests_are_scipys(tmp_path):
    scores = {}
    for aug in ("none", "overlap", "fr"):
        write_run(tmp_path / aug, aug=aug, subjects=tuple("12345"))
        scores[f"CSP+SVM, aug={aug}"] = list(stored(tmp_path / aug, "frdw").values())
    order = sorted(scores, key=lambda name: -np.mean(scores[name]))
    rows = rows_of(tmp_path, RANKING)
    assert [(row["rank"], row["variant"]) for row in rows] == list(enumerate(order, 1))
    low, high = stats.ttest_1samp(scores[order[0]], 0).confidence_interval()
    assert (rows[0]["score_low"], rows[0]["score_high"]) == pytest.approx((max(low, 0), high))
    tests = [stats.ttest_rel(scores[a], scores[b]) for a, b in combinations(order, 2)]
    pairs = rows_of(tmp_path, "tests_variants_mi3_within")
    for pair, test in zip(pairs, tests, strict=True):
        assert (pair["p"], pair["low"]) == pytest.approx(
            (test.pvalue, test.confidence_interval()[0])
        )
    smallest = min(pairs, key=lambda pair: pair["p"])
    assert smallest["holm_p"] == pytest.approx(min(1, 3 * smallest["p"]))
    # The page shows only the two tests against the best, so they are its family.
    lower, higher = sorted(test.pvalue for test in tests[:2])
    expected = [min(1, 2 * lower), min(1, max(2 * lower, higher))]
    assert sorted(row["holm_p"] for row in rows[1:]) == pytest.approx(expected)
    assert "Corrected p" in shown_in(table_of(tmp_path, RANKING))


@pytest.mark.parametrize(("spread", "verdict"), [(1, "is significant"), (40, "is not significant")])
def test_the_sentences_say_who_won_and_whether_it_is_noise(tmp_path, spread, verdict):
    rewrite(write_run(tmp_path / "a", subjects=NINE), itr=lambda row: 50.0)
    better = write_run(tmp_path / "b", model="eegnet", subjects=NINE)
    rewrite(better, itr=lambda row: 55 + spread * (int(row["subject"]) - 5) / 4)
    text = words(tmp_path)
    assert text.startswith("Best: EEGNet, aug=none, with an ITR of 55.0 bits/min over 9 subjects")
    assert f"leads CSP+SVM, aug=none by 5.0 bits/min. That {verdict} (corrected p" in text
    assert "the paper gives an ITR of 34.1 for this model with other training" in text


@pytest.mark.parametrize(
    ("unfair", "why"),
    [
        ({"changes": {"calibration": 10}}, "calibrated"),
        ({"changes": {"score_after": 10}}, "other trials"),
        ({"changes": {"calibration": "continual"}}, "calibrated"),
        ({"changes": {"online.alignment": "running"}, "version": "0.1.0"}, "run it again"),
    ],
)
def test_an_unfair_rival_has_no_rank_and_never_meets_the_paper(tmp_path, unfair, why):
    write_run(tmp_path / "fair", subjects=NINE)
    rival = write_run(tmp_path / "rival", **({"subjects": NINE} | unfair), model="eegnet")
    rewrite(rival, itr=lambda row: 900.0)
    first, second = rows_of(tmp_path, RANKING)
    assert (first["rank"], second["rank"], second["score"]) == (1, None, 900)
    assert why in second["remark"] and f"has no rank: {why}" in words(tmp_path)
    assert "not set beside the paper" in words(tmp_path / "rival")


def test_a_variant_that_is_not_strict_gives_its_rank_to_a_strict_twin(tmp_path):
    def write(name, changes, itr):
        rewrite(write_run(tmp_path / name, changes, subjects=NINE), itr=lambda row: itr)

    write("paper", {}, 30.0)
    write("loose", {"filter.causal": True}, 50.0)
    text = words(tmp_path)
    assert (
        text.startswith("Best: CSP+SVM, aug=none filter.causal=true (not strict),")
        and "not set beside the paper" in text
    )
    assert "filter.restart=true keeps them out" in text
    write("strict", {"filter.causal": True, "filter.restart": True}, 40.0)
    ranks = [(row["rank"], row["score"]) for row in rows_of(tmp_path, RANKING)]
    assert ranks == [(1, 40), (2, 30), (None, 50)]


@pytest.mark.parametrize("counts", [(5, 5), (8, 2)])
def test_guessing_on_few_trials_is_shown(tmp_path, counts):
    folder = write_run(tmp_path, subjects=("1",), n_trials=10)
    rewrite(
        folder,
        chance_accuracy=lambda row: chance_accuracy(counts),
        accuracy=lambda row: 0.7,
        decision_s=lambda row: 0.3,
        itr=lambda row: itr(0.7, 2, 0.3),
    )
    (row,) = rows_of(tmp_path, RANKING)
    guesses = np.random.default_rng(1).binomial(10, counts[0] / 10, 20_000)
    assert row["guessing"] == pytest.approx(
        np.mean([itr(k / 10, 2, 0.3) for k in guesses]), rel=0.05
    )
    # Clopper and Pearson's interval for 7 of 10 is 0.3475 to 0.9333.
    assert (row["score_low"], row["score_high"]) == pytest.approx((0, itr(0.9333, 2, 0.3)), 1e-3)
    assert f"There are 10 test trials. Guessing gets {counts[0] / 10:.0%} right" in words(tmp_path)
    assert words(tmp_path).startswith("The accuracy cannot be told from guessing (7 of 10 answers")


def test_the_first_plot_has_all_variants_and_the_chance_band(tmp_path):
    for aug in ("none", "fr"):
        folder = write_run(tmp_path / aug, aug=aug)
        rewrite(folder, chance_accuracy=lambda row: chance_accuracy([20, 20]))
    (axes,) = axes_of(tmp_path, "overview_mi3_within")
    for aug in ("none", "fr"):
        (dot,) = [line for line in axes.lines if line.get_label().endswith(f"aug={aug}")]
        means = [[*stored(tmp_path / aug, "frdw", k).values()] for k in ("decision_s", "accuracy")]
        np.testing.assert_allclose(dot.get_xydata()[0], np.mean(means, axis=1))
    (band,) = axes.patches
    edges = band.get_patch_transform().transform(band.get_path().vertices)[:, 1]
    expected = stats.binom.ppf([0.05, 0.95], 120, 0.5) / 120
    np.testing.assert_allclose([edges.min(), edges.max()], expected, atol=0.01)
    before_any_fold = page_of(tmp_path).split("<details")[0]
    assert before_any_fold.count("<img") == before_any_fold.count("<table") == 1


@pytest.mark.parametrize(("split", "label"), [("within", "FRDW"), ("loso", "EA+FRDW")])
def test_the_first_plot_names_the_strategy_that_it_draws(tmp_path, split, label):
    write_run(tmp_path, {"split": split})
    assert (
        axes_of(tmp_path, f"overview_mi3_{split}")[0].get_legend().get_texts()[0].get_text()
        == label
    )


def test_a_calibrated_run_is_marked_everywhere_and_has_no_published_figure(tmp_path):
    write_run(tmp_path, {"calibration": 10}, subjects=NINE)
    report = make_report(tmp_path)
    assert words(tmp_path).startswith("CSP+SVM, aug=none calibration=10 (calibrated) has an ITR")
    rows = [r for name, f in report.frames.items() if "mi3" in name for r in f.to_dict("records")]
    assert all("calibrated" in row["remark"] for row in rows)
    assert {x for row in rows for k, x in row.items() if "published" in k} == {None}
    assert "calibration_mi3_within" in report.tables


def test_folds_with_thresholds_of_their_own_keep_the_fixed_window_curve(tmp_path):
    rewrite(write_run(tmp_path, {"split": "cv", "online.tau": "auto"}), tau=lambda row: None)
    report = make_report(tmp_path)
    assert report.warnings == []
    assert set(report.frames["curves_mi3_cv"].curve) == {"fixed"}
    assert "trains on later trials too" in words(tmp_path)


def test_the_control_is_the_strongest_fixed_window(tmp_path):
    def control(value):
        return lambda row: value if row["strategy"] == "frdw" else None

    rewrite(
        write_run(tmp_path),
        itr=lambda row: int(row["subject"]) * (10.0 if row["strategy"] == "frdw" else 1.0),
        best_fixed_itr=control(25.0),
        best_fixed_accuracy=control(0.7),
    )
    p = stats.ttest_1samp([10, 20, 30], 25).pvalue
    assert "2.0 at the shortest, 25.0 at the length that validated best." in words(tmp_path)
    assert f"not significantly worse than the highest (corrected p = {p:.2g})" in words(tmp_path)
