"""Synthetic data with something done to them. A run picks one with `dataset._target_`."""

from dataclasses import dataclass, replace

import numpy as np

from frdw.sources.base import Recordings
from frdw.sources.synthetic import Synthetic
from tests.run.launch import TINY, read_rows

# Set by the test: (subject, Recordings) -> Recordings.
CHANGES = {}


@dataclass(frozen=True, kw_only=True)
class Changed(Synthetic):
    def load(self, subject):
        return CHANGES["current"](subject, super().load(subject))


def changed(change):
    CHANGES["current"] = change
    return f"dataset._target_={__name__}.Changed"


def on_side(side, change, only=None):
    """Apply `change` to each recording of the `train` or the `test` side."""

    def apply(subject, recordings):
        if only not in (None, subject):
            return recordings
        return replace(recordings, **{side: tuple(map(change, getattr(recordings, side)))})

    return changed(apply)


def on_signals(change):
    def apply(subject, loaded):
        sides = (loaded.train, loaded.test)
        return Recordings(*(tuple(replace(r, signal=change(r.signal)) for r in s) for s in sides))

    return changed(apply)


def tiny_source():
    pairs = (override.removeprefix("dataset.").split("=") for override in TINY)
    return Synthetic(**{key: int(value) for key, value in pairs})


def stream(decoder, recordings, chunk_sizes=(10,)):
    """Feed recordings to a decoder, in chunks whose sizes take turns; return its decisions."""
    decisions, sizes = [], np.resize(chunk_sizes, 1_000_000).cumsum()
    for recording in recordings:
        decoder.reset()
        for i, piece in enumerate(np.split(recording.signal, recording.cues, axis=1)):
            if i:
                decisions.append(decoder.cue())
            for chunk in np.split(piece, sizes[: np.searchsorted(sizes, piece.shape[1])], axis=1):
                decisions.append(decoder.push(chunk))
    return [decision for decision in decisions if decision is not None]


def assert_same(decisions, folder, subject="1"):
    strategy = read_rows(folder / "results.csv")[-1]["strategy"]
    rows = read_rows(folder / "decisions.csv", strategy=strategy, subject=subject)
    assert [(d.label or "", d.n_samples) for d in decisions] == [
        (row["prediction"], int(row["n_samples"])) for row in rows
    ]
    confidences = [float(row["confidence"] or "nan") for row in rows]
    np.testing.assert_allclose([d.confidence for d in decisions], confidences, atol=1e-4)
