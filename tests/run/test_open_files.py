"""Outputs that a spreadsheet holds open, as on Windows."""

from frdw import report
from frdw.run.folder import RunFolder
from frdw.run.loggers.csv_logger import CsvLogger
from frdw.storage import newest
from tests.run.launch import TINY, read_rows, train
from tests.windows import held_open

SVM = (*TINY, "model=csp_svm", "aug=none")


def test_a_run_and_its_report_go_on_and_keep_every_row(tmp_path, capsys):
    train(tmp_path, *SVM, "subjects=[1]")
    report.main([str(tmp_path)])
    held = [tmp_path / f"{name}.csv" for name in ("results", "decisions", "tests")]
    held += (tmp_path / "report").glob("*.csv")
    with held_open(*held):
        train(tmp_path, *SVM)
        report.main([str(tmp_path)])
    assert "results.csv is open in another program" in capsys.readouterr().err
    assert [len(read_rows(path)) for path in held[:2]] == [3, 3 * 16]
    assert [len(read_rows(newest(path))) for path in held[:2]] == [2 * 3, 2 * 3 * 16]
    assert {row["n_subjects"] for row in read_rows(newest(held[2]))} == {"2"}


def test_a_file_that_is_closed_before_the_end_is_brought_up_to_date(tmp_path):
    folder = RunFolder(tmp_path, {})
    folder.start()
    with held_open(tmp_path / "results.csv"):
        folder.add([{"subject": "1"}], [])
    folder.note(status="finished")
    assert [row["subject"] for row in read_rows(tmp_path / "results.csv")] == ["1"]
    assert not list(tmp_path.glob("*pending*"))


def test_metrics_are_kept_too(tmp_path):
    path, logger = tmp_path / "metrics.csv", CsvLogger(tmp_path)
    with held_open(path):
        for metrics, step in (({"loss": 0.5, "epoch": 1}, 7), ({"itr": 2.5}, None)):
            logger.log_metrics(metrics, step)
            logger.finalize("success")
    assert path.read_text() == "epoch,loss,step\n1,0.5,7\n"
    kept = (tmp_path / "metrics.pending-1.csv").read_text()
    assert kept == "epoch,itr,loss,step\n1,,0.5,7\n,2.5,,0\n"
