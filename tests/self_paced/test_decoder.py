import json
import warnings
from itertools import cycle
from pathlib import Path

import numpy as np
import pytest

import frdw
from frdw.errors import SignalWarning
from tests.self_paced.people import QUICK, SFREQ, People, recording


def commands(decoder, signals, sizes):
    found = []
    for number, signal in enumerate(signals, 1):
        decoder.reset()
        at, each = 0, cycle(sizes)
        while at < signal.shape[1]:
            size = next(each)
            found += [(number, d) for d in decoder.push_all(signal[:, at : at + size])]
            at += size
    return found


def assert_as_simulated(found, rows):
    assert len(rows) > 5
    assert [(n, d.label) for n, d in found] == list(
        zip(rows.recording, rows.prediction, strict=True)
    )
    np.testing.assert_allclose([d.at / SFREQ for _, d in found], rows.time_s)
    np.testing.assert_allclose([d.confidence for _, d in found], rows.confidence, atol=1e-6)


@pytest.mark.parametrize("sizes", [(7,), (1, 0, 333, 20), (10**6,)])
def test_the_saved_decoder_equals_the_simulation(decoder, result, played, sizes):
    found = commands(decoder, [each.signal for each in played], sizes)
    assert_as_simulated(found, result.decisions.query("subject == '1'"))


@pytest.mark.parametrize(
    "keys",
    [
        {"preprocess": {"sfreq": 50, "notch": 40}, "window": 75, "model": {"bands": [[8, 20]]}},
        {"model": "csp_svm", "filter": "zero_phase", "online": {"alignment": "none"}},
        {"model": "eegnet", "trainer": {"max_epochs": 2}, "online": {"false_per_min": 6}},
    ],
    ids=["preprocessed", "svm", "network"],
)
def test_so_it_does_with_other_parts(keys, played, tmp_path):
    with warnings.catch_warnings(action="ignore"):
        result = frdw.evaluate(People(), recipe="self_paced", out=tmp_path, **QUICK | keys)
    decoder = frdw.Decoder.load(tmp_path / "decoders/1")
    assert_as_simulated(commands(decoder, [r.signal for r in played], (37,)), result.decisions)


def test_push_loses_no_command_of_a_long_chunk(decoder, played):
    expected = decoder.with_rule().push_all(played[0].signal)
    found = [decoder.push(played[0].signal)]
    decoder.reset()
    while (decision := decoder.push([])) is not None:
        found.append(decision)
    assert found == expected and len(found) > 5
    assert all(d.status == "decided" and d.label in ("left", "right") for d in found)


def test_later_samples_change_no_command(decoder, played):
    signal = played[0].signal
    expected = decoder.with_rule().push_all(signal)
    changed = signal.copy()
    changed[:, expected[3].at :] *= 3
    assert decoder.push_all(changed)[:4] == expected[:4]


def test_the_test_cues_change_no_command(result):
    with pytest.warns(UserWarning, match="shifted control"):
        other = frdw.evaluate(People(scramble_test_cues=True), recipe="self_paced", **QUICK)
    columns = ["recording", "time_s", "prediction", "confidence"]
    assert other.decisions[columns].equals(result.decisions.query("subject == '1'")[columns])
    assert other.results.hits[0] < 0.3


def test_the_alignment_follows_a_drift_and_survives_an_artifact(decoder):
    new = recording(99, n_trials=24)
    signal = new.signal * [[0.5], [1.5], [1], [1]]  # at first this looks like the left hand
    signal[:, 9000:9100] += np.random.default_rng(0).normal(0, 3000, (4, 100))
    with pytest.warns(SignalWarning, match="noisier"):
        found = decoder.push_all(signal)
    assert not [d for d in found if 9000 < d.at < 9250]
    later = new.cues > 9300
    hits = [
        any(cue + 50 <= d.at <= cue + 450 and d.label == decoder.classes[label] for d in found)
        for cue, label in zip(new.cues[later], new.labels[later], strict=True)
    ]
    assert np.mean(hits) > 0.75


def test_a_dead_or_lost_signal_gives_no_command(decoder, played):
    signal = played[0].signal.copy()
    signal[0] = 0  # which is what the left hand's trials look like, only more so
    with pytest.warns(SignalWarning, match="C3 is flat"):
        assert decoder.push_all(signal) == []
    assert decoder.push_all(np.full((4, 500), np.nan)) == [] and decoder.probabilities is None


def test_it_takes_no_cue_and_no_label(decoder):
    assert decoder.is_self_paced and not decoder.can_learn
    for call in (decoder.cue, lambda: decoder.learn("left")):
        with pytest.raises(frdw.FrdwError, match="self-paced"):
            call()


def test_the_stored_decoder_decides_as_when_it_was_saved():
    """Never remake the fixture."""
    stored = Path(__file__).parents[1] / "decoder/format_3/self_paced"
    found = frdw.Decoder.load(stored).push_all(recording(5).signal)
    assert [[d.label, d.at] for d in found] == json.loads((stored / "commands.json").read_text())
