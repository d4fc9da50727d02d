"""Faults in the middle of a session, on real LSL streams."""

import os
import signal as signals
import subprocess
import sys
import time

import numpy as np
import pytest
from mne_lsl.lsl import StreamInlet, local_clock

from frdw import Decoder
from tests.online.lsl.rig import CH_NAMES, PATIENCE_S, SFREQ, outcomes, wait_for
from tests.run.launch import read_rows


def mark_all(amp, cues):
    for label, sample in cues:
        amp.mark(label, sample)


def cue_first(amp, cues, printed):
    """Send cues, and know that they have arrived before any sample follows."""
    mark_all(amp, cues)
    amp.mark(f"after {cues[-1][1]}", 0)
    wait_for(lambda: f'Ignoring the marker "after {cues[-1][1]}"' in printed())


def statuses(rows):
    return [row["status"] for row in rows]


def assert_as_simulated(rows, simulated):
    assert outcomes(rows) == outcomes(simulated)
    # A cue that is one sample off would show here.
    confidences = [[float(row["confidence"]) for row in side] for side in (rows, simulated)]
    np.testing.assert_allclose(*confidences, atol=1e-5)


def test_a_marker_after_its_samples_is_placed_by_its_timestamp(plain, amplifier, live, printed):
    # Also an amplifier with other spellings, another order, more channels and no unit, in volts.
    amp = amplifier(ch_names=("AUX", "fc3", "EEG Cz", "C4", "C3"), unit=None, marker_type="float32")
    session = live(plain, amp.name, "--cue", "1=left_hand", "--cue", "2=right_hand").ready()
    volts, n_sent = plain.signal[[0, 3, 2, 1, 0]] * 1e-6, 0
    for number, (label, sample) in enumerate(plain.cues[:4], 1):
        amp.send(volts, n_sent, n_sent := sample + 1000)
        wait_for(lambda: "Guessed the unit V" in printed())
        time.sleep(0.1)
        amp.mark(99, sample)
        amp.mark(1 if label == "left_hand" else 2, sample)
        rows = session.rows(number)
    assert_as_simulated(rows, plain.simulated[:4])


def test_clock_correction_joins_streams_of_two_computers(
    plain, amplifier, live, printed, monkeypatch
):
    # Loopback has one clock, so the markers' computer is made to be 500 s behind.
    measure = StreamInlet.time_correction
    monkeypatch.setattr(
        StreamInlet,
        "time_correction",
        lambda inlet, timeout: 0 * measure(inlet, timeout) + 500 * (inlet.stype == "Markers"),
    )
    amp = amplifier(named=False)
    amp.origin += 1000
    session = live(plain, amp.name, "--channels", ",".join(CH_NAMES), "--trials", 3).ready()
    cue_first(amp, [(label, at - 500 * SFREQ) for label, at in plain.cues[:5]], printed)
    amp.send(plain.signal)
    assert_as_simulated(session.ended(), plain.simulated[:3])


def test_a_marker_clock_far_from_the_eegs_is_not_decoded(plain, amplifier, live, printed):
    amp = amplifier(real_time=True)
    session = live(plain, amp.name).ready(listen=True)
    label, sample = plain.cues[0]
    amp.origin = local_clock() - (sample + 500) / SFREQ
    amp.send(plain.signal, 0, sample + 500)
    amp.mark("left_hand", sample + 3600 * SFREQ)
    amp.mark("right_hand", sample - 3600 * SFREQ)
    amp.mark(label, sample)
    rows = session.rows(3)
    assert statuses(rows) == ["invalid", "invalid", "decided"]
    assert "s after the EEG that came with it, so it is not decoded" in printed()
    assert session.commands_until(3) == [(3, plain.simulated[0]["prediction"])]


