import errno
import gc
import hashlib
import shutil
import tracemalloc
from collections import Counter
from itertools import compress

import mne
import numpy as np
import pytest

import frdw
from frdw import predict
from frdw.errors import FrdwError
from frdw.online.record.folder import Folder
from frdw.online.record.setup import first_setup
from frdw.sources.files.read import read_file
from tests.online.lsl.rig import outcomes
from tests.online.record.bench import SFREQ, Bench
from tests.run.launch import read_rows


def test_the_file_has_every_sample_and_each_cue_where_it_was_drawn(tmp_path, monkeypatch):
    with Bench(tmp_path, monkeypatch) as bench:
        first = bench.person.n_taken + 25
        bench.start("calibrate", 2, ["feet", "tongue"])
        cues = []
        for ago in (0, 5, 130, 0):  # the page's message may be late
            at = bench.person.n_taken - 1 - ago - first
            cues.append((at, bench.trial(ago / SFREQ), 4 * SFREQ))
        assert bench["run"] is None and bench["step"] == 3
        assert bench["classes"]["n_trials"] == [2, 2]
    file = read_file(*bench.folder.runs())
    assert [(m.sample, m.text, m.n_samples) for m in file.markers] == cues
    sent = np.concatenate(bench.person.sent, axis=1)[:, first:]
    np.testing.assert_allclose(file.signal, sent[:, : file.signal.shape[1]], rtol=1e-6)
    assert file.signal.shape[1] > cues[-1][0] + 4 * SFREQ


def test_a_trial_that_is_cut_short_is_shown_again_and_not_trained_on(tmp_path, monkeypatch):
    with Bench(tmp_path, monkeypatch) as bench:
        bench.tick("Pz", False)
        bench.start("calibrate", 6)
        bench.trial()
        cut = bench.show()
        bench.wait(1)
        bench.ask("pause")
        bench.ask("ended", serial=cut["serial"])
        assert (bench["run"]["paused"], bench["run"]["n_done"]) == ("pause", 1)
        bench.wait(5)
        assert len(bench.to_the_end()) == 11
    lengths = Counter(marker.n_samples for marker in read_file(*bench.folder.runs()).markers)
    assert lengths == {4 * SFREQ: 12, round(1.2 * SFREQ): 1}
    data = frdw.dataset("files", train=str(tmp_path))
    assert "Pz" not in data.layout(()).ch_names
    (recording,) = data.load_whole("01").train
    assert (recording.ends - recording.cues == 4 * SFREQ).sum() == 12


def test_a_cue_without_a_place_in_the_eeg_is_owed(tmp_path, monkeypatch):
    with Bench(tmp_path, monkeypatch) as bench:
        bench.start("calibrate", 1)
        bench.wait(15)
        bench.trial(ago_s=12)
        assert "not decoded" in bench["warnings"][0]
        bench.to_the_end()
        assert bench["classes"]["n_trials"] == [1, 1]


