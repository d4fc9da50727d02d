"""Timestamped samples and cues in, numbered ones out."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

from frdw.decoder.decision import Status
from frdw.decoder.stream import MAX_CUE_DELAY_S
from frdw.dsp.arrays import FloatArray
from frdw.online.lsl.pace import Pace
from frdw.online.lsl.timeline import Timeline
from frdw.online.scoring import Cue, Trial

_MAX_CUE_LEAD_S = 2.0
_CATCH_UP_S = 1.0  # for an EEG that is behind, before the clocks are blamed
_ODD_RATE_ERROR = 0.03
_MAX_RATE_ERROR = 0.1
_PATIENCE_S = 5.0  # for EEG to come
_CLOCK_ADVICE = "Stamp both streams with LSL's local_clock()."


@dataclass
class _Waiting:
    cue: Cue
    time: float  # on the EEG's clock
    arrived: float
    ahead_since: float | None = None


class Runner(Protocol):
    """What a feed needs of a `TrialRunner`."""

    n_pushed: int

    def push(self, chunk: FloatArray) -> None: ...
    def cue(self, cue: Cue, sample: int) -> None: ...
    def refuse(self, cue: Cue, status: Status = ...) -> None: ...
    def reset(self, *, signal_lost: bool = ...) -> None: ...


class Feed:
    """`clock` is this computer's. `warn` takes a topic and a message."""

    def __init__(
        self,
        runner: Runner,
        sfreq: float,
        max_age_s: float,
        clock: Callable[[], float],
        warn: Callable[[str, str], None],
    ) -> None:
        self._runner, self._sfreq, self._max_age_s = runner, sfreq, max_age_s
        self._clock, self._warn = clock, warn
        self._waiting: deque[_Waiting] = deque()
        self.correction_s = 0.0  # from the EEG's clock to this computer's
        self.unit_in_doubt = False
        self.start(1.0)

    def start(self, speed: float) -> None:
        """Begin a new EEG stream. An open trial is invalid, and the alignment stays."""
        self._runner.reset(signal_lost=True)
        self._speed, self._pace = speed, Pace(speed)
        self._timeline = Timeline(self._sfreq)
        self._lateness_s = 0.0  # of the open trial's cue

    def add_cue(self, label: str | None, time: float) -> Cue:
        """A cue, with its timestamp on the EEG's clock."""
        cue = Cue(time + self.correction_s, label)
        self._waiting.append(_Waiting(cue, time, self._clock()))
        return cue

    def time_at(self, moment: float) -> float:
        """A moment on this computer's clock, as a timestamp of the EEG."""
        return self._pace.time_at(moment) - self.correction_s

    def push(self, samples: FloatArray, times: FloatArray, n_behind: int = 0) -> None:
        """Microvolts (n_channels, n) with their timestamps. `n_behind` more have arrived."""
        timeline, n_lost = self._timeline, self._timeline.n_lost
        n_after = len(times) + n_behind
        for block in timeline.push(samples, times):
            if block is None:
                self._warn("jump", "The EEG's timestamps jumped. Decoding starts afresh.")
                self._runner.reset(signal_lost=True)
                self._pace = Pace(self._speed)
                continue
            n_after = max(n_after - block.shape[1], 0)
            self._pace.heard(self._local_time(timeline.n_samples - 1 + n_after), self._clock())
            self._feed(block)
        if lost := timeline.n_lost - n_lost:
            count = f"{lost} samples" if lost > 1 else "1 sample"
            self._warn("lost", f"Lost {count} of EEG ({lost / self._sfreq:.3g} s).")
        if self._rate_error() > _ODD_RATE_ERROR:
            verdict = "invalid" if self._rate_error() > _MAX_RATE_ERROR else "unreliable"
            self._warn(
                "rate",
                f"The EEG claims {self._sfreq:g} Hz, but its timestamps show "
                f"{timeline.measured_sfreq:.0f} samples a second: that rate is wrong, or samples "
                f"are lost all along. Trials are {verdict} meanwhile.",
            )
        if (
            self._runner.n_pushed
            and (age_s := self._age_s(self._runner.n_pushed)) > self._max_age_s
        ):
            self._warn("behind", f"Falling behind: the EEG being decoded is {age_s:.1f} s old.")

    def idle(self, silent_s: float) -> None:
        """Attend to the cues while no sample comes."""
        if self._runner.n_pushed:
            self._feed(None)
            if silent_s > _PATIENCE_S:
                self._warn("", f"No EEG has come for {_PATIENCE_S:g} s. Waiting for it to return.")
                self._runner.reset(signal_lost=True)
                self._timeline = Timeline(self._sfreq)
        while self._waiting and silent_s > _PATIENCE_S:
            if self._clock() - self._waiting[0].arrived < _PATIENCE_S:
                break
            self._refuse("no EEG", "A cue came while there was no EEG.")

    def finish(self, *, signal_lost: bool = False) -> None:
        """Report the open trial, and the cues whose samples never came."""
        self._runner.reset(signal_lost=signal_lost)
        status: Status = "invalid" if signal_lost else "unfinished"
        while self._waiting:
            self._runner.refuse(self._waiting.popleft().cue, status)

    def judge(self, trial: Trial, window_end: int) -> Trial:
        """A decision with its latency; invalid or stale if the stream is not to be acted on."""
        if trial.status != "decided":
            return trial
        if self.unit_in_doubt or self._rate_error() > _MAX_RATE_ERROR:
            reason = "the stream's unit or sampling rate is not what it says"
            return replace(
                trial, prediction=None, confidence=math.nan, status="invalid", reason=reason
            )
        age_s = self._age_s(min(window_end, self._timeline.n_samples))
        fresh = age_s <= self._max_age_s
        latency_ms = round(max(age_s, 0.0) * 1000, 2)
        if not fresh:
            late = f" Its cue came {self._lateness_s:.1f} s late." if self._lateness_s > 1 else ""
            self._warn(
                "stale",
                f"Trial {trial.trial} was decided on EEG {age_s:.1f} s old, over --max-age, and "
                f"sent no command.{late}",
            )
            trial = replace(trial, status="stale", reason=f"the EEG was {age_s:.1f} s old")
        return replace(trial, latency_ms=latency_ms)

    def _feed(self, block: FloatArray | None) -> None:
        """Push a block, and place each cue between its samples or in the decoder's history."""
        runner = self._runner
        end = runner.n_pushed + (0 if block is None else block.shape[1])
        while self._waiting:
            waiting = self._waiting[0]
            sample = self._timeline.sample_at(waiting.time)
            late_s = (runner.n_pushed - sample) / self._sfreq
            lead_s = self._pace.lead_s(waiting.time + self.correction_s, waiting.arrived)
            if late_s > MAX_CUE_DELAY_S:
                self._refuse(
                    "clock",
                    f"A cue is stamped {late_s:,.1f} s before the EEG that came with it, so it is "
                    f"not decoded: it was held up, or the two clocks differ. {_CLOCK_ADVICE}",
                )
            elif lead_s > _MAX_CUE_LEAD_S and sample > end:
                waiting.ahead_since = waiting.ahead_since or self._clock()
                if self._clock() - waiting.ahead_since < _CATCH_UP_S:
                    break
                self._refuse(
                    "clock",
                    f"A cue is stamped {lead_s * self._speed:,.1f} s after the EEG that came with "
                    f"it, so it is not decoded: the two clocks differ. {_CLOCK_ADVICE}",
                )
            elif sample > end:
                break
            else:
                if block is not None and (n_before := sample - runner.n_pushed) > 0:
                    runner.push(block[:, :n_before])
                    block = block[:, n_before:]
                self._lateness_s = late_s
                runner.cue(self._waiting.popleft().cue, sample)
        if block is not None:
            runner.push(block)

    def _refuse(self, topic: str, message: str) -> None:
        self._warn(topic, message)
        self._runner.refuse(self._waiting.popleft().cue)

    def _local_time(self, sample: int) -> float:
        return self._timeline.time_of(sample) + self.correction_s

    def _age_s(self, n_samples: int) -> float:
        """Of the last of the stream's first `n_samples`."""
        return self._pace.age_s(self._local_time(n_samples - 1), self._clock())

    def _rate_error(self) -> float:
        return abs(self._timeline.measured_sfreq / self._sfreq - 1)
