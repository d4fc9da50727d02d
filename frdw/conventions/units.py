"""The unit of a signal: what its source says, checked against how large EEG is."""

import math
import unicodedata
from dataclasses import dataclass

import numpy as np

from frdw.dsp.arrays import FloatArray

MICROVOLTS_PER = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}
# MNE keeps current source density in V/m². Times this it is scaled like volts, and so ends in
# mV/m², which is MNE's unit for plots and has about the size of EEG in microvolts.
CSD_TO_VOLTS = 1e-3
CSD_NOTE = (
    "Current source density is read in mV/m², in place of microvolts. "
    "The decoder does not compute it, and must be given the same."
)

_SPELLINGS = {"volt": "V", "millivolt": "mV", "microvolt": "uV", "nanovolt": "nV", "μv": "uV"}
_SPELLINGS |= {unit.casefold(): unit for unit in MICROVOLTS_PER}
# The amplitude from 8 to 30 Hz, where neither an offset, drift nor mains hum counts.
_BAND_HZ = (8.0, 30.0)
_TYPICAL_UV = 5.0
_PLAUSIBLE_UV = (0.05, 500.0)
# Only the start of a signal is looked at, so what is held out at its end has no say.
FIRST_SECONDS = 20


@dataclass(frozen=True)
class UnitChoice:
    unit: str  # a key of MICROVOLTS_PER
    note: str | None  # what to tell the user, if it was a guess or looks wrong

    @property
    def to_microvolts(self) -> float:
        return MICROVOLTS_PER[self.unit]


def parse_unit(text: str | None) -> str | None:
    """The key of MICROVOLTS_PER for a spelling such as `µV` or `microvolts`, if it is one."""
    spelling = unicodedata.normalize("NFKC", text or "").strip().casefold()
    return _SPELLINGS.get(spelling.removesuffix("s"))


def band_amplitude(signal: FloatArray, sfreq: float) -> float:
    """The typical RMS from 8 to 30 Hz of a signal (n_channels, n_times); NaN if it is all flat."""
    size = min(round(sfreq), signal.shape[1])
    frequencies = np.fft.rfftfreq(max(size, 1), 1 / sfreq)
    band = (frequencies >= _BAND_HZ[0]) & (frequencies <= _BAND_HZ[1])
    if size < 8 or not band.any():
        return math.nan
    taper = np.hanning(size)
    levels = []
    for start in range(0, signal.shape[1] - size + 1, size):
        second = signal[:, start : start + size].astype(float)
        second = second[np.isfinite(second).all(axis=1)]
        second = second[second.max(axis=1) > second.min(axis=1)]
        if len(second):
            with np.errstate(over="ignore", invalid="ignore"):
                spectrum = np.fft.rfft((second - second.mean(axis=1, keepdims=True)) * taper)
                power = 2 * (np.abs(spectrum[:, band]) ** 2).sum(axis=1) / (size * taper @ taper)
            levels.append(np.median(np.sqrt(power)))
        if len(levels) == FIRST_SECONDS:
            break
    return float(np.median(levels)) if levels else math.nan


def choose_unit(
    signal: FloatArray, sfreq: float, *, declared: str | None = None, forced: str | None = None
) -> UnitChoice:
    """The unit of a signal (n_channels, n_times).

    The user's word (`forced`) always holds, and the source's (`declared`) while the amplitude
    bears it out. Otherwise it is whichever of V, mV and uV makes the signal most like EEG.
    """
    amplitude = band_amplitude(signal, sfreq)
    forced, declared = parse_unit(forced), parse_unit(declared)
    if not 0 < amplitude < math.inf:
        said = forced or declared
        return UnitChoice(said or "uV", None if said else "No signal to tell the unit by: took uV.")

    def plausible(unit: str) -> bool:
        return _PLAUSIBLE_UV[0] <= amplitude * MICROVOLTS_PER[unit] <= _PLAUSIBLE_UV[1]

    def distance(unit: str) -> float:
        return abs(math.log(amplitude) + math.log(MICROVOLTS_PER[unit] / _TYPICAL_UV))

    if (said := forced or declared) and plausible(said):
        return UnitChoice(said, None)
    unit = forced or min(("uV", "mV", "V"), key=distance)
    size = f"{amplitude * MICROVOLTS_PER[unit]:.3g} uV at 8-30 Hz"
    if not plausible(unit):
        return UnitChoice(unit, f"Read as {unit}, the signal has {size}, which is unlike EEG.")
    claim = f", though it is labelled {declared}" if declared else ""
    return UnitChoice(unit, f"Guessed the unit {unit} from the amplitude ({size}){claim}.")
