"""The cache serves an entry only to the code that made it, and keeps to its size."""

import contextlib
import importlib
import os
import sys

import numpy as np
import pytest

from frdw.conventions.own_code import Target
from frdw.data import keys
from frdw.data.cache import Cache
from frdw.storage import read_arrays, write_arrays
from tests.run.launch import TINY, read_rows, train
from tests.run.sources import on_signals

SVM = (*TINY, "subjects=[1]", "model=csp_svm", "aug=none", "resume=true")
MODEL = """
from sklearn.dummy import DummyClassifier
def make():
    from {0}_helper import ANSWER
    return DummyClassifier(strategy="constant", constant=ANSWER)
"""


def test_a_source_that_overrides_only_load_shares_no_entry_with_its_parent(tmp_path):
    def decisions(name, *more):
        return read_rows(train(tmp_path / name, *SVM, *more) / "decisions.csv")

    cache = f"cache_dir='{tmp_path / 'cache'}'"
    own = decisions("a", cache, on_signals(lambda signal: signal[:, ::-1]))
    stock = decisions("b", cache)
    assert stock == decisions("c", f"cache_dir='{tmp_path / 'empty'}'") != own
    assert decisions("d", cache, on_signals(lambda signal: signal[:, ::-1])) == own


def test_an_edited_model_is_trained_again(tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "edited.py").write_text(MODEL.format("edited"))
    own = ("model=sklearn", "model.estimator._target_=edited.make", f"cache_dir='{tmp_path}'")

    def answers(answer):
        (tmp_path / "edited_helper.py").write_text(f"ANSWER = {answer}")
        importlib.invalidate_caches()
        sys.modules.pop("edited_helper", None)
        monkeypatch.setattr(keys, "_FIRST_SEEN", {})  # as in a new process
        rows = read_rows(train(tmp_path / "run", *SVM, *own) / "decisions.csv")
        return {row["prediction"] for row in rows}, "reused" in capsys.readouterr().out

    assert answers(0) == ({"left_hand"}, False)
    assert answers(0) == ({"left_hand"}, True)
    assert answers(1) == ({"right_hand"}, False)


def test_code_that_changes_under_a_running_job_is_not_cached(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "moving.py").write_text("a = 1")
    assert keys.model_key(Target("moving.a"))
    (tmp_path / "moving.py").write_text("a = 2")
    assert keys.model_key(Target("moving.a")) is None
    assert keys.model_key(Target(len)) is None
    assert keys.model_key(Target("__main__.Net")) is None


@pytest.mark.parametrize(
    ("library", "trials_too"), [("scipy", True), ("mne", True), ("torch", False), ("rich", False)]
)
def test_keys_follow_the_libraries_versions(library, trials_too, monkeypatch):
    def both():
        keys._our_code.cache_clear()
        return keys.trials_key(1), keys.model_key(Target("rich.table.Table"))

    before, version = both(), keys._version
    with monkeypatch.context() as patch:
        patch.setattr(keys, "_version", lambda name: version(name) + "b" * (name == library))
        after = both()
    assert (after[0] != before[0], after[1] != before[1]) == (trials_too, True)
    assert both() == before


def test_pruning_takes_what_was_used_longest_ago_and_only_our_entries(tmp_path):
    cache = Cache(tmp_path, limit_gb=2500e-9)
    names = [f"trials/{'a' * 32}.npz", f"outcomes/{'b' * 32}/x", f"models/{'c' * 32}.ckpt"]
    for age, name in enumerate([*names, "trials/mine.npz"]):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(bytes(1000))
        os.utime(tmp_path / name.removesuffix("/x"), (age, age))
    cache.entry(*names[0].split("/"))
    cache.prune()
    assert [(tmp_path / name).exists() for name in names] == [True, False, True]
    assert (tmp_path / "trials/mine.npz").exists()


def test_a_job_runs_within_a_cache_that_holds_nothing(tmp_path):
    train(tmp_path / "run", *SVM, f"cache_dir='{tmp_path / 'cache'}'", "cache_gb=1e-6")
    assert len(read_rows(tmp_path / "run/results.csv")) == 3
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


def flip(path, at, bit=0):
    content = bytearray(path.read_bytes())
    content[at] ^= 1 << bit
    path.write_bytes(content)


def test_no_flipped_bit_changes_what_an_entry_returns(tmp_path):
    """The array is longer than zipfile reads ahead, so a smaller shape would skip its CRC."""
    path, array = tmp_path / "entry.npz", np.arange(3000.0)
    write_arrays(path, {"x": array})
    for at in [*range(200), 10_000, *range(-90, 0)]:  # all the headers, and some content
        for bit in range(8):
            flip(path, at, bit)
            with contextlib.suppress(ValueError, KeyError):
                np.testing.assert_array_equal(read_arrays(path)["x"], array, strict=True)
            flip(path, at, bit)
    np.testing.assert_array_equal(read_arrays(path)["x"], array)


def test_damaged_entries_of_every_kind_are_computed_again(tmp_path, capsys):
    cache = tmp_path / "cache"

    def run(*damaged):
        for path in (path for kind in damaged for path in (cache / kind).iterdir()):
            flip(path, path.stat().st_size // 2, 6)
        train(tmp_path / "run", *SVM, "model=eegnet", f"cache_dir='{cache}'")
        shown = capsys.readouterr().out
        reused = "reused its results" in shown, "reused a trained model" in shown
        return read_rows(tmp_path / "run/decisions.csv"), reused

    first, _ = run()
    assert run("outcomes") == (first, (False, True))
    assert run("outcomes", "models", "trials") == (first, (False, False))
    assert run() == (first, (True, False))
