"""Control without cues: when a command is given, and how commands are scored.

The decoder classifies a sliding window as one of the commands or as rest, which is the last class.
Nothing in a `Trace` depends on the threshold, so every threshold is a lookup in it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from frdw.dsp.arrays import BoolArray, FloatArray, IntArray
from frdw.dsp.timing import to_samples
from frdw.method.settings import Settings
from frdw.method.stopping import StoppingRule

STRATEGY = "self_paced"
REST = "rest"
# A command still answers a cue for this long after the task has ended.
GRACE_S = 0.5
# A window trains a command if this share of it lies in the task, and rest if at most this does.
COMMAND_SHARE, REST_SHARE = 0.75, 0.5
HIT, WRONG, REPEAT, FALSE = "hit", "wrong", "repeat", "false"
_N_SHIFTS = 199
_N_THRESHOLDS = 200


def command_levels(rule: StoppingRule, probabilities: FloatArray) -> FloatArray:
    """What must reach tau at each of (n_updates, n_classes): the dwell's lowest probability.

    It is -1 unless the same command led in all of the dwell's updates, and all were readable.
    """
    return rule.levels(np.nan_to_num(probabilities[:, :-1], nan=-1.0))


@dataclass(frozen=True)
class Tasks:
    """What the person was asked to do in one recording. Samples are at the model's rate.

    Attributes
    ----------
    cues, stops : array (n_trials,)
        Where each task begins and ends.
    labels : array (n_trials,)
        Indices into the settings' classes. A cue for rest has the last.
    n_samples : int
        The recording's length.
    """

    cues: IntArray
    stops: IntArray
    labels: IntArray
    n_samples: int

    @classmethod
    def of(
        cls,
        settings: Settings,
        cues: IntArray,
        labels: IntArray,
        n_samples: int,
        ends: IntArray | None = None,
    ) -> "Tasks":
        """A task lasts until `dataset.tmax`, unless the recording marks quite another end."""
        stops = cues + settings.start_samples + settings.trial_samples
        if ends is not None:
            is_other = np.abs(ends - stops) > to_samples(GRACE_S, settings.sfreq)
            stops = np.where(is_other & (ends <= n_samples), ends, stops)
        return cls(cues, stops, labels, n_samples)

    def answered(self, samples: IntArray, settings: Settings, rest: bool = False) -> IntArray:
        """The trial that a command at each sample would answer, or -1.

        These are the trials of commands or, with `rest`, those of rest.
        """
        trials = np.flatnonzero((self.labels == len(settings.classes) - 1) == rest)
        if not len(trials):
            return np.full(np.shape(samples), -1)
        firsts = self.cues[trials] + settings.start_samples
        lasts = self.stops[trials] + to_samples(GRACE_S, settings.sfreq)
        latest = np.searchsorted(firsts, samples, side="right") - 1
        return np.where((latest >= 0) & (samples <= lasts[latest]), trials[latest], -1)

    def is_whole(self, settings: Settings) -> BoolArray:
        """The trials that the end of the recording does not cut off. Only those are scored."""
        return self.stops - to_samples(GRACE_S, settings.sfreq) <= self.n_samples


@dataclass(frozen=True)
class Trace:
    """What the model made of one recording, and the truth beside it.

    Attributes
    ----------
    ends : array (n_updates,)
        How many samples had come at each update.
    probabilities : array (n_updates, n_classes)
        NaN where the window could not be read.
    tasks : Tasks
    """

    ends: IntArray
    probabilities: FloatArray
    tasks: Tasks

    def commands(self, levels: FloatArray, tau: float, settings: Settings) -> IntArray:
        """The updates that give a command, from this trace's `command_levels`."""
        sure = np.flatnonzero(levels >= tau)
        ends = self.ends[sure]
        following = np.searchsorted(ends, ends + (settings.refractory_samples or 0), side="right")
        chosen, at = [], 0
        while at < len(sure):
            chosen.append(at)
            at = following[at]
        return sure[chosen]

    def rest_minutes(self, settings: Settings) -> float:
        """How long the decoder could read the signal while no command was asked for."""
        at_rest = self.tasks.answered(self.ends, settings) < 0
        n_updates = np.count_nonzero(at_rest & ~np.isnan(self.probabilities[:, 0]))
        return n_updates * settings.step_samples / settings.sfreq / 60


@dataclass(frozen=True)
class Command:
    """One command, judged. `recording` and `trial` count from 0, and the trial -1 is none."""

    recording: int
    time_s: float
    prediction: int
    confidence: float
    outcome: str
    trial: int
    delay_s: float


