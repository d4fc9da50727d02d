"""The recent past of a stream, in constant memory."""

from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from frdw.dsp.arrays import FloatArray


class History:
    """At least the last `n_kept` samples of (*shape, n), addressed by their place in the stream."""

    def __init__(self, shape: tuple[int, ...], n_kept: int, dtype: DTypeLike) -> None:
        self.shape, self._n_kept, self._dtype = shape, n_kept, dtype
        self.first = 0  # the oldest sample held
        self.end = 0  # how many have been appended

    @cached_property
    def _samples(self) -> FloatArray:
        """Made when a stream begins, for a job holds a decoder for every subject."""
        # Twice the room, so that samples stay contiguous and are moved only now and then.
        return np.zeros((*self.shape, 2 * self._n_kept), dtype=self._dtype)

    def append(self, chunk: FloatArray) -> None:
        """Add at most `n_kept` samples."""
        n_held, n_new = self.end - self.first, chunk.shape[-1]
        if n_held + n_new > self._samples.shape[-1]:
            self._samples[..., : self._n_kept] = self._samples[..., n_held - self._n_kept : n_held]
            self.first, n_held = self.end - self._n_kept, self._n_kept
        self._samples[..., n_held : n_held + n_new] = chunk
        self.end += n_new

    def view(self, start: int, n_samples: int) -> FloatArray:
        return self._samples[..., start - self.first : start - self.first + n_samples]
