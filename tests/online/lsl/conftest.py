from dataclasses import dataclass
from pathlib import Path

import pytest

from frdw.sources.files.contents import ReadOptions
from frdw.sources.playback import load_playback
from tests.online.lsl.rig import Amplifier, Live
from tests.run.launch import TINY, read_rows, train


@dataclass(frozen=True)
class Trained:
    """A decoder, its test recording, and what the simulation decided on that."""

    decoder: Path
    signal: object
    cues: list  # of (label, sample)
    simulated: list


def trained(folder, strategy, *overrides):
    decoder = train(folder, *TINY, "subjects=[2]", *overrides) / "decoders" / "2"
    playback = load_playback([str(decoder)], ReadOptions())
    cues = [(marker.text, marker.sample) for marker in playback.markers]
    rows = read_rows(folder / "decisions.csv", strategy=strategy)
    return Trained(decoder, playback.signal, cues, rows)


@pytest.fixture(scope="session")
def plain(tmp_path_factory):
    return trained(tmp_path_factory.mktemp("plain"), "frdw", "model=csp_svm")


@pytest.fixture(scope="session")
def aligned(tmp_path_factory):
    """With state that a fault could spoil: a causal filter and a running alignment."""
    overrides = "model=filterbank", "filter=causal", "aug=prefix", "online.alignment=running"
    return trained(tmp_path_factory.mktemp("aligned"), "ea_frdw", "split=loso", *overrides)


@pytest.fixture
def amplifier():
    made = []
    yield lambda *args, **kwargs: made.append(Amplifier(*args, **kwargs)) or made[-1]
    for one in made:
        one.close()


@pytest.fixture
def live(tmp_path, amplifier, monkeypatch):
    # On a busy machine, a test's own pauses must not pass for a silent stream.
    monkeypatch.setattr("frdw.online.lsl.feed._PATIENCE_S", 30.0)
    started = []

    def start(run, name, *flags):
        started.append(Live(run.decoder, name, tmp_path, *flags))
        return started[-1]

    yield start
    for one in started:
        one.close()


@pytest.fixture
def printed(capsys):
    """A function that gives all that has been printed so far."""
    parts = []
    return lambda: parts.extend(capsys.readouterr()) or "".join(parts)
