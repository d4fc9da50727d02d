"""The stock sources digest files and settings. That must tell apart all that loading does."""

from dataclasses import replace

import numpy as np

from frdw.sources.base import Source
from frdw.sources.bnci import MI1, MI2
from frdw.sources.files.source import Files
from frdw.sources.moabb.source import Moabb
from frdw.sources.synthetic import Synthetic
from tests.sources.files.writers import recording, write_fif
from tests.sources.graz_files import make_session, write_mat


def assert_told_apart(source, changes, others=()):
    variants = [source, *(replace(source, **change) for change in changes), *others]
    assert len({Source.fingerprint(variant, "1") for variant in variants}) == len(variants)
    assert len({variant.fingerprint("1") for variant in variants}) == len(variants)


def test_synthetic():
    changes = {"n_channels": 4, "n_classes": 3, "n_train": 5, "n_test": 5, "sfreq": 80, "seed": 1}
    source = Synthetic(n_channels=3, n_train=4, n_test=4, sfreq=64)
    assert_told_apart(source, [dict([change]) for change in changes.items()])


def test_bnci(tmp_path):
    for folder, seeds in (("a", (0, 1)), ("swapped", (1, 0))):
        for seed, side in zip(seeds, "TE", strict=True):
            write_mat(tmp_path / folder / f"A01{side}.mat", make_session(seed, 1, n_empty=0))
    source = MI1(name="mi1", root=str(tmp_path / "a"))
    changes = [{"drop_artifacts": True}, {"root": str(tmp_path / "swapped")}]
    assert_told_apart(source, changes, [MI2(name="mi1", root=source.root)])


def test_files(tmp_path):
    first, second = (
        str(write_fif(tmp_path / f"{seed}.fif", *recording(n_trials=20, seed=seed), duration=2))
        for seed in (0, 1)
    )
    signal, cues, labels = recording(n_trials=20)
    np.savez(tmp_path / "a.npz", X=[signal[:, c : c + 200] for c in cues], y=labels, tmin=0.5)
    changes = [
        {"train": [second, first]},
        {"train": first, "test": second},
        {"test_share": 0.3},
        {"events": [2, 1]},
        {"channels": ["C4", "Cz", "C3"]},
        {"unit": "mV"},
        {"tmin": -0.5},
        {"tmax": 2.5},
        {"train": str(tmp_path / "a.npz"), "sfreq": 100},
        {"train": str(tmp_path / "a.npz"), "sfreq": 200},
    ]
    assert_told_apart(Files(name="files", train=[first, second], events=[1, 2]), changes)


def test_moabb():
    options = {"n_subjects": 1, "n_sessions": 1, "n_runs": 1, "duration": 120, "n_events": 30}
    changes = [
        {"options": options | {"seed": 5}},
        {"events": ["fake2", "fake1", "fake3"]},
        {"channels": ["C4", "Cz", "C3"]},
        {"cue_s": 0.5},
        {"test_share": 0.5},
    ]
    assert_told_apart(Moabb(name="FakeDataset", options=options), changes)
