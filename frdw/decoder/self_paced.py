"""The second driver over the pipeline: it listens all the time, and needs no cue."""

import math
import warnings
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from frdw.decoder.classifier import Classifier
from frdw.decoder.decision import Decision
from frdw.decoder.stream import Stream
from frdw.dsp.arrays import FloatArray, IntArray
from frdw.errors import SignalWarning
from frdw.method.channels import describe_faults, describe_restart
from frdw.method.pipeline import Pipeline
from frdw.method.self_paced import Tasks, Trace, command_levels


@dataclass(frozen=True)
class Window:
    """The latest samples at one update, as a model reads them.

    Attributes
    ----------
    end : int
        How many samples have come, at the model's rate.
    signal : array (n_bands, n_channels, n_times) or None
        None if it has a gap, or faulty channels that could not be interpolated.
    faults : array (n_channels,)
    """

    end: int
    signal: FloatArray | None
    faults: IntArray


class SlidingWindows:
    """Cuts one recording into windows, for training, the simulation and the Decoder alike.

    The windows that lie end to end take the place of trials: the alignment and the channel check
    take in each of them after it has been read.
    """

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, self._stream = pipeline, Stream(pipeline.settings)
        self._next_end = self._next_remembered = pipeline.settings.window_samples

    def push(self, chunk: ArrayLike) -> Iterator[Window]:
        """Yield the windows that these recorded samples complete. All of them must be taken."""
        stream = self._stream
        samples = stream.preprocessed(chunk)
        for at in range(0, samples.shape[1], stream.block_samples):
            stream.append(samples[:, at : at + stream.block_samples])
            while self._next_end <= stream.end:
                yield self._window(self._next_end)
                self._next_end += self._pipeline.settings.step_samples

    def _window(self, end: int) -> Window:
        pipeline, n_times = self._pipeline, self._pipeline.settings.window_samples
        prefix, n_usable = self._stream.prefix(end - n_times, n_times)
        windows, readable, faults = pipeline.windows(
            prefix[None], n_usable[None], pipeline.whitener, pipeline.limits
        )
        if end >= self._next_remembered:
            restarted = pipeline.partial_fit(prefix, n_usable)
            if restarted.any():
                _warn(f"The {describe_restart(restarted, pipeline.settings.ch_names)}.")
            self._next_remembered = end + n_times
        return Window(end, windows[0] if readable[0] else None, faults[0])


def classify(classifier: Classifier, window: Window, n_classes: int) -> FloatArray:
    """A window's probabilities (n_classes,), which are NaN if it cannot be read."""
    probabilities = np.full(n_classes, np.nan)
    if window.signal is not None:
        probabilities[:] = classifier.predict(window.signal, window.signal.shape[-1], -1)
    return probabilities


class Listener:
    """What a self-paced `Decoder` does with its stream.

    Attributes
    ----------
    rule : StoppingRule
        Its `streak` is the dwell.
    probabilities : array (n_classes,) or None
        Those of the latest update, if its window could be read.
    fault : str or None
        Why it could not.
    """

    def __init__(self, pipeline: Pipeline, classifier: Classifier) -> None:
        self._pipeline, self._classifier, self._settings = pipeline, classifier, pipeline.settings
        self.rule = classifier.rule
        self.reset()

    def reset(self) -> None:
        """Start a new recording."""
        self._windows = SlidingWindows(self._pipeline)
        self._dwell: deque[FloatArray] = deque(maxlen=self.rule.streak)
        self._silent_until = -math.inf
        self.probabilities: FloatArray | None = None
        self.fault: str | None = None

    def push(self, chunk: ArrayLike) -> list[Decision]:
        """The commands that these samples give."""
        decisions = (self._update(window) for window in self._windows.push(chunk))
        return [decision for decision in decisions if decision is not None]

    def trace(self, signal: FloatArray, tasks: Tasks) -> Trace:
        """Play a whole recording. The `tasks` are only laid beside the result."""
        self.reset()
        ends, rows = [], []
        for window in self._windows.push(signal):
            self._update(window)
            ends.append(window.end)
            rows.append(self._dwell[-1])
        probabilities = np.reshape(rows, (len(ends), len(self._settings.classes)))
        return Trace(np.array(ends, dtype=np.int64), probabilities, tasks)

    def _update(self, window: Window) -> Decision | None:
        settings, rule = self._settings, self.rule
        p = classify(self._classifier, window, len(settings.classes))
        self._dwell.append(p)
        if np.isnan(p).any():
            self.probabilities, self.fault = None, self._why_unreadable(window)
            return None
        self.probabilities, self.fault = p, None
        if window.end <= self._silent_until:
            return None
        if command_levels(rule, np.array(self._dwell))[-1] < rule.tau:
            return None
        if window.faults.any():
            faults = describe_faults(window.faults, settings.ch_names)
            _warn(f"{faults}, and was replaced by an estimate. Check the electrodes.")
        self._silent_until = window.end + (settings.refractory_samples or 0)
        best, at = int(p[:-1].argmax()), settings.to_input(window.end)
        return Decision(settings.classes[best], float(p[best]), settings.window_samples, at=at)

    def _why_unreadable(self, window: Window) -> str:
        if window.signal is not None:
            reason = self._classifier.scale_fault(window.signal) or "the model gave NaN"
        elif window.faults.any():
            reason = describe_faults(window.faults, self._settings.ch_names)
        else:
            return "samples were lost"
        if self.fault is None:  # once for each stretch of windows
            _warn(f"No command can be given while {reason}.")
        return reason


def _warn(message: str) -> None:
    warnings.warn(message, SignalWarning, stacklevel=1)
