import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from frdw.sources.base import Recording, Recordings
from frdw.sources.time_split import cut_between_trials, last_sessions

IN_TURN = [0, 1] * 5


def numbered(runs, spacing=20):
    """Runs whose every sample holds its own place in the subject's whole recording."""
    named, start = [], 0
    for session, run, labels in runs:
        cues = 5 + spacing * np.arange(len(labels))
        signal = np.arange(start, start + cues[-1] + 15)[None]
        named.append((session, run, Recording(signal, cues, np.array(labels))))
        start += signal.size
    return named


def split_runs(named, share, n_imagery):
    each = [(session, run, y) for session, run, recording in named for y in recording.labels]
    sessions, runs, labels = zip(*each, strict=True)
    is_test, what = last_sessions(np.array(labels), sessions, runs, share)
    pieces = list(cut_between_trials([r[2] for r in named], is_test, imagery_samples=n_imagery))
    return Recordings(*(tuple(p for side, p in pieces if side == n) for n in (0, 1)), (f"{what}.",))


def trials(recordings):
    return [
        (r.signal[0, cue], y) for r in recordings for cue, y in zip(r.cues, r.labels, strict=True)
    ]


@pytest.mark.parametrize(
    ("runs", "tested", "note"),
    [
        ([(s, "0", IN_TURN) for s in ("0train", "1test", "2test")], range(10, 30), "own test set"),
        ([("0", r, IN_TURN) for r in ("0train", "1test", "2test")], range(10, 30), "own test set"),
        ([(s, r, IN_TURN) for s in "01" for r in "01"], range(20, 40), "last session."),
        ([("0", r, IN_TURN) for r in "012345"], range(40, 60), "last 2 runs"),
        ([("0", "0", IN_TURN)], [7, 8, 9], "last 30% of the trials"),
        ([("0", "0", sorted(IN_TURN * 2))], [7, 8, 9, 17, 18, 19], "each class"),
        ([("0", "0", [0] * 10), ("1", "0", [1] * 10)], [7, 8, 9, 17, 18, 19], "each class"),
    ],
)
def test_the_coarsest_fair_boundary_is_chosen(runs, tested, note):
    named = numbered(runs)
    every = trials(run[2] for run in named)
    recordings = split_runs(named, 0.3, n_imagery=10)
    assert trials(recordings.test) == [every[n] for n in tested]
    assert note in recordings.notes[0]


@given(
    labels=st.lists(st.lists(st.integers(0, 2), min_size=1, max_size=12), min_size=1, max_size=4),
    spacing=st.integers(3, 30),
    share=st.floats(0.05, 0.95),
)
def test_no_sample_is_on_both_sides_and_no_trial_is_lost(labels, spacing, share):
    named = numbered([(str(n // 2), str(n), run) for n, run in enumerate(labels)], spacing)
    recordings = split_runs(named, share, n_imagery=10)
    pieces = recordings.train + recordings.test
    samples = np.concatenate([piece.signal[0] for piece in pieces])
    assert len(np.unique(samples)) == len(samples)
    assert sorted(trials(pieces)) == trials(run[2] for run in named)
    if spacing >= 10:
        assert all(piece.cues[-1] + 10 <= piece.signal.shape[1] for piece in pieces)


def test_a_recording_is_cut_into_any_number_of_blocks_with_its_ends():
    cues = np.array([5, 25, 45, 65])
    whole = Recording(np.arange(80.0)[None], cues, np.array([0, 1, 0, 1]), ends=cues + 10)
    pieces = list(cut_between_trials([whole], np.array([0, 1, 1, 2]), lead_samples=3))
    found = [(n, p.signal[0, 0], p.cues.tolist(), p.ends.tolist()) for n, p in pieces]
    assert found == [(0, 0, [5], [15]), (1, 22, [3, 23], [13, 33]), (2, 62, [3], [13])]
