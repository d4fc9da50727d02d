import pytest
from hypothesis import given
from hypothesis import strategies as st

from frdw.storage import atomic_file, csv_text, from_cell, safe_name, to_cell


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
