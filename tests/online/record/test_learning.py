from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import pytest

from frdw import Decoder, predict
from frdw.api.recorded import train
from frdw.online.record.training import Order
from tests.online.record.bench import Bench
from tests.run.launch import read_rows


@pytest.mark.filterwarnings("ignore")
def test_a_given_decoder_is_scored_before_it_learns(decoder, tmp_path, monkeypatch):
    with Bench(tmp_path / "me", monkeypatch, decoder, seed=2) as bench:
        assert bench["decoder"]["learns"] and bench["decoder"]["n_needed"] == 1
        bench.start("calibrate", 2)
        bench.show()
        bench.ask("pause")
        bench.wait(5)
        bench.to_the_end()
    (run,), given = bench.folder.runs(), Decoder.load(decoder)
    names = {"classes": given.classes, "channels": given.ch_names, "sfreq": given.sfreq}
    outcome = train(Order(runs=(run,), out=tmp_path / "taught", start_from=decoder, **names))
    assert outcome.n_trials == 4 and "not checked for artifacts: that needs 10" in outcome.notes[0]

    def confidences(path):
        predict.main([str(path), str(run), "--fresh-alignment", f"--out={tmp_path / 'out.csv'}"])
        return [float(row["confidence"]) for row in read_rows(tmp_path / "out.csv")]

    assert confidences(tmp_path / "taught") != pytest.approx(confidences(decoder), abs=1e-4)

    # A decoder that repeats what it was last told is right only where a class repeats.
    told, labels = [], [row["label"] for row in read_rows(tmp_path / "out.csv")][1:]
    push = Decoder.push

    def pushed(self, chunk):
        decision = push(self, chunk)
        return decision and replace(decision, label=told[-1] if told else None)

    monkeypatch.setattr(Decoder, "push", pushed)
    monkeypatch.setattr(Decoder, "learn", lambda _, label: told.append(label))
    outcome = train(Order(runs=(run,), out=tmp_path / "parrot", start_from=decoder, **names))
    assert told == labels
    assert outcome.accuracy == sum(a == b for a, b in pairwise(labels)) / 4


@pytest.mark.filterwarnings("ignore")
def test_the_shipped_decoder_is_matched_to_the_headset_and_learns(tmp_path, monkeypatch):
    shipped = Path("pretrained:hands")
    with Bench(tmp_path / "me", monkeypatch, shipped, seed=2) as bench:
        assert bench["decoder"]["learns"]
        bench.start("use", 3)
        bench.to_the_end()
    (run,) = bench.folder.runs()
    used = Decoder.load(bench.folder.beside(run) / "decoder")
    assert (used.classes, used.sfreq) == (("left hand", "right hand"), 250)
    names = {"classes": used.classes, "channels": used.ch_names, "sfreq": 250}
    outcome = train(Order(runs=(run,), out=tmp_path / "taught", start_from=shipped, **names))
    assert outcome.n_trials == 6 and outcome.accuracy > 0.6
    assert Decoder.load(tmp_path / "taught").sfreq == 250
