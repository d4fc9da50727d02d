import json
import signal
import weakref
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from frdw.data.training_set import TrainingSet
from frdw.method.itr import itr
from frdw.run import trainers
from frdw.run.workers import schedule
from tests.run.launch import TINY, read_rows, train
from tests.run.sources import on_side, on_signals

SVM = (*TINY, "model=csp_svm", "aug=none")


def test_the_files_of_a_run_agree(tmp_path, capsys):
    train(tmp_path, *SVM, "split=loso", "dataset.n_subjects=3", "dataset.n_classes=4")
    results = read_rows(tmp_path / "results.csv")
    assert len(results) == 3 * 6
    for row in results:
        own = read_rows(
            tmp_path / "decisions.csv", subject=row["subject"], strategy=row["strategy"]
        )
        accuracy = np.mean([trial["label"] == trial["prediction"] for trial in own])
        seconds = np.mean([int(trial["n_samples"]) for trial in own]) / 250
        assert float(row["itr"]) == pytest.approx(itr(accuracy, 4, seconds))
        assert float(row["itr_with_rest"]) == pytest.approx(itr(accuracy, 4, seconds + 3))
        assert float(row["update_ms_p99"]) > 0
    assert (results[-1]["min_samples"], results[-1]["tau"]) == ("50", "0.4")
    dynamic, fixed = (
        [float(r["itr"]) for r in results if r["strategy"] == s] for s in ("frdw", "fw")
    )
    (test,) = read_rows(tmp_path / "tests.csv", first="frdw", second="fw")
    assert float(test["p"]) == pytest.approx(stats.ttest_rel(dynamic, fixed).pvalue)
    assert json.loads((tmp_path / "run.json").read_text())["status"] == "finished"
    shown = capsys.readouterr()
    assert "ea_fw_short" in shown.out and str(tmp_path) in shown.out and not shown.err


def test_a_run_without_alignment_says_how_to_get_it(tmp_path, capsys):
    def aligns_and_advises(*overrides):
        train(tmp_path, *SVM, "subjects=[1]", *overrides)
        alignment = json.loads((tmp_path / "decoders/1/decoder.json").read_text())["alignment"]
        lines = [line for line in capsys.readouterr().out.splitlines() if "For EA" in line]
        return alignment is not None, lines

    aligns, (line,) = aligns_and_advises()
    advice = [word.rstrip(".") for word in line.split() if "=" in word]
    assert not aligns and [aligns_and_advises(each) for each in advice] == [(True, [])] * 2


def test_help_lists_the_choices_and_the_keys(tmp_path, capsys):
    train(tmp_path, "--help")
    shown = capsys.readouterr().out
    assert (
        "recipe: accurate, fast, paper" in shown and "n_ea: 10" in shown and "threads: 1" in shown
    )
    assert "defaults:" not in shown and "sweep:" not in shown


def test_the_seed_fixes_the_result_whichever_subjects_are_run(tmp_path):
    def decisions(name, *overrides):
        return read_rows(train(tmp_path / name, *TINY, *overrides) / "decisions.csv", subject="2")

    first = decisions("a", "seed=0")
    assert decisions("b", "seed=0", "subjects=[2]") == first
    assert decisions("c", "seed=1", "subjects=[2]") != first


def test_window_auto_takes_the_best_on_validation(tmp_path):
    def row(window):
        overrides = (*SVM, "subjects=[1]", "dataset.tmax=1.7", f"window={window}")
        return read_rows(train(tmp_path / str(window), *overrides) / "results.csv")[-1]

    best = max(map(row, (100, 125, 150)), key=lambda row: float(row["validation_itr"]))
    chosen = row("auto")
    assert (chosen["window"], chosen["itr"]) == (best["window"], best["itr"])


@pytest.mark.parametrize(
    ("sfreq", "expected"), [(125, (75, 30)), (256, (154, 60)), (500, (300, 120))]
)
def test_defaults_keep_their_duration(sfreq, expected, tmp_path):
    train(tmp_path, *TINY, "subjects=[1]", "aug=none", f"dataset.sfreq={sfreq}")
    row = read_rows(tmp_path / "results.csv")[-1]
    assert (int(row["window"]), int(row["min_samples"])) == expected


@pytest.mark.parametrize("model", ["csp_svm", "csp_transformer", "filterbank"])
def test_rank_deficient_data_train_and_align(model, tmp_path):
    def spoil(signal):
        centred = signal[:2] - signal[:2].mean(axis=0)
        return np.stack([centred[0], centred[1], signal[2], 0 * signal[3]])

    overrides = ("subjects=[1]", "split=loso", "aug=none", "online.n_ea=3", f"model={model}")
    train(tmp_path, *TINY, *overrides, on_signals(spoil))
    assert all(0.5 <= float(r["confidence"]) <= 1 for r in read_rows(tmp_path / "decisions.csv"))


def test_a_recipe_sets_defaults_that_other_keys_override(tmp_path):
    train(tmp_path, *SVM, "subjects=[1]", "recipe=accurate", "online.tau=0.9", "window=200")
    row = read_rows(tmp_path / "results.csv")[-1]
    names = ("recipe", "model", "aug", "tau", "window")
    assert [row[name] for name in names] == ["accurate", "csp_svm", "none", "0.9", "200"]
    assert float(row["itr_from_cue"]) == pytest.approx(
        itr(float(row["accuracy"]), 2, float(row["decision_s"]) + 0.5)
    )


