from dataclasses import replace

import numpy as np
import pytest

import frdw
from frdw import FrdwError
from frdw.data.folds import choose_blocks
from frdw.data.prepared import PreparedData
from frdw.dsp.filters import Band, Filter
from frdw.method.itr import itr
from frdw.method.table import ProbabilityTable
from frdw.sources.base import Recordings
from tests.data.spans import span
from tests.run.sources import CHANGES, Changed

IN_TURN = np.arange(24) % 2
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    ("labels", "runs", "expected"),
    [
        (IN_TURN, [0] * 24, np.repeat([0, 1, 2], 8)),
        (IN_TURN, range(24), np.repeat([0, 1, 2], 8)),
        (IN_TURN, [0] * 10 + [1] * 14, [0] * 10 + [1] * 14),
        (IN_TURN, np.repeat(range(5), [4, 6, 6, 4, 4]), [0] * 10 + [1] * 6 + [2] * 8),
        (IN_TURN, [0] * 22 + [1] * 2, np.repeat([0, 1, 2], 8)),
        (np.repeat([0, 1], 12), np.repeat([0, 1], 12), np.tile(np.repeat([0, 1, 2], 4), 2)),
    ],
    ids=["one run", "epochs", "fewer runs than folds", "more", "a stub", "a run for each class"],
)
def test_blocks_by_hand(labels, runs, expected):
    blocks, _ = choose_blocks(labels, np.array(runs), "ab", 3, 0.2, "Subject 1")
    np.testing.assert_array_equal(blocks, expected)


def test_too_few_trials_are_refused():
    with pytest.raises(FrdwError, match=r"too few trials for folds=5: a \(3\), b \(3\)"):
        choose_blocks(IN_TURN[:6], np.zeros(6), "ab", 5, 0.2, "Subject 1")


def one_run(change=lambda recording: recording):
    CHANGES["current"] = lambda _, loaded: Recordings((change(loaded.train[0]),), ())
    return Changed(name="s", n_subjects=1, n_train=30, n_channels=4)


def test_no_filter_reaches_from_a_test_block_into_training():
    def spoil(recording):
        signal = recording.signal.copy()
        signal[:, recording.cues[10] : recording.cues[19] + 1000] *= 1000
        return replace(recording, signal=signal)

    def middle_fold(source):
        filter = Filter((Band(0.2, 26, 5),), 250, causal=False)
        settings = span(0, 1000, len(source.layout(()).ch_names), filter)
        return PreparedData(source, ("1",), settings, folds=3).load("1").fold(1)

    plain, spoilt = middle_fold(one_run()), middle_fold(one_run(spoil))
    assert (len(plain.train), len(plain.test)) == (20, 10)
    np.testing.assert_array_equal(plain.train.filtered, spoilt.train.filtered)
    assert not np.allclose(plain.test.raw, spoilt.test.raw)


def test_every_trial_is_tested_once_and_never_by_its_own_label(tmp_path):
    keys = {
        "recipe": "fast",
        "aug": "none",
        "split": "cv",
        "folds": 3,
        "online": {"timed_trials": 1, "step": 30},
    }
    result = frdw.evaluate(source := one_run(), out=tmp_path, cache_dir=tmp_path / "c", **keys)
    labels = source.load("1").train[0].labels
    rows, scored = result.decisions.query("strategy == 'frdw'"), result.results.iloc[-1]
    assert list(rows.trial) == list(range(1, 31)) and scored.n_trials == 30
    assert list(rows.label) == [result.decoders["1"].classes[label] for label in labels]
    accuracy = (rows.label == rows.prediction).mean()
    assert scored.itr == pytest.approx(itr(accuracy, 2, rows.n_samples.mean() / 250))
    assert any("later trials too" in note for note in result.notes)
    table = ProbabilityTable.load(tmp_path / "tables/1/frdw.npz")
    np.testing.assert_array_equal(table.groups, np.repeat([0, 1, 2], 10))

    flipped = np.r_[labels[:10], 1 - labels[10:20], labels[20:]]
    other = frdw.evaluate(one_run(lambda r: replace(r, labels=flipped)), **keys)
    confidences = other.decisions.query("strategy == 'frdw'").confidence
    assert list(confidences[10:20]) == list(rows.confidence[10:20])
    assert list(confidences[:10]) != list(rows.confidence[:10])


def test_more_folds_are_advised_only_where_they_can_help():
    with pytest.raises(FrdwError, match=r"on\. Add recordings, or leave a class out\.$"):
        choose_blocks(np.r_[IN_TURN, 2], np.zeros(25), "abc", 5, 0.2, "Subject 1")
    with pytest.raises(FrdwError, match="raise folds"):
        choose_blocks(IN_TURN[:8], np.zeros(8), "ab", 2, 0.2, "Subject 1")
    choose_blocks(IN_TURN[:8], np.zeros(8), "ab", 4, 0.2, "Subject 1")
