"""Matching a decoder to other data: channels and classes by name, and the rate by resampling."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real

from frdw.conventions.channels import match_channels
from frdw.conventions.markers import class_spellings, normalise_marker
from frdw.errors import FrdwError
from frdw.method.channels import list_channels
from frdw.method.preprocessing import Preprocessing
from frdw.method.settings import Settings

_SAME_RATE = 1e-3  # a relative difference
_MAX_RATE_RATIO = 1000


def needed_channels(settings: Settings) -> tuple[str, ...]:
    """The recorded channels that a decoder reads: those that it keeps, and its reference."""
    steps = _steps(settings)
    return tuple(steps.ch_names[i] for i in sorted({*steps.picks, *steps.reference}))


def for_input(settings: Settings, ch_names: Sequence[str], sfreq: float, source: str) -> Settings:
    """Change the preprocessing, so that it starts from these channels at this rate.

    `source` names their owner in errors.
    """
    if isinstance(ch_names, str) or not all(isinstance(name, str) for name in ch_names):
        raise FrdwError(f'ch_names must be a list of names, such as ["C3", "C4"], not {ch_names}.')
    old, names = _steps(settings), tuple(map(str, ch_names))
    needed = sorted({*old.picks, *old.reference})
    found = match_channels([old.ch_names[i] for i in needed], names, source)
    place = dict(zip(needed, found, strict=True))
    sfreq = _checked_rate(settings, sfreq, source)
    steps = Preprocessing(
        names,
        sfreq,
        settings.sfreq,
        tuple(place[i] for i in old.picks),
        tuple(place[i] for i in old.reference),
        tuple(hz for hz in old.notch_hz if hz < sfreq / 2),  # the stream holds no others
    )
    return settings if steps == old else replace(settings, preprocessing=steps)


def match_classes(settings: Settings, classes: Sequence[str], source: str) -> list[int]:
    """Find each of a dataset's classes among a decoder's, by its name or else by its marker."""
    ours = settings.classes
    known = {normalise_marker(m): name for name, own in settings.markers.items() for m in own}
    known |= {spelling: name for name in ours for spelling in class_spellings(name)}
    known |= {normalise_marker(name): name for name in ours}
    found = [name if name in ours else known.get(normalise_marker(name)) for name in classes]
    unknown = [name for name, match in zip(classes, found, strict=True) if match is None]
    absent = [name for name in ours if name not in found]
    if unknown:
        problem = f"The decoder has no class {', '.join(unknown)}"
    elif absent:
        problem = f"{source} has no class {', '.join(absent)}"
    elif len(classes) > len(ours):
        problem = f"{source} has several names for one of the decoder's classes"
    else:
        return [ours.index(str(name)) for name in found]
    raise FrdwError(
        f"{problem}. The decoder's classes: {', '.join(ours)}. Those of {source}: "
        f"{', '.join(classes)}. Choose and name the dataset's classes, as with "
        f"dataset.events='{{{','.join(f'{name}:MARKER' for name in ours)}}}' for files."
    )


def with_class_names(settings: Settings, classes: Sequence[str], source: str) -> Settings:
    """Call a decoder's classes as `source` does. Their order stays the decoder's."""
    names = dict(zip(match_classes(settings, classes, source), classes, strict=True))
    renamed = {old: names[i] for i, old in enumerate(settings.classes)}
    markers = {renamed[name]: own for name, own in settings.markers.items() if name in renamed}
    return replace(settings, classes=tuple(renamed.values()), markers=markers)


def describe_match(settings: Settings) -> str:
    """Say which recorded channels a decoder reads, and at which rate."""
    steps = _steps(settings)
    recorded = [steps.ch_names[i] for i in steps.picks]
    pairs = map(describe_pair, recorded, settings.ch_names)
    rate = f"at {steps.sfreq_in:g} Hz"
    if steps.ratio != 1:
        rate = f"resampled causally from {steps.sfreq_in:g} to {steps.sfreq_out:g} Hz"
    return f"The decoder reads {list_channels(list(pairs))}, {rate}."


def describe_pair(theirs: str, ours: str) -> str:
    """A name in the data, with the decoder's if that differs."""
    return ours if theirs == ours else f'"{theirs}" as {ours}'


def _steps(settings: Settings) -> Preprocessing:
    names, sfreq = settings.ch_names, settings.sfreq
    return settings.preprocessing or Preprocessing(names, sfreq, sfreq, tuple(range(len(names))))


def _checked_rate(settings: Settings, sfreq: object, source: str) -> float:
    """The rate to resample from. One that is all but the decoder's counts as that."""
    highest = _MAX_RATE_RATIO * settings.sfreq
    if not isinstance(sfreq, Real) or not 0 < float(sfreq) < highest:
        raise FrdwError(f"sfreq must be a rate in Hz, above 0 and below {highest:g}, not {sfreq}.")
    for known in (settings.input_sfreq, settings.sfreq):
        if math.isclose(float(sfreq), known, rel_tol=_SAME_RATE):
            return known
    top_hz = max(band.high_hz for band in settings.filter.bands)
    if float(sfreq) <= 2 * top_hz:
        raise FrdwError(
            f"{source} is at {float(sfreq):g} Hz, which cannot hold the decoder's bands, up to "
            f"{top_hz:g} Hz. Record at more than {2 * top_hz:g} Hz, or train at this rate."
        )
    return float(sfreq)
