import statistics

import numpy as np
import pytest

from frdw.errors import FrdwError
from frdw.run.loggers.wandb_tracking import mean_curves
from frdw.run.workers import schedule
from tests.run.launch import TINY, read_rows, train
from tests.run.wandb_files import read_offline_run

SVM = (*TINY, "model=csp_svm", "logger=wandb")


def test_an_offline_run_holds_what_the_files_hold(tmp_path, capsys):
    train(tmp_path, *TINY, "logger=wandb", "online.tau=0.51", "logger.tags=[mine]")
    logged = read_offline_run(tmp_path)
    assert logged.run.display_name == "synthetic-within-paper-eegnet-fr-seed0"
    assert logged.run.run_group == "synthetic-within-paper"
    assert {"synthetic", "eegnet", "fr", "mine"} <= set(logged.run.tags)
    assert logged.exit_code == 0
    assert [row["epoch"] for row in logged.history if "val/loss/2/fit" in row] == [1, 2]
    assert logged.last("train/loss/1/retrain") > 0
    rows = read_rows(tmp_path / "results.csv", strategy="frdw")
    for name in ("itr", "accuracy", "update_ms_p99"):
        mean = sum(float(row[name]) for row in rows) / 2
        assert logged.last(f"test/frdw/{name}") == pytest.approx(mean)
    for name in ("itr", "accuracy", "decision_s"):
        mean = sum(float(row[f"best_fixed_{name}"]) for row in rows) / 2
        assert logged.last(f"test/best_fixed/{name}") == pytest.approx(mean)
    (test,) = read_rows(tmp_path / "tests.csv", second="fw")
    assert logged.last("p/frdw_vs_fw") == pytest.approx(float(test["p"]))
    assert len(logged.table("results")["data"]) == 2 * 3
    assert len(logged.table("decisions")["data"]) == 2 * 3 * 16
    assert sum(row[-1] for row in logged.table("confusion_matrix_table")["data"]) == 2 * 16
    assert len(logged.table("decision_time_table")["data"]) == 2 * 16
    assert f"wandb sync {logged.folder}" in capsys.readouterr().out

    curves = {
        key: [row[key] for row in logged.history if key in row]
        for key in ("val/loss/1/fit", "val/loss/2/fit", "mean/val/loss/fit")
    }
    *each, mean = curves.values()
    assert mean == pytest.approx(np.mean(each, axis=0))
    assert {logged.metrics[key].step_metric for key in curves} == {"epoch"}
    keys = {key for row in logged.history for key in row if key[0] != "_" and "." not in key}
    shown = {key for key in keys if not logged.metrics[key].options.hidden}
    assert "mean/val/loss/fit" in shown and all(key.startswith("mean/") for key in shown)
    assert (logged.folder / "files" / logged.last("overview.path")).stat().st_size > 10_000
    (decoders,) = [artifact for artifact in logged.artifacts if artifact.type == "model"]
    assert {"1/decoder.json", "2/decoder.json"} <= {e.path for e in decoders.manifest.contents}


def test_a_run_logs_the_sd_over_subjects_kappa_and_its_summaries(tmp_path):
    train(tmp_path, *TINY, "model=csp_svm", "aug=none", "logger=wandb")
    logged, rows = read_offline_run(tmp_path), read_rows(tmp_path / "results.csv", strategy="frdw")
    for name in ("itr", "kappa", "auc"):
        values = [float(row[name]) for row in rows]
        assert logged.last(f"test/frdw/{name}") == pytest.approx(statistics.fmean(values))
        assert logged.last(f"test/frdw/{name}_sd") == pytest.approx(statistics.stdev(values))
    tables = {path.name.split("_")[0] for path in tmp_path.glob("wandb/*/files/media/table/*")}
    assert {"summary", "classes", "sessions"} <= tables


def test_a_calibrated_run_says_so_in_its_name_and_tags(tmp_path):
    logged = read_offline_run(train(tmp_path, *SVM, "aug=none", "subjects=[1]", "calibration=6"))
    assert logged.run.display_name.endswith("-none-calibration6-seed0")
    assert {"calibrated", "calibration6"} <= set(logged.run.tags)


@pytest.mark.parametrize(
    ("overrides", "where"), [((), ("", "ambient")), (("logger.project=me/frdw",), ("me", "frdw"))]
)
def test_the_project_is_the_configs_or_the_environments(tmp_path, monkeypatch, overrides, where):
    monkeypatch.setenv("WANDB_PROJECT", "ambient")
    run = read_offline_run(train(tmp_path, *SVM, "aug=none", "subjects=[1]", *overrides)).run
    assert (run.entity, run.project) == where


@pytest.mark.parametrize(
    ("ambient", "overrides", "message"),
    [
        ("", "logger.project=a/b/c", "ENTITY/PROJECT"),
        ("", "logger.project=me/", "ENTITY/PROJECT"),
        ("", "logger.project=a:b", "none of /"),
        ("", "logger.project=me/frdw logger.entity=you", "only one of the two"),
        ("me/frdw", "logger.project=frdw", "WANDB_ENTITY"),
    ],
)
def test_a_bad_project_is_refused_plainly(
    tmp_path, monkeypatch, capsys, ambient, overrides, message
):
    monkeypatch.setenv("WANDB_PROJECT", ambient)
    with pytest.raises(SystemExit, match="1"):
        train(tmp_path / "run", *SVM, *overrides.split())
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1 and not (tmp_path / "run").exists()


def test_a_fit_that_ended_early_stays_in_the_mean_curve():
    curves = {
        "val/loss/a/fit": {1: 4.0},
        "val/loss/b/fit": {1: 2.0, 2: 1.0},
        "lr/a/retrain": {1: 7},
    }
    assert mean_curves(curves) == {"mean/val/loss/fit": {1: 3, 2: 2.5}, "mean/lr/retrain": {1: 7}}


def test_each_job_is_its_own_run_also_after_a_failure(tmp_path, monkeypatch):
    run_subject = schedule.run_subject

    def failing(context, prepared, subject):
        if context.plan.config.aug.name == "none":
            raise FrdwError("broken")
        return run_subject(context, prepared, subject)

    monkeypatch.setattr(schedule, "run_subject", failing)
    with pytest.raises(SystemExit):
        train(tmp_path / "grid", "-m", *SVM, "aug=none,fr", "resume=false")
    failed, finished = (read_offline_run(tmp_path / "grid" / name) for name in "01")
    assert (failed.exit_code, finished.exit_code) == (1, 0)
    assert failed.run.run_id != finished.run.run_id
    assert failed.run.run_group == finished.run.run_group == "grid"
