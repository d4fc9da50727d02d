import os
import zipfile
from contextlib import ExitStack

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from frdw.storage import (
    atomic_file,
    csv_text,
    from_cell,
    newest,
    npz_bytes,
    read_arrays,
    remove,
    safe_name,
    to_cell,
    write_text,
)
from tests.windows import held_open


@given(st.text(alphabet="'=+-@1a ."))
def test_a_cell_gives_its_text_back(text):
    assert from_cell(to_cell(text)) == text


def test_formulas_become_text_and_numbers_stay():
    rows = [{"a": "=1+1", "b": "-1"}, {"a": "@x,y", "b": float("nan")}]
    assert csv_text(["a", "b"], rows) == "a,b\n'=1+1,-1\n\"'@x,y\",\n"


def test_a_name_is_one_path_component():
    names = ["1", "Zoë B", "../x", "a/b", "a%2Fb", ""]
    assert list(map(safe_name, names)) == ["1", "Zoë B", "%2E%2E%2Fx", "a%2Fb", "a%252Fb", "%"]


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(RuntimeError), atomic_file(tmp_path / "a") as file:
        file.write(b"new")
        raise RuntimeError
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]


def test_an_npz_file_holds_its_arrays_and_no_other(tmp_path):
    (tmp_path / "a.npz").write_bytes(npz_bytes({"x": np.arange(3), "n": 2, "name": "é"}))
    with np.load(tmp_path / "a.npz") as stored:
        assert {k: v.tolist() for k, v in stored.items()} == {"x": [0, 1, 2], "n": 2, "name": "é"}
    with pytest.raises(ValueError, match="x holds Python objects"):
        npz_bytes({"x": [None]})


def test_the_stray_array_of_numpy_2_1_is_not_read(tmp_path):
    (tmp_path / "a.npz").write_bytes(npz_bytes({"x": 1}))
    add_stray_array(tmp_path / "a.npz")
    with np.load(tmp_path / "a.npz") as stored:
        assert set(stored) == {"x", "allow_pickle"}
    assert read_arrays(tmp_path / "a.npz") == {"x": 1}


def add_stray_array(path):
    with zipfile.ZipFile(path, "a") as archive, archive.open("allow_pickle.npy", "w") as member:
        np.save(member, False)


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_a_file_that_is_held_open_gets_a_stand_in_until_it_is_free(tmp_path, capsys):
    path, first = tmp_path / "a.csv", tmp_path / "a.pending-1.csv"
    write_text(path, "0")
    os.utime(path, (0, 0))
    with held_open(path):
        write_text(path, "1")
        write_text(path, "2")
        assert contents(tmp_path) == {"a.csv": "0", first.name: "2"}
        assert capsys.readouterr().err.count(first.name) == 1
        os.utime(first, (1, 1))
        with held_open(first):
            write_text(path, "3")
            assert newest(path).read_text() == "3"
    write_text(path, "4")
    assert contents(tmp_path) == {"a.csv": "4"} and newest(path) == path


def test_a_file_that_is_held_for_a_moment_is_waited_for(tmp_path, monkeypatch):
    write_text(tmp_path / "a", "old")
    with ExitStack() as scanner:
        scanner.enter_context(held_open(tmp_path / "a"))
        monkeypatch.setattr("frdw.storage.time.sleep", lambda _: scanner.close())
        write_text(tmp_path / "a", "new")
    assert contents(tmp_path) == {"a": "new"}


def test_an_outdated_file_that_cannot_be_removed_is_named(tmp_path, capsys):
    path = tmp_path / "a.csv"
    write_text(path, "0")
    with held_open(path):
        write_text(path, "1")
        remove(path)
    assert contents(tmp_path) == {"a.csv": "0"}
    assert "a.csv is out of date" in capsys.readouterr().err
