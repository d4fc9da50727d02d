"""A stream's numbers as microvolts."""

import math
from collections.abc import Callable

import numpy as np

from frdw.conventions.units import MICROVOLTS_PER, band_amplitude, choose_unit
from frdw.dsp.arrays import FloatArray
from frdw.errors import FrdwError


class Scale:
    """Checks the unit against the first second that has a signal, or else guesses it from that."""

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
        self._unit = forced or next(iter(units - {None}), None)
        self._unchecked: list[tuple[FloatArray, FloatArray]] | None = []

    def convert(
        self, samples: FloatArray, times: FloatArray
    ) -> tuple[FloatArray, FloatArray] | None:
        """Microvolts and their timestamps; None while samples wait for a guess."""
        if self._unchecked is not None:
            self._unchecked.append((samples, times))
            waiting = self._unit is None
            if sum(len(part) for _, part in self._unchecked) >= round(self._sfreq):
                signal, stamps = (
                    np.concatenate(a, axis=-1) for a in zip(*self._unchecked, strict=True)
                )
                self._check(signal)
                if waiting:
                    samples, times = signal, stamps
            elif waiting:
                return None
        with np.errstate(over="ignore"):
            return samples * (MICROVOLTS_PER[self._unit] if self._unit else math.nan), times

    def _check(self, signal: FloatArray) -> None:
        if not 0 < band_amplitude(signal, self._sfreq) < math.inf:
            self._unchecked = []
            return
        self._unchecked = None
        choice = choose_unit(signal, self._sfreq, declared=self._unit, forced=self._forced)
        if self._unit not in (None, choice.unit):
            raise FrdwError(
                f"The EEG {self._title} says it is in {self._unit}, but its amplitude is that of "
                f"EEG in {choice.unit}. Name the true unit, as in --unit {choice.unit}."
            )
        self._unit = choice.unit
        if choice.note:
            self._say(f"{choice.note} --unit sets it.")
