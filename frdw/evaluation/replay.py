"""Holding the simulation against its Decoder, on the first test trials as they were recorded."""

import warnings
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from frdw.decoder.decision import Decision
from frdw.decoder.streaming import Decoder
from frdw.errors import SignalWarning
from frdw.method.itr import NO_ANSWER
from frdw.method.table import Decisions
from frdw.sources.base import Recording

_TOLERANCE = 5e-3  # of a probability. An exported network, or a GPU, rounds differently.


def replay(
    subject: str, decoder: Decoder, opening: Sequence[Recording], simulated: Decisions
) -> str | None:
    """Return a note if a Decoder, at the start of a session, decides otherwise than `simulated`."""
    with warnings.catch_warnings(action="ignore", category=SignalWarning):  # notes say it
        replayed = list(islice(stream_through(decoder, opening), len(simulated.predictions)))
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
    if not differing:
        return None
    return (
        f"Subject {subject}: the decoder disagrees with the simulation on {len(differing)} of the "
        f"first {len(replayed)} test trials ({', '.join(differing)}), so these scores may not hold "
        "live. Check that the model and the stopping rule draw no random numbers and keep no state."
    )


def stream_through(decoder: Decoder, recordings: Sequence[Recording]) -> Iterator[Decision]:
    """Push recordings and their cues, and yield a Decision for each cue."""
    for recording in recordings:
        decoder.reset()
        n_pushed = 0
        for cue, end in zip(recording.cues, [*recording.cues[1:], None], strict=True):
            decoder.push(recording.signal[:, n_pushed : max(cue, 0)])
            decoder.cue(samples_ago=max(-cue, 0))
            n_pushed = recording.signal.shape[1] if end is None else max(end, 0)
            decision = decoder.push(recording.signal[:, max(cue, 0) : n_pushed])
            yield decision or Decision(None, np.nan, 0, "unfinished")
