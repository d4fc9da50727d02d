"""A decoder at work on a run, and the score that it earns."""

import csv
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from frdw.conventions.channels import match_channels
from frdw.decoder.streaming import Decoder
from frdw.dsp.arrays import FloatArray
from frdw.method.chance import chance_accuracy
from frdw.online.lsl.outputs import Log
from frdw.online.record.setup import Setup
from frdw.online.scoring import Cue, Trial, TrialRunner

_LOG = "decisions.csv"


class Game:
    """The decoder is saved first, so `frdw.predict` can repeat the run.

    A trial is known by the serial of its showing. `act` gets each trial with the samples heard
    since its window began, and may overrule it.
    """

    def __init__(
        self, decoder: Decoder, setup: Setup, folder: Path, act: Callable[[Trial, int], Trial]
    ) -> None:
        self.decoder, self._act = decoder, act
        self._picks = match_channels(decoder.ch_names, setup.ch_names, "The headset")
        decoder.reset()
        decoder.save(folder / "decoder")
        self._log = Log(folder / _LOG)
        self._runner = TrialRunner(decoder, self._end)
        self._serials: list[int] = []  # of each trial
        self._abandoned: set[int] = set()
        self.rows: list[dict[str, Any]] = []
        self.score: dict[str, Any] | None = None

    def push(self, block: FloatArray) -> None:
        self._runner.push(block[self._picks])

    def cue(self, label: str, sample: int, serial: int) -> None:
        self._serials.append(serial)
        self._runner.cue(Cue(sample / self.decoder.sfreq, label), sample)

    def has_scored(self, serial: int) -> bool:
        return bool(self.rows) and self.rows[-1]["serial"] == serial

    def abandon(self, serial: int) -> None:
        """The imagery stopped before the decision, so it sends no command and is not scored."""
        self._abandoned.add(serial)

    def close(self) -> None:
        try:
            self._runner.reset()
        finally:
            self._log.close()

    def bars(self) -> dict[str, Any]:
        """The latest probabilities, for the page."""
        tau, probabilities = self.decoder.tau, self.decoder.probabilities
        return {
            "serial": self._serials[-1] if self._serials else None,
            "tau": None if math.isnan(tau) else tau,
            "values": None if probabilities is None else probabilities.round(3).tolist(),
        }

    def _end(self, trial: Trial) -> None:
        runner, serial = self._runner, self._serials[trial.trial - 1]
        if serial in self._abandoned:
            trial = replace(trial, prediction=None, confidence=math.nan)
            trial = replace(trial, status="unfinished", reason="the trial was cut short")
        trial = self._act(trial, runner.n_pushed - runner.window_end(trial))
        row = {
            "serial": serial,
            **{k: getattr(trial, k) for k in ("trial", "label", "prediction", "status", "reason")},
            "confidence": None if math.isnan(trial.confidence) else trial.confidence,
            "window_s": trial.n_samples / self.decoder.description.sfreq,
        }
        self.rows = [*self.rows, row]  # a new list, for another thread reads the old one
        self.score = score(self.rows)
        self._log.write(trial)


def score(rows: Sequence[Mapping[str, Any]]) -> dict[str, Any] | None:
    """Count the trials that were right, and what guessing exceeds 1 time in 20.

    A trial without a command is wrong, unless it is unfinished: that one is shown again.
    """
    scored = [row for row in rows if row["status"] != "unfinished"]
    if not scored:
        return None
    decided = [row for row in scored if row["status"] == "decided"]
    return {
        "n_right": sum(row["prediction"] == row["label"] for row in decided),
        "n": len(scored),
        "chance_accuracy": chance_accuracy(list(Counter(r["label"] for r in scored).values())),
    }


def read_score(folder: Path) -> dict[str, Any] | None:
    """The score of the game that was logged in a folder, if one was."""
    try:
        with (folder / _LOG).open(encoding="utf-8-sig", newline="") as file:
            return score(list(csv.DictReader(file)))
    except (OSError, ValueError, KeyError, csv.Error):
        return None
