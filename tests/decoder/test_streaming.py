import json
import shutil
import subprocess
import sys
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from frdw import Decoder, FrdwError
from frdw.sources.bnci import MI3
from tests.run.launch import TINY, train
from tests.run.sources import assert_same, on_side, stream, tiny_source

SETUPS = {
    "eegnet": ("model=eegnet", "model.members=2", "online.tau=0.55"),
    "transformer-ea": ("model=csp_transformer", "split=loso", "online.n_ea=4", "aug=none"),
    "transformer-short": ("model=csp_transformer", "online.replicate=false", "aug=none"),
    "svm-ea": ("model=csp_svm", "split=loso", "online.n_ea=4", "online.calibrate=true"),
    "svm-bank": ("model=csp_svm", "filter=bank", "aug=prefix", "online.abstain=true"),
    "svm-running": ("model=csp_svm", "aug=none", "online.alignment=running"),
    "shallow": ("model=braindecode", "aug=none", "filter=causal"),
    "atcnet": ("model=braindecode", "model.name=ATCNet", "aug=none", "dataset.tmax=1.6"),
    "conformer": ("model=braindecode", "model.name=EEGConformer", "aug=none", "dataset.tmax=1.6"),
    "ensemble": ("model=ensemble", "model.kinds=[filterbank,eegnet,csp_svm]", "aug=none"),
    "fast": ("recipe=fast",),
    "fast-restart": ("recipe=fast", "filter.restart=true"),
    "fast-loso": ("recipe=fast", "split=loso"),
    "accurate": ("recipe=accurate",),
    "margin-auto": ("model=csp_svm", "aug=none", "stop=margin", "online.min_samples=auto"),
}
REAL_SETUPS = {
    "eegnet": ("model=eegnet", "aug=none"),
    "transformer": ("model=csp_transformer", "aug=none"),
    "svm-ea": ("model=csp_svm", "aug=none", "split=loso"),
    "braindecode": ("model=braindecode", "aug=none", "dataset.tmax=1.6"),
    "ensemble": ("model=ensemble", "aug=none", "filter=causal"),
    "fast": ("recipe=fast",),
    "accurate": ("recipe=accurate", "aug=none", "online.step=50"),
}
RECORDINGS = tiny_source().load("1").test


@pytest.fixture(scope="module")
def fast(tmp_path_factory):
    return (
        train(tmp_path_factory.mktemp("fast"), *TINY, "subjects=[1]", "recipe=fast") / "decoders/1"
    )


@pytest.mark.parametrize("overrides", SETUPS.values(), ids=SETUPS)
def test_decoder_equals_the_simulation_whatever_the_chunking(overrides, tmp_path):
    train(tmp_path, *TINY, "subjects=[1]", *overrides)
    for sizes in ((100_000,), (0, 1, 7, 333, 64)):
        assert_same(stream(Decoder.load(tmp_path / "decoders/1"), RECORDINGS, sizes), tmp_path)


@pytest.mark.parametrize("overrides", REAL_SETUPS.values(), ids=REAL_SETUPS)
def test_decoder_equals_the_simulation_on_real_eeg(overrides, real_data, tmp_path):
    root = real_data / "bnci2014-004"
    train(tmp_path, "dataset=mi3", f"dataset.root='{root}'", "subjects=[4]", *overrides)
    recordings = MI3(name="mi3", root=str(root)).load("4").test
    assert_same(stream(Decoder.load(tmp_path / "decoders/4"), recordings, (171, 32)), tmp_path, "4")


def test_a_flat_trial_gives_no_command_in_either(tmp_path):
    def flatten(recording):
        signal = recording.signal.copy()
        signal[:, recording.cues[3] + 260 : recording.cues[3] + 900] = 0
        return replace(recording, signal=signal)

    train(tmp_path, *TINY, "subjects=[1]", "recipe=fast", on_side("test", flatten))
    decisions = stream(Decoder.load(tmp_path / "decoders/1"), map(flatten, RECORDINGS), (250,))
    assert [i for i, d in enumerate(decisions) if d.status == "invalid"] == [3]
    assert_same(decisions, tmp_path)


def test_a_trial_dropped_for_a_late_gap_leaves_the_others_as_they_are_live(tmp_path):
    def lose(recording):
        signal = recording.signal.copy()
        signal[0, recording.cues[2] + 950] = np.nan
        return replace(recording, signal=signal)

    train(tmp_path, *TINY, "subjects=[1]", *SETUPS["svm-ea"], on_side("test", lose, "1"))
    decisions = stream(Decoder.load(tmp_path / "decoders/1"), map(lose, RECORDINGS), (250,))
    assert_same(decisions[:2] + decisions[3:], tmp_path)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e30])
