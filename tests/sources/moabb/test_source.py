import shlex
import shutil

import mne
import numpy as np
import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from numpy.testing import assert_allclose, assert_array_equal

from frdw.errors import FrdwError
from frdw.sources.bnci import MI1
from frdw.sources.moabb.source import Moabb
from tests.sources.graz_files import make_session, write_mat
from tests.sources.mock_server import serve

HANDS = ["left_hand", "right_hand"]
SMALL = {"n_subjects": 3, "duration": 40, "n_events": 9, "n_runs": 1}


def fake(options=None, **fields):
    return Moabb(name="FakeDataset", options=SMALL | (options or {}), **fields)


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("MNE_DATA", str(tmp_path / "mne_data"))
    return tmp_path / "mne_data"


@pytest.fixture
def host(monkeypatch):
    """MOABB's downloads from PhysioNet and BNCI go to this server."""
    with serve() as host:
        monkeypatch.setattr(
            "moabb.datasets.physionet_mi.BASE_URL", f"{host.url}files/eegmmidb/1.0.0/"
        )
        monkeypatch.setattr("moabb.datasets.bnci.base.BNCI_URL", f"{host.url}~bci/database/")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield host


def physionet_files(real_data):
    return {path.name: path.read_bytes() for path in (real_data / "physionet").glob("S002*")}


@pytest.mark.parametrize("markers", [{}, {"stim": False, "annotations": True}])
def test_trials_equal_moabbs_own_epochs(markers):
    from moabb.datasets.fake import FakeDataset

    source = fake(markers, events={"b": "fake3", "a": "fake1"}, channels=["c4", "C3"])
    layout, recordings = source.layout(("2",)), source.load("2")
    assert (layout.classes, layout.ch_names, layout.sfreq) == (("b", "a"), ("C4", "C3"), 128)
    raws = FakeDataset(seed=0, **SMALL).get_data([2])[2]
    for (ours,), raw in ((recordings.train, raws["0"]["0"]), (recordings.test, raws["1"]["0"])):
        events = mne.pick_events(mne.find_events(raw, verbose=False), include=[1, 3])
        assert_allclose(ours.signal, raw.get_data(["C4", "C3"], units="uV"))
        assert_array_equal(ours.cues, events[:, 0])
        assert_array_equal(ours.labels, events[:, 2] == 1)


def test_the_fingerprint_follows_the_data_and_the_settings():
    first = fake().fingerprint("1")
    assert fake().fingerprint("1") == first
    others = [
        fake({"seed": 50}),
        fake(events=["fake1", "fake2"]),
        fake(events=["fake2", "fake1", "fake3"]),
        fake(channels=["C3"]),
        fake(cue_s=0.5),
        fake(test_share=0.5),
    ]
    assert len({first, fake().fingerprint("2"), *(other.fingerprint("1") for other in others)}) == 8


def test_reading_leaves_the_global_generator_alone():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    fake({"seed": 77}).load("1")
    assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_pool_and_exclude_limit_the_subjects():
    assert fake(pool=[3, "1"]).subjects() == fake(exclude=[2]).subjects() == ("1", "3")


def test_the_cue_is_where_the_interval_starts(cache, host):
    for seed, side in enumerate("TE"):
        folder = cache / "MNE-bnci-data" / "~bci" / "database" / "001-2014"
        write_mat(folder / f"A01{side}.mat", make_session(seed))
    source, ours = Moabb(name="bnci2014-001"), MI1(name="mi1")
    assert source.layout(("1",)) == ours.layout(("1",))
    for theirs, run in zip(source.load("1").test, ours.load("1").test, strict=True):
        assert_array_equal(theirs.cues, run.cues)
        assert_allclose(theirs.signal, run.signal)
    earlier = Moabb(name="BNCI2014_001", cue_s=0.5)
    assert earlier.layout(("1",)).available_s == (1.5, 5.5)
    assert_array_equal(earlier.load("1").test[0].cues, ours.load("1").test[0].cues - 375)


@pytest.mark.parametrize("elsewhere", [False, True])
def test_files_in_the_nemar_store_are_not_downloaded_again(cache, host, tmp_path, elsewhere):
    root = tmp_path / "other" if elsewhere else cache
    for seed, side in enumerate("TE"):
        write_mat(root / "NEMAR/nm000139/sourcedata" / f"A01{side}.mat", make_session(seed))
    source = Moabb(name="BNCI2014_001", root=str(root) if elsewhere else None)
    assert_allclose(source.load("1").test[0].signal, make_session(1)[3].samples[:, :22].T)
    assert host.asked == []


def test_a_licence_is_left_to_the_user_to_accept(host, monkeypatch):
    monkeypatch.setattr("moabb.datasets.bbci_eeg_fnirs.SHIN_URL", host.url)
    with pytest.raises(FrdwError, match="accept its licence") as refusal:
        Moabb(name="Shin2017A").load("1")
    assert host.asked == []
    (advice,) = (word for word in str(refusal.value).split() if "dataset.options=" in word)
    (parsed,) = OverridesParser.create().parse_overrides(shlex.split(advice.rstrip(".")))
    with pytest.raises(FrdwError, match="answered 404"):
        Moabb(name="Shin2017A", options=parsed.value()).load("1")
    assert host.asked == ["EEG_01-05.zip"]


