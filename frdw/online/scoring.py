"""A decoder's trials with their labels, and their score: shared by `predict` and `live`."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from frdw.decoder.decision import Decision, Status
from frdw.decoder.streaming import Decoder
from frdw.dsp.arrays import FloatArray
from frdw.method.calibration import CONTINUAL, Calibration, n_first
from frdw.method.chance import imbalance_remark
from frdw.method.itr import NO_ANSWER, Clock, Score, score
from frdw.method.settings import Settings

COLUMNS = ("trial", "label", "prediction", "confidence", "n_samples", "status", "cue_s")
REASON = "reason"  # the last column of every table of trials
# The statuses of a calibration trial that was learnt from, and of one that could not be.
CALIBRATION = LEARNT, NOT_LEARNT = "calibration", "calibration_failed"


@dataclass(frozen=True)
class Cue:
    time_s: float
    label: str | None


@dataclass(frozen=True)
class Trial:
    """A row of the output. The status is a `Decision`'s, `stale`, or one of CALIBRATION."""

    trial: int
    label: str | None
    prediction: str | None
    confidence: float
    n_samples: int
    status: str
    cue_s: float
    latency_ms: float = math.nan
    reason: str | None = None  # why there is no command
    time_s: float = math.nan  # of a self-paced command


class TrialRunner:
    """Feeds a decoder, and calls `on_end` once for every cue, however its trial ends.

    The first `calibrate` trials with a label give no command. Each is heard to its end, or to the
    next cue, and then learnt from. With "continual", every trial with a label is decided as usual,
    and then heard and learnt from in that way.
    """

    def __init__(
        self, decoder: Decoder, on_end: Callable[[Trial], None], calibrate: Calibration = 0
    ) -> None:
        decoder.continual = calibrate == CONTINUAL
        if calibrate:
            decoder.check_can_learn()
        self.decoder, self._on_end = decoder, on_end
        self.n_trials = 0
        self.n_pushed = 0  # since the last reset
        self.cue_sample = 0  # of the latest cue
        self.open_cue: Cue | None = None
        self.n_to_learn = n_first(calibrate)  # the open trial included
        self._decided_label: str | None = None  # of a trial that continual learning waits for

    @property
    def calibrating(self) -> bool:
        """Whether the open trial is one to learn from."""
        return bool(self.n_to_learn and self.open_cue and self.open_cue.label is not None)

    def push(self, chunk: FloatArray) -> None:
        self.n_pushed += chunk.shape[-1]
        decision = self.decoder.push(chunk)
        if not self.calibrating:
            self._end(decision)
            if self._decided_label and self._n_heard == self.decoder.description.trial_samples:
                self._learn_decided()
        elif self._n_heard == self.decoder.description.trial_samples:
            self._learn()

    def cue(self, cue: Cue, sample: int) -> None:
        """Start a trial at a sample that is the next to be pushed, or an earlier one."""
        if self.calibrating:
            self._learn()
        self._learn_decided()
        self._end(self.decoder.cue(self.n_pushed - sample))
        self.open_cue, self.cue_sample = cue, sample
        self.push(np.empty((0, 0)))  # a late cue's samples may all be here

    def refuse(self, cue: Cue, status: Status = "invalid") -> None:
        """Report a cue that cannot be decoded."""
        self._report(cue, Decision(None, math.nan, 0, status, "there is no EEG for this cue"))

    def reset(self, *, signal_lost: bool = False) -> None:
        """End the recording, and with it the open trial. The alignment stays."""
        if self.calibrating:
            self._learn()
        self._learn_decided()
        decision = self.decoder.reset()
        if decision and signal_lost:
            decision = replace(decision, status="invalid", reason="samples were lost")
        self._end(decision)
        self.n_pushed, self._decided_label = 0, None

    def window_end(self, trial: Trial) -> int:
        """How many samples had been pushed when the latest cue's decision became possible."""
        described = self.decoder.description
        return self.cue_sample + described.to_input(described.start_samples + trial.n_samples)

    @property
    def _n_heard(self) -> int:
        described = self.decoder.description
        n_heard = described.from_input(self.n_pushed) - described.from_input(self.cue_sample)
        n_heard -= described.start_samples
        return min(max(n_heard, 0), described.trial_samples)

    def _learn(self) -> None:
        cue, self.open_cue = self.open_cue, None
        assert cue is not None and cue.label is not None
        learnt = not self.decoder.in_trial and self.decoder.learn(cue.label)
        self.n_to_learn -= 1
        self.n_trials += 1
        outcome = None, math.nan, self._n_heard, LEARNT if learnt else NOT_LEARNT
        self._on_end(Trial(self.n_trials, cue.label, *outcome, round(cue.time_s, 4)))

    def _learn_decided(self) -> None:
        label, self._decided_label = self._decided_label, None
        if label is not None:
            self.decoder.learn(label)

    def _end(self, decision: Decision | None) -> None:
        if decision is not None and (cue := self.open_cue) is not None:
            self.open_cue = None
            self._report(cue, decision)
            if self.decoder.continual and decision.status != "unfinished":
                self._decided_label = cue.label

    def _report(self, cue: Cue, decision: Decision) -> None:
        self.n_trials += 1
        outcome = decision.label, decision.confidence, decision.n_samples, decision.status
        cue_s = round(cue.time_s, 4)
        self._on_end(Trial(self.n_trials, cue.label, *outcome, cue_s, reason=decision.reason))


