import pytest

from frdw.errors import FrdwError
from frdw.run import job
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
    (test,) = read_rows(tmp_path / "tests.csv", second="fw")
    assert logged.last("p/frdw_vs_fw") == pytest.approx(float(test["p"]))
    assert len(logged.table("results")["data"]) == 2 * 3
    assert len(logged.table("decisions")["data"]) == 2 * 3 * 16
    assert sum(row[-1] for row in logged.table("confusion_matrix_table")["data"]) == 2 * 16
    assert len(logged.table("decision_time_table")["data"]) == 2 * 16
    assert f"wandb sync {logged.folder}" in capsys.readouterr().out


def test_each_job_is_its_own_run_also_after_a_failure(tmp_path, monkeypatch):
    run_subject = job.run_subject

    def failing(context, prepared, subject):
        if context.plan.config.aug.name == "none":
            raise FrdwError("broken")
        return run_subject(context, prepared, subject)

    monkeypatch.setattr(job, "run_subject", failing)
    with pytest.raises(SystemExit):
        train(tmp_path / "grid", "-m", *SVM, "aug=none,fr")
    failed, finished = (read_offline_run(tmp_path / "grid" / name) for name in "01")
    assert (failed.exit_code, finished.exit_code) == (1, 0)
    assert failed.run.run_id != finished.run.run_id
    assert failed.run.run_group == finished.run.run_group == "grid"
