"""A synthetic person at a synthetic amplifier, who follows the cues most of the time."""

import time
from collections import deque

import numpy as np
from mne_lsl.lsl import local_clock
from scipy import signal

from frdw.dsp.arrays import FloatArray

# Each electrode's place, to the right and to the front of Cz, in steps of the 10-10 system.
_PLACES = {
    **{"C3": (-2, 0), "C4": (2, 0), "Cz": (0, 0), "FC3": (-2, 1)},
    **{"FC4": (2, 1), "CP3": (-2, -1), "CP4": (2, -1), "Pz": (0, -2)},
}
# The rhythm that each class weakens: left hand, right hand, feet, and a fourth.
_SOURCES = np.array([(2, 0), (-2, 0), (0, 0), (0, -2)])
_REACTION_S = (0.3, 0.6)
_LEFT_OF_RHYTHM = (0.3, 0.55)
_LAPSES = 0.15  # trials in which the mind wanders
_RHYTHM_UV, _NOISE_UV, _HUM_UV = 9.0, 6.0, 45.0
_CHUNK_S = 0.02


class Person:
    """An `Amplifier`. Pz hums, to show what a poor contact looks like."""

    def __init__(self, speed: float, seed: int = 0) -> None:
        self.title, self.sfreq, self.speed = "synthetic person", 250.0, speed
        self.ch_names, self.lost = tuple(_PLACES), False
        self.units: set[str | None] = {"uV"}
        self.backlog: deque[tuple[FloatArray, FloatArray]] = deque()
        self._noise, self._mind = np.random.default_rng(seed).spawn(2)
        distances = np.linalg.norm(np.array(list(_PLACES.values()))[:, None] - _SOURCES, axis=-1)
        self._mixing = np.exp(-(distances**2) / 3)
        self._rhythms = _Noise((9, 13), 2, len(_SOURCES), self.sfreq, self._noise)
        self._background = _Noise((1, 12), 1, len(_PLACES), self.sfreq, self._noise)
        self._imagery = 0, 0.0, 0.0, 1.0  # source, from, until, and what is left of its rhythm
        self._origin: float | None = None
        self._n_made = 0

    def imagine(self, index: int, time_s: float, duration_s: float) -> None:
        """Respond to the cue of a class, given at a time on this amplifier's clock."""
        mind = self._mind
        left = 1.0 if mind.random() < _LAPSES else mind.uniform(*_LEFT_OF_RHYTHM)
        start_s = time_s + mind.uniform(*_REACTION_S)
        self._imagery = index % len(_SOURCES), start_s, time_s + duration_s + 0.3, left

    def pull(self, timeout_s: float) -> bool:
        self._origin = self._origin or local_clock()
        time.sleep(min(_CHUNK_S, timeout_s))
        n_due = int((local_clock() - self._origin) * self.speed * self.sfreq) + 1
        if n_due <= self._n_made:
            return False
        times = self._origin + np.arange(self._n_made, n_due) / self.sfreq
        self._n_made = n_due
        self.backlog.append((self.samples_at(times), times))
        return True

    def samples_at(self, times: FloatArray) -> FloatArray:
        """The next samples (n_channels, n), in microvolts."""
        source, start_s, stop_s, left = self._imagery
        rhythms = _RHYTHM_UV * self._rhythms.take(len(times))
        rhythms[source, (times >= start_s) & (times < stop_s)] *= left
        samples = self._mixing @ rhythms + _NOISE_UV * self._background.take(len(times))
        samples[-1] += _HUM_UV * np.sin(2 * np.pi * 50 * times)
        return samples

    def correction_s(self) -> float:
        return 0.0

    def close(self) -> None:
        self.backlog.clear()


class _Noise:
    """Endless band-passed noise with an RMS of 1."""

    def __init__(
        self, band: tuple[int, int], order: int, n_rows: int, sfreq: float, rng: np.random.Generator
    ) -> None:
        self._sos, self._rng = signal.butter(order, band, "bandpass", fs=sfreq, output="sos"), rng
        self._gain = np.linalg.norm(signal.sosfilt(self._sos, signal.unit_impulse(2000)))
        self._state = np.zeros((len(self._sos), n_rows, 2))

    def take(self, n_samples: int) -> FloatArray:
        white = self._rng.normal(size=(n_samples, self._state.shape[1])).T
        noise, self._state = signal.sosfilt(self._sos, white, zi=self._state)
        return noise / self._gain
