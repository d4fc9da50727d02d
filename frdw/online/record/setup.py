"""What all runs in a folder share: the amplifier, its channels' names and the classes."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from frdw.conventions.channels import channel_key, is_eeg_name
from frdw.conventions.markers import normalise_marker, tidy_marker
from frdw.errors import FrdwError
from frdw.sources.files.readers.mne_markers import STIM_NAME

DEFAULT_CLASSES = ("left hand", "right hand")
_MAX_LETTERS = 40
_MOTOR = re.compile(r"(fc|fcc|c|ccp|cp)(z|[1-6]h?)")
_BRAINVISION = re.compile(r"\\1|\[Comment]")  # its own way to write a comma, and a section
# Readers take these for a break in the recording, or for no marker at all.
_RESERVED = re.compile(r"n/a|bad([_ ].*)?|(edge )?boundary|new segment.*")


@dataclass(frozen=True, kw_only=True)
class Setup:
    sfreq: float
    inputs: tuple[str, ...]  # the channels, as the amplifier calls them
    ch_names: tuple[str, ...]  # and as the user does
    used: tuple[bool, ...]  # the others are recorded, and marked as bad
    classes: tuple[str, ...] = DEFAULT_CLASSES
    synthetic: bool = False
    left_out: tuple[int, ...] = ()  # the numbers of the runs that are not trained on

    @property
    def used_names(self) -> tuple[str, ...]:
        return tuple(name for name, used in zip(self.ch_names, self.used, strict=True) if used)

    @property
    def covers_motor_cortex(self) -> bool:
        return any(_MOTOR.fullmatch(channel_key(name)) for name in self.used_names)


def first_setup(sfreq: float, inputs: Sequence[str], synthetic: bool) -> Setup:
    """The amplifier's own names, numbered if they cannot tell its channels apart."""
    try:
        names = checked_channels(inputs)
    except FrdwError:
        names = tuple(
            f"{_BRAINVISION.sub('', name)[:30]} #{n}".strip() for n, name in enumerate(inputs, 1)
        )
    used = tuple(is_eeg_name(name) and not STIM_NAME.fullmatch(name) for name in names)
    return Setup(sfreq=sfreq, inputs=tuple(inputs), ch_names=names, used=used, synthetic=synthetic)


def checked_channels(names: Sequence[str]) -> tuple[str, ...]:
    return _distinct([" ".join(name.split()) for name in names], "channel", channel_key)


def checked_classes(names: Sequence[str]) -> tuple[str, ...]:
    if not 2 <= len(names) <= 4:
        raise FrdwError(f"Name two to four classes, not {len(names)}.")
    classes = _distinct([tidy_marker(name) for name in names], "class", normalise_marker)
    for name in classes:
        if _RESERVED.fullmatch(normalise_marker(name)):
            raise FrdwError(f'In EEG files, "{name}" has a meaning of its own. Rename that class.')
    return classes


def _distinct(names: list[str], kind: str, key: Callable[[str], str]) -> tuple[str, ...]:
    seen = set()
    for name in names:
        if not (key(name) and name.isprintable() and len(name) <= _MAX_LETTERS):
            raise FrdwError(f"Each {kind} needs a name of 1 to {_MAX_LETTERS} plain characters.")
        if found := _BRAINVISION.search(name):
            raise FrdwError(f'A BrainVision file cannot hold "{found[0]}" in a name. Change it.')
        if key(name) in seen:
            raise FrdwError(f'The {kind} name "{name}" comes twice. Change one.')
        seen.add(key(name))
    return tuple(names)
