import hashlib
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from frdw.errors import FrdwError
from frdw.sources.bnci import MI1, MI3, download
from frdw.sources.bnci.protocol import IV_2A, IV_2B
from tests.sources.graz_files import make_session, write_mat

SOURCE = MI3(name="mi3")


@pytest.fixture(autouse=True)
def any_provider(nemar, monkeypatch):
    monkeypatch.delenv("MOABB_DOWNLOAD_PROVIDER")


@pytest.fixture
def content(tmp_path):
    write_mat(tmp_path / "served.mat", make_session(0, n_empty=0, letter="B"))
    return (tmp_path / "served.mat").read_bytes()


def cached_file(name, protocol):
    return download.cached_files([name], protocol)[0]


def kept(cache):
    return sorted(
        path.name for path in cache.rglob("*") if path.is_file() and path.suffix != ".lock"
    )


def test_only_the_needed_subject_is_downloaded_and_only_once(cache, host, content, capsys):
    host.files = dict.fromkeys(["B02T.mat", "B02E.mat"], content)
    SOURCE.subjects(), SOURCE.layout(())
    assert host.asked == []
    SOURCE.layout(("2",))
    assert len(SOURCE.load("2").test) == 2
    assert host.asked == ["B02T.mat", "B02E.mat"]
    assert kept(cache) == ["B02E.mat", "B02T.mat"]
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("missing", "answered 404"),
        ("breaks off", "broke off"),
        ("web page", "not a whole BNCI file"),
        ("short", "not a whole BNCI file"),
    ],
)
def test_a_failed_download_leaves_nothing_and_can_be_retried(cache, host, content, fault, message):
    bodies = {"breaks off": content, "web page": b"<html>Log in</html>", "short": content[:9999]}
    host.files = {"B01T.mat": bodies[fault]} if fault in bodies else {}
    host.breaks_off = fault == "breaks off"
    with pytest.raises(FrdwError, match=f"{message}.*dataset.root"):
        SOURCE.load("1")
    assert kept(cache) == []
    host.files, host.breaks_off = dict.fromkeys(["B01T.mat", "B01E.mat"], content), False
    assert len(SOURCE.load("1").train) == 2


def test_a_download_that_breaks_off_ends_its_progress_bar_at_once(cache, host, content, capsys):
    host.files, host.breaks_off = {"B01T.mat": content}, True
    with pytest.raises(FrdwError, match="broke off"):
        SOURCE.load("1")
    lines = capsys.readouterr().err.split("\n")[2:-1]
    assert len(lines) == 8 and all("%|" in bar for bar in lines[::2])
    assert all(notice.startswith("Could not download") for notice in lines[1::2])


def test_what_is_missing_is_announced_once_and_each_file_by_name(host, content, capsys):
    with pytest.raises(FrdwError, match="404"):
        MI1(name="mi1").layout(tuple("123456789"))
    assert "Downloading 18 files of BNCI 001-2014, 780 MB" in capsys.readouterr().err
    host.files = {f"B0{n}{side}.mat": content for n in "12" for side in "TE"}
    cached_file("B01T.mat", IV_2B)
    capsys.readouterr()
    SOURCE.layout(("1", "2"))
    said = capsys.readouterr().err
    assert said.count("Downloading") == 1 and "Downloading 3 files" in said
    assert all(f"\n{name}" in said for name in ("B01E.mat (1/3", "B02T.mat (2/3", "B02E.mat (3/3"))
    SOURCE.layout(("1", "2")), SOURCE.load("2")
    assert capsys.readouterr().err == ""


def test_a_busy_server_is_asked_again_after_a_pause(host, nemar, content, pauses, capsys):
    host.files, host.statuses = {"B01T.mat": content}, [503, 429, 500]
    assert cached_file("B01T.mat", IV_2B).read_bytes() == content
    assert (pauses, nemar.asked) == ([2, 10, 30], [])
    assert "the server answered 503. Trying again in 2 s." in capsys.readouterr().err


@pytest.mark.parametrize(("status", "n_attempts"), [(503, 4), (404, 1), (403, 1)])
def test_the_attempts_end(host, pauses, status, n_attempts):
    host.statuses = [status] * 9
    with pytest.raises(FrdwError, match=f"answered {status}.*finished files are kept"):
        cached_file("B01T.mat", IV_2B)
    assert len(host.asked) == len(pauses) + 1 == n_attempts


def test_a_provider_that_failed_is_asked_last_for_the_next_files(host, nemar, content):
    host.statuses = [503] * 9
    nemar.files = {f"B0{n}{side}.mat": content for n in "12" for side in "TE"}
    SOURCE.layout(("1", "2"))
    assert host.asked == ["B01T.mat"] * 4


