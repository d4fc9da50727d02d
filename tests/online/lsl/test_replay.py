"""`frdw.replay` into `frdw.live` decides as the simulation did."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from mne_lsl.lsl import StreamInlet, local_clock, resolve_streams

from frdw import predict, replay
from frdw.online.lsl import player
from frdw.online.lsl.process import Stop
from tests.online.lsl.rig import PATIENCE_S, outcomes, unique_name
from tests.run.launch import read_rows, train


@pytest.fixture
def replayed(live, monkeypatch):
    # Room for a machine that is very busy.
    monkeypatch.setattr(player, "_START_AFTER_S", 2.0)
    monkeypatch.setattr(player, "_MARKER_LEAD_S", 1.5)

    def run(trained, recording, speed, *flags):
        name = unique_name()
        session = live(trained, name, *flags)
        monkeypatch.setattr(player.Player, "linger", lambda *_: session.ended())
        replay.main([str(recording), "--speed", str(speed), "--name", name])
        return session.ended()

    return run


def confidences(rows):
    return [float(row["confidence"]) for row in rows]


def test_a_saved_alignment_carries_over_unless_it_is_forgotten(aligned, replayed, tmp_path):
    saved = tmp_path / "tomorrow"
    first = replayed(aligned, aligned.decoder, 100, "--trials", 16, "--save", saved)
    assert outcomes(first) == outcomes(aligned.simulated)
    np.testing.assert_allclose(confidences(first), confidences(aligned.simulated), atol=1e-5)

    predict.main([str(saved), str(aligned.decoder), "--out", str(tmp_path / "kept.csv")])
    kept = read_rows(tmp_path / "kept.csv")
    assert confidences(kept)[0] != pytest.approx(confidences(first)[0], abs=1e-4)
    flags = "--trials", 16, "--fresh-alignment"
    fresh = replayed(replace(aligned, decoder=saved), aligned.decoder, 10_000, *flags)
    np.testing.assert_allclose(confidences(fresh), confidences(first), atol=1e-5)


def test_real_mi3(plain, replayed, real_data, tmp_path):
    root, settings = real_data / "bnci2014-004", ("model=csp_svm", "aug=none", "subjects=[4]")
    run = train(tmp_path, "dataset=mi3", f"dataset.root='{root}'", *settings)
    simulated = read_rows(run / "decisions.csv", strategy="frdw")
    trained = replace(plain, decoder=run / "decoders" / "4")
    rows = replayed(trained, root / "B04E.mat", 1000, "--trials", len(simulated))
    assert outcomes(rows) == outcomes(simulated)


def test_live_gives_up_on_a_stream_that_stays_away(plain, amplifier, live, printed):
    amp = amplifier()
    assert live(plain, amp.name, "--give-up", 0.2).ended() == []
    assert "No EEG for 0.2 s" in printed() and "No trials." in printed()


def test_real_time_sends_every_sample_and_none_before_its_time():
    name, signal = unique_name(), np.arange(242.0).reshape(2, 121)
    playing = player.Player(name, 250.0, ["C3", "C4"], 1.0)
    inlet = StreamInlet(resolve_streams(PATIENCE_S, name=name)[0])
    inlet.open_stream(PATIENCE_S)
    with ThreadPoolExecutor() as pool:
        pool.submit(playing.play, signal, [], Stop())
        for expected in signal.T:
            sample, stamp = inlet.pull_sample(PATIENCE_S)
            assert sample.tolist() == expected.tolist() and stamp <= local_clock()


def test_the_shipped_decoder_is_matched_and_learns_as_in_predict(
    aligned, replayed, tmp_path, printed
):
    shipped, out = replace(aligned, decoder="pretrained:hands"), tmp_path / "predicted.csv"
    rows = replayed(shipped, aligned.decoder, 100, "--trials", 16, "--calibrate", "continual")
    assert [row["status"] for row in rows] == ["decided"] * 16
    assert "from 250 to 100 Hz" in printed() and "Continual" in printed()
    predict.main([shipped.decoder, str(aligned.decoder), "--calibrate=continual", f"--out={out}"])
    assert outcomes(rows) == outcomes(read_rows(out))
    np.testing.assert_allclose(confidences(rows), confidences(read_rows(out)), atol=1e-5)


def test_calibration_is_predicts_and_is_saved(aligned, replayed, tmp_path, printed):
    saved, out = tmp_path / "taught", tmp_path / "predicted.csv"
    rows = replayed(
        aligned, aligned.decoder, 100, "--trials", 16, "--calibrate", 6, "--save", saved
    )
    assert [row["status"] for row in rows] == ["calibration"] * 6 + ["decided"] * 10
    assert "Of 10 scored" in printed()
    predict.main([str(aligned.decoder), str(aligned.decoder), "--calibrate=6", f"--out={out}"])
    assert outcomes(rows) == outcomes(read_rows(out))
    np.testing.assert_allclose(confidences(rows[6:]), confidences(read_rows(out)[6:]), atol=1e-5)

    def afresh(decoder):
        predict.main([str(decoder), str(aligned.decoder), "--fresh-alignment", f"--out={out}"])
        return confidences(read_rows(out))

    assert afresh(saved) != pytest.approx(afresh(aligned.decoder), abs=1e-4)
