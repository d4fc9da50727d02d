import shutil

import mne
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from frdw.errors import FrdwError
from frdw.sources.bnci import MI1, MI2, MI3
from frdw.sources.bnci.gdf import read_gdf
from frdw.sources.bnci.mat import read_labels, read_mat
from frdw.sources.bnci.protocol import IV_2A, IV_2B
from tests.sources.graz_files import STEP_UV, make_session, write_gdf, write_labels, write_mat

TRAIN, TEST = make_session(1), make_session(2, n_empty=1)


def mi1(root, **fields):
    return MI1(name="mi1", root=str(root), **fields)


def mat_folder(folder, subject=1):
    write_mat(folder / f"A0{subject}T.mat", TRAIN)
    write_mat(folder / f"A0{subject}E.mat", TEST)
    return folder


def gdf_folder(folder, labels=".", **options):
    for name, runs in (("A01T", TRAIN), ("A01E", TEST)):
        write_gdf(folder / f"{name}.gdf", runs, **options)
        write_labels(folder / labels / f"{name}.mat", runs)
    return folder


def assert_holds(recordings, runs, cue=500):
    runs = [run for run in runs if len(run.labels)]
    for recording, run in zip(recordings, runs, strict=True):
        assert_allclose(recording.signal, run.samples[:, :-3].T, atol=STEP_UV)
        assert_array_equal(recording.cues, run.starts + cue)
        assert_array_equal(recording.labels, run.labels - 1)


def assert_equals_moabb(source, dataset, subject):
    ours, layout = source.load(str(subject)), source.layout(())
    sessions = dataset.get_data([subject])[subject]
    for side, recordings in (("train", ours.train), ("test", ours.test)):
        raws = [raw for name in sessions if side in name for raw in sessions[name].values()]
        for recording, raw in zip(recordings, raws, strict=True):
            events, _ = mne.events_from_annotations(raw, verbose=False)
            assert_allclose(recording.signal, raw.get_data("eeg") * 1e6, rtol=1e-6, atol=1e-5)
            assert_array_equal(recording.cues, events[:, 0])
            assert [layout.classes[n] for n in recording.labels] == [*raw.annotations.description]
            assert list(layout.ch_names) == raw.ch_names[: len(layout.ch_names)]
            assert layout.sfreq == raw.info["sfreq"]


@pytest.mark.parametrize("subject", range(1, 10))
def test_mi3_equals_moabbs_reader(real_data, cache, host, subject):
    from moabb.datasets import BNCI2014_004

    (cache / "004-2014").mkdir(parents=True)
    for name in IV_2B.mat_names(str(subject)):
        shutil.copyfile(real_data / "bnci2014-004" / name, cache / "004-2014" / name)
    source = MI3(name="mi3", root=str(real_data / "bnci2014-004"))
    assert_equals_moabb(source, BNCI2014_004(), subject)


def test_mi1_equals_moabbs_reader_on_one_cache(cache, host):
    from moabb.datasets import BNCI2014_001

    mat_folder(cache / "001-2014")
    assert_equals_moabb(MI1(name="mi1"), BNCI2014_001(), 1)
    assert host.asked == []


def test_the_competitions_label_file_reads(real_data):
    labels = read_labels(real_data / "bciiv2a-labels" / "A01E.mat", IV_2A)
    assert np.bincount(labels).tolist() == [72] * 4


@pytest.mark.parametrize(
    "write",
    [
        mat_folder,
        lambda root: mat_folder(root / "MNE-bnci-data" / "~bci" / "database" / "001-2014"),
        gdf_folder,
        lambda root: gdf_folder(root / "BCICIV_2a_gdf", labels="../true_labels"),
        lambda root: gdf_folder(root, gap="nan", eye_events=False),
        lambda root: gdf_folder(root, unit=b"\xb5V"),
        lambda root: mat_folder(gdf_folder(root) / "bnci"),
    ],
    ids=["mat", "cache", "gdf", "labels apart", "nan gaps", "unknown unit", "both kinds"],
)
def test_every_kind_of_folder_gives_what_was_written(tmp_path, write):
    write(tmp_path / "données [2a]")
    recordings = mi1(tmp_path / "données [2a]").load("1")
    assert_holds(recordings.train, TRAIN)
    assert_holds(recordings.test, TEST)


def test_mi3_from_gdf_trains_on_three_sessions_and_tests_on_two(tmp_path):
    sessions = [make_session(n, n_empty=0, letter="B") for n in range(5)]
    for name, runs in zip(["01T", "02T", "03T", "04E", "05E"], sessions, strict=True):
        write_gdf(tmp_path / f"B02{name}.gdf", runs)
        write_labels(tmp_path / "true_labels" / f"B02{name}.mat", runs)
    recordings = MI3(name="mi3", root=str(tmp_path)).load("2")
    assert_holds(recordings.train, [run for runs in sessions[:3] for run in runs], cue=750)
    assert_holds(recordings.test, [run for runs in sessions[3:] for run in runs], cue=750)


def test_a_file_of_one_run_and_one_trial_reads(tmp_path):
    (run,) = make_session(0, n_runs=1, n_empty=0)
    run.starts, run.labels, run.flags = run.starts[:1], run.labels[:1], run.flags[:1]
    write_mat(tmp_path / "A01T.mat", [run])
    assert_holds(read_mat(tmp_path / "A01T.mat", IV_2A), [run])


