import csv
import io

import numpy as np
import pytest

from frdw import predict, replay
from frdw.sources.files.contents import ReadOptions
from frdw.sources.playback import load_playback
from tests.run.launch import TINY, read_rows, train

SHARED = ("trial", "label", "prediction", "n_samples")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return train(tmp_path_factory.mktemp("run"), *TINY, "model=csp_svm", "subjects=[2]")


@pytest.fixture(scope="module")
def decoder(run):
    return run / "decoders" / "2"


@pytest.fixture(scope="module")
def recording(decoder):
    return load_playback([str(decoder)], ReadOptions())


@pytest.fixture(scope="module")
def simulated(run):
    return read_rows(run / "decisions.csv", strategy="frdw")


@pytest.fixture
def predicted(capsys):
    def call(*argv):
        capsys.readouterr()
        predict.main(list(map(str, argv)))
        table, summary = capsys.readouterr()
        return list(csv.DictReader(io.StringIO(table))), summary

    return call


@pytest.fixture
def refused(capsys):
    def call(*argv, command=predict):
        with pytest.raises(SystemExit) as stopped:
            command.main(list(map(str, argv)))
        assert stopped.value.code
        return capsys.readouterr().err

    return call


def assert_same(rows, expected, columns=SHARED):
    assert [[r[c] for c in columns] for r in rows] == [[r[c] for c in columns] for r in expected]
    confidences = [[float(row["confidence"]) for row in side] for side in (rows, expected)]
    np.testing.assert_allclose(*confidences, atol=1e-4)


def save_raw(path, recording, markers, signal=None, sfreq=250.0):
    """In volts, with the channels reversed, as MNE writes it."""
    import mne

    signal = recording.signal if signal is None else signal
    info = mne.create_info(list(recording.ch_names[::-1]), sfreq, "eeg")
    raw = mne.io.RawArray(signal[::-1] * 1e-6, info, verbose="error")
    samples, texts = zip(*markers, strict=True)
    raw.set_annotations(mne.Annotations(np.array(samples) / sfreq, 0, texts))
    raw.save(path, fmt="double", verbose="error")
    return path


def save_epochs(path, recording, start, stop):
    np.savez(
        path,
        X=[recording.signal[:, m.sample + start : m.sample + stop] for m in recording.markers],
        y=[m.text for m in recording.markers],
        sfreq=250.0,
        tmin=start / 250,
        ch_names=recording.ch_names,
    )
    return path


def test_synthetic_is_the_runs_own_test_recording(run, decoder, simulated, predicted):
    rows, summary = predicted(decoder, "synthetic")
    assert_same(rows, simulated)
    (result,) = read_rows(run / "results.csv", strategy="frdw")
    assert f"accuracy {float(result['accuracy']):.3f}" in summary
    for clock in ("itr", "itr_from_cue", "itr_with_rest"):
        assert f"{clock} {float(result[clock]):.2f}" in summary


def test_markers_are_mapped_ignored_or_unlabelled(
    decoder, recording, simulated, predicted, refused, tmp_path
):
    markers = [(m.sample, {"left_hand": "T1"}.get(m.text, "a=b")) for m in recording.markers]
    twice = [(sample + 1, text) for sample, text in markers]
    others = [(sample + 260, "beep") for sample, _ in markers]
    file = save_raw(tmp_path / "own_raw.fif", recording, markers + twice + others)

    message = refused(decoder, file)
    assert "has no cue" in message and "beep (16)" in message and "--cue MARKER=" in message
    rows, _ = predicted(decoder, file, "--cue", "t1=left_hand", "--cue", "a=b=right_hand")
    assert_same(rows, simulated)
    rows, summary = predicted(decoder, file, "--cue", "T1", "--cue", "a=b=")
    assert_same(rows, simulated, ("prediction", "n_samples"))
    assert not any(row["label"] for row in rows) and "no score" in summary


def test_a_decoder_of_own_files_knows_their_markers(recording, predicted, tmp_path):
    markers = [(m.sample, {"left_hand": "1"}.get(m.text, "2")) for m in recording.markers]
    first, second = (
        save_raw(tmp_path / f"{n}_raw.fif", recording, markers, signal)
        for n, signal in enumerate([recording.signal[:, ::-1], recording.signal])
    )
    files = f"dataset.train='{first}'", f"dataset.test='{second}'", "dataset.events={a:1,b:2}"
    run = train(tmp_path / "run", "dataset=files", *files, "model=csp_svm")
    rows, _ = predicted(next((run / "decoders").iterdir()), second)
    assert_same(rows, read_rows(run / "decisions.csv", strategy="frdw"))