@pytest.mark.parametrize("recipe", ["fast", "accurate"])
def test_recipes_learn_four_classes(recipe, tmp_path):
    sizes = ("dataset.n_classes=4", "dataset.n_train=64", "dataset.n_test=40")
    train(tmp_path, *sizes, "subjects=[1]", f"recipe={recipe}")
    row = read_rows(tmp_path / "results.csv", strategy="fw")[0]
    assert float(row["accuracy"]) > float(row["chance_accuracy"])


def test_retraining_keeps_to_max_steps(tmp_path):
    train(tmp_path, *TINY, "subjects=[1]", "trainer.max_steps=3")
    rows = read_rows(tmp_path / "metrics.csv")
    last = [
        [row["step"] for row in rows if row[f"train/loss/1/{fit}"]] for fit in ("fit", "retrain")
    ]
    assert last[0] == last[1] and int(last[1][-1]) <= 3


def test_no_fold_outlives_its_subject(tmp_path, monkeypatch):
    folds, alive, gather = weakref.WeakSet(), [], TrainingSet.gather

    def watched(self, *arguments):
        folds.add(self)
        alive.append(len(folds))
        return gather(self, *arguments)

    monkeypatch.setattr(TrainingSet, "gather", watched)
    monkeypatch.setattr(trainers._Garbage, "worth_bytes", 1000)
    train(tmp_path, *SVM, "split=loso")
    assert set(alive) == {1}


def test_an_interruption_keeps_the_finished_subjects(tmp_path, monkeypatch):
    run_subject = schedule.run_subject

    def interrupted(context, prepared, subject):
        if subject == "2":
            raise KeyboardInterrupt
        return run_subject(context, prepared, subject)

    monkeypatch.setattr(schedule, "run_subject", interrupted)
    with pytest.raises(SystemExit, match="130"):
        train(tmp_path, *SVM)
    assert {row["subject"] for row in read_rows(tmp_path / "results.csv")} == {"1"}
    assert len(read_rows(tmp_path / "decisions.csv")) == 3 * 16
    assert json.loads((tmp_path / "run.json").read_text())["status"] == "interrupted"


def test_sigterm_during_the_simulation_ends_the_job(tmp_path, monkeypatch):
    def terminated(*_):
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr("frdw.evaluation.subject.simulate_fold", terminated)
    with pytest.raises(SystemExit, match="130"):
        train(tmp_path, *SVM)
    assert json.loads((tmp_path / "run.json").read_text())["status"] == "interrupted"


def test_a_mistyped_command_leaves_an_earlier_run_whole(tmp_path):
    train(tmp_path, *SVM)
    before = [(tmp_path / name).read_text() for name in ("run.json", "results.csv")]
    with pytest.raises(SystemExit):
        train(tmp_path, *SVM, "subjects=[7]")
    assert [(tmp_path / name).read_text() for name in ("run.json", "results.csv")] == before


def test_dropped_trials_are_counted_also_from_a_damaged_cache(tmp_path, capsys):
    def lose(recording):
        signal = recording.signal.copy()
        signal[0, recording.cues[2] + 300] = np.nan
        return replace(recording, signal=signal)

    cache = tmp_path / "cache"
    for name in ("fresh", "cached", "damaged"):
        for file in cache.rglob("*.npz") if name == "damaged" else ():
            file.write_bytes(file.read_bytes()[:99])
        train(tmp_path / name, *SVM, f"cache_dir='{cache}'", "resume=true", on_side("test", lose))
        assert "dropped test trials, 1 with a gap or NaNs" in capsys.readouterr().out
        assert read_rows(tmp_path / name / "results.csv")[0]["n_trials"] == "15"


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("modle=eegnet", "Did you mean model?"),
        ("model=eegnt", "Did you mean eegnet?"),
        ("online.taw=0.5", "Did you mean online.tau?"),
        ("+online.taw=0.5", "no key online.taw"),
        ("+model.size=3", "model has no key size"),
        ("model=csp_svm model.lr=0.1", "model.lr is a key of model="),
        ("online.tau=1.5", "online.tau=1.5 is not allowed. It should be less than or equal to 1"),
        ("online.tau=0.6 online.accuracy=0.8", "Unset it"),
        ("split=cross", "'within', 'loso', 'cv', 'all' or 'pooled'"),
        ("split=cv folds=1", "folds=1 is not allowed"),
        ("stop=streak stop.updates=0", "stop.updates=0 is not allowed"),
        ("model.members=0", "model.members=0 is not allowed"),
        ("seed=x", "seed=x is not allowed"),
        ("trainer.max_epochs=0", "trainer.max_epochs=0 is not allowed"),
        ("trainer.precision=64", "trainer.precision=64 is not allowed"),
        ("subjects=[]", "a list that is not empty"),
        ("+trainer.speed=9", "Lightning refuses"),
        ("subjects=[7]", 'no subject "7". Its subjects: 1, 2, 3'),
        ("subjects=1,2", "To sweep, add -m"),
        ("window=20", "too short for eegnet, which needs 32"),
        ("window=40", "shorter than online.min_samples=60"),
        ("window=751", "longer than the trial, which has 750"),
        ("dataset.tmin=5", "Set dataset.tmin below dataset.tmax"),
        ("dataset.n_subjects=1 split=loso", "needs two subjects"),
        ("dataset.n_train=4", "too few trials to split"),
        ("online.replicate=false", "needs a model that takes any length"),
        ("filter.bands=[30,8]", "lower edge first"),
        ("model=ensemble model.kinds=[x]", "Choose from: filterbank"),
        ("dataset=mi3 dataset.root=é(1)", "needs quotes"),
    ],
)
def test_bad_input_gets_a_short_message_before_training(overrides, message, tmp_path, capsys):
    with pytest.raises(SystemExit, match="1"):
        train(tmp_path, *overrides.split())
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1
    assert not (tmp_path / "results.csv").exists()
