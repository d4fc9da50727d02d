"""One run of cued trials: what is shown, what is written and, in use, what is decided."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from frdw.conventions.channels import match_channels
from frdw.decoder.streaming import Decoder
from frdw.dsp.arrays import FloatArray
from frdw.online.lsl.outputs import Log
from frdw.online.record.plan import CROSS_S, CUE_S, IMAGERY_S, Plan
from frdw.online.record.setup import Setup
from frdw.online.record.writer import Event, RunWriter
from frdw.online.scoring import Cue, Tally, Trial, TrialRunner

_TAIL_S = 0.5  # recorded after the last imagery
_SHORTEST_S = 0.1  # readers take a shorter marker for one without an end


class Control:
    """A decoder on a run's samples. It is saved first, so `frdw.predict` can repeat the run."""

    def __init__(
        self, decoder: Decoder, setup: Setup, folder: Path, act: Callable[[Trial, int], Trial]
    ) -> None:
        """`act` gets a trial with the samples heard since its window began, and may overrule it."""
        self.decoder, self._act = decoder, act
        self._picks = match_channels(decoder.ch_names, setup.ch_names, "The headset")
        decoder.reset()
        decoder.save(folder / "decoder")
        self._log = Log(folder / "decisions.csv")
        self._runner = TrialRunner(decoder, self._end)
        self._tally, self._closing = Tally(decoder.description), False
        self.rows: list[dict[str, Any]] = []
        self.score: dict[str, int] | None = None
        self.serial = -1  # of the showing that is being decided

    def push(self, block: FloatArray) -> None:
        self._runner.push(block[self._picks])

    def cue(self, label: str, sample: int, serial: int) -> None:
        self.serial = serial
        self._runner.cue(Cue(sample / self.decoder.sfreq, label), sample)

    def close(self) -> None:
        self._closing = True
        try:
            self._runner.reset()
        finally:
            self._log.close()

    def _end(self, trial: Trial) -> None:
        runner = self._runner
        window_start = runner.cue_sample + self.decoder.description.start_samples
        trial = self._act(trial, runner.n_pushed - window_start)
        self._tally.add(trial, at_end=self._closing)
        if score := self._tally.score():
            n_right = round(score.accuracy * score.n_trials)
            self.score = {"n_right": n_right, "n": score.n_trials}
        row = {
            # A trial that the next cue cut short ends while that one's serial is set.
            "serial": None if trial.status == "unfinished" else self.serial,
            **{key: getattr(trial, key) for key in ("trial", "label", "prediction", "status")},
            "confidence": None if math.isnan(trial.confidence) else trial.confidence,
            "window_s": trial.n_samples / self.decoder.sfreq,
        }
        self.rows = [*self.rows, row]  # a new list, for another thread reads the old one
        self._log.write(trial)


class Run:
    """The decoder gets exactly the samples and cues that are written."""

    def __init__(
        self, writer: RunWriter, plan: Plan, setup: Setup, control: Control | None
    ) -> None:
        self.writer, self.plan, self.control, self._setup = writer, plan, control, setup
        self.paused: str | None = None  # why
        self.imagery_s = plan.imagery_s
        self._open: tuple[Event, float] | None = None  # the trial on the screen, and since when
        self._unplaced: dict[Cue, tuple[Event, int]] = {}
        self._ahead: list[tuple[Event, int, int]] = []  # placed at a sample that is not written
        self._last_sample = 0

    @property
    def in_trial(self) -> bool:
        return self._open is not None

    @property
    def is_over(self) -> bool:
        n_needed = self._last_sample + (self.imagery_s + _TAIL_S) * self._setup.sfreq
        waiting = self._unplaced or self._ahead or self.writer.n_samples < n_needed
        return self.plan.label is None and not waiting

    def expects(self, serial: int) -> bool:
        return serial == self.plan.serial and not self.paused and self.plan.label is not None

    def shown(self, cue: Cue, time_s: float) -> None:
        """The page drew the cue. `time_s` is on the EEG's clock."""
        self._open = Event(str(cue.label), self.imagery_s), time_s
        self._unplaced[cue] = self._open[0], self.plan.serial

    def ended(self) -> None:
        self._open = None
        self.plan.advance()
        if self.plan.break_is_due:
            self.paused = "break"

    def pause(self, reason: str, time_s: float) -> None:
        """A trial on the screen is marked with the length it had, and is shown again."""
        self.paused = self.paused or reason
        if self._open is None:
            self.plan.renew()
            return
        (event, since_s), self._open = self._open, None
        shown_s = min(time_s - since_s, IMAGERY_S - _SHORTEST_S)
        event.duration_s = round(max(shown_s, _SHORTEST_S), 3)
        self.plan.postpone()
        if event.sample is not None:
            self.writer.write_events()

    def push(self, block: FloatArray) -> None:
        self.writer.append(block)
        if self.control:
            self.control.push(block)
        self._mark()

    def place(self, cue: Cue, samples_ago: int) -> None:
        if (known := self._unplaced.pop(cue, None)) and samples_ago <= self.writer.n_samples:
            self._ahead.append((*known, self.writer.n_samples - samples_ago))
            self._mark()

    def forget(self, cue: Cue) -> None:
        """The cue has no place in the EEG, so its trial is owed."""
        if (known := self._unplaced.pop(cue, None)) and known[0].duration_s == self.imagery_s:
            self.plan.add(known[0].label)

    def break_off(self) -> None:
        """The stream broke. Lost samples part the two sides by a whole trial."""
        n_lost = math.ceil(self.imagery_s * self._setup.sfreq)
        if self.writer.n_samples:
            self.push(np.full((len(self._setup.ch_names), n_lost), np.nan))

    def close(self) -> None:
        try:
            self.writer.close()
        finally:
            if self.control:
                self.control.close()

    def state(self) -> dict[str, Any]:
        plan = self.plan
        return {
            "name": self.writer.header.name,
            "kind": "use" if self.control else "calibrate",
            "paused": self.paused,
            **{key: getattr(plan, key) for key in ("serial", "label", "n_done", "n_total")},
            **{"cross_s": CROSS_S, "cue_s": CUE_S, "imagery_s": self.imagery_s},
            "rest_s": plan.rest_s,
        }

    def _mark(self) -> None:
        while self._ahead and self._ahead[0][2] < self.writer.n_samples:
            event, serial, sample = self._ahead.pop(0)
            event.sample = self._last_sample = sample
            self.writer.mark(event)
            if self.control:
                self.control.cue(event.label, sample, serial)
