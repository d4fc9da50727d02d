"""Samples and cues in, trials out: all of live decoding but the network."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

from frdw.decoder.streaming import MAX_CUE_DELAY_S, Decoder, Status
from frdw.dsp.arrays import FloatArray
from frdw.online.lsl.pace import Pace
from frdw.online.lsl.timeline import Timeline
from frdw.online.scoring import Cue, Trial, TrialRunner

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


class Session:
    """`clock` is this computer's. `warn` takes a topic and a message."""

    def __init__(
        self,
        decoder: Decoder,
        max_age_s: float,
        clock: Callable[[], float],
        on_trial: Callable[[Trial], None],
        warn: Callable[[str, str], None],
    ) -> None:
        self.runner = TrialRunner(decoder, self._judge)
        self._decoder, self._max_age_s = decoder, max_age_s
        self._clock, self._on_trial, self._warn = clock, on_trial, warn
        self._waiting: deque[_Waiting] = deque()
        self.correction_s = 0.0  # from the EEG's clock to this computer's
        self.unit_in_doubt = False
        self.start(1.0)

    def start(self, speed: float) -> None:
        """Begin a new EEG stream. An open trial is invalid, and the alignment stays."""
        self.runner.reset(signal_lost=True)
        self._speed, self._pace = speed, Pace(speed)
        self._timeline = Timeline(self._decoder.sfreq)
        self._lateness_s = 0.0  # of the open trial's cue

    def add_cue(self, label: str | None, time: float) -> None:
        """A cue, with its timestamp on the EEG's clock."""
        cue = Cue(time + self.correction_s, label)
        self._waiting.append(_Waiting(cue, time, self._clock()))

    def push(self, samples: FloatArray, times: FloatArray, n_behind: int = 0) -> None:
        """Microvolts (n_channels, n) with their timestamps. `n_behind` more have arrived."""
        timeline, n_lost = self._timeline, self._timeline.n_lost
        n_after = len(times) + n_behind
        for block in timeline.push(samples, times):
            if block is None:
                self._warn("jump", "The EEG's timestamps jumped. Decoding starts afresh.")
                self.runner.reset(signal_lost=True)
                self._pace = Pace(self._speed)
                continue
            n_after = max(n_after - block.shape[1], 0)
            self._pace.heard(self._local_time(timeline.n_samples - 1 + n_after), self._clock())
            self._feed(block)
        if lost := timeline.n_lost - n_lost:
            count = f"{lost} samples" if lost > 1 else "1 sample"
            self._warn("lost", f"Lost {count} of EEG ({lost / self._decoder.sfreq:.3g} s).")
        if self._rate_error() > _ODD_RATE_ERROR:
            verdict = "invalid" if self._rate_error() > _MAX_RATE_ERROR else "unreliable"
            self._warn(
                "rate",
                f"The EEG claims {self._decoder.sfreq:g} Hz, but its timestamps show "
                f"{timeline.measured_sfreq:.0f} samples a second: that rate is wrong, or samples "
                f"are lost all along. Trials are {verdict} meanwhile.",
            )
        if self.runner.n_pushed and (age_s := self._age_s(self.runner.n_pushed)) > self._max_age_s:
            self._warn("behind", f"Falling behind: the EEG being decoded is {age_s:.1f} s old.")

    def idle(self, silent_s: float) -> None:
        """Attend to the cues while no sample comes."""
        if self.runner.n_pushed:
            self._feed(None)
            if silent_s > _PATIENCE_S:
                self._warn("", f"No EEG has come for {_PATIENCE_S:g} s. Waiting for it to return.")
                self.runner.reset(signal_lost=True)
                self._timeline = Timeline(self._decoder.sfreq)
        while self._waiting and silent_s > _PATIENCE_S:
            if self._clock() - self._waiting[0].arrived < _PATIENCE_S:
                break
            self._refuse("no EEG", "A cue came while there was no EEG.")

    def finish(self, *, signal_lost: bool = False) -> None:
        """Report the open trial, and the cues whose samples never came."""
        self.runner.reset(signal_lost=signal_lost)
        status: Status = "invalid" if signal_lost else "unfinished"
        while self._waiting:
            self.runner.refuse(self._waiting.popleft().cue, status)

    def _feed(self, block: FloatArray | None) -> None:
        """Push a block, and place each cue between its samples or in the decoder's history."""
        runner = self.runner
        end = runner.n_pushed + (0 if block is None else block.shape[1])
        while self._waiting:
            waiting = self._waiting[0]
            sample = self._timeline.sample_at(waiting.time)
            late_s = (runner.n_pushed - sample) / self._decoder.sfreq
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
        self.runner.refuse(self._waiting.popleft().cue)

    def _local_time(self, sample: int) -> float:
        return self._timeline.time_of(sample) + self.correction_s

    def _age_s(self, n_samples: int) -> float:
        """Of the last of the stream's first `n_samples`."""
        return self._pace.age_s(self._local_time(n_samples - 1), self._clock())

    def _rate_error(self) -> float:
        return abs(self._timeline.measured_sfreq / self._decoder.sfreq - 1)

    def _judge(self, trial: Trial) -> None:
        if trial.status != "decided":
            self._on_trial(trial)
            return
        if self.unit_in_doubt or self._rate_error() > _MAX_RATE_ERROR:
            self._on_trial(replace(trial, prediction=None, confidence=math.nan, status="invalid"))
            return
        window_start = self.runner.cue_sample + self._decoder.description.start_samples
        age_s = self._age_s(window_start + trial.n_samples)
        fresh = age_s <= self._max_age_s
        latency_ms = round(max(age_s, 0.0) * 1000, 2)
        self._on_trial(
            replace(trial, status="decided" if fresh else "stale", latency_ms=latency_ms)
        )
        if not fresh:
            late = f" Its cue came {self._lateness_s:.1f} s late." if self._lateness_s > 1 else ""
            self._warn(
                "stale",
                f"Trial {trial.trial} was decided on EEG {age_s:.1f} s old, over --max-age, and "
                f"sent no command.{late}",
            )
