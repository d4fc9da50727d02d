"""The recording page's Train button, in terms of the public API."""

import sys
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import frdw
from frdw.decoder.streaming import Decoder
from frdw.errors import FrdwError
from frdw.method.chance import chance_accuracy
from frdw.notes import Note
from frdw.online.record.decoders import for_headset
from frdw.online.record.plan import IMAGERY_S, REACTION_S
from frdw.online.record.training import MIN_TRIALS, Order, Outcome
from frdw.online.record.trials import read_run
from frdw.sources.files.contents import ReadOptions
from frdw.sources.files.read import read_file

_UPDATE_S = 0.1  # each length has a model of its own, and the user is waiting for them
_TOO_POOR = (
    "Too few of these trials have a signal to train on. Make the channels good under Signal, or "
    "untick those that are not. Then leave out poor runs, or calibrate again."
)


def train(order: Order) -> Outcome:
    """Score on trials that the model has not seen, and save a decoder that has seen them all."""
    warnings.simplefilter("ignore")  # they repeat the result's notes
    return _learn(order) if order.start_from else _fit(order)


def _cross_validate(order: Order) -> "frdw.Result":
    """Its errors and notes speak of settings that the page has not, so they go to the terminal."""
    keys = {"events": list(order.classes), "channels": list(order.channels)}
    span = {"tmin": REACTION_S, "tmax": IMAGERY_S}
    online = {"step": round(_UPDATE_S * order.sfreq), "timed_trials": 0}
    try:
        runs = [str(run) for run in order.runs]
        data = frdw.dataset("files", train=runs, unit="uV", **keys, **span)
        result = frdw.evaluate(data, recipe="accurate", split="cv", online=online)
    except FrdwError as error:
        print(error, file=sys.stderr, flush=True)
        raise FrdwError(f"{_TOO_POOR} The terminal has the details.") from error
    for note in result.notes:
        print(note, flush=True)
    return result


def _fit(order: Order) -> Outcome:
    result = _cross_validate(order)
    (decoder,) = result.decoders.values()  # trained on every trial, as by frdw.fit
    decoder.save(order.out)
    decided = result.decisions[result.decisions.strategy == "frdw"]
    pairs = list(zip(decided.label, decided.prediction, strict=True))
    notes = [_without_subject(note) for note in result.notes if note.kind == "signal"]
    return _outcome("cross-validated", pairs, _artifacts(result.notes), notes)


def _learn(order: Order) -> Outcome:
    """Each trial is decided before the decoder is told its class."""
    decoder = Decoder.load(str(order.start_from), order.trust)
    decoder = for_headset(decoder, order.sfreq, order.classes)
    pairs = [pair for run in order.runs for pair in _decide_and_learn(decoder, run, order)]
    if not pairs:
        raise FrdwError(_TOO_POOR)
    decoder.save(order.out)
    counts = Counter(label for label, _ in pairs)
    artifacts, notes = [], []
    if min(counts[name] for name in order.classes) < MIN_TRIALS:
        notes = [
            f"The trials were not checked for artifacts: that needs {MIN_TRIALS} of each class."
        ]
    else:
        try:
            artifacts = _artifacts(_cross_validate(order).notes)
        except FrdwError:
            notes = ["The trials were not checked for artifacts: too few have a good signal."]
    return _outcome("each decided before the decoder learnt from it", pairs, artifacts, notes)


def _decide_and_learn(
    decoder: Decoder, run: Path, order: Order
) -> Iterator[tuple[str, str | None]]:
    file, n_pushed = read_file(run, ReadOptions(unit="uV", channels=decoder.ch_names)), 0
    usable = {trial.sample for trial in read_run(run, order.sfreq).usable(order.channels)}
    for marker in file.markers:
        end = marker.sample + marker.n_samples
        if marker.sample not in usable or marker.sample < n_pushed:
            continue
        decoder.push(file.signal[:, n_pushed : marker.sample])
        decoder.cue()
        decision, n_pushed = decoder.push(file.signal[:, marker.sample : end]), end
        if decision and decision.status != "invalid":
            decoder.learn(marker.text)
            yield marker.text, decision.label
    decoder.reset()


def _artifacts(notes: Sequence[Note]) -> list[str]:
    return [
        f"The classes can be told from {note.details['features']} about as well as by the "
        f"decoder. {note.details['advice']}"
        for note in notes
        if note.kind == "artifacts"
    ]


def _without_subject(note: Note) -> str:
    """A folder holds one person."""
    text = note.removeprefix(f"Subject {note.subject}: ")
    return text[:1].upper() + text[1:]


def _outcome(
    method: str, pairs: list[tuple[str, Any]], artifacts: list[str], notes: list[str]
) -> Outcome:
    """From each trial's label and prediction."""
    return Outcome(
        method=method,
        n_trials=len(pairs),
        accuracy=sum(label == prediction for label, prediction in pairs) / len(pairs),
        chance_accuracy=chance_accuracy(list(Counter(label for label, _ in pairs).values())),
        artifacts=tuple(artifacts),
        notes=tuple(notes),
    )
