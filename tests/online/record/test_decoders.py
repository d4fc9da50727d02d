"""Which decoder is in hand, and whether its result still holds."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from frdw import Decoder, FrdwError
from frdw.online.record.training import Outcome
from tests.online.record.bench import Bench


@pytest.fixture
def folder(calibrated, tmp_path):
    return shutil.copytree(calibrated, tmp_path / "me")


class AtOnce:
    """A training without a process, which saves the same decoder whatever its order."""

    def __init__(self, decoder, order):
        self.order = order
        Decoder.load(decoder).save(order.out)

    def outcome(self):
        how = f"{self.order.start_from is not None} {' '.join(self.order.channels)}"
        return Outcome(method=how, n_trials=24, accuracy=0.75, chance_accuracy=0.67)

    def close(self):
        pass


@pytest.fixture(autouse=True)
def _train_at_once(monkeypatch):
    monkeypatch.setattr("frdw.online.record.decoders.Training", AtOnce)


def test_the_same_given_decoder_goes_on_with_what_it_learnt(folder, decoder, tmp_path, monkeypatch):
    with Bench(folder, monkeypatch, decoder, train=decoder) as bench:
        assert bench["decoder"]["path"] == str(decoder)
        bench.train()
    moved, other = shutil.copytree(decoder, tmp_path / "moved"), tmp_path / "other"
    with Bench(folder, monkeypatch, moved) as bench:
        assert Path(bench["decoder"]["path"]).name == "decoder-01"
        assert bench["decoder"]["outcome"] and not bench["decoder"]["outdated"]
    changed = Decoder.load(decoder)
    changed.cue()
    changed.push(bench.person.samples_at(np.zeros(1000)))
    assert changed.learn("left hand")
    changed.save(other)
    with Bench(folder, monkeypatch, other) as bench:
        assert bench["decoder"]["path"] == str(other) and not bench["decoder"]["outcome"]


def test_a_result_is_outdated_by_trials_channels_and_runs(folder, decoder, monkeypatch):
    with Bench(folder, monkeypatch, train=decoder) as bench:
        bench.train()
        seen = [bench["decoder"]["outdated"]]
        for used in (False, True):
            bench.tick("Pz", used)
            seen.append(bench["decoder"]["outdated"])
        bench.start("calibrate", 1)
        bench.to_the_end()
        seen.append(bench["decoder"]["outdated"])
        bench.ask("include", run=2, included=False)
        assert [*seen, bench["decoder"]["outdated"]] == [False, True, False, True, False]


@pytest.mark.parametrize("fixture", ["format_1", "format_2"])
def test_an_outcome_of_each_format_opens(folder, decoder, monkeypatch, fixture):
    saved = shutil.copytree(decoder, folder / "derivatives/decoder-01")
    shutil.copy(Path(__file__).parent / fixture / "derivatives/decoder-01/outcome.json", saved)
    with Bench(folder, monkeypatch) as bench:
        outcome = bench["decoder"]["outcome"]
        assert (outcome["accuracy"], outcome["notes"]) == (0.75, ("A note.",))
        assert not bench["decoder"]["outdated"]
        bench.start("calibrate", 1)
        bench.to_the_end()
        assert bench["decoder"]["outdated"]


def test_a_damaged_newest_decoder_is_skipped(folder, decoder, monkeypatch):
    for name in ("decoder-01", "decoder-02"):
        saved = shutil.copytree(decoder, folder / "derivatives" / name)
    (saved / "decoder.json").write_text("{")
    with Bench(folder, monkeypatch, train=decoder) as bench:
        assert Path(bench["decoder"]["path"]).name == "decoder-01"
        assert bench["decoder"]["skipped"] == ["decoder-02"]
        bench.train()
        assert Path(bench["decoder"]["path"]).name == "decoder-03"
        assert not bench["decoder"]["skipped"]


def test_an_unticked_channel_neither_steers_nor_is_learnt_from(folder, decoder, monkeypatch):
    with Bench(folder, monkeypatch, decoder, train=decoder) as bench:
        assert bench["decoder"]["learns"]
        bench.tick("Pz", False)
        bench.start("use", 1)
        assert bench["run"] is None and "unticked channels: Pz" in bench["problem"]
        assert (bench["decoder"]["learns"], bench["decoder"]["n_needed"]) == (False, 10)
        bench.train()
        assert bench["decoder"]["outcome"]["method"] == "False C3 C4 Cz FC3 FC4 CP3 CP4"


def test_a_self_paced_decoder_is_refused(folder, monkeypatch):
    stored = Path(__file__).parents[2] / "decoder/format_3/self_paced"
    with pytest.raises(FrdwError, match="is a self-paced decoder"):
        Bench(folder, monkeypatch, stored)
