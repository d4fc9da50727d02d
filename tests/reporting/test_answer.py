"""The first screen: the ranking, its tests, its sentences and its plot."""

from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from frdw.method.chance import chance_accuracy
from frdw.method.itr import itr
from frdw.reporting.contents import make_report
from frdw.reporting.output import render_page
from tests.reporting.made_up import NINE, rows_of, stored, write_run

pytestmark = pytest.mark.usefixtures("no_drawing")
RANKING = "ranking_mi3_within"


def rewrite(folder, **columns):
    """Give each row of a made-up run other figures, as functions of the row."""
    for row in folder.results:
        row |= {name: value(row) for name, value in columns.items()}
    folder.note()


def words(folder):
    answer = make_report(folder).sections[0].answer
    return " ".join([answer.headline, *answer.sentences])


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
    assert [row["holm_p"] for row in rows] == [None, pairs[0]["holm_p"], pairs[1]["holm_p"]]


@pytest.mark.parametrize(("spread", "verdict"), [(1, "is more than noise"), (40, "may be noise")])
def test_the_sentences_say_who_won_and_whether_it_is_noise(tmp_path, spread, verdict):
    rewrite(write_run(tmp_path / "a", subjects=NINE), itr=lambda row: 50.0)
    better = write_run(tmp_path / "b", model="eegnet", subjects=NINE)
    rewrite(better, itr=lambda row: 55 + spread * (int(row["subject"]) - 5) / 4)
    text = words(tmp_path)
    assert text.startswith("Best: EEGNet, with an ITR of 55.0 bits/min over 9 subjects")
    assert f"It leads CSP+SVM by 5.0, which {verdict}" in text
    assert "The paper gives 34.1 for the same model" in text and "20.9 above" in text


@pytest.mark.parametrize(
    ("unfair", "why"),
    [
        ({"changes": {"calibration": 10}}, "calibrated"),
        ({"changes": {"score_after": 10}}, "other trials"),
        ({"subjects": ("1",)}, "other subjects"),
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
    write("loose", {"recipe": "fast", "filter.causal": True}, 50.0)
    text = words(tmp_path)
    assert text.startswith("Best: recipe fast,") and "not set beside the paper" in text
    assert "It is not strict" in text and "The best strict one is CSP+SVM, with 30.0." in text
    write("strict", {"recipe": "fast", "filter.causal": True, "filter.restart": True}, 40.0)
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
    assert "no better than guessing" in words(tmp_path)
    assert words(tmp_path).startswith("The accuracy cannot be told from guessing (7 of 10 answers")


def test_a_title_is_the_least_that_tells_a_variant_apart(tmp_path):
    parts = {
        "recipe fast": {},
        "recipe fast, model.half_life=null": {"model.half_life": None},
        "recipe fast, filter.causal=true": {"filter.causal": True, "filter.order": 2},
        "recipe fast, online.tau=0.9": {"online.tau": 0.9},
    }
    for i, changes in enumerate(parts.values()):
        write_run(tmp_path / str(i), {"recipe": "fast"} | changes, model="filterbank", subjects="1")
    write_run(tmp_path / "svm", {"recipe": "fast"}, subjects="1")
    write_run(tmp_path / "paper", subjects="1")
    titles = {row["variant"] for row in rows_of(tmp_path, RANKING)}
    assert titles == {*parts, "recipe fast, CSP+SVM", "CSP+SVM"}
    assert {row["settings"] for row in rows_of(tmp_path, "variants")} == {
        *(None, "model.half_life=null", "filter.causal=true filter.order=2", "online.tau=0.9")
    }


def test_the_first_plot_has_all_variants_and_the_chance_band(tmp_path, drawn):
    for aug in ("none", "fr"):
        folder = write_run(tmp_path / aug, aug=aug)
        rewrite(folder, chance_accuracy=lambda row: chance_accuracy([20, 20]))
    report = make_report(tmp_path)
    axes = drawn["overview_mi3_within", 0]
    for aug in ("none", "fr"):
        (dot,) = [line for line in axes.lines if line.get_label().endswith(f"aug={aug}")]
        means = [[*stored(tmp_path / aug, "frdw", k).values()] for k in ("decision_s", "accuracy")]
        np.testing.assert_allclose(dot.get_xydata()[0], np.mean(means, axis=1))
    (band,) = axes.patches
    edges = band.get_patch_transform().transform(band.get_path().vertices)[:, 1]
    expected = stats.binom.ppf([0.05, 0.95], 120, 0.5) / 120
    np.testing.assert_allclose([edges.min(), edges.max()], expected, atol=0.01)
    before_any_fold = render_page(report).split("<details")[0]
    assert before_any_fold.count("<img") == before_any_fold.count("<table") == 1


@pytest.mark.parametrize(("split", "label"), [("within", "FRDW"), ("loso", "EA+FRDW")])
def test_the_first_plot_names_the_strategy_that_it_draws(tmp_path, drawn, split, label):
    write_run(tmp_path, {"split": split})
    make_report(tmp_path)
    assert drawn[f"overview_mi3_{split}", 0].get_legend().get_texts()[0].get_text() == label


def test_a_calibrated_run_is_marked_everywhere_and_has_no_published_figure(tmp_path):
    write_run(tmp_path, {"calibration": 10}, subjects=NINE)
    report = make_report(tmp_path)
    assert words(tmp_path).startswith("CSP+SVM, calibration=10 has an ITR")
    rows = [row.values for table in report.tables if "mi3" in table.name for row in table.rows]
    assert all("calibrated" in row["remark"] for row in rows)
    assert np.isnan([x for row in rows for k, x in row.items() if "published" in k]).all()
    assert "calibration_mi3_within" in [table.name for table in report.tables]


def test_folds_with_thresholds_of_their_own_keep_the_fixed_window_curve(tmp_path, drawn):
    rewrite(write_run(tmp_path, {"split": "cv", "online.tau": "auto"}), tau=lambda row: None)
    report = make_report(tmp_path)
    assert report.warnings == []
    assert {row.values["curve"] for row in report.curves[0].rows} == {"fixed"}
    assert "trains on later trials too" in words(tmp_path)


def test_the_control_is_the_strongest_fixed_window(tmp_path):
    folder = write_run(tmp_path)
    rewrite(folder, itr=lambda row: 10.0 * int(row["subject"]), best_fixed_itr=lambda row: 25.0)
    p = stats.ttest_1samp([10, 20, 30], 25).pvalue
    assert f"25.0 at the length that validated best (p = {p:.2g} against FRDW)" in words(tmp_path)
