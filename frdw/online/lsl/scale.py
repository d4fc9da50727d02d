"""A stream's numbers as microvolts."""

import math
from collections.abc import Callable

import numpy as np

from frdw.conventions.units import MICROVOLTS_PER, band_amplitude, choose_unit
from frdw.dsp.arrays import FloatArray
from frdw.dsp.filters import finite_samples
from frdw.errors import FrdwError

# A stream may open with a ramp or with padding, so one second does not settle a doubt.
_AGREEING_S = 5


class Scale:
    """Checks the unit against the amplitude of the first seconds, or else guesses it from that."""

    def __init__(
        self,
        title: str,
        sfreq: float,
        units: set[str | None],
        forced: str | None,
        say: Callable[[str], None],
    ) -> None:
        if len(units - {None}) > 1 and not forced:
            raise FrdwError(
                f"The EEG {title} gives its channels different units. "
                "Correct them, or name the true one with --unit."
            )
        self._title, self._sfreq, self._forced, self._say = title, sfreq, forced, say
        self._declared = forced or next(iter(units - {None}), None)
        self._unit = self._declared
        self._settled = False
        self._first: FloatArray | None = None
        self._verdict, self._n_agreeing = self._declared, 0
        self._unjudged: list[FloatArray] = []
        self._held: list[tuple[FloatArray, FloatArray]] = []

    @property
    def in_doubt(self) -> bool:
        """Whether the latest second contradicted the stream's unit."""
        return self._verdict != self._unit

    def convert(
        self, samples: FloatArray, times: FloatArray
    ) -> tuple[FloatArray, FloatArray] | None:
        """Microvolts and their timestamps; None while samples wait for the first guess."""
        if not self._settled:
            self._listen(samples)
            self._held.append((samples, times))
            if self._unit is None and sum(len(part) for _, part in self._held) < 2 * self._sfreq:
                return None
            samples, times = (np.concatenate(a, axis=-1) for a in zip(*self._held, strict=True))
            self._held = []
        if self._unit is None:
            # Constant values are no EEG in any unit. They pass, so that a railed amplifier shows.
            self._first = samples[:, :1] if self._first is None else self._first
            return np.where((samples == self._first).all(axis=0), samples, np.nan), times
        with np.errstate(over="ignore"):
            return samples * MICROVOLTS_PER[self._unit], times

    def _listen(self, samples: FloatArray) -> None:
        finite = samples[:, finite_samples(samples)]
        signal, n_second = np.concatenate([*self._unjudged, finite], axis=1), round(self._sfreq)
        while signal.shape[1] >= n_second and not self._settled:
            second, signal = signal[:, :n_second], signal[:, n_second:]
            if 0 < band_amplitude(second, self._sfreq) < math.inf:
                self._judge(second)
        self._unjudged = [signal]

    def _judge(self, second: FloatArray) -> None:
        choice = choose_unit(second, self._sfreq, declared=self._declared, forced=self._forced)
        self._n_agreeing = 1 + (self._n_agreeing if choice.unit == self._verdict else 0)
        self._verdict = choice.unit
        self._settled = choice.note is None or self._n_agreeing >= _AGREEING_S
        if self._declared is None:
            if choice.unit != self._unit:
                self._say(f"{choice.note} --unit sets it.")
            self._unit = choice.unit
        elif self._settled and self.in_doubt:
            raise FrdwError(
                f"The EEG {self._title} says it is in {self._unit}, but its amplitude is that of "
                f"EEG in {choice.unit}. Name the true unit, as in --unit {choice.unit}."
            )
        elif self._settled and choice.note:
            self._say(f"{choice.note} Check the electrodes, or name the unit with --unit.")
