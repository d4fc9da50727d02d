"""The samples that a decoder has been given, ready to be cut into trials."""

import math

import numpy as np
from numpy.typing import ArrayLike

from frdw.decoder.history import History
from frdw.dsp.arrays import FloatArray, IntArray
from frdw.dsp.filters import RunningFilter
from frdw.dsp.quality import usable_lengths
from frdw.dsp.timing import to_samples
from frdw.errors import FrdwError
from frdw.method.settings import Settings

MAX_CUE_DELAY_S = 10.0
# No amplifier gives a thousand volts. Such a sample is damage, and would overflow the models.
_MAX_MICROVOLTS = 1e9


class Stream:
    """One recording's recent samples: unfiltered, and behind the filter if that is stateful."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.block_samples = math.ceil(settings.sfreq)  # `append` takes at most so many
        n_kept = max(settings.window_samples, settings.trial_samples)
        n_kept += abs(settings.start_samples) + to_samples(MAX_CUE_DELAY_S, settings.sfreq)
        n_kept += self.block_samples
        n_channels = len(settings.ch_names)
        self._raw = self._input = History((n_channels,), n_kept, np.float64)
        self._filter = None
        if settings.filter.is_stateful:
            self._input = History((len(settings.filter.bands), n_channels), n_kept, np.float32)
            self._filter = RunningFilter(settings.filter)

    @property
    def end(self) -> int:
        """How many samples have come."""
        return self._raw.end

    @property
    def shape(self) -> tuple[int, ...]:
        """That of a prefix, without its last axis."""
        return self._input.shape

    def checked(self, chunk: ArrayLike) -> FloatArray:
        """A user's chunk as an array (n_channels, n_samples), with NaN for damaged samples."""
        names = self._settings.ch_names
        try:
            samples = np.asarray(chunk, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise FrdwError(f"A chunk must be an array of numbers: {error}.") from error
        if samples.size == 0:
            return np.empty((len(names), 0))
        if samples.ndim != 2 or len(samples) != len(names):
            hint = " Transpose it." if samples.shape[1:] == (len(names),) else ""
            raise FrdwError(
                f"A chunk must have the shape ({len(names)}, n_samples), a row for each of "
                f"{', '.join(names)}, but this one has {samples.shape}.{hint}"
            )
        sound = np.abs(samples) < _MAX_MICROVOLTS
        return samples if sound.all() else np.where(sound, samples, np.nan)

    def append(self, block: FloatArray) -> None:
        self._raw.append(block)
        if self._filter is not None:
            self._input.append(self._filter.push(block))

    def holds(self, start: int) -> bool:
        """Whether this sample is recent enough to be still here."""
        return start >= self._raw.first

    def prefix(self, start: int, n_samples: int) -> tuple[FloatArray, IntArray]:
        """A trial's samples as a `Pipeline` takes them, and each channel's usable length."""
        n_usable = usable_lengths(self._raw.view(start, n_samples), self._settings.sfreq)
        return self._input.view(start, n_samples), n_usable