def test_damaged_trials_send_no_command_and_the_decoder_recovers(aligned, amplifier, live, printed):
    amp = amplifier()
    session = live(aligned, amp.name).ready(listen=True)
    starts = [sample + 250 for _, sample in aligned.cues]
    signal = aligned.signal.copy()
    signal[1, starts[2] + 5] = np.nan
    signal[:, starts[3] : starts[3] + 100] = 7.0
    cues = [*aligned.cues[:5], ("left_hand", starts[5] - 400), *aligned.cues[5:]]
    cue_first(amp, cues, printed)
    amp.send(signal, 0, starts[1] + 10)
    amp.send(signal, starts[1] + 11)  # one sample is lost
    rows = session.rows(17)
    faults = ["invalid", "invalid", "invalid", "decided", "unfinished"]
    assert statuses(rows) == ["decided", *faults, *["decided"] * 11]
    assert "Lost 1 sample" in printed()
    sent = [(int(row["trial"]), row["prediction"]) for row in rows if row["status"] == "decided"]
    assert session.commands_until(17) == sent
    assert all(not row["prediction"] for row in rows if row["status"] != "decided")

    # From then on it is as if the damaged trials had never been cued.
    decoder, n_pushed, expected = Decoder.load(aligned.decoder), 0, []
    for _, sample in [*aligned.cues[:1], *aligned.cues[4:], (None, signal.shape[1])]:
        expected.append(decoder.push(aligned.signal[:, n_pushed:sample]))
        decoder.cue()
        n_pushed = sample
    got = [float(row["confidence"]) for row in rows if row["status"] == "decided"]
    np.testing.assert_allclose(got, [decision.confidence for decision in expected[1:]], atol=1e-3)