class Tally:
    """Scores as the simulation does: a labelled trial that sent no command counts as wrong."""

    def __init__(self, description: Settings, calibrate: Calibration = 0) -> None:
        self._description, self._is_continual = description, calibrate == CONTINUAL
        self.statuses: Counter[str] = Counter()
        self._labelled: list[tuple[int, int, int]] = []

    def add(self, trial: Trial, *, at_end: bool = False) -> None:
        """A trial that only the end of the recording left unfinished is not scored."""
        self.statuses[trial.status] += 1
        if trial.label is None or (at_end and trial.status == "unfinished"):
            return
        if trial.status in CALIBRATION:
            return
        classes = self._description.classes
        answer = trial.prediction if trial.status == "decided" else None
        # A trial that broke off is charged the whole window, or faults would raise the ITR.
        broke_off = trial.status in ("invalid", "unfinished")
        n_samples = self._description.window_samples if broke_off else trial.n_samples
        prediction = NO_ANSWER if answer is None else classes.index(answer)
        self._labelled.append((classes.index(trial.label), prediction, n_samples))

    def score(self) -> Score | None:
        if not self._labelled:
            return None
        described = self._description
        clock = Clock(described.sfreq, described.start_samples / described.sfreq, described.rest_s)
        labels, predictions, n_samples = np.array(self._labelled).T
        return score(labels, predictions, n_samples, len(described.classes), clock)

    def summary(self) -> list[str]:
        counts = ", ".join(f"{n} {status}" for status, n in self.statuses.most_common())
        if self._description.is_self_paced:
            return [f"Commands: {self.statuses.total()} ({counts})." if counts else "No commands."]
        if not self.statuses:
            return ["No trials."]
        lines = [f"Trials: {self.statuses.total()} ({counts})."]
        if self._is_continual:
            lines.append("Continual: each labelled trial was decided, and then learnt from.")
        if n_learnt := sum(self.statuses[status] for status in CALIBRATION):
            lines.append(f"Calibrated: the first {n_learnt} labelled trials are not scored.")
            if not self._labelled:
                return [*lines, "No labelled trial came after them, so there is no score."]
        if (scored := self.score()) is None:
            return [*lines, "No finished trial had a label, so there is no score."]
        lines.append(
            f"Of {scored.n_trials} scored: accuracy {scored.accuracy:.3f}, "
            f"decision_s {scored.decision_s:.3f}."
        )
        if 0 < scored.unanswered < 1:
            lines.append(
                "Trials without a command count as wrong. "
                f"The commands' accuracy: {scored.answered_accuracy:.3f}."
            )
        lines.append(
            f"Bits a minute: itr {scored.itr:.2f}, itr_from_cue {scored.itr_from_cue:.2f}, "
            f"itr_with_rest {scored.itr_with_rest:.2f}."
        )
        labels = Counter(label for label, _, _ in self._labelled)
        counts_by_class = [labels[index] for index in range(len(self._description.classes))]
        if remark := imbalance_remark(counts_by_class, scored.decision_s):
            lines.append(remark)
        return lines