def test_the_whole_is_every_run_uncut():
    source = fake({"n_sessions": 1, "duration": 120, "n_events": 30})
    split, whole = source.load("1"), source.load_whole("1")
    assert (len(whole.train), whole.test, whole.notes) == (1, (), ())
    pieces = [piece.signal for piece in split.train + split.test]
    assert_array_equal(whole.train[0].signal, np.hstack(pieces))


@pytest.mark.parametrize("place", ["cache", "other cache", "by hand", "server"])
def test_physionet_hands_need_only_their_three_runs(real_data, cache, host, tmp_path, place):
    root = {"other cache": tmp_path / "other", "by hand": tmp_path / "files"}.get(place)
    folder = (root or cache) / "MNE-eegbci-data" / "files" / "eegmmidb" / "1.0.0" / "S002"
    if place == "server":
        host.files = physionet_files(real_data)
    else:
        only_2 = shutil.ignore_patterns("S00[134]*")
        shutil.copytree(
            real_data / "physionet", root if place == "by hand" else folder, ignore=only_2
        )
    source = Moabb(name="PhysionetMI", events=HANDS, root=root and str(root))
    layout, recordings = source.layout(("2",)), source.load("2")
    assert host.asked == sorted(host.files)
    assert (len(layout.subjects), len(layout.ch_names), layout.sfreq) == (109, 64, 160)
    assert (len(recordings.train), len(recordings.test)) == (2, 1)
    raw = mne.io.read_raw_edf(real_data / "physionet" / "S002R12.edf", verbose=False)
    events, _ = mne.events_from_annotations(raw, {"T1": 0, "T2": 1}, verbose=False)
    assert_allclose(recordings.test[0].signal, raw.get_data(units="uV"))
    assert_array_equal(recordings.test[0].cues, events[:, 0])
    assert_array_equal(recordings.test[0].labels, events[:, 2])


def test_physionets_two_tasks_are_put_in_recorded_order(real_data, host):
    host.files = physionet_files(real_data)
    host.files |= {f"S002R{n + 2:02}.edf": host.files[f"S002R{n:02}.edf"] for n in (4, 8, 12)}
    recordings = Moabb(name="PhysionetMI", events=[*HANDS, "hands", "feet"]).load("2")
    assert [{*run.labels} for run in recordings.train] == [{0, 1}, {2, 3}] * 2
    assert [{*run.labels} for run in recordings.test] == [{0, 1}, {2, 3}]


@pytest.mark.parametrize(
    ("files", "message"),
    [({}, "answered 404"), ({"S001R04.edf": b"<!DOCTYPE html><p>Log in"}, "sent a web page")],
)
def test_a_failed_download_leaves_nothing(cache, host, files, message):
    host.files = files
    with pytest.raises(FrdwError, match=f"download subject 1 of PhysionetMI.*{message}"):
        Moabb(name="PhysionetMI", events=HANDS).load("1")
    assert list(cache.rglob("*.edf")) == []


def change_subject_2(monkeypatch, change):
    from moabb.datasets.fake import FakeDataset

    generate = FakeDataset._get_single_subject_data

    def changed(self, subject):
        sessions = generate(self, subject)
        for runs in sessions.values() if subject == 2 else ():
            change(runs["0"])
        return sessions

    monkeypatch.setattr(FakeDataset, "_get_single_subject_data", changed)


def test_channels_are_matched_by_name_across_subjects(monkeypatch):
    expected = fake().load("2").test[0].signal[[0, 2]]
    change_subject_2(monkeypatch, lambda raw: raw.reorder_channels(["C4", "C3", "stim"]))
    source = fake()
    layout = source.layout(("1", "2"))
    assert layout.ch_names == ("C3", "C4")
    assert "Cz" in layout.notes[0]
    assert_array_equal(source.load("2").test[0].signal, expected)


def test_a_subject_at_another_rate_is_named(monkeypatch):
    change_subject_2(monkeypatch, lambda raw: raw.resample(64))
    with pytest.raises(FrdwError, match=r"64 Hz.*dataset.exclude=.?\[2\]"):
        fake().layout(("1", "2", "3"))


def test_moabb_may_not_unpickle(monkeypatch, tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}]))
    change_subject_2(monkeypatch, lambda _: np.load(tmp_path / "objects.npy", allow_pickle=True))
    with pytest.raises(FrdwError, match="pickled"):
        fake().load("2")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (Moabb(name="Physionet"), "Did you mean PhysionetMI"),
        (fake({"paradigm": "p300"}), "p300 dataset, not motor imagery"),
        (fake({"n_subject": 2}), 'no option "n_subject".*n_subjects'),
        (fake({"n_runs": "two"}), "cannot set up FakeDataset"),
        (fake({"n_events": 2}), 'no trial of "fake3"'),
        (fake(events=["fake1", "left"]), 'no event "left". Its events: fake1, fake2, fake3'),
        (fake(events=["fake1"]), "two or more"),
        (fake(events={"a": "fake1", "b": "fake1"}), "each named once"),
        (fake(channels=["Oz"]), 'no EEG channel "Oz".*C3, Cz, C4'),
        (fake(pool=[1, 4]), "pool names subject 4"),
        (fake(pool=[1], exclude=[1]), "leaves no subject"),
        (fake(cue_s=3), "too late"),
        (fake(root="no such folder"), "not a folder"),
    ],
)
def test_bad_settings_are_explained(source, message):
    with pytest.raises(FrdwError, match=message):
        source.layout(())
