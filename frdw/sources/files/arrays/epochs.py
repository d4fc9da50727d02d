"""Files of epochs, laid end to end so that they read like any recording."""

from collections.abc import Sequence

import numpy as np

from frdw.dsp.arrays import FloatArray
from frdw.dsp.timing import to_samples
from frdw.sources.files.contents import Epoching, Marker, Parsed


def join_epochs(
    epochs: FloatArray, labels: Sequence[str], sfreq: float, tmin: float, ch_names: list[str]
) -> Parsed:
    """Join epochs (n_epochs, n_channels, n_times) that start `tmin` seconds after their cues."""
    _, n_channels, n_times = epochs.shape
    start = to_samples(tmin, sfreq)
    with np.errstate(invalid="ignore", over="ignore"):
        values = np.ascontiguousarray(epochs.transpose(1, 0, 2), float).reshape(n_channels, -1)
    markers = [Marker(index * n_times - start, label) for index, label in enumerate(labels)]
    return Parsed(values, sfreq, ch_names, markers, epoching=Epoching(n_times, start))
