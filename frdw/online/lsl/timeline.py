"""From timestamps to sample numbers, telling lost samples from late ones.

Many amplifiers stamp a chunk when it reaches the computer, so their timestamps jitter, come in
bursts, stall and catch up, and their clock is never quite at the nominal rate. A line fitted to
the last seconds says when each sample is due. Samples that are later than the stream's own jitter
explains are held back: if the delay is made up they go on unchanged, and if it stays, it is a gap.
"""

from collections.abc import Iterator

import numpy as np

from frdw.dsp.arrays import FloatArray

_WARM_UP_S = 1.0  # no gap is called before the jitter is known
_WARM_UP_CHUNKS = 10
_FIT_S = 10.0
_REFIT_S = 0.5
_FIT_POINTS = 500
_CONFIRM_S = 0.5  # a delay that lasts this long, and for three chunks, is a gap
_MAX_HOLD_S = 3.0
_MAX_GAP_S = 10.0  # after a longer one, or a step back in time, the count starts again
_MAX_STEP_BACK_S = 1.0
_MAX_DRIFT = 0.03
_RATE_AFTER_S = 4.0


class Timeline:
    """Numbers the samples of one stream, lost ones included."""

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self.n_lost = 0
        self._held: tuple[FloatArray, FloatArray] | None = None
        self._restart()

    def _restart(self) -> None:
        self.n_samples = 0
        self.measured_sfreq = self._sfreq
        self._origin, self._period = 0.0, 1 / self._sfreq
        self._tolerance = self._earliest = 0.0  # seconds off the line
        self._n_confirm = round(_CONFIRM_S * self._sfreq)
        self._seen = np.empty((2, 0))  # recent samples' numbers and timestamps
        self._fitted_at = 0

    def sample_at(self, time: float) -> int:
        return round((time - self._origin) / self._period)

    def time_of(self, sample: int) -> float:
        return self._origin + sample * self._period

    def push(self, samples: FloatArray, times: FloatArray) -> Iterator[FloatArray | None]:
        """Take (n_channels, n) and yield what is settled, with NaN for lost samples.

        None says that the stream broke: the next sample is number 0 again.
        """
        times = np.where(np.isfinite(times), times, 0.0)
        if self._held is not None:
            samples = np.concatenate([self._held[0], samples], axis=1)
            times = np.concatenate([self._held[1], times])
            self._held = None
        n_warm_up, n_hold = round(_WARM_UP_S * self._sfreq), round(_MAX_HOLD_S * self._sfreq)
        while len(times):
            if self.n_samples < n_warm_up:
                n_settled = min(len(times), n_warm_up - self.n_samples)
            else:
                ahead = times[:n_hold]
                delays = ahead - self.time_of(self.n_samples) - self._period * np.arange(len(ahead))
                n_settled = self._count_settled(delays)
                if not n_settled:
                    if len(delays) < n_hold and not self._lasts(delays):
                        self._held = samples, times
                        return
                    yield self._skip(delays, len(samples))
                    continue
            self._accept(times[:n_settled])
            yield samples[:, :n_settled]
            samples, times = samples[:, n_settled:], times[n_settled:]
            self._refit_if_due()

    def _count_settled(self, delays: FloatArray) -> int:
        """Up to the last sample that is on time, but no further than the line can be trusted."""
        on_time = (delays <= self._tolerance) & (delays > -_MAX_STEP_BACK_S - self._tolerance)
        places = np.flatnonzero(on_time)
        if not len(places):
            return 0
        near = int(np.searchsorted(places, _REFIT_S * self._sfreq))
        return int(places[max(near - 1, 0)]) + 1

    def _lasts(self, delays: FloatArray) -> bool:
        if len(delays) < self._n_confirm:
            return False
        # After a stall the delay falls as the stream catches up. After a gap it is level.
        size = self._n_confirm // 3
        lows = delays[len(delays) % size :].reshape(-1, size).min(axis=1)
        level_s = min(self._tolerance, 0.25 * size * self._period)
        n_level = 6 if lows[0] - lows.min() > level_s else 3
        return len(lows) >= n_level and bool(np.ptp(lows[-n_level:]) <= level_s)

    def _skip(self, delays: FloatArray, n_channels: int) -> FloatArray | None:
        """Account for a lasting delay, so that the least late of these samples is on time."""
        gap_s = float(delays.min()) - self._earliest
        if not 0 < gap_s <= _MAX_GAP_S:
            self._restart()
            return None
        n_lost = max(round(gap_s / self._period), 1)
        # A gap need not be a whole number of samples.
        rest_s = gap_s - n_lost * self._period
        self._origin += rest_s
        self._seen[1] += rest_s
        self.n_samples += n_lost
        self.n_lost += n_lost
        return np.full((n_channels, n_lost), np.nan)

    def _accept(self, times: FloatArray) -> None:
        numbers = np.arange(self.n_samples, self.n_samples + len(times))
        kept = self._seen[:, -round(_FIT_S * self._sfreq) :]
        self._seen = np.concatenate([kept, [numbers, times]], axis=1)
        warming_up = self.n_samples < round(_WARM_UP_S * self._sfreq)
        self.n_samples += len(times)
        if warming_up:
            self._fit()

    def _refit_if_due(self) -> None:
        if self.n_samples - self._fitted_at >= _REFIT_S * self._sfreq:
            self._fit()

    def _fit(self) -> None:
        """By medians and quantiles, which a stall or a wild timestamp does not move."""
        self._fitted_at = self.n_samples
        nominal = 1 / self._sfreq
        numbers, times = self._seen
        steps = np.diff(times) - self._period * np.diff(numbers)
        edges = np.flatnonzero(np.abs(steps) > 0.25 * nominal)
        # Of samples that were stamped together, only the last was stamped when it was new.
        ends = np.flatnonzero(steps > -0.75 * nominal)
        if not len(ends):
            ends = np.array([len(times) - 1])
        chunk = len(times) / len(ends)
        if len(edges) > 2 or (len(edges) and self.n_samples < _RATE_AFTER_S * self._sfreq):
            chunk = max(chunk, _median(np.diff(edges, prepend=-1)))
        self._n_confirm = round(max(_CONFIRM_S * self._sfreq, 3 * chunk))
        ends = ends[:: 1 + len(ends) // _FIT_POINTS]
        numbers, times = numbers[ends], times[ends]

        if (half := len(ends) // 2) and self.n_samples >= round(_WARM_UP_S * self._sfreq):
            spans = times[-half:] - times[:half], numbers[-half:] - numbers[:half]
            period = _median(spans[0] / spans[1])
            self._period = min(max(period, nominal * (1 - _MAX_DRIFT)), nominal * (1 + _MAX_DRIFT))
            if period > 0 and self._seen.shape[1] >= _RATE_AFTER_S * self._sfreq:
                self.measured_sfreq = 1 / period
        origins = np.sort(times - self._period * numbers)
        low, middle, high = (float(origins[int(q * len(origins))]) for q in (0.1, 0.5, 0.75))
        self._origin, self._earliest = middle, low - middle
        self._tolerance = (high - middle) + 2 * (high - low) + 0.6 * nominal
        if self.n_samples < min(_WARM_UP_CHUNKS * chunk, _FIT_S * self._sfreq):
            self._tolerance = _MAX_GAP_S


def _median(values: np.ndarray) -> float:
    # NumPy's own takes longer than a decision.
    return float(np.sort(values)[len(values) // 2])
