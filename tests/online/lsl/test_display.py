from dataclasses import replace

import numpy as np

from frdw import Decoder
from frdw.online.lsl.display import Display
from frdw.online.scoring import Cue, Tally, Trial


def test_the_panel_shows_probabilities_decisions_and_score(plain, monkeypatch, capsys):
    for name, value in {"FORCE_COLOR": "1", "TERM": "xterm", "COLUMNS": "80"}.items():
        monkeypatch.setenv(name, value)
    decoder = Decoder.load(plain.decoder)
    decoder.description = replace(decoder.description, classes=("[bold]left", "right"))
    decoder.probabilities = np.array([0.25, 0.75])
    tally = Tally(decoder.description)
    display = Display(decoder, tally)
    with display.panel():
        trial = Trial(1, "[bold]left", "[bold]left", 0.81, 125, "decided", 0.0, 1.5)
        tally.add(trial)
        display.add(trial)
        display.draw(None, Cue(0.0, "right"))
    shown = capsys.readouterr().out
    # One right answer of two classes in 0.5 s is 120 bits a minute.
    for text in (
        "[bold]left",
        "0.75",
        "threshold 0.70",
        "0.81",
        "1.5 ms",
        "1.00 of 1",
        "itr 120.0",
    ):
        assert text in shown


def test_a_lasting_fault_does_not_flood_the_terminal(plain, capsys):
    decoder = Decoder.load(plain.decoder)
    display = Display(decoder, Tally(decoder.description))
    for _ in range(100):
        display.warn("behind", "Falling behind")
    assert capsys.readouterr().out == "Falling behind\n"
