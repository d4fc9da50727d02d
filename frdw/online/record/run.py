"""One run of cued trials: what is shown, what is written and, in a game, what is decided."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from frdw.dsp.arrays import FloatArray
from frdw.dsp.timing import to_samples
from frdw.online.record.game import Game
from frdw.online.record.plan import CROSS_S, CUE_S, IMAGERY_S, Plan
from frdw.online.record.setup import Setup
from frdw.online.record.trials import LOST, check_trial
from frdw.online.record.writer import Event, RunWriter
from frdw.online.scoring import Cue

_TAIL_S = 1.5  # recorded after the last imagery, while the last star falls
_SHORTEST_S = 0.1  # readers take a shorter marker for one without an end
_MAX_IN_A_ROW = 4  # unusable trials, before the run pauses


@dataclass
class _Showing:
    event: Event
    serial: int
    since_s: float  # on the EEG's clock
    is_refused: bool = False  # its cue has no place in the EEG


class Run:
    """The decoder gets exactly the samples and cues that are written.

    A calibration goes on until each of its trials is usable. A game repeats only the trials that
    its decoder could not finish, so that a poor signal shows in the score.
    """

    def __init__(self, writer: RunWriter, plan: Plan, setup: Setup, game: Game | None) -> None:
        self.writer, self.plan, self.game, self._setup = writer, plan, game, setup
        self.paused: str | None = None  # why
        self._n_done = self._n_repeated = self._n_in_a_row = 0
        self._last_fault: str | None = None  # of the latest trial
        self._open: _Showing | None = None  # the trial on the screen
        self._unplaced: dict[Cue, _Showing] = {}
        self._ahead: list[tuple[_Showing, int]] = []  # placed at a sample that is not written
        self._unchecked: list[_Showing] = []  # shown to their end
        self._cues: list[int] = []

    @property
    def in_trial(self) -> bool:
        return self._open is not None

    @property
    def is_complete(self) -> bool:
        """Whether every trial is done."""
        return self._n_done == self.plan.n_total

    @property
    def is_over(self) -> bool:
        """Whether the samples that follow the last trial are written too."""
        n_tail = (self.plan.imagery_s + _TAIL_S) * self._setup.sfreq
        return self.is_complete and self.writer.n_samples >= self._cues[-1] + n_tail

    def expects(self, serial: int) -> bool:
        return serial == self.plan.serial and not self.paused and self.plan.label is not None

    def shown(self, cue: Cue, time_s: float) -> None:
        """The page drew the cue. `time_s` is on the EEG's clock."""
        event = Event(str(cue.label), self.plan.imagery_s)
        self._open = self._unplaced[cue] = _Showing(event, self.plan.serial, time_s)
        self._last_fault = None

    def ended(self) -> None:
        assert self._open is not None
        self._unchecked.append(self._open)
        self._open = None
        self.plan.advance()
        if self.plan.break_is_due:
            self.paused = "break"

    def pause(self, reason: str, time_s: float) -> None:
        """A trial on the screen is marked with the length it had.

        It is shown again, unless a game has scored it.
        """
        self.paused = self.paused or reason
        showing, self._open = self._open, None
        if showing is None:
            self.plan.renew()
            return
        shown_s = min(time_s - showing.since_s, IMAGERY_S - _SHORTEST_S)
        showing.event.duration_s = round(max(shown_s, _SHORTEST_S), 3)
        if self.game and self.game.has_scored(showing.serial):
            self._n_done += 1
            self.plan.advance()
        else:
            self.plan.postpone()
            if self.game:
                self.game.abandon(showing.serial)
        if showing.event.sample is not None:
            self.writer.write_events()

    def resume(self) -> None:
        self.paused, self._n_in_a_row = None, 0

    def push(self, block: FloatArray) -> None:
        self.writer.append(block)
        if self.game:
            self.game.push(block)
        self._mark()

    def place(self, cue: Cue, samples_ago: int) -> None:
        if samples_ago > self.writer.n_samples:
            self.forget(cue)
        elif cue in self._unplaced:
            self._ahead.append((self._unplaced.pop(cue), self.writer.n_samples - samples_ago))
            self._mark()

    def forget(self, cue: Cue) -> None:
        """The cue has no place in the EEG, so its trial is shown again."""
        if cue in self._unplaced:
            self._unplaced.pop(cue).is_refused = True

    def check_trials(self, time_s: float) -> None:
        """Count the trials whose samples are all written, and repeat those that are unusable."""
        while self._unchecked and self._can_check(self._unchecked[0]):
            showing = self._unchecked.pop(0)
            self._last_fault = self._fault(showing)
            if self._last_fault is None:
                self._n_done, self._n_in_a_row = self._n_done + 1, 0
                continue
            self.plan.repeat(showing.event.label)
            self._n_repeated += 1
            self._n_in_a_row += 1
            if self._n_in_a_row >= _MAX_IN_A_ROW:
                self.pause("unusable", time_s)

    def break_off(self) -> None:
        """The stream broke. Lost samples part the two sides by a whole trial."""
        n_lost = math.ceil(self.plan.imagery_s * self._setup.sfreq)
        if self.writer.n_samples:
            self.push(np.full((len(self._setup.ch_names), n_lost), np.nan))

    def close(self) -> None:
        try:
            self.writer.close()
        finally:
            if self.game:
                self.game.close()

    def state(self) -> dict[str, Any]:
        plan = self.plan
        return {
            "name": self.writer.header.name,
            "kind": "use" if self.game else "calibrate",
            "paused": self.paused,
            **{key: getattr(plan, key) for key in ("serial", "label", "n_total", "imagery_s")},
            **{"cross_s": CROSS_S, "cue_s": CUE_S, "rest_s": plan.rest_s},
            **{"n_done": self._n_done, "n_repeated": self._n_repeated},
            "last_fault": self._last_fault,
        }

    def _mark(self) -> None:
        while self._ahead and self._ahead[0][1] < self.writer.n_samples:
            showing, sample = self._ahead.pop(0)
            showing.event.sample = sample
            self._cues.append(sample)
            self.writer.mark(showing.event)
            if self.game:
                self.game.cue(showing.event.label, sample, showing.serial)

    def _can_check(self, showing: _Showing) -> bool:
        cue, n_trial = showing.event.sample, to_samples(IMAGERY_S, self._setup.sfreq)
        return showing.is_refused or (cue is not None and cue + n_trial <= self.writer.n_samples)

    def _fault(self, showing: _Showing) -> str | None:
        setup, label, cue = self._setup, showing.event.label, showing.event.sample
        if cue is None:
            return LOST
        if self.game:
            return None
        end = min([self.writer.n_samples, *(later for later in self._cues if later > cue)])
        trial = check_trial(self.writer.header, setup.ch_names, setup.sfreq, label, cue, end)
        return trial.fault(setup.used_names)
