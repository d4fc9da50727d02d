"""Decoders of format 2, trained on synthetic data, still decide the same. Never regenerate them."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from frdw import Decoder
from tests.run.sources import stream

FOLDER = Path(__file__).parent / "format_2"
EXPECTED = json.loads((FOLDER / "decisions.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_it_decides_as_when_it_was_saved(name):
    decoder = Decoder.load(FOLDER / name, trust=["tests"] if name == "own" else [])
    stored = FOLDER.parents[1] / f"release_1/subject_1_{len(decoder.classes)}_classes.npz"
    decisions = stream(decoder, [SimpleNamespace(**np.load(stored))], (50,))
    assert [[d.label, d.n_samples, d.confidence] for d in decisions] == [
        [label, n, pytest.approx(confidence, abs=1e-4)] for label, n, confidence in EXPECTED[name]
    ]
    assert decoder.can_learn == (name == "learning")