def test_decisions_equal_predicts_through_every_fault(tmp_path, monkeypatch, decoder):
    with Bench(tmp_path / "me", monkeypatch, decoder) as bench:
        bench.start("use", 1)
        bench.to_the_end()  # it moves the alignment
        bench.commands.clear()
        bench.start("use", 4)
        bench.trial(ago_s=1.5)
        for silent_s in (0.5, 8):  # a gap, and an unplugged amplifier
            run = bench.show()
            bench.wait(0.9)  # until the window opens
            bench.person.plugged_in = False
            bench.wait(silent_s)
            assert bench["run"]["paused"] == (None if silent_s < 2 else "signal")
            bench.person.plugged_in = True
            bench.wait(4)
            bench.ask("ended", serial=run["serial"])
            bench.trial()
        bench.show()
        bench.ask("pause")
        bench.to_the_end()
        shown = bench["decisions"]

    run, out = bench.folder.runs()[-1], tmp_path / "predicted.csv"
    predict.main([str(bench.folder.beside(run) / "decoder"), str(run), "--out", str(out)])
    predicted, logged = read_rows(out), read_rows(bench.folder.beside(run) / "decisions.csv")
    shown_as_text = [as_text(row) for row in shown]
    assert outcomes(logged) == outcomes(shown_as_text)
    # `predict` does not know that the imagery stopped, so it goes on with those trials.
    is_whole = [row["status"] != "unfinished" for row in shown]
    assert outcomes(compress(shown_as_text, is_whole)) == outcomes(compress(predicted, is_whole))
    for row, wanted in compress(zip(shown, predicted, strict=True), is_whole):
        assert row["status"] == wanted["status"]
        assert (row["confidence"] or 0) == pytest.approx(float(wanted["confidence"] or 0), abs=1e-5)
    assert Counter((row["status"], row["reason"]) for row in shown) == {
        ("decided", None): 7,
        ("invalid", "samples were lost"): 1,
        ("unfinished", "the trial was cut short"): 2,
    }
    decided = [row["trial"] for row in shown if row["status"] == "decided"]
    assert [trial.trial for trial in bench.commands] == decided
    n_right = sum(row["label"] == row["prediction"] for row in compress(predicted, is_whole))
    assert (bench["score"]["n_right"], bench["score"]["n"]) == (n_right, 8)


def as_text(row):
    n_samples = str(round(row["window_s"] * SFREQ))
    return {"label": row["label"], "prediction": row["prediction"] or "", "n_samples": n_samples}


@pytest.mark.parametrize(("seen_s", "n_rows"), [(3.8, 4), (0.3, 5)])
def test_a_reload_scores_a_trial_once_and_sends_no_command_in_the_pause(
    tmp_path, monkeypatch, decoder, seen_s, n_rows
):
    with Bench(tmp_path, monkeypatch, decoder) as bench:
        bench.start("use", 2)
        bench.show()
        bench.wait(seen_s)
        n_commands = len(bench.commands)
        bench.ask("pause")
        bench.wait(6)
        assert len(bench.commands) == n_commands == 5 - n_rows
        bench.to_the_end()
        assert (len(bench["decisions"]), bench["score"]["n"], len(bench.commands)) == (n_rows, 4, 4)
        score = bench["score"]
    assert score["chance_accuracy"] == 1  # 4 of 4 are guessed 1 time in 16
    with Bench(tmp_path, monkeypatch, decoder) as bench:
        assert [run["score"] for run in bench["runs"]] == [score]


def test_a_full_disk_stops_the_run_and_keeps_it(tmp_path, monkeypatch):
    resource = pytest.importorskip("resource")
    limits, n_bytes = resource.getrlimit(resource.RLIMIT_FSIZE), 150_001
    with Bench(tmp_path, monkeypatch) as bench:
        bench.start("calibrate", 5)
        resource.setrlimit(resource.RLIMIT_FSIZE, (n_bytes, limits[1]))
        try:
            bench.to_the_end()
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert "Recording has stopped" in bench["problem"] and bench["flowing"]
        (run,) = bench.folder.runs()
        assert mne.io.read_raw(run, verbose="error").n_times > n_bytes / 32 - SFREQ
        assert len(read_file(run).markers) >= 2
        bench.start("calibrate", 1)
        assert bench["problem"] is None and len(bench.to_the_end()) == 2