def test_jittery_timestamps_at_a_slightly_wrong_rate_lose_no_trial(plain, amplifier, live, printed):
    amp = amplifier()
    session = live(plain, amp.name).ready()
    n_times, rate = plain.signal.shape[1] // 10 * 10, 249.2
    delays = np.random.default_rng(0).exponential(0.005, n_times // 10)
    delays[(plain.cues[3][1] + 260) // 10] = 0.4  # a stall, within a trial
    arrivals = np.maximum.accumulate(np.arange(9, n_times, 10) / rate + delays)
    times = amp.origin + (arrivals[:, None] - np.arange(10)[::-1] / SFREQ).ravel()
    cue_first(amp, [(label, at * SFREQ / rate) for label, at in plain.cues], printed)
    amp.send(plain.signal, 0, n_times, times)
    assert statuses(session.rows(16)) == ["decided"] * 16
    assert "Lost" not in printed()


def test_a_rate_that_the_timestamps_contradict_voids_trials(plain, amplifier, live, printed):
    amp = amplifier()
    session = live(plain, amp.name).ready()
    cue_first(amp, [("left_hand", 1500)], printed)
    amp.send(plain.signal, 0, 6000, amp.origin + np.arange(6000) / 500)
    assert statuses(session.rows(1)) == ["invalid"]
    wait_for(lambda: "timestamps show 500 samples a second" in printed())


def test_a_stream_that_returns_is_checked_anew_and_keeps_the_alignment(
    aligned, amplifier, live, printed, monkeypatch
):
    amp = amplifier()
    session = live(aligned, amp.name).ready()
    cut = aligned.cues[8][1] - 400
    cue_first(amp, [*aligned.cues[:8], ("left_hand", cut - 50)], printed)
    amp.send(aligned.signal, 0, cut)
    session.rows(8)
    time.sleep(0.3)
    amp.close()
    with monkeypatch.context() as hasty:
        hasty.setattr("frdw.online.lsl.feed._PATIENCE_S", 1.0)
        assert statuses(session.rows(9))[8] == "invalid"

    amp.open_markers()
    amp.open_eeg(sfreq=500.0)
    wait_for(lambda: "Not reconnected" in printed() and "is at 500 Hz" in printed())
    amp.open_eeg(ch_names=CH_NAMES[::-1])
    wait_for(lambda: all(f"Reconnected to the {kind}" in printed() for kind in ("EEG", "marker")))
    amp.origin += 77.7
    cue_first(amp, aligned.cues[8:], printed)
    amp.send(aligned.signal[::-1], cut)
    rows = session.rows(17)
    got, simulated = ([float(r["confidence"]) for r in x] for x in (rows[9:], aligned.simulated))
    np.testing.assert_allclose(got, simulated[8:], atol=1e-3)


def test_a_silent_stream_voids_its_trials_and_is_waited_for(
    plain, amplifier, live, printed, monkeypatch
):
    amp = amplifier()
    session = live(plain, amp.name).ready()
    cue_first(amp, plain.cues[:3], printed)
    amp.send(plain.signal, 0, plain.cues[1][1] + 100)
    session.rows(1)
    with monkeypatch.context() as hasty:
        hasty.setattr("frdw.online.lsl.feed._PATIENCE_S", 0.3)
        assert statuses(session.rows(3)) == ["decided", "invalid", "invalid"]
    assert "No EEG has come" in printed()
    cue_first(amp, plain.cues[3:4], printed)
    amp.send(plain.signal, plain.cues[3][1])
    assert_as_simulated(session.rows(4)[3:], plain.simulated[3:4])


def test_a_sampled_trigger_stream_cues_at_its_steps(plain, amplifier, live, printed):
    amp = amplifier(unit="-3")  # millivolts, as MNE writes it
    amp.open_markers("int32", SFREQ)
    session = live(plain, amp.name, "--cue", "4").ready()
    sample = plain.cues[0][1]
    levels = np.zeros((sample + 300, 1), np.int32)
    levels[sample : sample + 200], levels[-1] = 4, 9
    amp.markers.push_chunk(levels, amp.time_of(np.arange(len(levels))))
    wait_for(lambda: 'marker "9"' in printed())
    amp.send(plain.signal / 1000, 0, sample + 1000)
    session.rows(1)
    session.close()
    (row,) = session.ended()
    assert not row["label"] and "no score" in printed()
    assert float(row["confidence"]) == pytest.approx(float(plain.simulated[0]["confidence"]), 1e-5)


def test_a_decision_on_old_samples_is_stale_and_sends_nothing(
    plain, amplifier, live, printed, monkeypatch
):
    monkeypatch.setattr("frdw.online.lsl.feed._CATCH_UP_S", PATIENCE_S)
    amp = amplifier(real_time=True)
    session = live(plain, amp.name, "--max-age", 20).ready(listen=True)
    # The amplifier's program was stuck for 45 s, and now delivers all that it has.
    now = plain.cues[8][1] + 500
    amp.origin = local_clock() - now / SFREQ
    cue_first(amp, [plain.cues[1], plain.cues[8]], printed)
    amp.send(plain.signal, 0, now)
    rows = session.rows(2)
    assert statuses(rows) == ["stale", "decided"]
    assert float(rows[0]["latency_ms"]) > 35_000
    assert session.commands_until(2) == [(2, plain.simulated[8]["prediction"])]
    assert "Falling behind" in printed() and "sent no command" in printed()


@pytest.mark.skipif(os.name == "nt", reason="Windows sends no signals to another process")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_leaves_a_summary_and_a_whole_log(plain, amplifier, tmp_path, name):
    amp, log, output = amplifier(), tmp_path / "log.csv", tmp_path / "output.txt"
    argv = [sys.executable, "-m", "frdw.live", plain.decoder, "--log", log, "--max-age", "1000"]
    argv += ["--eeg", amp.name, "--markers", f"{amp.name}-markers", "--timeout", str(PATIENCE_S)]
    with output.open("w") as file, subprocess.Popen(argv, stdout=file, stderr=file) as process:
        try:
            wait_for(log.exists)
            cue_first(amp, plain.cues[:3], output.read_text)
            amp.send(plain.signal, 0, plain.cues[2][1] + 100)
            wait_for(lambda: len(read_rows(log)) == 2)
            process.send_signal(getattr(signals, name))
            assert process.wait(PATIENCE_S) == 0
        finally:
            process.kill()
    assert statuses(read_rows(log)) == ["decided", "decided", "unfinished"]
    assert "Trials: 3 (2 decided, 1 unfinished)." in output.read_text()
    assert "Of 2 scored" in output.read_text()
    assert "Traceback" not in output.read_text()