@pytest.mark.parametrize("start", [-125, 0, 250])
def test_epochs(decoder, recording, simulated, predicted, tmp_path, start):
    file = save_epochs(tmp_path / "epochs.npz", recording, start, 400)
    assert_same(predicted(decoder, file)[0], simulated)
    assert len(predicted(decoder, file, file)[0]) == 32


def test_broken_trials_are_reported_and_count_as_wrong(
    decoder, recording, simulated, predicted, tmp_path
):
    cues = [(m.sample, m.text) for m in recording.markers[:4]]
    signal = recording.signal[:, : cues[3][0] + 260].copy()
    signal[0, cues[1][0] + 270] = np.nan
    rows, summary = predicted(decoder, save_raw(tmp_path / "a_raw.fif", recording, cues, signal))
    assert [row["status"] for row in rows] == ["decided", "invalid", "decided", "unfinished"]
    assert [bool(row["prediction"]) for row in rows] == [True, False, True, False]
    sound = simulated[0], simulated[2]
    accuracy = sum(row["label"] == row["prediction"] for row in sound) / 3
    decision_s = (sum(int(row["n_samples"]) for row in sound) + 150) / 3 / 250
    assert f"accuracy {accuracy:.3f}, decision_s {decision_s:.3f}" in summary


def test_bad_input_is_named(decoder, recording, refused, tmp_path):
    short = save_epochs(tmp_path / "short.npz", recording, 0, 300)
    assert "span 0 to 1.2 s from the cue, but the decoder needs 1 to 1.6 s" in refused(
        decoder, short
    )
    slow = save_raw(tmp_path / "slow_raw.fif", recording, [(0, "left_hand")], sfreq=50.0)
    assert "is at 50 Hz, which cannot hold the decoder's bands" in refused(decoder, slow)
    assert "is the recording itself" in refused(decoder, short, "--out", short)
    assert 'no class "up"' in refused(decoder, "synthetic", "--cue", "1=up")
    assert "two meanings" in refused(decoder, "synthetic", "--cue", "1=left_hand", "--cue", "1.0")
    assert 'no subject "7"' in refused(decoder, "synthetic:7")
    assert "does not exist" in refused(tmp_path / "absent.edf", command=replay)
    assert "above 0" in refused("--speed", "nan", command=replay)
    (tmp_path / "mine.mat").write_text("not MATLAB")
    assert "not a BNCI signal file" in refused(decoder, tmp_path / "mine.mat")


def test_real_mi3_with_a_filter_that_restarts_in_each_run(real_data, tmp_path, capsys):
    root = real_data / "bnci2014-004"
    settings = "model=csp_svm", "aug=none", "subjects=[2]", "filter=causal"
    run = train(tmp_path / "run", "dataset=mi3", f"dataset.root='{root}'", *settings)
    out = tmp_path / "new" / "out.csv"
    predict.main([str(run / "decoders" / "2"), str(root / "B02E.mat"), "--out", str(out)])
    assert_same(read_rows(out), read_rows(run / "decisions.csv", strategy="frdw"))
    assert "Trials: 280" in capsys.readouterr().out


def test_calibrate_decides_as_a_calibrated_run(decoder, tmp_path, predicted, refused):
    assert "cannot learn" in refused(decoder, decoder, "--calibrate", 6)
    assert "whole number" in refused(decoder, decoder, "--calibrate", "-1")
    fast = (*TINY, "recipe=fast", "aug=none", "online.step=30", "subjects=[2]")
    plain = train(tmp_path / "plain", *fast) / "decoders/2"
    expected = read_rows(
        train(tmp_path / "k", *fast, "calibration=6") / "decisions.csv", strategy="frdw"
    )
    rows, summary = predicted(plain, plain, "--calibrate", 6)
    assert {(row["status"], row["prediction"]) for row in rows[:6]} == {("calibration", "")}
    assert_same(rows[6:], expected)
    assert "Of 10 scored" in summary