def test_a_disk_too_full_for_a_marker(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with Bench(tmp_path, monkeypatch) as bench:
        bench.start("calibrate", 5)
        label = bench.trial()
        monkeypatch.setattr("frdw.storage.os.fsync", full)
        bench.show()
        bench.wait(0.2)
        assert "No space left" in bench["problem"] and bench["run"] is None
    assert [marker.text for marker in read_file(*bench.folder.runs()).markers] == [label]


def test_a_second_session_adds_to_the_folder(tmp_path, monkeypatch):
    def digests():
        return {f: hashlib.sha1(f.read_bytes()).digest() for f in tmp_path.rglob("*run-01*")}

    names = ["C3", "C4", "Cz", "a", "b", "c", "d", "e"]
    with Bench(tmp_path, monkeypatch) as bench:
        bench.rename(names)
        bench.start("calibrate", 1, ["feet", "tongue"])
        bench.to_the_end()
        with pytest.raises(FrdwError, match=r"Another frdw\.record"):
            Folder(tmp_path).open(first_setup(500, ["C3"], False))
    before = digests()
    with bench.folder.runs()[0].with_suffix(".eeg").open("ab") as file:
        file.write(b"cut")
    with Bench(tmp_path, monkeypatch, seed=1) as bench:
        bench.ask("rename", channel=7, name="f")
        assert "old names" in bench["problem"] and list(bench["channels"]["names"]) == names
        bench.start("calibrate", 1, ["other", "classes"])
        assert sorted(bench.to_the_end()) == ["feet", "tongue"]
    assert digests() == before and len(bench.folder.runs()) == 2
    with pytest.raises(FrdwError, match="another folder"):
        (folder := Folder(tmp_path)).open(first_setup(500, ["C3"], False))
    folder.close()


@pytest.mark.parametrize(
    ("do", "fields", "words"),
    [
        ("use", {"n_each": 1}, "no decoder"),
        ("train", {}, "needs 10 usable trials"),
        ("calibrate", {"n_each": 0, "classes": ["a", "b"]}, "1 to 500"),
        ("calibrate", {"n_each": 1, "classes": ["a", "A"]}, "twice"),
        ("rename", {"channel": 0, "name": " "}, "needs a name"),
    ],
)
def test_a_bad_request_is_explained_and_starts_nothing(tmp_path, monkeypatch, do, fields, words):
    with Bench(tmp_path, monkeypatch) as bench:
        bench.ask(do, **fields)
        assert words in bench["problem"] and not list(tmp_path.rglob("*.eeg"))


def test_names_can_change_until_the_first_usable_trial(tmp_path, monkeypatch):
    with Bench(tmp_path, monkeypatch) as bench:
        bench.start("calibrate", 1, ["feet", "rest"])
        bench.show()
        bench.wait(0.5)
        bench.ask("finish")
        assert not (bench["channels"]["fixed"] or bench["classes"]["fixed"])
        bench.ask("rename", channel=0, name="c4")
        assert bench["channels"]["names"][:3] == ("c4", "C3", "Cz")
        bench.rename("abcdefgh")
        bench.ask("include", run=1, included=True)
        assert "other channels or classes" in bench["problem"]
        bench.start("calibrate", 2)
        bench.to_the_end()
        assert bench["channels"]["fixed"] and bench["classes"]["n_trials"] == [2, 2]
        assert [run["included"] for run in bench["runs"]] == [False, True]
    layout = frdw.dataset("files", train=str(tmp_path)).layout(())
    assert (layout.ch_names, layout.classes) == (tuple("abcdefgh"), ("left hand", "right hand"))


def refuse(order):
    raise FrdwError(f"No training on {len(order.runs)} run.")


def test_a_failed_training_is_told_and_the_signal_flows_on(calibrated, tmp_path, monkeypatch):
    with Bench(shutil.copytree(calibrated, tmp_path / "me"), monkeypatch, train=refuse) as bench:
        bench.train()
        assert bench["decoder"]["failure"] == "No training on 1 run." and bench["flowing"]


def test_memory_does_not_grow_with_the_signal(tmp_path, monkeypatch, decoder):
    def n_bytes_after(seconds):
        bench.wait(seconds)
        bench.person.sent.clear()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    with Bench(tmp_path, monkeypatch, decoder) as bench:
        bench.start("use", 2)
        bench.trial()
        tracemalloc.start()
        try:
            before, after = n_bytes_after(15), n_bytes_after(30)
        finally:
            tracemalloc.stop()
    assert after - before < 100_000  # these samples take 480,000
