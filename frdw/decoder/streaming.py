"""The streaming decoder: chunks of EEG in, decisions out."""

import math
from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from frdw.decoder import saved
from frdw.decoder.classifier import Classifier
from frdw.decoder.description import Description
from frdw.decoder.history import History
from frdw.dsp.arrays import FloatArray
from frdw.dsp.filters import RunningFilter
from frdw.dsp.quality import usable_length
from frdw.dsp.timing import to_samples
from frdw.errors import FrdwError
from frdw.method.algorithms import DynamicWindow, with_alignment
from frdw.method.alignment import Aligner
from frdw.method.calibration import Lesson
from frdw.method.replication import to_window
from frdw.method.stopping import StoppingRule, update_lengths

MAX_CUE_DELAY_S = 10.0
# No amplifier gives a thousand volts. Such a sample is damage, and would overflow the models.
_MAX_MICROVOLTS = 1e9

Status = Literal["decided", "abstained", "invalid", "unfinished"]


@dataclass(frozen=True)
class Decision:
    """How a trial ended. Only the status `decided` has a label; otherwise send no command."""

    label: str | None
    confidence: float  # the top probability; NaN if the trial is invalid or unfinished
    n_samples: int  # the length of the window that it rests on
    status: Status = "decided"


@dataclass
class _Trial:
    start: int  # the window's first sample, counted from the stream's first
    method: DynamicWindow
    update: int = 0  # the next update to look at
    ended: bool = False
    absorbed: bool = False  # by the alignment
    # For `learn`, once the trial's last sample is in: its signal, which is empty if it has a gap.
    whole: FloatArray | None = None
    learnt: bool = False