def test_root_may_be_relative_or_start_at_home(tmp_path, monkeypatch):
    mat_folder(tmp_path / "eeg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    assert mi1("eeg").fingerprint("1") == mi1("~/eeg").fingerprint("1")


def test_mi2_keeps_the_two_hands(tmp_path):
    source = MI2(name="mi2", root=str(mat_folder(tmp_path)))
    assert source.layout(("1",)).classes == ("left_hand", "right_hand")
    for recording, run in zip(source.load("1").train, TRAIN[3:], strict=True):
        assert_array_equal(recording.cues, run.starts[run.labels <= 2] + 500)
        assert_array_equal(recording.labels, run.labels[run.labels <= 2] - 1)


@pytest.mark.parametrize("write", [mat_folder, gdf_folder])
def test_flagged_trials_are_dropped_on_request(tmp_path, write):
    recordings = mi1(write(tmp_path), drop_artifacts=True).load("1")
    for recording, run in zip(recordings.test, TEST[1:], strict=True):
        assert_array_equal(recording.cues, run.starts[~run.flags] + 500)
    assert recordings.notes == ("Subject 1: dropped 4 trials flagged as artifacts.",)


def test_the_fingerprint_follows_content_and_settings_but_not_the_place(tmp_path, monkeypatch):
    monkeypatch.setattr("time.asctime", map(str, range(99)).__next__)  # each file at another time
    here, there = gdf_folder(tmp_path / "here"), gdf_folder(tmp_path / "there")
    first = mi1(here).fingerprint("1")
    assert mi1(there).fingerprint("1") == first
    assert mi1(here, drop_artifacts=True).fingerprint("1") != first
    assert MI2(name="mi1", root=str(here)).fingerprint("1") != first
    write_labels(there / "A01E.mat", TRAIN)
    assert mi1(there).fingerprint("1") != first


def test_a_folder_of_some_subjects_serves_those_and_names_them(tmp_path):
    source = mi1(mat_folder(mat_folder(tmp_path, 2), 7))
    assert source.layout(("2", "7")).subjects == tuple("123456789")
    with pytest.raises(FrdwError, match=r"lacks A03T.mat, A03E.mat.*subjects=.?\[2,7\]"):
        source.layout(("2", "3"))


def cut(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


@pytest.mark.parametrize(
    ("write", "name", "spoil", "message"),
    [
        (mat_folder, "A01E.mat", lambda path: path.unlink(), "lacks A01E.mat of subject 1"),
        (mat_folder, "A01E.mat", cut, "A01E.mat is cut short"),
        (mat_folder, "A01E.mat", lambda path: path.write_text("<html>"), "not a .mat file"),
        (mat_folder, "A01E.mat", lambda path: path.write_text(""), "not a .mat file"),
        (mat_folder, "A01E.mat", lambda path: write_labels(path, TEST), "is a label file"),
        (mat_folder, "A01T.mat", lambda path: write_mat(path, TRAIN, fs=512), "512 Hz"),
        (mat_folder, "A01T.mat", lambda path: write_mat(path, TRAIN, y=[1, 2]), "2 labels"),
        (mat_folder, "A01T.mat", lambda path: write_mat(path, TRAIN, y=[0] * 4), "1 to 4"),
        (mat_folder, "A01T.mat", lambda path: write_mat(path, TRAIN[:3]), "no trials"),
        (mat_folder, "A01T.mat", lambda path: write_mat(path, TRAIN, X=np.eye(6)), "25 channels"),
        (gdf_folder, "A01E.gdf", lambda path: path.unlink(), "lacks A01E.gdf"),
        (gdf_folder, "A01T.gdf", cut, "A01T.gdf .*cut short"),
        (gdf_folder, "A01T.gdf", lambda path: write_gdf(path, make_session(0, letter="B")), "6 ch"),
        (gdf_folder, "A01E.mat", lambda path: path.unlink(), "label file A01E.mat"),
        (gdf_folder, "A01E.mat", cut, "A01E.mat is cut short"),
        (gdf_folder, "A01E.mat", lambda path: write_mat(path, TEST), "is not a label file"),
        (gdf_folder, "A01E.mat", lambda path: write_labels(path, TEST[:2]), "4 labels.*8 cues"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, write, name, spoil, message):
    spoil(write(tmp_path) / name)
    with pytest.raises(FrdwError, match=message):
        mi1(tmp_path).load("1")


def test_a_wrong_root_or_subject_is_refused(tmp_path):
    with pytest.raises(FrdwError, match="does not exist"):
        mi1(tmp_path / "nowhere").layout(("1",))
    with pytest.raises(FrdwError, match="is a file"):
        mi1(mat_folder(tmp_path) / "A01T.mat").layout(("1",))
    with pytest.raises(FrdwError, match="should hold BNCI's 004-2014 files"):
        MI3(name="mi3", root=str(tmp_path)).layout(("1",))
    with pytest.raises(FrdwError, match='no subject "10"'):
        mi1(tmp_path).layout(("10",))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(kind=st.sampled_from(["mat", "gdf"]), n_lost=st.integers(8, 40) | st.integers(8, 10**6))
def test_a_truncated_file_is_never_read_as_a_shorter_one(tmp_path, kind, n_lost):
    path = tmp_path / f"B0101T.{kind}"
    (write_mat if kind == "mat" else write_gdf)(path, make_session(0, n_empty=0, letter="B"))
    path.write_bytes(path.read_bytes()[:-n_lost])
    with pytest.raises(FrdwError, match="B0101T"):
        read_mat(path, IV_2B) if kind == "mat" else read_gdf(path, (), IV_2B)
