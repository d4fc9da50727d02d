"""The batched simulation against the paper's two algorithms, written out plainly."""

import numpy as np
import pytest
import torch
from scipy import linalg, signal

from frdw import Decoder
from tests.run.launch import TINY, read_rows, train
from tests.run.sources import tiny_source

N, STEP, SHORTEST, TAU, N_EA = 125, 10, 55, 0.56, 5
SOS = signal.butter(5, [8, 26], "bandpass", fs=250, output="sos")


def filtered(x):
    return signal.sosfiltfilt(SOS, signal.detrend(x))


def algorithm_1(classify, trial, tau, shortest, whitener):
    length = STEP
    while True:
        if length >= N:
            p = classify(whitener @ filtered(trial[:, :N]))
            return p.argmax(), p.max(), N
        if length >= shortest:
            x = whitener @ filtered(trial[:, :length])
            p = classify(np.concatenate([x] * N, axis=1)[:, :N])
            if p.max() >= tau:
                return p.argmax(), p.max(), length
        length += STEP


def algorithm_2(classify, classify_aligned, trials, tau, shortest):
    for trial in trials[:N_EA]:
        yield algorithm_1(classify, trial, tau, N, np.eye(4))
    heard = [filtered(trial[:, :N]) for trial in trials[:N_EA]]
    whitener = linalg.inv(linalg.sqrtm(np.mean([x @ x.T / N for x in heard], axis=0)))
    for trial in trials[N_EA:]:
        yield algorithm_1(classify_aligned, trial, tau, shortest, whitener)


@pytest.mark.parametrize("model", ["eegnet", "csp_svm"])
def test_simulation_equals_a_plain_loop(model, tmp_path):
    online = (f"online.tau={TAU}", f"online.min_samples={SHORTEST}", f"online.n_ea={N_EA}")
    online += ("model.lr=0.01", "trainer.max_epochs=4") if model == "eegnet" else ()
    train(tmp_path, *TINY, "subjects=[1]", "split=loso", f"model={model}", f"window={N}", *online)
    decoder = Decoder.load(tmp_path / "decoders" / "1")
    plain, aligned = (
        lambda x, part=classifier.parts[0]: part.predictor(np.float32(x)[None, None], N)[0]
        for classifier in (decoder._unaligned, decoder._classifier)
    )
    (recording,) = tiny_source().load("1").test
    trials = [recording.signal[:, cue + 250 : cue + 1000].astype(float) for cue in recording.cues]
    for name, rule in {"fw": (0, N), "fw_short": (0, SHORTEST), "frdw": (TAU, SHORTEST)}.items():
        expected = {
            name: [algorithm_1(plain, trial, *rule, np.eye(4)) for trial in trials],
            f"ea_{name}": list(algorithm_2(plain, aligned, trials, *rule)),
        }
        for strategy, decisions in expected.items():
            rows = read_rows(tmp_path / "decisions.csv", strategy=strategy)
            assert [
                (
                    decoder.classes.index(r["prediction"]),
                    float(r["confidence"]),
                    int(r["n_samples"]),
                )
                for r in rows
            ] == [(best, pytest.approx(p, abs=1e-4), length) for best, p, length in decisions]
    assert len({length for *_, length in expected["ea_frdw"]}) > 2


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_a_run_on_a_gpu_repeats_itself(tmp_path):
    first, second = (train(tmp_path / n, *TINY, "trainer.accelerator=gpu") for n in "ab")
    assert read_rows(first / "decisions.csv") == read_rows(second / "decisions.csv")
