"""Whether a column that no name or type vouches for is EEG, by its signal beside the others."""

import numpy as np

from frdw.conventions.channels import is_electrode
from frdw.conventions.quoting import override
from frdw.conventions.units import FIRST_SECONDS, band_amplitude
from frdw.dsp.arrays import BoolArray, FloatArray
from frdw.sources.files.contents import Parsed, UnreadableError

# Amplitudes at 8-30 Hz, as multiples of the typical column's. A loose electrode is much louder
# than its neighbours, but none is much quieter.
_ALIKE, _POSSIBLE = (1 / 5, 30.0), (1 / 30, 300.0)
_BESIDE_ELECTRODES = 4.0
_MICROVOLTS = (0.5, 500.0)
# Electrodes on one head share a reference and most of their sources.
_SHARED = 0.3


def like_eeg(parsed: Parsed, picks: list[int]) -> list[int]:
    """Those of the channels `picks` that are EEG. Where that is in doubt, the user is asked."""
    names = np.array(parsed.ch_names, object)[picks]
    named = np.array([is_electrode(name) and name not in parsed.numbered for name in names])
    if named.all():
        return picks
    signal = parsed.values[picks, : round(FIRST_SECONDS * parsed.sfreq)]
    with np.errstate(all="ignore"):
        amplitude = np.array([band_amplitude(row[None], parsed.sfreq) for row in signal])
        steps = np.nan_to_num(np.diff(signal), posinf=0, neginf=0)
        even = np.array([_evenness(row, round(parsed.sfreq)) for row in steps])
        moves = (amplitude > 0) & (amplitude < np.inf)
        if not moves.any():
            return picks
        # Counters climb in equal steps, and slow sensors hold their value.
        lively = moves & (even < max(0.45, even[moves].min() + 0.3))
        if (electrodes := named & moves).sum() > 1:
            low, high = amplitude[electrodes].min(), amplitude[electrodes].max()
            bounds = low / _BESIDE_ELECTRODES, high * _BESIDE_ELECTRODES
            possible = lively & _within(amplitude, bounds)
            shared = np.nan_to_num(np.abs(np.atleast_2d(np.corrcoef(steps))[:, electrodes])).max(
                axis=1
            )
            eeg = named | (possible & (shared > _SHARED))
        else:
            ratios = amplitude[lively, None] / amplitude[lively]
            typical = amplitude[lively][_within(ratios, (1 / 3, 3)).sum(axis=1).argmax()]
            # Flat ones stay: only training data decide that an electrode is dead.
            eeg = named | ~moves | (lively & _within(amplitude / typical, _ALIKE))
            possible = lively & _within(amplitude / typical, _POSSIBLE)
            # The largest group may be the motion sensors, unless it has the size of EEG.
            possible |= lively & ~_within(np.array(typical), _MICROVOLTS)
    if (doubtful := possible & ~eeg).any():
        raise UnreadableError(
            f"has columns that may or may not be EEG: {', '.join(names[doubtful])}. Name those "
            f"that are, as in {override('dataset.channels', list(names[eeg]))}"
        )
    return [pick for pick, is_eeg in zip(picks, eeg, strict=True) if is_eeg]


def _within(values: FloatArray, bounds: tuple[float, float]) -> BoolArray:
    return (values >= bounds[0]) & (values <= bounds[1])


def _evenness(steps: FloatArray, second: int) -> float:
    """The share of steps that are the usual one, in the seconds in which a channel moves."""
    seconds = [part for part in np.array_split(steps, max(1, len(steps) // second)) if part.any()]
    return float(np.median([np.mean(s == np.median(s)) for s in seconds])) if seconds else 1.0
