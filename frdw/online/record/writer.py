"""One run as BrainVision files with BIDS's tables, whole at every moment."""

import csv
import io
import json
import os
from collections.abc import Iterable, MutableSequence, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from frdw.dsp.arrays import FloatArray
from frdw.dsp.filters import stretches
from frdw.online.record.setup import Setup
from frdw.storage import write_text

SAMPLE_BYTES = 4
GAP = "BAD_gap"  # MNE skips what a marker of such a name covers
_FIRST_S = 0.25  # readers refuse a file without a signal, so the header waits for this much


@dataclass
class Event:
    label: str
    duration_s: float  # of the imagery
    sample: int | None = None  # of the cue, once it is placed


class RunWriter:
    """The signal is appended without a buffer. The small files are replaced in one step.

    The header has no sample count and no marker lies past the signal, so a run needs no closing.
    """

    def __init__(self, header: Path, setup: Setup) -> None:
        self.header, self._setup = header, setup
        self.n_samples = 0
        self._started = datetime.now(UTC)
        self._events: list[Event] = []
        self._gaps: list[slice] = []
        self._described = self._has_unmarked_gap = False
        header.parent.mkdir(parents=True, exist_ok=True)
        self._file = header.with_suffix(".eeg").open("xb", buffering=0)

    def append(self, block: FloatArray) -> None:
        """Microvolts (n_channels, n), NaN where lost. An OSError leaves whole samples."""
        rest = memoryview(np.asarray(block.T, "<f4").tobytes())
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError:
            self._file.truncate(self.n_samples * len(block) * SAMPLE_BYTES)
            self._file.seek(0, os.SEEK_END)
            raise
        self._has_unmarked_gap |= add_gaps(self._gaps, block, self.n_samples)
        self.n_samples += block.shape[1]
        if not self._described and self.n_samples >= _FIRST_S * self._setup.sfreq:
            self._describe()

    def mark(self, event: Event) -> None:
        """Add an event at a sample that is written."""
        self._events.append(event)
        self.write_events()

    def write_events(self) -> None:
        sfreq, started = self._setup.sfreq, f"{self._started:%Y%m%d%H%M%S%f}"
        placed = [(e.sample or 0, e.label, e.duration_s) for e in self._events]
        placed += [(gap.start, GAP, (gap.stop - gap.start) / sfreq) for gap in self._gaps]
        placed.sort(key=lambda event: event[0])
        self._has_unmarked_gap = False
        rows = [(repr(at / sfreq), f"{length:.9g}", label, at) for at, label, length in placed]
        self._write_table("events", ("onset", "duration", "trial_type", "sample"), rows)
        lines = [
            "Brain Vision Data Exchange Marker File, Version 1.0",
            *self._common(),
            "\n[Marker Infos]",
            f"Mk1=New Segment,,1,1,0,{started}",
            *(
                f"Mk{n}={_marker(label)},{at + 1},{round(length * sfreq)},0"
                for n, (at, label, length) in enumerate(placed, 2)
            ),
        ]
        write_text(self.header.with_suffix(".vmrk"), "\n".join(lines) + "\n")

    def sync(self) -> None:
        """Mark new gaps, and guard against a power cut. Samples outlive this process anyway."""
        os.fsync(self._file.fileno())
        if self._has_unmarked_gap:
            self.write_events()

    def close(self) -> None:
        with self._file:
            self.sync()

    def _common(self) -> list[str]:
        return ["\n[Common Infos]", "Codepage=UTF-8", f"DataFile={self.header.stem}.eeg"]

    def _describe(self) -> None:
        setup = self._setup
        self.write_events()
        statuses = ("good" if used else "bad" for used in setup.used)
        rows = [(n, "EEG", "µV", s) for n, s in zip(setup.ch_names, statuses, strict=True)]
        self._write_table("channels", ("name", "type", "units", "status"), rows)
        about = {"TaskName": "imagery", "SamplingFrequency": setup.sfreq}
        unknown = dict.fromkeys(("EEGReference", "PowerLineFrequency", "SoftwareFilters"), "n/a")
        write_text(self.header.with_suffix(".json"), json.dumps(about | unknown, indent=2))
        lines = [
            "Brain Vision Data Exchange Header File Version 1.0",
            f"; Recorded by frdw{' from a synthetic person' if setup.synthetic else ''}",
            *self._common(),
            f"MarkerFile={self.header.stem}.vmrk",
            "DataFormat=BINARY",
            "DataOrientation=MULTIPLEXED",
            f"NumberOfChannels={len(setup.ch_names)}",
            f"SamplingInterval={1e6 / setup.sfreq!r}",
            "\n[Binary Infos]",
            "BinaryFormat=IEEE_FLOAT_32",
            "\n[Channel Infos]",
            *(f"Ch{n}={_field(name)},,1,µV" for n, name in enumerate(setup.ch_names, 1)),
        ]
        write_text(self.header, "\n".join(lines) + "\n")
        self._described = True

    def _write_table(self, kind: str, columns: Sequence[str], rows: Iterable[Sequence]) -> None:
        text = io.StringIO()
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows([columns, *rows])
        write_text(table_of(self.header, kind), text.getvalue())


def table_of(header: Path, kind: str) -> Path:
    return header.with_name(f"{header.stem.removesuffix('eeg')}{kind}.tsv")


def add_gaps(gaps: MutableSequence[slice], block: FloatArray, n_before: int) -> bool:
    """Extend a stream's gaps with those of its next block. Return whether the block has any."""
    found = stretches(np.all(np.isnan(block), axis=0))
    for lost in found:
        start = n_before + lost.start
        if gaps and gaps[-1].stop == start:
            start = gaps.pop().start
        gaps.append(slice(start, n_before + lost.stop))
    return bool(found)


def read_samples(header: Path, n_channels: int, start: int, stop: int) -> FloatArray:
    """Microvolts (n_channels, n) from a run's file; fewer than asked for, if it ends sooner."""
    count, offset = (stop - start) * n_channels, start * n_channels * SAMPLE_BYTES
    with header.with_suffix(".eeg").open("rb") as file:
        file.seek(offset)
        values = np.frombuffer(file.read(count * SAMPLE_BYTES), "<f4")
    return values.reshape(-1, n_channels).T.astype(np.float64)


def _marker(label: str) -> str:
    """A marker's type and description, which MNE joins with a slash."""
    return f"{GAP},lost samples" if label == GAP else f"Stimulus,{_field(label)}"


def _field(text: str) -> str:
    return text.replace(",", "\\1")
