"""The datasets through `frdw.train`, with the model that trains fastest."""

import shutil

import pytest

from tests.run.launch import read_rows, train
from tests.sources.graz_files import make_session, write_gdf, write_labels, write_mat
from tests.sources.mock_server import serve

NAMES = ["left_hand", "right_hand", "feet", "tongue"]


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """An empty MOABB cache, and a server that has no file and must not be asked for one."""
    monkeypatch.setenv("MNE_DATA", str(tmp_path / "mne_data"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with serve() as host:
        monkeypatch.setattr("moabb.datasets.bnci.base.BNCI_URL", host.url)
        monkeypatch.setattr(
            "moabb.datasets.physionet_mi.BASE_URL", f"{host.url}files/eegmmidb/1.0.0/"
        )
        yield tmp_path / "mne_data"
    assert host.asked == []


@pytest.mark.parametrize("kind", ["cache", "gdf"])
@pytest.mark.parametrize(("dataset", "n_classes"), [("mi1", 4), ("mi2", 2)])
def test_mi1_and_mi2_learn_the_planted_rhythm(tmp_path, cache, kind, dataset, n_classes):
    sessions = {"A04T": make_session(0, 6, 3, n_empty=1), "A04E": make_session(1, 2, 2)}
    for name, runs in sessions.items():
        if kind == "cache":
            write_mat(cache / "MNE-bnci-data/~bci/database/001-2014" / f"{name}.mat", runs)
        else:
            write_gdf(tmp_path / "gdf" / f"{name}.gdf", runs, eye_events=False)
            write_labels(tmp_path / "gdf" / "true_labels" / f"{name}.mat", runs)
    root = [f"dataset.root='{tmp_path / 'gdf'}'"] if kind == "gdf" else []
    out = train(tmp_path / "out", f"dataset={dataset}", *root, "model=csp_svm", "subjects=[4]")
    rows = read_rows(out / "decisions.csv", strategy="fw")
    written = [NAMES[y - 1] for run in sessions["A04E"] for y in run.labels if y <= n_classes]
    assert [row["label"] for row in rows] == written
    assert sum(row["prediction"] == row["label"] for row in rows) > 0.8 * len(rows)


def test_moabbs_fake_dataset_gives_the_same_decisions_twice(tmp_path, monkeypatch):
    overrides = ("dataset=moabb", "dataset.name=FakeDataset", "model=csp_svm", "subjects=[2]")
    decisions = []
    for name in ("first", "second"):
        monkeypatch.setenv("FRDW_CACHE", str(tmp_path / f"{name} cache"))
        decisions.append(
            read_rows(train(tmp_path / name, *overrides) / "decisions.csv", strategy="fw")
        )
    assert len(decisions[0]) == 60
    assert decisions[0] == decisions[1]


def test_physionet_leaves_one_subject_out_of_a_pool(real_data, cache, tmp_path):
    for path in (real_data / "physionet").glob("S00[123]*.edf"):
        folder = cache / "MNE-eegbci-data/files/eegmmidb/1.0.0" / path.name[:4]
        folder.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, folder / path.name)
    out = train(
        tmp_path / "out",
        *("dataset=moabb", "dataset.name=PhysionetMI", "dataset.events=[left_hand,right_hand]"),
        *("dataset.pool=[1,2,3]", "dataset.channels=[C3,Cz,C4]", "model=csp_svm", "split=loso"),
    )
    rows = read_rows(out / "results.csv", strategy="frdw")
    assert [(row["dataset"], row["subject"], row["n_trials"]) for row in rows] == [
        ("PhysionetMI", subject, "15") for subject in "123"
    ]


def test_a_corrupt_file_of_a_later_subject_stops_the_run_before_training(tmp_path, capsys):
    for n, name in enumerate(("B01T", "B01E", "B02T", "B02E")):
        write_mat(tmp_path / "eeg" / f"{name}.mat", make_session(n, 2, 5, n_empty=0, letter="B"))
    (tmp_path / "eeg" / "B02E.mat").write_text("<html>")
    root = f"dataset.root='{tmp_path / 'eeg'}'"
    with pytest.raises(SystemExit, match="1"):
        train(tmp_path / "out", "dataset=mi3", root, "model=csp_svm", "subjects=[1,2]")
    assert "B02E.mat is cut short, damaged or not a .mat file" in capsys.readouterr().err
    assert not (tmp_path / "out" / "results.csv").exists()


def test_moabb_without_a_name_asks_for_one(tmp_path, capsys):
    with pytest.raises(SystemExit, match="1"):
        train(tmp_path, "dataset=moabb")
    assert "dataset.name=PhysionetMI" in capsys.readouterr().err