class Scorer:
    """Scores one subject's traces at any threshold. docs/self-paced.md defines the measures."""

    def __init__(self, traces: Sequence[Trace], rule: StoppingRule, settings: Settings) -> None:
        self._traces, self._settings = traces, settings
        self._levels = [command_levels(rule, trace.probabilities) for trace in traces]
        self._firsts = np.cumsum([0, *(trace.tasks.n_samples for trace in traces)])
        self._rest_minutes = sum(trace.rest_minutes(settings) for trace in traces)
        # The recordings end to end, with no task reaching into the next one.
        grace, tasks = to_samples(GRACE_S, settings.sfreq), [trace.tasks for trace in traces]
        placed = list(zip(tasks, self._firsts, strict=False))
        self._tasks = Tasks(
            np.concatenate([each.cues + first for each, first in placed]),
            np.concatenate([np.minimum(t.stops, t.n_samples - grace) + at for t, at in placed]),
            np.concatenate([each.labels for each in tasks]),
            int(self._firsts[-1]),
        )
        is_whole = np.concatenate([each.is_whole(settings) for each in tasks])
        is_rest = self._tasks.labels == len(settings.classes) - 1
        self._is_scored, self._is_rest_cue = is_whole & ~is_rest, is_whole & is_rest

    def commands(self, tau: float) -> list[Command]:
        """Every command in order. The first that answers a cue is a hit or wrong."""
        samples, probabilities = self._given(tau)
        trials, sfreq = self._tasks.answered(samples, self._settings), self._settings.sfreq
        commands: list[Command] = []
        for sample, p, trial in zip(samples.tolist(), probabilities, trials.tolist(), strict=True):
            best, outcome, delay_s = int(p.argmax()), FALSE, math.nan
            if trial >= 0:
                outcome = HIT if best == self._tasks.labels[trial] else WRONG
                delay_s = float(sample - self._tasks.cues[trial]) / sfreq
                if commands and commands[-1].trial == trial:
                    outcome = REPEAT
            recording = int(np.searchsorted(self._firsts, sample)) - 1
            time_s = float(sample - self._firsts[recording]) / sfreq
            commands.append(
                Command(recording, time_s, best, float(p[best]), outcome, trial, delay_s)
            )
        return commands

    def scores(self, tau: float) -> dict[str, float]:
        """The measures of results.csv."""
        samples, probabilities = self._given(tau)
        predictions, n_trials = probabilities.argmax(axis=1), int(self._is_scored.sum())
        n_hits, n_wrong = self._count(samples, predictions)
        shifted = self._shifted_hits(samples, predictions)
        commands = self.commands(tau)
        delays = [c.delay_s for c in commands if c.outcome == HIT and self._is_scored[c.trial]]
        answered = self._tasks.answered(samples, self._settings, rest=True)
        n_at_rest_cues = self._is_rest_cue[np.unique(answered[answered >= 0])].sum()
        return {
            "n_trials": n_trials,
            "hits": _share(n_hits, n_trials),
            "shifted_hits": _share(shifted.mean(), n_trials),
            "shifted_p": (1 + int((shifted >= n_hits).sum())) / (1 + len(shifted)),
            "rest_cue_commands": _share(n_at_rest_cues, self._is_rest_cue.sum()),
            "wrong": _share(n_wrong, n_trials),
            "false_per_min": self._false_per_min(samples),
            "median_delay_s": float(np.median(delays)) if delays else math.nan,
            "n_commands": len(commands),
            "rest_minutes": self._rest_minutes,
        }

    def thresholds(self, n_thresholds: int) -> list[float]:
        """Thresholds that differ in their effect, from the highest down. Most of them are high."""
        levels = np.concatenate(self._levels)
        levels = levels[(levels >= 0) & (levels < 1)]
        if not len(levels):
            return [1.0]
        quantiles = 1 - np.linspace(0, 1, n_thresholds) ** 2
        return [1.0, *np.unique(np.quantile(levels, quantiles))[::-1].tolist()]

    def threshold_for(self, false_per_min: float) -> float:
        """The lowest threshold down to which the false commands keep to this rate, or else 1."""
        chosen = 1.0
        for tau in self.thresholds(_N_THRESHOLDS):
            if not self._false_per_min(self._given(tau)[0]) <= false_per_min:
                break
            chosen = tau
        return chosen

    def _given(self, tau: float) -> tuple[IntArray, FloatArray]:
        """Each command's sample in the joined recordings, and the commands' probabilities."""
        samples, probabilities = [], []
        for trace, levels, first in zip(self._traces, self._levels, self._firsts, strict=False):
            updates = trace.commands(levels, tau, self._settings)
            samples.append(trace.ends[updates] + first)
            probabilities.append(trace.probabilities[updates, :-1])
        return np.concatenate(samples), np.concatenate(probabilities)

    def _false_per_min(self, samples: IntArray) -> float:
        n_false = np.count_nonzero(self._tasks.answered(samples, self._settings) < 0)
        return _share(int(n_false), self._rest_minutes)

    def _count(self, samples: IntArray, predictions: IntArray) -> tuple[int, int]:
        """The trials whose first command is right, and those whose first is wrong."""
        trials, firsts = np.unique(self._tasks.answered(samples, self._settings), return_index=True)
        trials, firsts = trials[trials >= 0], firsts[trials >= 0]
        is_right = (predictions[firsts] == self._tasks.labels[trials])[self._is_scored[trials]]
        return int(is_right.sum()), int((~is_right).sum())

    def _shifted_hits(self, samples: IntArray, predictions: IntArray) -> IntArray:
        """The hits of the same commands, moved round the recordings by evenly spaced shifts."""
        n_samples, counts = self._tasks.n_samples, []
        # A shift of less than a trial would leave a command with its own cue.
        least = min(self._settings.start_samples + 2 * self._settings.trial_samples, n_samples // 4)
        for shift in np.linspace(least, n_samples - least, _N_SHIFTS).astype(int):
            moved = (samples + shift) % n_samples
            order = np.argsort(moved)
            counts.append(self._count(moved[order], predictions[order])[0])
        return np.array(counts)


def _share(count: float, whole: float) -> float:
    return float(count / whole) if whole else math.nan
