"""The recording page's Train button, in terms of the public API."""

import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import frdw
from frdw.decoder.streaming import Decoder
from frdw.errors import FrdwError
from frdw.method.chance import chance_accuracy
from frdw.notes import Note
from frdw.online.record.folder import is_whole
from frdw.online.record.plan import IMAGERY_S
from frdw.online.record.training import Order, Outcome
from frdw.sources.files.contents import ReadOptions
from frdw.sources.files.read import read_file

_UPDATE_S = 0.1  # each length has a model of its own, and the user is waiting for them


def train(order: Order) -> Outcome:
    """Score on trials that the model has not seen, and save a decoder that has seen them all."""
    warnings.simplefilter("ignore")  # they repeat the result's notes
    return _learn(order) if order.start_from else _fit(order)


def _cross_validate(order: Order) -> "frdw.Result":
    keys = {"events": list(order.classes), "channels": list(order.channels), "tmax": IMAGERY_S}
    data = frdw.dataset("files", train=[str(run) for run in order.runs], unit="uV", **keys)
    online = {"step": round(_UPDATE_S * order.sfreq), "timed_trials": 0}
    return frdw.evaluate(data, recipe="accurate", split="cv", online=online)


def _fit(order: Order) -> Outcome:
    result = _cross_validate(order)
    (decoder,) = result.decoders.values()  # trained on every trial, as by frdw.fit
    decoder.save(order.out)
    decided = result.decisions[result.decisions.strategy == "frdw"]
    pairs = list(zip(decided.label, decided.prediction, strict=True))
    notes = tuple(note for note in result.notes if note.kind != "guessing")  # the page shows that
    return _outcome("cross-validated", pairs, notes)


def _learn(order: Order) -> Outcome:
    """Each trial is decided before the decoder is told its class."""
    decoder = Decoder.load(str(order.start_from), order.trust)
    pairs = [pair for run in order.runs for pair in _decide_and_learn(decoder, run)]
    if not pairs:
        raise FrdwError("Every trial has a gap or is flat. Check the signal, and calibrate again.")
    decoder.save(order.out)
    try:
        notes = _cross_validate(order).notes
    except FrdwError as error:
        notes = (Note(f"The trials were not checked for artifacts. {error}"),)
    else:
        notes = tuple(note for note in notes if note.kind == "artifacts")  # the rest is not ours
    return _outcome("each decided before the decoder learnt from it", pairs, notes)


def _decide_and_learn(decoder: Decoder, run: Path) -> Iterator[tuple[str, str | None]]:
    file, n_pushed = read_file(run, ReadOptions(unit="uV", channels=decoder.ch_names)), 0
    for marker in file.markers:
        end = marker.sample + marker.n_samples
        if not is_whole(marker, file.sfreq) or marker.sample < n_pushed:
            continue
        decoder.push(file.signal[:, n_pushed : marker.sample])
        decoder.cue()
        decision, n_pushed = decoder.push(file.signal[:, marker.sample : end]), end
        if decision and decision.status != "invalid":
            decoder.learn(marker.text)
            yield marker.text, decision.label
    decoder.reset()


def _outcome(method: str, pairs: list[tuple[str, Any]], notes: tuple[Note, ...]) -> Outcome:
    """From each trial's label and prediction."""
    return Outcome(
        method=method,
        n_trials=len(pairs),
        accuracy=sum(label == prediction for label, prediction in pairs) / len(pairs),
        chance_accuracy=chance_accuracy(list(Counter(label for label, _ in pairs).values())),
        artifacts=tuple(note for note in notes if note.kind == "artifacts"),
        notes=tuple(note for note in notes if note.kind != "artifacts"),
    )
