"""What is asked of a file, and what comes out of it."""

from dataclasses import dataclass, field
from pathlib import Path

from frdw.dsp.arrays import FloatArray, IntArray

AXES = ("trials", "channels", "samples")


class UnreadableError(Exception):
    """A fault of the file being read. The message goes on from the file's name."""


class NoEegError(UnreadableError):
    """The file is sound, but holds something else, such as the signals of motion sensors."""


@dataclass(frozen=True)
class ReadOptions:
    unit: str | None = None  # of the numbers in the file; unset, it is checked or guessed
    sfreq: float | None = None  # for tables, XDF and arrays; other formats must agree with it
    channels: tuple[str, ...] | None = None  # in this order, EEG or not; unset, all EEG channels
    markers_from: str | None = None  # a column, a variable, a stim channel, a stream or a file
    stream: str | None = None  # the XDF stream that holds the EEG
    signal_from: str | None = None  # the variable that holds the EEG, in a file of arrays
    axes: tuple[str, ...] | None = None  # the order of its trials, channels and samples
    n_labels: int | None = None  # in a file of their own: it may settle the axes


@dataclass(frozen=True, slots=True)
class Marker:
    sample: int
    text: str  # as the file spells it: compare through `normalise_marker`
    n_samples: int = 0  # how long it lasts, where the file says so


@dataclass(frozen=True)
class Epoching:
    """How a signal that is epochs laid end to end comes apart. Each epoch has one marker."""

    n_times: int
    start: int  # samples from an epoch's cue to its first sample: negative with a baseline


@dataclass(frozen=True)
class EegFile:
    path: Path
    signal: FloatArray  # (n_channels, n_times), microvolts, unfiltered; NaN where samples were lost
    sfreq: float
    ch_names: tuple[str, ...]  # flat channels are still here
    markers: tuple[Marker, ...]  # in order of time
    unit: str  # of the numbers in the file
    notes: tuple[str, ...]  # guesses made and faults found
    epoching: Epoching | None = None  # None for a continuous recording
    bad_channels: tuple[str, ...] = ()  # those of `ch_names` that the file marks as bad
    started: float | None = None  # Unix time, where the file says so
    first_stamp: float | None = None  # a table's first timestamp, in seconds on its own clock
    variables: str = ""  # those of a file of arrays, listed for people
    label_file: Path | None = None  # that the user named, if all of its labels were taken


@dataclass
class Parsed:
    """A format's reader fills this in, and `read_file` does what all formats share."""

    values: FloatArray  # (n_channels, n_times), in the file's unit, EEG or not
    sfreq: float
    ch_names: list[str]
    markers: list[Marker]
    unit: str | None = None  # as the file declares it
    not_eeg: set[str] = field(default_factory=set)
    bad_channels: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    epoching: Epoching | None = None
    started: float | None = None
    variables: str = ""
    label_file: Path | None = None
    untyped: bool = False  # nothing but its name and its signal tells whether a channel is EEG
    numbered: set[str] = field(default_factory=set)  # names that the reader made up
    stamps: tuple[FloatArray, IntArray] | None = None  # of a table's rows: seconds, and samples
    n_skipped: int = 0  # lost samples that `values` has no NaN for, as very long gaps are shortened