def test_a_trial_with_lost_samples_is_invalid_and_the_rest_recover(bad, fast):
    (recording,) = RECORDINGS
    signal = recording.signal.copy()
    signal[2, recording.cues[5] + 270] = bad
    clean = stream(Decoder.load(fast), RECORDINGS, (250,))
    spoilt = stream(Decoder.load(fast), [replace(recording, signal=signal)], (250,))
    assert (spoilt[5].status, spoilt[5].label) == ("invalid", None)
    assert spoilt[:5] == clean[:5]
    assert sum(a.label == b.label for a, b in zip(spoilt[6:], clean[6:], strict=True)) >= 9


def test_a_late_cue_decides_as_a_timely_one(fast):
    (recording,) = RECORDINGS
    decoder = Decoder.load(fast)
    assert decoder.push(recording.signal[:, : recording.cues[0] + 900]) is None
    decoder.cue(samples_ago=900)
    assert decoder.push([]) == stream(Decoder.load(fast), RECORDINGS, (250,))[0]


def test_a_cue_older_than_the_history_is_invalid(fast):
    decoder = Decoder.load(fast)
    decoder.push(RECORDINGS[0].signal[:, :15_000])
    decoder.cue(samples_ago=14_000)
    assert decoder.push([]).status == "invalid"


def test_a_new_cue_reports_the_old_trial_as_unfinished(fast):
    decoder = Decoder.load(fast)
    assert not decoder.in_trial
    assert decoder.cue() is None
    assert decoder.in_trial
    decoder.push(RECORDINGS[0].signal[:, :280])
    unfinished = decoder.cue()
    assert (unfinished.status, unfinished.label, unfinished.n_samples) == ("unfinished", None, 30)


def test_alignment_is_saved_for_the_next_day_and_reset_for_a_new_user(fast, tmp_path):
    decoder = Decoder.load(fast)
    first_day = stream(decoder, RECORDINGS, (250,))
    decoder.save(tmp_path)
    second_day = stream(decoder, RECORDINGS, (250,))
    assert stream(Decoder.load(tmp_path), RECORDINGS, (250,)) == second_day != first_day
    decoder.reset_alignment()
    assert stream(decoder, RECORDINGS, (250,)) == first_day


def test_memory_does_not_grow(fast):
    decoder, signal = Decoder.load(fast), RECORDINGS[0].signal[:, :1250]
    tracemalloc.start()
    for i in range(40):
        decoder.cue()
        decoder.push(signal)
        if i == 5:
            early = tracemalloc.get_traced_memory()[0]
    late = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert late - early < 5 * signal.nbytes


def test_a_chunk_of_the_wrong_shape_is_explained(fast):
    with pytest.raises(FrdwError, match=r"shape \(4, n_samples\).*Transpose"):
        Decoder.load(fast).push(np.ones((10, 4)))


def test_every_damaged_file_is_told(fast, tmp_path):
    for i, file in enumerate(fast.iterdir()):
        copy = shutil.copytree(fast, tmp_path / str(i))
        (copy / file.name).write_bytes(file.read_bytes()[:-20])
        with pytest.raises(FrdwError, match="is damaged"):
            Decoder.load(copy)
        (copy / file.name).unlink()
        with pytest.raises(FrdwError, match=r"is missing|not a decoder"):
            Decoder.load(copy)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"format": 99}, "newer frdw"),
        ({"ch_names": ["C3"]}, "damaged"),
        ({"classes": ["a", "b", "c"]}, "damaged"),
        ({"step_samples": 0}, "damaged"),
        ({"start_samples": 10**12}, "damaged"),
        ({"alignment_state": {"name": "../x.npz", "sha256": ""}}, "damaged"),
    ],
)
def test_an_edited_description_is_refused(edit, message, fast, tmp_path):
    index = shutil.copytree(fast, tmp_path / "copy") / "decoder.json"
    index.write_text(json.dumps(json.loads(index.read_text()) | edit))
    with pytest.raises(FrdwError, match=message):
        Decoder.load(index.parent)


def test_a_decoder_of_format_1_still_decides_the_same():
    folder = Path(__file__).parent / "format_1"
    stored = np.load(folder / "recording.npz")
    recording = replace(RECORDINGS[0], signal=stored["signal"], cues=stored["cues"])
    for name in ("initial", "running"):
        decisions = stream(Decoder.load(folder / name), [recording], (50,))
        expected = json.loads((folder / f"{name}.json").read_text())
        assert [[d.label, d.n_samples, d.confidence] for d in decisions] == [
            [label, n, pytest.approx(confidence, abs=1e-4)] for label, n, confidence in expected
        ]


def test_decoding_imports_no_training_library():
    code = (
        "import sys, frdw; frdw.Decoder.load(sys.argv[1]); "
        "print({'torch', 'lightning', 'sklearn', 'hydra', 'frdw.data', 'skops'} & set(sys.modules))"
    )
    folder = Path(__file__).parent / "format_1" / "initial"
    assert (
        subprocess.check_output([sys.executable, "-c", code, folder], text=True).strip() == "set()"
    )
