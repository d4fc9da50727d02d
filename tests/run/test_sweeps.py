import json
import subprocess
import sys
import time
from collections import Counter

import pytest
import yaml

from frdw.run import trainers
from tests.run.launch import TINY, read_rows, train

SVM = (*TINY, "model=csp_svm")


@pytest.fixture
def fits(monkeypatch, tmp_path):
    """Counts the fits on each subject's data, starting from an empty cache."""
    counts, fit = Counter(), trainers.fit

    def counted(module, data, *rest):
        counts[data.subject] += 1
        fit(module, data, *rest)

    monkeypatch.setattr(trainers, "fit", counted)
    monkeypatch.setenv("FRDW_CACHE", str(tmp_path / "cache"))
    return counts


def records(sweep):
    return [json.loads(path.read_text()) for path in sorted(sweep.glob("*/run.json"))]


def test_a_killed_sweep_redoes_only_the_unfinished_subjects(fits, tmp_path):
    overrides = ("-m", "dataset.n_train=40", "model=eegnet", "trainer.max_epochs=4", "logger=csv")
    overrides += ("online.timed_trials=2", f"hydra.sweep.dir='{tmp_path / 'sweep'}'")
    results = tmp_path / "sweep/0/results.csv"
    process = subprocess.Popen([sys.executable, "-m", "frdw.train", *overrides])
    try:
        while not (results.exists() and read_rows(results)):
            assert process.poll() is None
            time.sleep(0.01)
    finally:
        process.kill()
        process.wait()
    survived = read_rows(results)
    train(tmp_path / "sweep", *overrides)
    assert "1" not in fits and fits["3"] > 0
    assert read_rows(results)[: len(survived)] == survived
    train(tmp_path / "whole", *overrides[1:-1])
    assert read_rows(tmp_path / "sweep/0/decisions.csv") == read_rows(
        tmp_path / "whole/decisions.csv"
    )


def test_a_failed_job_does_not_stop_the_others(tmp_path):
    with pytest.raises(SystemExit, match="1"):
        train(tmp_path, "-m", *SVM, "aug=none", "window=9000,100")
    failed, finished = records(tmp_path)
    assert (failed["status"], finished["status"]) == ("failed", "finished")
    assert "longer than the trial" in failed["error"]


@pytest.mark.parametrize(
    "other", ["dataset.seed=1", "model.C=5", "seed=1", "dataset.validation=0.3", "filter.order=4"]
)
def test_other_settings_or_data_are_never_reused(other, fits, tmp_path):
    overrides = ("-m", *SVM, "aug=none", "subjects=[1]")
    train(tmp_path, *overrides)
    train(tmp_path, *overrides)
    assert fits["1"] == 2
    train(tmp_path, *overrides, other)
    assert fits["1"] == 4


def test_sensitivity_ablation_and_timing_reuse_the_grids_models(fits, tmp_path):
    overrides = ("-m", *TINY, "subjects=[1]", "model=csp_svm,csp_transformer", "aug=none")
    for experiment in ("within", "sensitivity", "ablation", "timing"):
        train(tmp_path / experiment, *overrides, "model.members=2", f"experiment={experiment}")
        assert {record["status"] for record in records(tmp_path / experiment)} == {"finished"}
    train(tmp_path / "tau", *overrides, "model.members=2", "online.tau=0.5,0.9")
    assert fits["1"] == 4
    on, off = (read_rows(tmp_path / f"ablation/{job}/decisions.csv") for job in (2, 3))
    assert on == read_rows(tmp_path / "within/1/decisions.csv") != off


def test_sweeping_experiments_is_refused(tmp_path, capsys):
    with pytest.raises(SystemExit, match="1"):
        train(tmp_path, "-m", *TINY, "experiment=within,cross")
    assert "one experiment at a time" in capsys.readouterr().err


def test_the_cross_subject_grid_is_the_papers(tmp_path):
    train(tmp_path, "-m", *TINY, "subjects=[1]", "experiment=cross", "aug=none", "dataset.tmax=1.6")
    rows = [read_rows(tmp_path / f"{job}/results.csv")[-1] for job in range(3)]
    assert [(row["model"], row["members"], row["strategy"], row["tau"]) for row in rows] == [
        ("csp_svm", "1", "ea_frdw", "0.6"),
        ("eegnet", "11", "ea_frdw", "0.6"),
        ("csp_transformer", "11", "ea_frdw", "0.6"),
    ]


@pytest.mark.parametrize(
    "launcher",
    [
        ("launcher=joblib", "hydra.launcher.n_jobs=2"),
        ("launcher=slurm", "hydra/launcher=submitit_local", "hydra.launcher.cpus_per_task=1"),
    ],
    ids=["joblib", "submitit"],
)
def test_launchers_run_a_real_sweep(launcher, tmp_path):
    overrides = (*SVM, "aug=none,overlap", *launcher, "logger=csv", f"hydra.sweep.dir='{tmp_path}'")
    subprocess.run([sys.executable, "-m", "frdw.train", "-m", *overrides], check=True)
    assert [(r["aug"], r["status"], r["config"]["threads"]) for r in records(tmp_path)] == [
        ("none", "finished", 1),
        ("overlap", "finished", 1),
    ]


def test_optuna_tunes_on_validation_and_scores_no_test_trial(tmp_path):
    train(tmp_path, "-m", *SVM, "aug=none", "experiment=tune", "hydra.sweeper.n_trials=3")
    best = yaml.safe_load((tmp_path / "optimization_results.yaml").read_text())["best_value"]
    assert best == max(record["validation_itr"] for record in records(tmp_path)) > 0
    assert not any(read_rows(path) for path in tmp_path.glob("*/results.csv"))
