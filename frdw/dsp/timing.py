"""Samples and seconds."""

import math

PAPER_SFREQ = 250.0


def to_samples(seconds: float, sfreq: float) -> int:
    """The nearest sample; halves go up, so that a span's length does not depend on its start."""
    return math.floor(seconds * sfreq + 0.5)


def at_rate(samples_at_250: int, sfreq: float) -> int:
    """The number of samples at `sfreq` that lasts as long as this many do at the paper's rate."""
    return max(1, to_samples(samples_at_250 / PAPER_SFREQ, sfreq))
