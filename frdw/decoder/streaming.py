"""The streaming decoder: chunks of EEG in, decisions out."""

import math
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from frdw.decoder import saved
from frdw.decoder.classifier import Classifier, learn_trial
from frdw.decoder.decision import Decision
from frdw.decoder.matching import for_input
from frdw.decoder.pretrained import find_decoder
from frdw.decoder.self_paced import Listener
from frdw.decoder.stream import Stream
from frdw.dsp.arrays import FloatArray, IntArray
from frdw.errors import FrdwError, SignalWarning
from frdw.method.algorithms import DynamicWindow, next_trial
from frdw.method.channels import describe_faults, describe_restart
from frdw.method.pipeline import Pipeline
from frdw.method.stopping import StoppingRule

_CHECK_THE_ELECTRODES = "Check the electrodes and their cables."


@dataclass
class _OpenTrial:
    start: int  # the window's first sample, counted from the stream's first
    method: DynamicWindow
    n_remembered: int  # how many of its samples the pipeline takes in
    update: int = 0  # the next update to look at
    ended: bool = False
    remembered: bool = False
    # For `learn`, once the trial's last sample is in: its samples, and each channel's usable ones.
    whole: tuple[FloatArray, IntArray] | None = None
    learnt: bool = False


class Decoder:
    """Decides as the simulation does, whatever the size of the chunks.

    Get one from `Decoder.load`, `frdw.fit` or `frdw.evaluate`.

    Attributes
    ----------
    description
        The settings that it was trained with, such as `window_samples` and `trial_samples`.
        Its lengths are at the model's rate, `description.sfreq`.
    probabilities : array (n_classes,) or None
        Those of the latest update, in the order of `classes`.
    continual : bool
        Whether an adapter of `online.adapt` waits for `learn`, which gives it the trial's label.
        It is False after `load`.

    Examples
    --------
    >>> decoder = frdw.fit(frdw.dataset("synthetic", n_subjects=1), model="csp_svm", aug="none")
    >>> decoder.cue()
    >>> decoder.push(np.random.default_rng(0).normal(scale=10, size=(8, 400))).status
    'decided'
    """

    def __init__(
        self, pipeline: Pipeline, classifier: Classifier, unaligned: Classifier | None = None
    ) -> None:
        self.description = pipeline.settings
        self._pipeline, self._classifier, self._unaligned = pipeline, classifier, unaligned
        self._lengths: list[int] = self.description.lengths.tolist()
        self._stream = Stream(self.description)
        self._trial: _OpenTrial | None = None
        self._adaptations: list[Callable[..., bool]] = []  # put off until the decision is out
        self._can_learn = all(each.can_learn for each in filter(None, (classifier, unaligned)))
        self.probabilities: FloatArray | None = None
        self.continual = False
        self._listener = Listener(pipeline, classifier) if self.is_self_paced else None
        self._commands: deque[Decision] = deque()  # that `push` has yet to return
        self._warm_up()

    def __repr__(self) -> str:
        settings, rule = self.description, self._classifier.rule
        stop = (
            "a custom rule" if rule.custom else f"{'margin' if rule.margin else 'tau'} {rule.tau:g}"
        )
        stop += f" in {rule.streak} updates running" if rule.streak > 1 else ""
        first_s, last_s = (
            rule.min_samples / settings.sfreq,
            settings.window_samples / settings.sfreq,
        )
        return (
            f"<Decoder: {', '.join(self.classes)}; {len(self.ch_names)} channels at "
            f"{self.sfreq:g} Hz; stops from {first_s:.3g} to {last_s:.3g} s at {stop}>"
        )

    @classmethod
    def load(cls, path: str | PathLike[str], trust: Iterable[str] = ()) -> "Decoder":
        """Open a saved decoder.

        Parameters
        ----------
        path : path
            A folder that `save` wrote, or that a run wrote as `decoders/<subject>`. Or
            "pretrained:hands", which comes with frdw.
        trust : list of str
            The top-level packages whose classes it may name, such as `["mine"]`. Only a decoder
            with custom parts needs any. Nothing is unpickled.

        Returns
        -------
        Decoder
        """
        packages = {trust} if isinstance(trust, str) else set(trust)
        return saved.read(find_decoder(path), cls, packages)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the decoder with its alignment and all that it has learnt.

        Parameters
        ----------
        path : path
            A folder. It is made if it does not exist.
        """
        self._adapt()
        saved.write(Path(path).expanduser(), self._pipeline, self._classifier, self._unaligned)

    def with_rule(self, rule: StoppingRule | None = None) -> "Decoder":
        """Return a copy at the start of a stream, with the same models and perhaps another rule."""
        pipeline, classifier, unaligned = self.copy_parts()
        return self._like(pipeline, replace(classifier, rule=rule or classifier.rule), unaligned)

    def for_stream(
        self, ch_names: Sequence[str], sfreq: float, *, name: str = "The stream"
    ) -> "Decoder":
        """Return a copy that takes other channels, or another rate.

        It picks its channels by name, and resamples causally. The copy is at the start of a
        stream, and keeps the alignment and all that was learnt.

        Parameters
        ----------
        ch_names : list of str
            The rows of the chunks that `push` will get. Spellings such as "EEG C3-REF" match.
        sfreq : float
            Their rate in Hz.
        name : str
            What an error calls the stream.

        Returns
        -------
        Decoder

        Examples
        --------
        >>> decoder = frdw.Decoder.load("pretrained:hands")
        >>> decoder.for_stream(["Fz", "C4", "Cz", "C3"], 512).sfreq
        512.0
        """
        pipeline, classifier, unaligned = self.copy_parts()
        settings = for_input(self.description, ch_names, sfreq, name)
        return self._like(replace(pipeline, settings=settings), classifier, unaligned)

    def copy_parts(self) -> tuple[Pipeline, Classifier, Classifier | None]:
        """Return copies of what the constructor took, as they now stand. Not a public method."""
        self._adapt()
        unaligned = self._unaligned.copy() if self._unaligned else None
        return self._pipeline.copy(), self._classifier.copy(), unaligned

    def _like(
        self, pipeline: Pipeline, classifier: Classifier, unaligned: Classifier | None
    ) -> "Decoder":
        other = type(self)(pipeline, classifier, unaligned)
        other.continual = self.continual
        return other

    @property
    def classes(self) -> tuple[str, ...]:
        """The names of the classes."""
        return self.description.classes

    @property
    def ch_names(self) -> tuple[str, ...]:
        """The channels that `push` takes, in order."""
        return self.description.input_ch_names

    @property
    def sfreq(self) -> float:
        """The sampling rate that `push` takes, in Hz."""
        return self.description.input_sfreq

    @property
    def tau(self) -> float:
        """The threshold of the stopping rule. NaN under a custom rule."""
        return self._classifier.rule.tau

    @property
    def is_self_paced(self) -> bool:
        """Whether it needs no `cue`. The last of its `classes` is then rest, and no command."""
        return self.description.is_self_paced

    @property
    def listener(self) -> Listener:
        """The driver of a self-paced decoder, for frdw's own commands."""
        if self._listener is None:
            raise FrdwError("This decoder needs cues. For one that does not: recipe=self_paced.")
        return self._listener

    @property
    def in_trial(self) -> bool:
        """Whether a cue is waiting for its decision."""
        return self._trial is not None and not self._trial.ended

    @property
    def can_learn(self) -> bool:
        """Whether `learn` works: for the filter bank, and for an adapter if `continual` is set."""
        if self.is_self_paced:
            return False
        return self._can_learn or (self.continual and self._classifier.adapts)

    def push(self, chunk: ArrayLike) -> Decision | None:
        """Take the next samples of the stream.

        Parameters
        ----------
        chunk : array (n_channels, n_samples)
            In microvolts, with NaN for lost samples. It may have any length, even 0.

        Returns
        -------
        Decision or None
            The open trial's decision, if these samples ended it. A self-paced decoder gives its
            next command. If a chunk holds several, the next calls return the others in order,
            also those with an empty chunk. `push_all` returns them at once.
        """
        if self._listener:
            self._commands += self._listener.push(chunk)
            self.probabilities = self._listener.probabilities
            return self._commands.popleft() if self._commands else None
        samples, size = self._stream.preprocessed(chunk), self._stream.block_samples
        self._adapt()
        if self._pipeline.aligner and not self.in_trial:
            # A little at a time between trials, so that no push takes long with many channels.
            self._pipeline.aligner.catch_up(n_parts=1)
        decision = None
        # An empty chunk gets one turn as well: after a late cue there may be work to do.
        for at in range(0, max(samples.shape[1], 1), size):
            self._stream.append(samples[:, at : at + size])
            decision = self._advance() or decision
        return decision

    def push_all(self, chunk: ArrayLike) -> list[Decision]:
        """Take the next samples as `push` does, and leave no decision waiting.

        Parameters
        ----------
        chunk : array (n_channels, n_samples)

        Returns
        -------
        list of Decision
            In order. Only a self-paced decoder can give more than one.
        """
        first = self.push(chunk)
        decisions = [] if first is None else [first, *self._commands]
        self._commands.clear()
        return decisions

    def cue(self, samples_ago: int = 0) -> Decision | None:
        """Start a trial.

        Parameters
        ----------
        samples_ago : int
            How many samples before the next pushed one the cue was, up to 10 s.

        Returns
        -------
        Decision or None
            The trial before, as `unfinished`, if it had no decision yet.
        """
        if self.is_self_paced:
            raise FrdwError("This decoder is self-paced, and takes no cue. Only push the samples.")
        at = self._stream.position(int(samples_ago))
        unfinished = self._close_trial(at, "the next cue came before the decision")
        self._adapt()
        self._adaptations.clear()  # no label came for them
        method = next_trial(self._pipeline, self._classifier, self._unaligned)
        start = at + self.description.start_samples
        self._trial = _OpenTrial(start, method, self._pipeline.n_remembered)
        self.probabilities = None
        return unfinished

    def learn(self, label: str) -> bool:
        """Learn from the trial that is over, before the next `cue`.

        It takes all that was pushed of the trial, up to `description.trial_samples`. The more the
        better, so let the user go on after the decision.

        Parameters
        ----------
        label : str
            The trial's true class.

        Returns
        -------
        bool
            False if nothing was learnt, because the trial has a gap or a faulty channel, or is
            too short.
        """
        self.check_can_learn()
        if not isinstance(label, str) or label not in self.classes:
            raise FrdwError(f"{label!r} is not one of the classes: {', '.join(self.classes)}.")
        trial = self._trial
        if trial is None or trial.learnt:
            raise FrdwError("There is no trial to learn from. Call cue, push, and then learn once.")
        if not trial.ended:
            raise FrdwError("The trial is not over. Push it until it is decided, and then learn.")
        trial.learnt = True
        index = self.classes.index(label)
        if not self._can_learn:
            waiting, self._adaptations = self._adaptations, []
            return sum(adapt(index) for adapt in waiting) > 0
        whole = trial.whole or self._whole(trial)
        if whole is None:
            return False
        learnt = learn_trial(self._pipeline, self._classifier, self._unaligned, *whole, index)
        if learnt is None:
            return False
        self._classifier, self._unaligned = learnt
        return True

    def check_can_learn(self) -> None:
        """Raise a FrdwError that says what to do, unless `can_learn`."""
        if self.is_self_paced:
            raise FrdwError("A self-paced decoder has no trials to learn from. Train it again.")
        if not self.can_learn:
            raise FrdwError(
                "This decoder cannot learn: only a filter bank trained by frdw 0.2 or later can. "
                "Train with recipe=fast, or calibrate this model within a run, with calibration=K."
            )

    def reset(self) -> Decision | None:
        """Start a new recording: forget the samples and the trial, and keep the alignment.

        Returns
        -------
        Decision or None
            The open trial, if there is one, as `unfinished`.
        """
        if self._listener:
            self._listener.reset()
        unfinished = self._close_trial(self._stream.end, "the recording ended before the decision")
        self._stream, self.probabilities = Stream(self.description), None
        return unfinished

    def reset_alignment(self) -> None:
        """Forget the user: align and check the trials to come as if they were the first."""
        if self._trial is not None:
            self._trial.remembered = True
        self._pipeline.reset()

    def _advance(self) -> Decision | None:
        trial, decision = self._trial, None
        if trial is None:
            return None
        n_heard = self._stream.end - trial.start
        while not trial.ended and self._lengths[trial.update] <= n_heard:
            decision = self._update(trial, self._lengths[trial.update])
            trial.update += 1
            trial.ended = decision is not None
        if trial.ended and n_heard >= trial.n_remembered:
            self._remember(trial, trial.n_remembered)
        if self._can_learn and trial.whole is None and n_heard >= self.description.trial_samples:
            trial.whole = self._whole(trial)  # the label may come when the stream has moved on
        return decision

    def _update(self, trial: _OpenTrial, n_seen: int) -> Decision | None:
        method = trial.method
        if n_seen < method.rule.min_samples:
            return None
        if not self._stream.holds(trial.start):
            reason = "the cue is older than the samples that the decoder holds"
            return Decision(None, math.nan, n_seen, "invalid", reason)
        stops = method.update(*self._stream.prefix(trial.start, n_seen))
        if not method.is_readable:
            return Decision(None, math.nan, n_seen, "invalid", self._why_unreadable(method))
        self.probabilities = p = method.probabilities[-1]
        if not stops:
            return None
        if method.faults.any() and self._pipeline.check:
            faults = describe_faults(method.faults, self.description.ch_names)
            _warn(f"{faults}, and was replaced by an estimate. {_CHECK_THE_ELECTRODES}")
        best = int(p.argmax())
        if method.is_sure or not method.rule.abstain:
            return Decision(self.classes[best], float(p[best]), n_seen)
        reason = "the model was not sure by the end of the window"
        return Decision(None, float(p[best]), n_seen, "abstained", reason)

    def _why_unreadable(self, method: DynamicWindow) -> str:
        if method.window is not None:
            assert isinstance(method.model, Classifier)
            reason = method.model.scale_fault(method.window) or "the model gave NaN"
            _warn(f"A trial gave no command: {reason}. The decoder takes microvolts.")
        elif method.faults.any():
            reason = describe_faults(method.faults, self.description.ch_names)
            _warn(f"A trial gave no command: {reason}. {_CHECK_THE_ELECTRODES}")
        else:
            reason = "samples were lost"
        return reason

    def _whole(self, trial: _OpenTrial) -> tuple[FloatArray, IntArray] | None:
        if not self._stream.holds(trial.start):
            return None
        n_heard = min(self._stream.end - trial.start, self.description.trial_samples)
        signal, n_usable = self._stream.prefix(trial.start, n_heard)
        return signal.copy(), n_usable

    def _remember(self, trial: _OpenTrial, n_samples: int) -> None:
        if not trial.remembered and self._stream.holds(trial.start):
            prefix, n_usable = self._stream.prefix(trial.start, n_samples)
            if self._classifier.adapts and n_samples >= self.description.classified_lengths[0]:
                self._plan_adaptation(prefix.copy(), n_usable)
            restarted = self._pipeline.partial_fit(prefix, n_usable)
            if restarted.any():
                _warn(f"The {describe_restart(restarted, self.description.ch_names)}.")
        trial.remembered = True

    def _plan_adaptation(self, prefix: FloatArray, n_usable: IntArray) -> None:
        pipeline = self._pipeline
        models = [(self._classifier, pipeline.whitener)]
        if self._unaligned:
            models.append((self._unaligned, None))
        for model, whitener in models:
            arguments = pipeline, prefix, n_usable, whitener, pipeline.limits
            self._adaptations.append(partial(model.adapt, *arguments))

    def _adapt(self) -> None:
        while self._adaptations and not self.continual:
            self._adaptations.pop(0)()

    def _close_trial(self, end: int, reason: str) -> Decision | None:
        trial, self._trial = self._trial, None
        if trial is None:
            return None
        n_heard = max(min(end, self._stream.end) - trial.start, 0)
        if not trial.ended:
            return Decision(None, math.nan, n_heard, "unfinished", reason)
        # Cues may follow each other faster than in training; what was heard still counts.
        if n_heard >= self._lengths[0]:
            self._remember(trial, min(n_heard, trial.n_remembered))
        return None

    def _warm_up(self) -> None:
        """Build the filter's matrices and the sessions now, so that the first trial is not late."""
        settings = self.description
        noise = np.random.default_rng(0).normal(size=(*self._stream.shape, self._lengths[-1]))
        for update, n_seen in enumerate(self._lengths):
            if n_seen >= self._classifier.rule.min_samples:
                filtered = settings.filter.apply_to_prefix(noise[..., :n_seen])
                window = settings.fill(filtered, settings.window_samples)
                for classifier in filter(None, (self._classifier, self._unaligned)):
                    if classifier(window, n_seen, update).shape != (len(self.classes),):
                        raise ValueError("the model and the list of classes differ")


def _warn(message: str) -> None:
    """Python shows each text once."""
    warnings.warn(message, SignalWarning, stacklevel=1)
