"""Seeded motor-imagery-like EEG, so that everything runs with no download."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from frdw.dsp.arrays import FloatArray, IntArray
from frdw.errors import FrdwError
from frdw.sources.base import Layout, Recording, Recordings, Source
from frdw.storage import digest

_CLASSES = ("left_hand", "right_hand", "feet", "tongue")
_CHANNELS = ("C3", "C4", "Cz", "FC3", "FC4", "CP3", "CP4", "Pz")
_TRIALS_PER_RUN = 40
_IMAGERY_S = 4.0
_REST_S = (1.5, 2.5)
_RAMP_S = 0.5
_RHYTHM = 0.8  # the rhythms' amplitude at rest, against 1 for the noise
_WEAKENING = (0.32, 0.14)  # the share of amplitude lost in imagery: mean, and SD across trials
_MICROVOLTS = 10.0
_MAX_VALUES = 200_000_000  # a subject: 1.6 GB


@dataclass(frozen=True, kw_only=True)
class Synthetic(Source):
    """Hidden sources of 1/f noise, mixed differently for each subject.

    One source for each class also carries mu and beta rhythms, which weaken while that class is
    imagined.
    """

    name: str = "synthetic"
    n_subjects: Annotated[int, Field(gt=0, le=1000)] = 3
    n_channels: Annotated[int, Field(ge=2, le=256)] = 8
    n_classes: Annotated[int, Field(ge=2)] = 2
    n_train: Annotated[int, Field(gt=0)] = 80
    n_test: Annotated[int, Field(gt=0)] = 60
    sfreq: Annotated[float, Field(ge=64, le=10_000)] = 250.0
    seed: Annotated[int, Field(ge=0)] = 0

    def __post_init__(self) -> None:
        if self.n_classes > self.n_channels:
            raise FrdwError(
                f"dataset.n_classes={self.n_classes} needs a channel for each class. "
                f"Set dataset.n_channels to {self.n_classes} or more."
            )
        seconds = (self.n_train + self.n_test) * (_IMAGERY_S + _REST_S[1])
        if seconds * self.sfreq * self.n_channels > _MAX_VALUES:
            raise FrdwError(
                f"A synthetic subject holds at most {_MAX_VALUES:,} values. "
                "Lower dataset.n_train, n_test, n_channels or sfreq."
            )

    def layout(self, needed: tuple[str, ...]) -> Layout:
        return Layout(
            subjects=tuple(str(n + 1) for n in range(self.n_subjects)),
            classes=_names(_CLASSES, "class_", self.n_classes),
            ch_names=_names(_CHANNELS, "E", self.n_channels),
            sfreq=float(self.sfreq),
            available_s=(0.0, _IMAGERY_S),
        )

    def fingerprint(self, subject: str) -> str:
        sizes = (self.n_channels, self.n_classes, self.n_train, self.n_test, float(self.sfreq))
        return digest("synthetic", subject, self.seed, sizes)

    def load(self, subject: str) -> Recordings:
        # A stream each, so that the size of one side leaves the other as it was.
        person, train, test = np.random.default_rng([self.seed, int(subject)]).spawn(3)
        mixing = self._mixing(person)
        mu_hz = person.uniform(9.5, 11.5)
        return Recordings(
            train=self._session(train, self.n_train, mixing, mu_hz),
            test=self._session(test, self.n_test, mixing, mu_hz),
        )

    def _mixing(self, rng: np.random.Generator) -> FloatArray:
        """(n_channels, n_sources): a head common to all, then this subject's own distortion.

        The stretch and the gain are what Euclidean alignment can undo. The twist it cannot.
        """
        n = self.n_channels
        head = np.linalg.qr(np.random.default_rng([self.seed, 0]).normal(size=(n, n)))[0]
        twist = np.eye(n) + 0.15 * rng.normal(size=(n, n)) / np.sqrt(n)
        axes = np.linalg.qr(rng.normal(size=(n, n)))[0]
        stretch = (axes * np.geomspace(0.4, 2.5, n)) @ axes.T
        gain = _MICROVOLTS * 2 ** rng.uniform(-1, 1)
        return gain * stretch @ twist @ head

    def _session(
        self, rng: np.random.Generator, n_trials: int, mixing: FloatArray, mu_hz: float
    ) -> tuple[Recording, ...]:
        # Shuffled block by block, as in a real protocol, so any stretch holds every class.
        blocks = np.tile(np.arange(self.n_classes), (-(-n_trials // self.n_classes), 1))
        labels = rng.permuted(blocks, axis=1).ravel()[:n_trials]
        runs = np.array_split(labels, -(-n_trials // _TRIALS_PER_RUN))
        return tuple(self._run(rng, run, mixing, mu_hz) for run in runs)

    def _run(
        self, rng: np.random.Generator, labels: IntArray, mixing: FloatArray, mu_hz: float
    ) -> Recording:
        n_imagery = round(_IMAGERY_S * self.sfreq)
        rests = np.round(rng.uniform(*_REST_S, len(labels)) * self.sfreq).astype(np.int64)
        cues = np.cumsum(rests + n_imagery) - n_imagery
        n_times = int(cues[-1]) + n_imagery + round(_REST_S[1] * self.sfreq)

        n_fft = 1 << (n_times - 1).bit_length()
        hz = np.fft.rfftfreq(n_fft, 1 / self.sfreq)
        pink = np.maximum(hz, 1.0) ** -0.5
        peaks = _bump(hz, mu_hz, 1.5) + 0.5 * _bump(hz, 2 * mu_hz, 3.0)
        sources = _noise(rng, pink, self.n_channels)[:, :n_times]
        rhythms = _RHYTHM * _noise(rng, peaks, self.n_classes)[:, :n_times]

        from_edge = np.minimum(np.arange(n_imagery), np.arange(n_imagery)[::-1])
        ramp = np.minimum(from_edge / (_RAMP_S * self.sfreq), 1.0)
        depths = np.clip(rng.normal(*_WEAKENING, len(labels)), 0.0, 0.9)
        for cue, label, depth in zip(cues, labels, depths, strict=True):
            rhythms[label, cue : cue + n_imagery] *= 1 - depth * ramp
        sources[: self.n_classes] += rhythms
        return Recording(signal=mixing @ sources, cues=cues, labels=labels)


def _names(known: tuple[str, ...], prefix: str, count: int) -> tuple[str, ...]:
    return tuple(known[n] if n < len(known) else f"{prefix}{n + 1}" for n in range(count))


def _bump(hz: FloatArray, centre_hz: float, width_hz: float) -> FloatArray:
    return np.exp(-0.5 * ((hz - centre_hz) / width_hz) ** 2)


def _noise(rng: np.random.Generator, amplitudes: FloatArray, n_rows: int) -> FloatArray:
    """Gaussian noise (n_rows, n_fft) of unit variance, from its amplitude at each rfft bin."""
    real, imaginary = rng.normal(size=(2, n_rows, len(amplitudes)))
    noise = np.fft.irfft((real + 1j * imaginary) * amplitudes)
    return noise / noise.std(axis=1, keepdims=True)
