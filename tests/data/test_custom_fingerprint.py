"""A custom source's fingerprint spares its loading, and never keeps stale trials."""

import runpy
from dataclasses import dataclass

import pytest
from numpy.testing import assert_allclose

import frdw
from frdw.sources.synthetic import Synthetic

SMALL = {"n_subjects": 1, "n_train": 10, "n_test": 4, "n_channels": 2}
SCRIPT = """
from frdw.sources.base import Recordings
from frdw.sources.synthetic import Synthetic

class Mine(Synthetic):
    def load(self, subject):
        loaded = super().load(subject)
        return Recordings({})

    def fingerprint(self, subject):
        return "the same files"
"""


def held_out(source, cache):
    return frdw.WithinSubject(source, cache_dir=cache).test_trials.raw


@pytest.mark.parametrize("gives_one", [True, False])
def test_a_subject_is_loaded_only_when_its_fingerprint_is_new(tmp_path, gives_one):
    loads = []

    class Mine(Synthetic):
        def load(self, subject):
            loads.append(self.seed)
            return super().load(subject)

        def fingerprint(self, subject):
            return f"{subject} {self.seed}" if gives_one else None

    for seed in (0, 0, 1, 0):
        expected = held_out(Synthetic(seed=seed, **SMALL), None)
        assert_allclose(held_out(Mine(seed=seed, **SMALL), tmp_path), expected)
    assert (loads == [0, 1]) == gives_one


def test_a_change_to_load_in_a_script_is_seen(tmp_path):
    counts = []
    for n, sides in enumerate(["loaded.train, loaded.test", "loaded.test, loaded.train"]):
        (tmp_path / f"{n}.py").write_text(SCRIPT.format(sides))
        kind = runpy.run_path(str(tmp_path / f"{n}.py"), run_name="__main__")["Mine"]
        counts.append(len(held_out(kind(**SMALL), tmp_path / "cache")))
    assert counts == [4, 10]


def test_a_fingerprint_inherited_from_frdw_is_not_trusted(tmp_path):
    @dataclass(frozen=True, kw_only=True)
    class Louder(Synthetic):
        gain: float

        def _mixing(self, rng):
            return self.gain * super()._mixing(rng)

    quiet, loud = (held_out(Louder(gain=gain, **SMALL), tmp_path) for gain in (1, 2))
    assert_allclose(loud, 2 * quiet)
