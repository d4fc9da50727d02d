"""Holding the simulation against its Decoder, on the first test trials as they were recorded."""

import warnings
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from frdw.data.datamodules import FoldData
from frdw.decoder.decision import Decision
from frdw.decoder.streaming import Decoder
from frdw.errors import SignalWarning
from frdw.evaluation.scores import FoldResult
from frdw.method.itr import NO_ANSWER
from frdw.notes import Note, about
from frdw.sources.base import Recording

_TOLERANCE = 5e-3  # of a probability. An exported network, or a GPU, rounds differently.


def replay(decoder: Decoder, data: FoldData, fold: FoldResult) -> list[Note]:
    """Return a note if a Decoder, at the start of a session, decides otherwise than `fold`."""
    opening = data.prepared.load(data.subject, data.options.fold).opening
    n_labelled = len(data.test_trials) if decoder.continual else 0
    return compare_opening(decoder, data.subject, opening, fold, n_labelled)


def compare_opening(
    decoder: Decoder, subject: str, opening: Sequence[Recording], fold: FoldResult, n_labelled: int
) -> list[Note]:
    """The same for these recordings. The decoder learns from the first `n_labelled` trials."""
    assert fold.stream is not None
    labels = [decoder.classes[label] for label in fold.stream.labels[:n_labelled]]
    simulated = fold.stream.decide(fold.tuned.rule)
    with warnings.catch_warnings(action="ignore", category=SignalWarning):  # notes say it
        replayed = list(
            islice(stream_through(decoder, opening, labels), len(simulated.predictions))
        )
    differing = []
    for i, decision in enumerate(replayed):
        label = NO_ANSWER if decision.label is None else decoder.classes.index(decision.label)
        is_same = label == simulated.predictions[i] and decision.n_samples == simulated.n_samples[i]
        confidences = decision.confidence, simulated.confidences[i]
        is_close = np.isclose(*confidences, rtol=0, atol=_TOLERANCE, equal_nan=True)
        # Rounding alone can tip a probability that lies on the threshold.
        is_on_edge = np.abs(np.subtract(confidences, decoder.tau)).min() < 1e-5
        if not (is_same and is_close) and not is_on_edge:
            differing.append(str(i + 1))
    text = (
        f"the decoder disagrees with the simulation on {len(differing)} of the first "
        f"{len(replayed)} test trials ({', '.join(differing)}), so these scores may not hold live. "
        "Check that your model and other parts draw no random numbers and keep no hidden state."
    )
    return [about(subject, "model", text)] if differing else []


def stream_through(
    decoder: Decoder, recordings: Sequence[Recording], labels: Sequence[str] = ()
) -> Iterator[Decision]:
    """Push recordings and their cues, and yield a Decision for each cue.

    `labels` are those of the first trials, which are learnt from once they are decided.
    """
    to_learn = iter(labels)
    for recording in recordings:
        decoder.reset()
        n_pushed = 0
        for cue, end in zip(recording.cues, [*recording.cues[1:], None], strict=True):
            decoder.push(recording.signal[:, n_pushed : max(cue, 0)])
            decoder.cue(samples_ago=max(-cue, 0))
            n_pushed = recording.signal.shape[1] if end is None else max(end, 0)
            decision = decoder.push(recording.signal[:, max(cue, 0) : n_pushed])
            label = next(to_learn, None)
            if decision and label is not None:
                decoder.learn(label)
            yield decision or Decision(None, np.nan, 0, "unfinished")
