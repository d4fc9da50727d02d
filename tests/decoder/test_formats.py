"""Decoders of formats 2 and 3, from synthetic data, still decide the same. Never remake them."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from frdw import Decoder
from tests.run.sources import stream

HERE = Path(__file__).parent
EXPECTED = {
    f"{folder}/{name}": decisions
    for folder in ("format_2", "format_3")
    for name, decisions in json.loads((HERE / folder / "decisions.json").read_text()).items()
}


@pytest.mark.parametrize("name", EXPECTED)
def test_it_decides_as_when_it_was_saved(name):
    decoder = Decoder.load(HERE / name, trust=["tests"] if name.endswith(("own", "custom")) else [])
    stored = HERE.parent / f"release_1/subject_1_{len(decoder.classes)}_classes.npz"
    decisions = stream(decoder, [SimpleNamespace(**np.load(stored))], (50,))
    assert [[d.label, d.n_samples, d.confidence] for d in decisions] == [
        [label, n, pytest.approx(confidence, abs=1e-4)] for label, n, confidence in EXPECTED[name]
    ]
    assert decoder.can_learn == name.endswith("learning")
