"""The samples that a decoder has been given, ready to be cut into trials."""

import math

import numpy as np
from numpy.typing import ArrayLike

from frdw.decoder.history import History
from frdw.dsp.arrays import FloatArray, IntArray
from frdw.dsp.quality import usable_lengths, without_damage
from frdw.dsp.timing import to_samples
from frdw.errors import FrdwError
from frdw.method.preprocessing import Preprocessor
from frdw.method.settings import Settings

MAX_CUE_DELAY_S = 10.0


class Stream:
    """One recording's recent preprocessed samples, also behind the filter if that is stateful."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.block_samples = math.ceil(settings.sfreq)  # `append` takes at most so many
        n_kept = max(settings.window_samples, settings.trial_samples)
        n_kept += abs(settings.start_samples) + to_samples(MAX_CUE_DELAY_S, settings.sfreq)
        n_kept += self.block_samples
        n_channels = len(settings.ch_names)
        self._raw = self._input = History((n_channels,), n_kept, np.float64)
        self._filter = None
        self._preprocessor = settings.preprocessing and Preprocessor(settings.preprocessing)
        self._n_pushed = 0  # at the recorded rate
        if settings.filter.is_stateful:
            self._input = History((len(settings.filter.bands), n_channels), n_kept, np.float32)
            self._filter = settings.filter.running()

    @property
    def end(self) -> int:
        """How many samples have come."""
        return self._raw.end

    @property
    def shape(self) -> tuple[int, ...]:
        """That of a prefix, without its last axis."""
        return self._input.shape

    def position(self, samples_ago: int) -> int:
        """The place in this stream of the recorded sample that was pushed so long ago."""
        return self._settings.from_input(self._n_pushed - samples_ago)

    def preprocessed(self, chunk: ArrayLike) -> FloatArray:
        """Check and preprocess a user's next chunk, all of which must then go to `append`."""
        samples = self._checked(chunk)
        self._n_pushed += samples.shape[1]
        return self._preprocessor.push(samples) if self._preprocessor else samples

    def _checked(self, chunk: ArrayLike) -> FloatArray:
        names = self._settings.input_ch_names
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
        return without_damage(samples)

    def append(self, block: FloatArray) -> None:
        self._raw.append(block)
        if self._filter is not None:
            self._input.append(self._filter.push(block))

    def holds(self, start: int) -> bool:
        """Whether this sample is recent enough to be still here."""
        return start >= self._raw.first

    def prefix(self, start: int, n_samples: int) -> tuple[FloatArray, IntArray]:
        """A trial's samples as a `Pipeline` takes them, and each channel's usable length."""
        raw = self._raw.view(start, n_samples)
        n_usable = usable_lengths(raw, self._settings.sfreq)
        if self._filter is not None:
            return self._input.view(start, n_samples), n_usable
        # Rounded as in `Trials.raw`, because an adapter's optimizer would magnify any difference.
        return (raw - raw[:, :1]).astype(np.float32), n_usable
