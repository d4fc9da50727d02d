import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from frdw.errors import FrdwError
from frdw.sources.arrays import from_arrays, from_mne
from frdw.sources.base import Recording
from frdw.sources.files.source import Files
from frdw.sources.moabb import source as moabb
from frdw.sources.time_split import cut_between_trials
from tests.sources.files.writers import raw_of, recording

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


def through_moabb(monkeypatch, runs, share):
    """`runs` are (session, run, Raw)."""
    monkeypatch.setattr(moabb, "read_runs", lambda *_: runs)
    options = {"event_list": ["0", "1"]}
    return moabb.Moabb(name="FakeDataset", options=options, test_share=share)


def raw_with(labels, first=0):
    """Each cue's sample on C3 holds the trial's number."""
    signal, cues, _ = recording(n_trials=len(labels) + len(labels) % 2, seed=first)
    cues = cues[: len(labels)]
    signal[0, cues] = first + np.arange(len(labels))
    return raw_of(signal, cues, labels)


def numbers(recordings):
    return [round(r.signal[0, cue]) for r in recordings for cue in r.cues]


@pytest.fixture(params=["files", "raw", "arrays", "moabb"])
def route(request, tmp_path, monkeypatch):
    monkeypatch.setenv("MNE_DATA", str(tmp_path))

    def source(labels):
        raw = raw_with(labels)
        if request.param == "files":
            raw.save(tmp_path / "a_raw.fif", verbose="error")
            return Files(name="files", train=str(tmp_path / "a_raw.fif"), events=[0, 1])
        if request.param == "raw":
            return from_mne(raw, events=[0, 1])
        if request.param == "moabb":
            return through_moabb(monkeypatch, [("0", "0", raw)], 0.2)
        cues = 100 + 300 * np.arange(len(labels))
        X = [raw.get_data(start=cue, stop=cue + 300, units="uV") for cue in cues]
        return from_arrays(X, labels, sfreq=100)

    return source


@pytest.mark.parametrize(
    ("labels", "tested", "drifts"),
    [
        (IN_TURN * 3, range(24, 30), False),
        (IN_TURN, range(6, 10), False),
        ([0] * 10 + [1] * 10, [8, 9, 18, 19], True),
        ([0] * 5 + [1] * 5, [3, 4, 8, 9], True),
        # The last cut in time would train on 26 of one class and 3 of the other.
        ([0, 1] * 3 + [0] * 25 + [1] * 9, [*range(25, 31), 38, 39], True),
    ],
)
def test_every_route_holds_out_the_same_trials(route, labels, tested, drifts):
    data = route(labels).load("1")
    assert numbers(data.test) == list(tested)
    assert numbers(data.train) == [n for n in range(len(labels)) if n not in tested]
    assert any("drift alone" in note for note in data.notes) == drifts


def test_a_short_run_in_mixed_order_has_too_few_trials_on_every_route(route):
    source = route([0, 0, 1, 0, 1, 0, 1, 1, 0, 1])
    with pytest.raises(FrdwError, match=r"too few trials to split: 0 \(5\), 1 \(5\).*split=cv"):
        source.load("1")
    assert numbers(source.load_whole("1").train) == list(range(10))


def trials(recordings):
    return [
        (r.signal[0, cue], y) for r in recordings for cue, y in zip(r.cues, r.labels, strict=True)
    ]


@pytest.mark.parametrize(
    ("runs", "tested", "note"),
    [
        ([(s, "0", IN_TURN) for s in ("0train", "1test", "2test")], range(10, 30), "own test set"),
        ([("0", r, IN_TURN) for r in ("0train", "1test", "2test")], range(10, 30), "own test set"),
        ([(s, r, IN_TURN) for s in "01" for r in "01"], range(20, 40), "whole sessions"),
        ([("0", r, IN_TURN) for r in "012345"], range(40, 60), "whole runs"),
        ([("0", "0", IN_TURN * 2)], range(14, 20), "the last 6 of 20"),
        ([("0", "0", sorted(IN_TURN * 2))], [7, 8, 9, 17, 18, 19], "each class"),
        ([("0", "0", [0] * 10), ("1", "0", [1] * 10)], [7, 8, 9, 17, 18, 19], "each class"),
    ],
)
def test_moabbs_coarsest_fair_boundary_is_chosen(monkeypatch, tmp_path, runs, tested, note):
    monkeypatch.setenv("MNE_DATA", str(tmp_path))
    raws = [(s, r, raw_with(labels, 10 * n)) for n, (s, r, labels) in enumerate(runs)]
    recordings = through_moabb(monkeypatch, raws, 0.3).load("1")
    assert numbers(recordings.test) == list(tested)
    assert note in recordings.notes[0]


@given(
    labels=st.lists(st.lists(st.integers(0, 2), min_size=1, max_size=12), min_size=1, max_size=4),
    spacing=st.integers(3, 30),
)
def test_no_sample_is_on_both_sides_and_no_trial_is_lost(labels, spacing):
    named = numbered([(str(n // 2), str(n), run) for n, run in enumerate(labels)], spacing)
    cut = cut_between_trials([run[2] for run in named], np.concatenate(labels), imagery_samples=10)
    pieces = [piece for _, piece in cut]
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
