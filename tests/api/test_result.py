"""`load`, `compare` and a Result's methods, against pandas, SciPy and scikit-learn."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import metrics

import frdw
from frdw.method.itr import itr
from tests.reporting.made_up import rows_of, stored, table_of, write_run

KEYS = {"model": "csp_svm", "aug": "none", "online__timed_trials": 0}
pytestmark = pytest.mark.filterwarnings("ignore:The accuracy", "ignore:Artifact check")


@pytest.fixture(scope="module")
def data():
    return frdw.dataset("synthetic", n_train=30, n_test=24, n_channels=4, n_classes=3)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("run")


@pytest.fixture(scope="module")
def result(data, folder):
    return frdw.evaluate(data, out=folder, **KEYS)


def test_a_loaded_run_is_the_result_that_evaluate_gave(result, folder):
    loaded = frdw.load(str(folder))
    for name in ("results", "decisions", "tests"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(result, name))
    assert (loaded.notes, loaded.guessing) == (result.notes, result.guessing)
    assert loaded.validation_itr == pytest.approx(result.validation_itr)
    assert list(loaded.decoders) == ["1", "2", "3"]
    assert loaded.decoders["2"].tau == result.decoders["2"].tau
    assert repr(loaded) == repr(result)


def test_the_summary_and_the_reprs_have_the_mean_and_sd(result):
    itrs = result.results.itr[result.results.strategy == "frdw"].to_numpy()
    row = result.summary().loc["frdw"]
    assert (row.itr, row.itr_sd) == pytest.approx((itrs.mean(), itrs.std(ddof=1)))
    assert np.isnan(row.itr_sd_seeds)
    for text in (repr(result), result._repr_html_()):
        assert f"{row.itr:.1f} ± {row.itr_sd:.1f}" in text and "CSP+SVM, aug=none" in text
    np.testing.assert_allclose(result.summary("subject").itr["frdw"], itrs)


def test_the_confusion_and_the_classes_scores_are_scikit_learns(result):
    trials = result.decisions[result.decisions.strategy == "frdw"]
    classes = list(result.decoders["1"].classes)
    expected = metrics.confusion_matrix(trials.label, trials.prediction, labels=classes)
    np.testing.assert_array_equal(result.confusion(), expected)
    assert result.confusion("fw", subject=2).to_numpy().sum() == 24
    expected = metrics.precision_recall_fscore_support(
        trials.label, trials.prediction, labels=classes
    )
    found = result.summary("class").loc["frdw"][["precision", "recall", "f1", "n_trials"]]
    np.testing.assert_allclose(found.T, expected)


def test_kappa_and_auc_are_scikit_learns(result):
    columns = [f"p_{name}" for name in result.decoders["1"].classes]
    for row in result.results.itertuples():
        trials = result.decisions.query("subject == @row.subject and strategy == @row.strategy")
        assert row.kappa == pytest.approx(
            metrics.cohen_kappa_score(trials.label, trials.prediction)
        )
        areas = [metrics.roc_auc_score(trials.label == key[2:], trials[key]) for key in columns]
        assert row.auc == pytest.approx(np.mean(areas))


@pytest.mark.parametrize("kept", ["tables", "decisions", "neither"])
def test_an_older_folder_gets_the_kappa_and_auc_that_its_files_allow(tmp_path, kept):
    data = frdw.dataset("synthetic", n_subjects=1, n_train=20, n_test=20, n_channels=4)
    expected = frdw.evaluate(data, out=tmp_path, **KEYS).results[["kappa", "auc"]]
    for file, columns in (("results", "^kappa|^auc"), ("decisions", "^p_|^session")):
        rows = pd.read_csv(tmp_path / f"{file}.csv", float_precision="round_trip")
        rows.drop(columns=rows.filter(regex=columns)).to_csv(tmp_path / f"{file}.csv", index=False)
    if kept != "tables":
        shutil.rmtree(tmp_path / "tables")
    if kept == "neither":
        (tmp_path / "decisions.csv").unlink()
        expected = expected * np.nan
    np.testing.assert_allclose(frdw.load(tmp_path).results[["kappa", "auc"]], expected)


def test_each_session_is_scored_on_its_own_trials(tmp_path):
    folder = write_run(tmp_path, subjects=("1",))
    for row in folder.decisions:
        row |= {"session": 4 + (row["trial"] > 10), "confidence": 0.9}
    folder.note()
    found = frdw.load(tmp_path).summary("session").loc["frdw"].loc["1"]
    late = [row for row in folder.decisions if row["strategy"] == "frdw" and row["session"] == 5]
    accuracy = np.mean([row["label"] == row["prediction"] for row in late])
    seconds = np.mean([row["n_samples"] for row in late]) / 250
    assert list(found.n_trials) == [10, 30]
    assert (found.accuracy[5], found.itr[5]) == pytest.approx((accuracy, itr(accuracy, 2, seconds)))
    assert rows_of(tmp_path, "sessions_mi3_within")[1]["itr"] == found.itr[5]


def test_decoders_datasets_and_datamodules_say_what_they_are(result, data):
    assert repr(result.decoders["1"]).endswith(
        "4 channels at 250 Hz; stops from 0.24 to 0.6 s at tau 0.6>"
    )
    assert repr(frdw.dataset("files", train="absent.edf")).startswith("Files(name='files', ")
    assert "None" not in repr(frdw.dataset("files", train="absent.edf"))
    X = np.random.default_rng(0).normal(0, 10, (20, 3, 500))
    arrays = frdw.from_arrays(X, ["a", "b"] * 10, sfreq=250, unit="uV")
    assert repr(arrays).endswith("20 trials of a, b; subjects 1; 3 channels at 250 Hz>")
    windows = frdw.WithinSubject(data, subject=2, aug="none")
    assert str(windows).startswith("<WithinSubject: subject 2 of synthetic; ")
    assert repr(windows).endswith("4 channels by 150 samples at 250 Hz; aug=none>")


def test_plot_gives_a_figure_that_a_notebook_shows(result, folder):
    figure = frdw.load(folder).plot()
    means = result.summary().loc["frdw"]
    (dot,) = [line for line in figure.axes[0].lines if line.get_label().startswith("CSP+SVM")]
    np.testing.assert_allclose(dot.get_xydata(), [[means.decision_s, means.accuracy]])
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert len(result.plot("confusion").axes[0].texts) == 9


def test_seeds_load_as_one_result_with_their_sd(tmp_path):
    for seed in range(3):
        write_run(tmp_path / str(seed), {"seed": seed})
    itrs = np.array([list(stored(tmp_path / str(s), "frdw").values()) for s in range(3)])
    expected = itrs.mean(), itrs.mean(axis=0).std(ddof=1), itrs.mean(axis=1).std(ddof=1)
    result = frdw.load(tmp_path)
    assert result.summary().loc[
        "frdw", ["itr", "itr_sd", "itr_sd_seeds"]
    ].tolist() == pytest.approx(expected)
    assert set(result.decisions.seed) == {0, 1, 2} and result.tests.n_subjects[0] == 3
    assert len(frdw.load(tmp_path / "0", tmp_path / "2").results) == 18
    (row,) = rows_of(tmp_path, "summary_mi3_within", strategy="FRDW")
    assert (row["itr"], row["itr_sd"], row["itr_sd_seeds"]) == pytest.approx(expected)
    # A subject that lacks a seed would pass off its own level as the seeds' spread.
    write_run(tmp_path / "extra", subjects=("4",))
    assert frdw.load(tmp_path).summary().itr_sd_seeds["frdw"] == pytest.approx(expected[2])


def test_compare_pairs_the_shared_subjects_and_corrects_over_its_rows(tmp_path):
    subjects = {"none": "12345", "fr": "54321", "overlap": "2346"}
    for aug, names in subjects.items():
        write_run(tmp_path / aug, aug=aug, subjects=tuple(names))
    table = frdw.compare(
        {"none": frdw.load(tmp_path / "none"), **{aug: tmp_path / aug for aug in ("fr", "overlap")}}
    )
    assert list(table.n_subjects) == [5, 3, 3]
    for row in table.itertuples():
        first, second = (stored(tmp_path / name, "frdw") for name in (row.first, row.second))
        test = stats.ttest_1samp([first[s] - second[s] for s in first if s in second], 0)
        assert (row.p, row.low, row.high) == pytest.approx(
            (test.pvalue, *test.confidence_interval())
        )
        assert row.difference == pytest.approx((row.low + row.high) / 2)
    assert table.p_holm.min() == pytest.approx(min(1, 3 * table.p.min()))
    assert list(table.remark[:2]) == ["", "left out: subjects 1, 5, 6"]
    row = frdw.compare({aug: tmp_path / aug for aug in ("none", "fr")}, "accuracy", "fw").iloc[0]
    means = [
        np.mean([*stored(tmp_path / aug, "fw", "accuracy").values()]) for aug in ("none", "fr")
    ]
    assert row.difference == pytest.approx(means[0] - means[1])


def test_compare_refuses_other_recordings_and_warns_of_other_trials(tmp_path):
    runs = {"a": ("a.edf", 0.2), "b": ("b.edf", 0.2), "half": ("a.edf", 0.5)}
    for name, (file, share) in runs.items():
        changes = {"dataset.train": file, "dataset.test_share": share}
        write_run(tmp_path / name, changes, dataset="files", subjects=("1",))
    with pytest.raises(frdw.FrdwError, match="a and b are on different recordings"):
        frdw.compare({name: tmp_path / name for name in "ab"})
    with pytest.warns(UserWarning, match="different test trials"):
        table = frdw.compare({name: tmp_path / name for name in ("a", "half")})
    assert table.remark[0] == "other test trials; p is not defined: fewer than two subjects"


def test_an_unfinished_or_untested_run_loads_with_what_it_has(tmp_path):
    write_run(tmp_path / "cut", n_done=2, status="interrupted")
    with pytest.warns(UserWarning, match="interrupted"):
        assert "incomplete: 2 of 3 subjects" in repr(frdw.load(tmp_path / "cut"))
    write_run(tmp_path / "tuning", {"validate_only": True}).note(validation_itr=12.0)
    result = frdw.load(tmp_path / "tuning")
    assert "validation ITR 12.00" in repr(result)
    with pytest.raises(frdw.FrdwError, match="scored no test trial"):
        result.summary()


def test_names_stay_text(tmp_path):
    names = ("001", "NA", "=1+1")
    write_run(tmp_path, {"model.name": "<b>x"}, subjects=names)
    result = frdw.load(tmp_path)
    assert (
        tuple(result.results.subject.unique()) == names == tuple(result.decisions.subject.unique())
    )
    assert "<b>" not in result._repr_html_()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda path: frdw.load(), "takes a run's folder"),
        (lambda path: frdw.load(path / "absent"), "does not exist"),
        (lambda path: frdw.load(path), r"different experiments: .*aug=none"),
        (lambda path: frdw.load(path / "a").summary("trial"), "trial"),
        (lambda path: frdw.load(path / "a").confusion("ea_frdw"), "fw, fw_short, frdw"),
        (lambda path: frdw.load(path / "a").confusion(subject=9), "no subject '9'"),
        (lambda path: frdw.load(path / "a").summary("session"), "did not record"),
        (lambda path: frdw.load(path / "a").plot("pie"), "Choose from: overview"),
        (lambda path: frdw.load(path / "b").plot("tau"), "do not give the plot"),
        (lambda path: frdw.load(path / "b").confusion(), "decisions.csv"),
        (lambda path: frdw.compare([path / "a", path / "b"]), "takes a dict"),
        (lambda path: frdw.compare({"a": path / "a", "b": path / "b"}), "no subject in common"),
        (lambda path: frdw.compare({"a": path / "a", "b": path / "a"}, "bits"), "no measure"),
    ],
)
def test_bad_input(tmp_path, call, message):
    write_run(tmp_path / "a", subjects=("1",))
    write_run(tmp_path / "b", aug="fr", subjects=("2",))
    (tmp_path / "b" / "decisions.csv").unlink()
    shutil.rmtree(tmp_path / "b" / "tables")
    with pytest.raises(frdw.FrdwError, match=message):
        call(tmp_path)


def evaluate_arrays(out, data_seed, classes="lr", subject="1", **keys):
    X = np.random.default_rng(data_seed).normal(0, 10, (30, 4, 250))
    data = frdw.from_arrays(X, list(classes) * 15, sfreq=125, subjects=[subject] * 30)
    return frdw.evaluate(data, out=out, **KEYS, **keys)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_arrays_under_one_name_are_told_apart_by_their_data_and_classes(tmp_path):
    a = evaluate_arrays(tmp_path / "a", 0)
    b = evaluate_arrays(tmp_path / "b", 1, seed=1)
    c = evaluate_arrays(tmp_path / "c", 2, classes="ud", subject="3")
    evaluate_arrays(tmp_path / "d", 3, subject="2")
    assert "Result of CSP+SVM, aug=none on arrays" in repr(a)
    with pytest.raises(frdw.FrdwError, match="different recordings"):
        frdw.compare({"a": tmp_path / "a", "b": b})
    with pytest.raises(frdw.FrdwError, match="l, r against d, u"):
        frdw.compare({"a": a, "c": c})
    assert frdw.compare({"a": a, "again": tmp_path / "a"}).difference[0] == 0
    with pytest.raises(frdw.FrdwError, match=r"a \(dataset.digest=\w+\), "):
        frdw.load(tmp_path / "a", tmp_path / "b")
    with pytest.raises(frdw.FrdwError, match=r"a \(classes=\[l,r\]\), .*c \(classes=\[d,u\]\)"):
        frdw.load(tmp_path / "a", tmp_path / "c")
    assert set(frdw.load(tmp_path / "a", tmp_path / "d").results.subject) == {"1", "2"}
    assert len({row["study"] for row in rows_of(tmp_path, "variants")}) == 3


def test_other_test_labels_get_a_remark_and_no_common_rank(tmp_path):
    write_run(tmp_path / "a")
    folder = write_run(tmp_path / "b", {"online.tau": 0.9})
    for row in folder.decisions:
        row["label"] = "a" if row["trial"] <= 20 else "b"
    folder.note()
    with pytest.warns(UserWarning, match="different test trials"):
        assert "other test trials" in frdw.compare({n: tmp_path / n for n in "ab"}).remark[0]
    assert [row["rank"] for row in rows_of(tmp_path, "ranking_mi3_within")] == [1, None]


def test_different_pauses_are_not_compared_on_the_clock_that_counts_them(tmp_path):
    for name, rest_s in (("a", 2), ("b", 10)):
        write_run(tmp_path / name, {"online.clock": "itr_with_rest", "online.rest_s": rest_s})
    both = {name: tmp_path / name for name in "ab"}
    with pytest.raises(frdw.FrdwError, match="rest_s is 2 and 10"):
        frdw.compare(both)
    assert frdw.compare(both, "itr").difference[0] == 0
    rows = rows_of(tmp_path, "ranking_mi3_within")
    assert [(r["rank"], r["remark"]) for r in rows] == [(1, None), (None, "other online.rest_s")]
    note = table_of(tmp_path, "main_itr_mi3_within").notes[0]
    assert "rest_s=10" in note and note.endswith("(other online.rest_s).")


def test_unequal_training_is_remarked_and_a_heading_states_it_once(tmp_path):
    for name, epochs in (("a", 2), ("b", 100)):
        write_run(tmp_path / name, {"trainer.max_epochs": epochs}, model="eegnet")
    assert "unequal training" in frdw.compare({n: tmp_path / n for n in "ab"}).remark[0]
    ((heading, _),) = table_of(tmp_path / "a", "main_itr_mi3_within").blocks()
    assert heading == "EEGNet, aug=none trainer.max_epochs=2 (1 member)"


def test_rescore_takes_evaluates_spelling(result):
    assert result.rescore(online__tau=0.9).results.tau.max() == 0.9
    with pytest.raises(frdw.FrdwError, match="takes no tau="):
        result.rescore(tau=0.9)