class Decoder:
    """Decides as the simulation does, whatever the size of the chunks.

    Get one from `Decoder.load`, `frdw.fit` or `frdw.evaluate`.

    Examples
    --------
    >>> decoder = frdw.fit(frdw.dataset("synthetic", n_subjects=1), model="csp_svm", aug="none")
    >>> decoder.cue()
    >>> decoder.push(np.random.default_rng(0).normal(scale=10, size=(8, 400))).status
    'decided'
    """

    def __init__(
        self,
        description: Description,
        classifier: Classifier,
        aligner: Aligner | None = None,
        unaligned: Classifier | None = None,
    ) -> None:
        self.description = description
        self._classifier, self._aligner, self._unaligned = classifier, aligner, unaligned
        self._lengths: list[int] = update_lengths(
            description.window_samples, description.step_samples
        ).tolist()
        self._block = math.ceil(description.sfreq)
        self._trial: _Trial | None = None
        self._can_learn = all(c.can_learn for c in filter(None, (classifier, unaligned)))
        # The latest update's probabilities, in the order of `classes`.
        self.probabilities: FloatArray | None = None
        self.reset()
        self._warm_up()

    @classmethod
    def load(cls, path: str | PathLike[str], trust: Iterable[str] = ()) -> "Decoder":
        """Open a saved decoder.

        Parameters
        ----------
        path : path
            A folder that `save` wrote, or that a run wrote as `decoders/<subject>`.
        trust : list of str
            The top-level packages whose classes it may name, such as `["mine"]`. Only a pipeline
            or a stopping rule of one's own needs any. Nothing is unpickled.
        """
        packages = {trust} if isinstance(trust, str) else set(trust)
        return saved.read(Path(path).expanduser(), cls, packages)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the decoder to a folder, with its alignment and all that it has learnt."""
        parts = self.description, self._classifier, self._aligner, self._unaligned
        saved.write(Path(path).expanduser(), *parts)

    def with_rule(self, rule: StoppingRule | None = None) -> "Decoder":
        """A copy at the start of a stream, with the same models and perhaps another rule."""
        classifier = replace(self._classifier, rule=rule or self._classifier.rule)
        return Decoder(self.description, classifier, copy(self._aligner), self._unaligned)

    @property
    def classes(self) -> tuple[str, ...]:
        return self.description.classes

    @property
    def ch_names(self) -> tuple[str, ...]:
        return self.description.ch_names

    @property
    def sfreq(self) -> float:
        return self.description.sfreq

    @property
    def tau(self) -> float:
        return self._classifier.rule.tau

    @property
    def in_trial(self) -> bool:
        """Whether a cue is waiting for its decision."""
        return self._trial is not None and not self._trial.ended

    @property
    def can_learn(self) -> bool:
        """Whether `learn` works. Only the filter bank's does."""
        return self._can_learn

    def push(self, chunk: ArrayLike) -> Decision | None:
        """Take (n_channels, n_samples) in microvolts, with NaN for lost samples."""
        samples = self._checked(chunk)
        decision = None
        # An empty chunk gets one turn as well: after a late cue there may be work to do.
        for at in range(0, max(samples.shape[1], 1), self._block):
            block = samples[:, at : at + self._block]
            self._raw.append(block)
            if self._running is not None:
                self._input.append(self._running.push(block))
            decision = self._advance() or decision
        return decision

    def cue(self, samples_ago: int = 0) -> Decision | None:
        """Start a trial whose cue is the next sample pushed, or the one `samples_ago` before it.

        Returns the trial before as `unfinished` if it had no decision yet.
        """
        at = self._raw.end - int(samples_ago)
        unfinished = self._close_trial(at)
        self._trial = _Trial(at + self.description.start_samples, self._next_method())
        self.probabilities = None
        return unfinished

    def learn(self, label: str) -> bool:
        """Learn from the trial that is over, before the next `cue`.

        It takes all that was pushed of the trial, up to `description.trial_samples`. The more the
        better, so let the user go on after the decision. Returns False, having learnt nothing, if
        that signal has a gap, is flat, or is too short.
        """
        self.check_can_learn()
        if not isinstance(label, str) or label not in self.classes:
            raise FrdwError(f"{label!r} is not one of the classes: {', '.join(self.classes)}.")
        if (trial := self._trial) is None or trial.learnt:
            raise FrdwError("There is no trial to learn from. Call cue, push, and then learn once.")
        if not trial.ended:
            raise FrdwError("The trial is not over. Push it until it is decided, and then learn.")
        trial.learnt = True
        signal = trial.whole if trial.whole is not None else self._heard(trial)
        if signal.shape[-1] < self._classifier.shortest_lesson:
            return False
        whitener = self._aligner.whitener_so_far if self._aligner else None
        lesson = Lesson(signal, self.classes.index(label), self.description.filter, whitener)
        if not self._classifier.can_read(lesson.first(self.description.window_samples)):
            return False
        self._classifier = self._classifier.taught([lesson])
        if self._unaligned is not None:
            plain = replace(lesson, whitener=None)
            if self._unaligned.can_read(plain.first(self.description.window_samples)):
                self._unaligned = self._unaligned.taught([plain])
        return True

    def check_can_learn(self) -> None:
        if not self._can_learn:
            raise FrdwError(
                "This decoder cannot learn: only a filter bank trained by frdw 0.2 or later can. "
                "Train with recipe=fast, or calibrate this model within a run, with calibration=K."
            )

    def reset(self) -> Decision | None:
        """Start a new recording: forget the samples and the trial, and keep the alignment.

        Returns the open trial, if any, as `unfinished`.
        """
        unfinished = self._close_trial(self._raw.end) if self._trial else None
        described = self.description
        longest = self._aligner.settings.n_samples if self._aligner else 0
        n_kept = max(longest, described.window_samples, described.trial_samples) + abs(
            described.start_samples
        )
        n_kept += to_samples(MAX_CUE_DELAY_S, described.sfreq) + self._block
        self._raw: History = History((len(described.ch_names),), n_kept, np.float64)
        self._input, self._running = self._raw, None
        if described.filter.runs_on:
            shape = len(described.filter.bands), len(described.ch_names)
            self._input = History(shape, n_kept, np.float32)
            self._running = RunningFilter(described.filter)
        self.probabilities = None
        return unfinished

    def reset_alignment(self) -> None:
        """Forget the user: align the trials to come as if they were the first."""
        if self._trial is not None:
            self._trial.absorbed = True
        if self._aligner is not None:
            self._aligner.reset()

    def _checked(self, chunk: ArrayLike) -> FloatArray:
        n_channels = len(self.ch_names)
        try:
            samples = np.asarray(chunk, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise FrdwError(f"A chunk must be an array of numbers: {error}.") from error
        if samples.size == 0:
            return np.empty((n_channels, 0))
        if samples.ndim != 2 or len(samples) != n_channels:
            hint = " Transpose it." if samples.shape[1:] == (n_channels,) else ""
            raise FrdwError(
                f"A chunk must have the shape ({n_channels}, n_samples), a row for each of "
                f"{', '.join(self.ch_names)}, but this one has {samples.shape}.{hint}"
            )
        sound = np.abs(samples) < _MAX_MICROVOLTS
        return samples if sound.all() else np.where(sound, samples, np.nan)

    def _advance(self) -> Decision | None:
        trial, decision = self._trial, None
        if trial is None:
            return None
        n_heard = self._raw.end - trial.start
        while not trial.ended and self._lengths[trial.update] <= n_heard:
            decision = self._update(trial)
            trial.update += 1
            trial.ended = decision is not None
        aligner = self._aligner
        if trial.ended and aligner is not None and n_heard >= aligner.settings.n_samples:
            self._absorb(trial, aligner, aligner.settings.n_samples)
        if self._can_learn and trial.whole is None and n_heard >= self.description.trial_samples:
            trial.whole = self._heard(trial)  # the label may come when the history has moved on
        return decision

    def _heard(self, trial: _Trial) -> FloatArray:
        n_heard = min(self._raw.end - trial.start, self.description.trial_samples)
        if not self._usable(trial, n_heard):
            return np.empty(0)
        return self._input.view(trial.start, n_heard).copy()

    def _next_method(self) -> DynamicWindow:
        described, classifier = self.description, self._classifier
        method = DynamicWindow(
            partial(self._classify, classifier),
            classifier.rule,
            described.filter,
            described.window_samples,
            described.replicate,
        )
        if self._aligner is None:
            return method
        unaligned = partial(self._classify, self._unaligned) if self._unaligned else None
        return with_alignment(method, self._aligner, unaligned)

    def _classify(self, classifier: Classifier, window: FloatArray, n_seen: int) -> FloatArray:
        if not classifier.can_read(window):
            return np.full(len(self.classes), np.nan)
        return classifier(window, n_seen, (n_seen - 1) // self.description.step_samples)

    def _update(self, trial: _Trial) -> Decision | None:
        n_seen, method = self._lengths[trial.update], trial.method
        if n_seen < method.rule.min_samples:
            return None
        if not self._usable(trial, n_seen):
            return Decision(None, math.nan, n_seen, "invalid")
        verdict = method.update(self._input.view(trial.start, n_seen))
        if verdict is not None and math.isnan(verdict.confidence):
            return Decision(None, math.nan, n_seen, "invalid")
        self.probabilities = method.probabilities[-1]
        if verdict is None:
            return None
        if verdict.sure or not method.rule.abstain:
            return Decision(self.classes[verdict.best], verdict.confidence, n_seen)
        return Decision(None, verdict.confidence, n_seen, "abstained")

    def _usable(self, trial: _Trial, n_samples: int) -> bool:
        if trial.start < self._raw.first:
            return False
        return usable_length(self._raw.view(trial.start, n_samples), self.sfreq) == n_samples

    def _absorb(self, trial: _Trial, aligner: Aligner, n_samples: int) -> None:
        if not trial.absorbed and aligner.listening and self._usable(trial, n_samples):
            heard = self._input.view(trial.start, n_samples)
            aligner.add(to_window(self.description.filter, heard, n_samples))
        trial.absorbed = True

    def _close_trial(self, end: int) -> Decision | None:
        trial, self._trial = self._trial, None
        if trial is None:
            return None
        n_heard = max(min(end, self._raw.end) - trial.start, 0)
        if not trial.ended:
            return Decision(None, math.nan, n_heard, "unfinished")
        aligner = self._aligner
        # Cues may follow each other faster than in training; what was heard still counts.
        if aligner and aligner.settings.mode == "running" and n_heard >= self._lengths[0]:
            self._absorb(trial, aligner, min(n_heard, aligner.settings.n_samples))
        return None

    def _warm_up(self) -> None:
        """Build the prefix matrices and sessions now, so that the first trial is not late."""
        described = self.description
        shape = *self._input.shape, described.window_samples
        noise = np.random.default_rng(0).normal(size=shape)
        for update, n_seen in enumerate(self._lengths):
            if n_seen >= self._classifier.rule.min_samples:
                n_times = described.window_samples if described.replicate else n_seen
                window = to_window(described.filter, noise[..., :n_seen], n_times)
                for classifier in filter(None, (self._classifier, self._unaligned)):
                    if classifier(window, n_seen, update).shape != (len(self.classes),):
                        raise ValueError("the model and the list of classes differ")
