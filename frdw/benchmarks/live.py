"""The row about a live stream: the delays of a decoder from `frdw.fit`, at many channels."""

import math
from collections.abc import Iterator
from functools import partial

import frdw
from frdw.benchmarks.timing import Samples, time_ms
from frdw.benchmarks.workload import MIN_SAMPLES, STEP, Workload
from frdw.decoder.streaming import Decoder
from frdw.method.stopping import StoppingRule
from frdw.sources.base import Recording


def push(load: Workload, device: str) -> Iterator[Samples]:
    """The fitted rule may stop early, so the slowest update is also sought in trials run to N."""
    subject = partial(
        frdw.dataset, "synthetic", n_subjects=1, n_channels=load.size(load.shape.n_channels, 4)
    )
    decoder = frdw.fit(subject(n_train=20, n_test=20), recipe="fast", window=load.shape.n_times)
    # A session of another size has other signals.
    recording = subject(n_train=2, n_test=load.size(12, 2)).load("1").test[0]
    deciding, others = _play(decoder.with_rule(), recording)
    at_last, others_to_last = _play(
        decoder.with_rule(StoppingRule(MIN_SAMPLES, math.inf)), recording
    )
    yield Samples(deciding, case="deciding")
    yield Samples([max(deciding + others + at_last + others_to_last)], case="slowest")


def _play(decoder: Decoder, recording: Recording) -> tuple[list[float], list[float]]:
    """The milliseconds of the updates that decide, and of all others, pauses included.

    An update is the push of one chunk, with the `cue` that falls in it.
    """
    statuses = []

    def update(start: int, cues: list[int]) -> None:
        decision = decoder.push(recording.signal[:, start : start + STEP])
        statuses.append(decision.status if decision else None)
        for cue in cues:
            decoder.cue(samples_ago=start + STEP - cue)

    deciding, others = [], []
    for start in range(0, recording.signal.shape[1] - STEP + 1, STEP):
        cues = [cue for cue in recording.cues.tolist() if start <= cue < start + STEP]
        ms = time_ms(partial(update, start, cues))
        if statuses[-1] == "decided":
            deciding.append(ms)
        else:
            others.append(ms)
    if len(deciding) != len(recording.cues):
        raise frdw.FrdwError(
            f"In push, only {len(deciding)} of {len(recording.cues)} trials were decided, "
            "so its times mean nothing. Please report this as a bug."
        )
    return deciding, others
