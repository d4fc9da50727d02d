"""Finding lost samples by a board's packet counter."""

import numpy as np

from frdw.dsp.arrays import FloatArray, IntArray

_LEARNING_S = 2.0
# A counter is not believed if the samples that it misses would take this much longer than the
# clock allows.
_AHEAD_S = 0.3
_MAX_GAP_S = 10.0  # longer ones are left to the timestamps


class PacketCounter:
    """Puts NaN where a board's counter skips.

    Boards count in steps of one or two, for each sample or for several, and start again at various
    limits. So the pattern is learnt from the first seconds. If the counter has none, or contradicts
    the clock, samples pass unchanged, and only their timestamps can show a gap.
    """

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self._first_blocks: list[tuple[FloatArray, FloatArray]] | None = []
        self._step = 0.0  # between two packets; zero while the counter is not believed
        self._packet_samples = 1
        self._lowest, self._highest = np.inf, -np.inf
        self._last_count = self._last_time = 0.0

    def fill(
        self, samples: FloatArray, times: FloatArray, counts: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return samples (n_channels, n) and their timestamps, with the lost ones added."""
        counts = np.nan_to_num(counts, posinf=0, neginf=0)
        self._lowest = min(self._lowest, counts.min())
        self._highest = max(self._highest, counts.max())
        last_count, last_time = self._last_count, self._last_time
        self._last_count, self._last_time = counts[-1], times[-1]
        if not self._step:
            self._learn(times, counts)
            return samples, times
        n_lost = self._n_lost(np.append(last_count, counts))
        if not n_lost.any() or self._outruns_clock(n_lost, times[-1] - last_time):
            return samples, times
        places = np.arange(len(times)) + n_lost.cumsum()
        filled = np.full((len(samples), places[-1] + 1), np.nan)
        filled[:, places] = samples
        known = np.append(-1, places), np.append(last_time, times)
        return filled, np.interp(np.arange(places[-1] + 1), *known)

    def _n_lost(self, counts: FloatArray) -> IntArray:
        """The samples that are missing between each count and the next."""
        steps = np.diff(counts)
        steps[steps < 0] += self._highest - self._lowest + self._step
        n_lost = np.maximum(np.round(steps / self._step) - 1, 0) * self._packet_samples
        return np.where(n_lost <= _MAX_GAP_S * self._sfreq, n_lost, 0).astype(np.int64)

    def _learn(self, new_times: FloatArray, new_counts: FloatArray) -> None:
        blocks = self._first_blocks
        if blocks is None:
            return
        blocks.append((new_times, new_counts))
        # From the first block's last sample, for only a burst's last timestamp is true.
        first = len(blocks[0][0]) - 1
        if sum(len(times) for times, _ in blocks) - first < _LEARNING_S * self._sfreq:
            return
        self._first_blocks = None
        times, counts = (np.concatenate(parts)[first:] for parts in zip(*blocks, strict=True))
        steps = np.diff(counts)
        if np.count_nonzero(steps > 0) < 10:
            return
        self._step = float(np.median(steps[steps > 0]))
        self._packet_samples = int(np.median(np.diff(np.flatnonzero(steps))))
        if self._outruns_clock(self._n_lost(counts), times[-1] - times[0]):
            self._step = 0.0

    def _outruns_clock(self, n_lost: IntArray, elapsed_s: float) -> bool:
        """Whether there was no time for so many lost samples. `n_lost` is for each that came."""
        lost_s = n_lost.sum() / self._sfreq
        return bool(min(lost_s, lost_s + len(n_lost) / self._sfreq - elapsed_s) > _AHEAD_S)
