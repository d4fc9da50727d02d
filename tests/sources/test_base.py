from dataclasses import dataclass, replace

import numpy as np
import pytest

from frdw.sources.arrays import InMemory, from_arrays
from frdw.sources.base import Layout, Recording, Recordings, Source


@dataclass(frozen=True, kw_only=True)
class Own(Source):
    name: str = "own"
    gain: float = 1.0
    cue: int = 0
    label: int = 0
    end: int | None = None
    n_train: int = 2
    note: str = ""

    def layout(self, needed):
        return Layout(("1",), ("a", "b"), ("C3",), 250.0, (0.0, 1.0))

    def load(self, subject):
        trial = np.array([self.cue]), np.array([self.label]), self.end and np.array([self.end])
        runs = tuple(Recording(np.full((1, 9), n * self.gain), *trial) for n in range(4))
        return Recordings(runs[: self.n_train], runs[self.n_train :], (self.note,))


def test_the_whole_is_both_sides_in_order():
    whole = Own().load_whole("1")
    assert ([r.signal[0, 0] for r in whole.train], whole.test) == ([0, 1, 2, 3], ())


@pytest.mark.parametrize(
    "change", [{"gain": 2}, {"cue": 1}, {"label": 1}, {"end": 5}, {"n_train": 3}, {"note": "!"}]
)
def test_the_default_fingerprint_follows_all_that_is_loaded(change):
    assert Own().fingerprint("1") == Own(name="other").fingerprint("1")
    assert Own().fingerprint("1") != Own(**change).fingerprint("1")


def test_a_subclass_that_loads_its_own_way_inherits_no_shortcut():
    class Shortcuts(Own):
        def load_whole(self, subject):
            return Recordings((), ())

        def fingerprint(self, subject):
            return "stock"

    class Unchanged(Shortcuts):
        pass

    class Doubling:
        def load(self, subject):
            return Own(gain=2.0).load(subject)

    class Doubled(Doubling, Shortcuts):
        pass

    assert (Unchanged().fingerprint("1"), Unchanged().load_whole("1").train) == ("stock", ())
    assert Doubled().fingerprint("1") == Own(gain=2.0).fingerprint("1")
    assert [r.signal[0, 0] for r in Doubled().load_whole("1").train] == [0, 2, 4, 6]


def test_a_subclass_may_build_on_the_load_of_arrays():
    class NoTest(InMemory):
        def load(self, subject):
            return replace(super().load(subject), test=())

    stock = from_arrays(np.random.default_rng(0).normal(size=(20, 2, 99)), [0, 1] * 10, sfreq=99)
    assert len(NoTest(**vars(stock)).load_whole("1").train) == 16
