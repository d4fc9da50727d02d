"""Timing two ways of doing one thing."""

from collections.abc import Callable
from dataclasses import dataclass, field
from time import perf_counter

import torch

Work = Callable[[], object]


@dataclass(frozen=True)
class Samples:
    """What was measured, in its row's unit."""

    ours: list[float]
    baseline: list[float] = field(default_factory=list)
    case: str = ""  # tells a row's several measurements apart
    difference: float | None = None  # the largest between the two sides' probabilities


def time_ms(work: Work, device: str = "cpu") -> float:
    """Wall-clock time, with whatever the work left queued on a GPU."""
    _wait(device)
    started = perf_counter()
    work()
    _wait(device)
    return 1000 * (perf_counter() - started)


def in_turn(ours: Work, baseline: Work, device: str, rounds: int, calls: int = 1) -> Samples:
    """Alternate `calls` of each, so that a busy spell slows both. Warm both up beforehand."""
    samples = Samples([], [])
    for _ in range(rounds):
        samples.ours.extend(time_ms(ours, device) for _ in range(calls))
        samples.baseline.extend(time_ms(baseline, device) for _ in range(calls))
    return samples


def _wait(device: str) -> None:
    if device != "cpu":
        getattr(torch, device).synchronize()