@pytest.mark.parametrize("provider", ["upstream", "nemar"])
def test_a_file_that_differs_from_the_published_is_kept_with_a_warning(
    host, nemar, content, monkeypatch, capsys, provider
):
    monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", provider)
    host.files = nemar.files = dict.fromkeys(["B01T.mat", "B01E.mat"], content)
    right = len(content), hashlib.sha256(content).hexdigest()
    monkeypatch.setitem(download.published(), "B01T.mat", right)
    assert len(SOURCE.load("1").test) == 2
    (warning,) = (line for line in capsys.readouterr().err.split("\n") if "Warning" in line)
    assert "B01E.mat differs from the published file" in warning


def test_every_file_has_a_checksum():
    names = [name for each in (IV_2A, IV_2B) for n in "123456789" for name in each.mat_names(n)]
    assert sorted(download.published()) == sorted(names)


def test_parallel_jobs_download_a_file_once(cache, host, content):
    host.files = {"B01T.mat": content}
    with ThreadPoolExecutor(3) as jobs:
        bodies = jobs.map(lambda _: cached_file("B01T.mat", IV_2B).read_bytes(), range(3))
        assert list(bodies) == [content] * 3
    assert host.asked == ["B01T.mat"]


def test_a_first_download_leaves_mnes_config_alone(host, content, tmp_path, monkeypatch):
    monkeypatch.delenv("MNE_DATA")
    for key in ("HOME", "USERPROFILE", "_MNE_FAKE_HOME_DIR"):
        monkeypatch.setenv(key, str(tmp_path))
    host.files = {"B01T.mat": content}
    assert cached_file("B01T.mat", IV_2B).is_relative_to(tmp_path / "mne_data")
    assert list(tmp_path.rglob("mne-python.json")) == []
    assert "MNE_DATA" not in os.environ


def test_a_cache_of_an_older_moabb_is_used(cache, host, content):
    old = cache.parents[1] / "database" / "data-sets" / "004-2014" / "B01T.mat"
    old.parent.mkdir(parents=True)
    old.write_bytes(content)
    assert cached_file("B01T.mat", IV_2B) == old


@pytest.mark.parametrize(("name", "protocol"), [("BNCI2014_001", IV_2A), ("BNCI2014_004", IV_2B)])
def test_the_names_at_nemar_are_moabbs(name, protocol):
    import moabb.datasets

    dataset = getattr(moabb.datasets, name)()
    assert (protocol.moabb_code, protocol.nemar_id) == (dataset.code, dataset.nemar_id)


def test_what_moabb_fetched_from_nemar_is_not_downloaded_again(host, nemar, content):
    from moabb.datasets import BNCI2014_004

    nemar.files = dict.fromkeys(["B01T.mat", "B01E.mat"], content)
    BNCI2014_004().sourcedata_path(subject=1)
    nemar.asked.clear()
    assert len(SOURCE.load("1").test) == 2
    assert host.asked == nemar.asked == []


@pytest.mark.parametrize("graz", [{}, {"B02T.mat": b"<html>Maintenance</html>"}])
def test_nemar_stands_in_when_graz_fails(cache, host, nemar, content, capsys, graz):
    host.files = graz
    nemar.files = dict.fromkeys(["B01T.mat", "B01E.mat", "B02T.mat", "B02E.mat"], content)
    assert len(SOURCE.load("2").test) == 2
    assert kept(cache.parents[2]) == ["B02E.mat", "B02T.mat", "sourcedata_provenance.json"]
    assert (set(host.asked), set(nemar.asked)) == ({"B02T.mat"}, {"nm000135"})
    assert "Trying NEMAR" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("provider", "asked", "message"),
    [
        ("upstream", (True, False), "answered 404"),
        ("nemar", (False, True), "NEMAR.*no route"),
        ("auto", (True, True), "answered 404.*NEMAR.*no route"),
    ],
)
def test_only_the_chosen_provider_is_asked(host, nemar, monkeypatch, provider, asked, message):
    monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", provider)
    with pytest.raises(FrdwError, match=f"{message}.*dataset.root"):
        SOURCE.load("1")
    assert (bool(host.asked), bool(nemar.asked)) == asked


def test_a_damaged_file_in_the_cache_is_named(cache, host):
    (cache / "004-2014").mkdir(parents=True)
    for name in ("B01T.mat", "B01E.mat"):
        (cache / "004-2014" / name).write_text("<html>")
    with pytest.raises(FrdwError, match=r"B01T.mat, in MOABB's cache.*Delete it"):
        SOURCE.load("1")


def test_checking_a_config_imports_no_slow_library():
    code = (
        "import sys, frdw.sources.bnci, frdw.sources.moabb.source, frdw.sources.synthetic;"
        "print({'scipy', 'mne', 'moabb', 'torch'} & {*sys.modules})"
    )
    project = Path(__file__).parents[3]
    assert subprocess.check_output([sys.executable, "-c", code], cwd=project).strip() == b"set()"
