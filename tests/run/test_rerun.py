"""A run into a folder that is in use loses neither an earlier result nor a user's file."""

import json
import os
import shutil
from pathlib import Path

import pytest

from frdw import Decoder
from frdw.errors import FrdwError
from frdw.run.workers import schedule
from tests.run.launch import TINY, read_rows, train

SVM = (*TINY, "model=csp_svm", "aug=none")
RELEASE_1 = Path(__file__).parents[1] / "release_1/runs/csp_svm_within"


def contents(folder):
    files = {p.relative_to(folder).as_posix(): p for p in folder.rglob("*") if p.is_file()}
    return {name: path.read_bytes() for name, path in files.items() if ".hydra/" not in name}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return train(tmp_path_factory.mktemp("finished"), *SVM)


@pytest.fixture(params=["today", "0.2.0", "0.1.0"])
def earlier(request, finished, tmp_path):
    """A finished run of two subjects."""
    folder = shutil.copytree(RELEASE_1 if request.param == "0.1.0" else finished, tmp_path / "run")
    if request.param == "0.2.0":
        record = json.loads((folder / "run.json").read_text())
        del record["files"]
        (folder / "run.json").write_text(json.dumps(record))
    for path in folder.rglob("*"):
        os.utime(path, (1e9, 1e9))
    return folder


@pytest.mark.parametrize("cause", ["refused", FrdwError("broken"), KeyboardInterrupt()], ids=repr)
def test_a_rerun_without_a_result_changes_nothing(finished, tmp_path, monkeypatch, cause):
    def fail_after_training(*arguments):
        run_subject(*arguments)
        raise cause

    run_subject, folder = schedule.run_subject, shutil.copytree(finished, tmp_path / "run")
    monkeypatch.setattr(schedule, "run_subject", fail_after_training)
    with pytest.raises(SystemExit):
        train(folder, *SVM, "score_after=50" if cause == "refused" else "model=eegnet")
    assert contents(folder) == contents(finished)


def test_a_rerun_replaces_the_earlier_run_and_only_that(earlier):
    before = contents(earlier)
    Decoder.load(earlier / "decoders/2").save(earlier / "decoders/mine")
    for name in ("decoders/1/notes.txt", "tables/2/mine.npz", "weights/2/frdw_best.ckpt", "a.csv"):
        (earlier / name).parent.mkdir(parents=True, exist_ok=True)
        (earlier / name).write_text("mine")
    mine = {name: content for name, content in contents(earlier).items() if name not in before}
    train(earlier, *SVM, "subjects=[1]", "seed=1")
    after = contents(earlier)
    assert mine.items() <= after.items()
    written = {"run.json", "results.csv", "decisions.csv", "tests.csv", "metrics.csv"}
    listed = json.loads(after["run.json"])["files"]
    assert after.keys() - mine.keys() == written | listed.keys()
    assert not (earlier / "decoders/2").exists()
    assert {(r["subject"], r["seed"]) for r in read_rows(earlier / "results.csv")} == {("1", "1")}


def test_a_decoder_that_was_saved_over_the_runs_is_kept(earlier, capsys):
    first, second = (Decoder.load(earlier / "decoders" / subject) for subject in "12")
    first.save(earlier / "decoders/2")
    second.save(earlier / "decoders/1")
    mine = [contents(earlier / "decoders" / subject) for subject in "12"]
    train(earlier, *SVM, "subjects=[1]")
    assert [contents(earlier / "decoders" / name) for name in ("1.kept-1", "2")] == mine
    assert "is kept as 1.kept-1" in capsys.readouterr().err
    assert Decoder.load(earlier / "decoders/1").classes == first.classes


def test_users_files_with_a_runs_names_are_kept(tmp_path):
    names = ("run.json", "results.csv", "metrics.csv", "learnt/1.npz")
    (tmp_path / "learnt").mkdir()
    for name in names:
        (tmp_path / name).write_text(name)
    for _ in range(2):
        train(tmp_path, *SVM, "subjects=[1]")
    kept = {name: content for name, content in contents(tmp_path).items() if "kept" in name}
    assert kept == {name.replace(".", ".kept-1."): name.encode() for name in names}


def test_tensorboard_shows_only_the_new_run(tmp_path):
    events = []
    for _ in range(2):
        train(tmp_path, *SVM, "subjects=[1]", "logger=tensorboard")
        events.append(set((tmp_path / "tensorboard").glob("events.*")))
    assert events[1] and not events[0] & events[1]
