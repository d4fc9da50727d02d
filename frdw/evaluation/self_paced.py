"""One subject without cues: choose the threshold, build the Decoder, and play the test recordings.

Recorded -> Trace -> commands -> the rows of a Result
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from frdw.data.self_paced import LabelledWindows, Recorded
from frdw.decoder.classifier import Classifier
from frdw.decoder.self_paced import SlidingWindows, classify
from frdw.decoder.streaming import Decoder
from frdw.errors import FrdwError
from frdw.method.pipeline import Pipeline
from frdw.method.self_paced import STRATEGY, Scorer, Trace
from frdw.method.settings import Settings
from frdw.method.stopping import StoppingRule
from frdw.notes import Note, about

Row = dict[str, Any]
Fit = Callable[[LabelledWindows, str], Classifier]  # with a name for the fit
_N_POINTS = 40  # of the curve
_LEAST_WINDOWS = 4  # of each class


@dataclass
class SelfPacedResult:
    """What one subject gives. The rows are empty if nothing was tested."""

    subject: str
    validation: Row
    decoder: Decoder | None = None
    results: list[Row] = field(default_factory=list)
    decisions: list[Row] = field(default_factory=list)
    curve: list[Row] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)


def validation_traces(
    subject: str,
    train: Sequence[Recorded],
    windows: LabelledWindows,
    pipeline: Pipeline,
    fit: Fit,
    n_folds: int,
) -> list[Trace]:
    """Play the training recordings, each block of time with a model that was fitted without it."""
    settings, pipeline = pipeline.settings, pipeline.copy()
    edges = np.linspace(0, sum(one.tasks.n_samples for one in train), n_folds + 1)
    models = []
    for fold in range(n_folds):
        # No window that is trained on shares a sample with a window of the block.
        start, stop = edges[fold], edges[fold + 1]
        is_before = windows.ends <= start - settings.window_samples
        others = windows.select(is_before | (windows.ends > stop + settings.window_samples))
        _check_classes(subject, others, settings)
        models.append(fit(others, f"fold{fold + 1}"))
    traces, first, n_classes = [], 0, len(settings.classes)
    for one in train:
        ends, rows = [], []
        for window in SlidingWindows(pipeline).push(one.signal):
            fold = int(np.searchsorted(edges, first + window.end)) - 1
            ends.append(window.end)
            rows.append(classify(models[fold], window, n_classes))
        probabilities = np.reshape(rows, (len(ends), n_classes))
        traces.append(Trace(np.array(ends, dtype=np.int64), probabilities, one.tasks))
        first += one.tasks.n_samples
    return traces


def _check_classes(subject: str, windows: LabelledWindows, settings: Settings) -> None:
    counts = np.bincount(windows.labels, minlength=len(settings.classes))
    if counts.min() < _LEAST_WINDOWS:
        name = settings.classes[counts.argmin()]
        raise FrdwError(
            f'Subject {subject} has too few training windows of "{name}": {counts.min()} in one '
            f"fold of the validation, which needs {_LEAST_WINDOWS}. Add recordings, raise folds, "
            f"or lower window, which is now {settings.window_samples} samples."
        )


def evaluate_subject(
    subject: str,
    train: Sequence[Recorded],
    test: Sequence[Recorded],
    pipeline: Pipeline,
    fit: Fit,
    rule: StoppingRule,
    *,
    n_folds: int,
    false_per_min: float | None,
    validate_only: bool = False,
) -> SelfPacedResult:
    """Train and score one subject. A rule whose tau is NaN gets one for `false_per_min`."""
    settings, windows = pipeline.settings, LabelledWindows.of(train, pipeline)
    traces = validation_traces(subject, train, windows, pipeline, fit, n_folds)
    scorer = Scorer(traces, rule, settings)
    if math.isnan(rule.tau):
        assert false_per_min is not None
        rule = replace(rule, tau=scorer.threshold_for(false_per_min))
    result = SelfPacedResult(subject, scorer.scores(rule.tau) | {"tau": rule.tau})
    if validate_only:
        return result
    result.decoder = Decoder(pipeline, replace(fit(windows, "fit"), rule=rule))
    if test:
        playing = result.decoder.with_rule()  # a copy: the saved one has heard no test sample
        traces = [playing.listener.trace(one.signal, one.tasks) for one in test]
        _score(result, Scorer(traces, rule, settings), traces, settings)
    return result


def _score(
    result: SelfPacedResult, scorer: Scorer, traces: Sequence[Trace], settings: Settings
) -> None:
    tau, names = result.validation["tau"], {"subject": result.subject, "strategy": STRATEGY}
    validation = {f"validation_{key}": result.validation[key] for key in ("hits", "false_per_min")}
    is_unreadable = np.concatenate([np.isnan(trace.probabilities[:, 0]) for trace in traces])
    unreadable = float(is_unreadable.mean()) if len(is_unreadable) else math.nan
    others = {"unreadable": unreadable, "tau": tau, "window": settings.window_samples}
    result.results = [names | scorer.scores(tau) | validation | others]
    labels = np.concatenate([trace.tasks.labels for trace in traces])
    for command in scorer.commands(tau):
        is_cued = command.trial >= 0
        row = vars(command) | {
            "trial": command.trial + 1 if is_cued else None,
            "label": settings.classes[labels[command.trial] if is_cued else -1],
            "prediction": settings.classes[command.prediction],
            "recording": command.recording + 1,
        }
        result.decisions.append(names | row)
    result.curve = [{"tau": each} | scorer.scores(each) for each in scorer.thresholds(_N_POINTS)]
    if unreadable > 0.01:
        text = (
            f"{unreadable:.0%} of the test windows had a gap or faulty channels, and could give no "
            "command. Their cues count as missed, and their time does not count as rest."
        )
        result.notes.append(about(result.subject, "signal", text))
