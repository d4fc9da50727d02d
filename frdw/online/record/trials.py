"""Which recorded trials can be trained on. The files alone decide, so every count agrees."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from frdw.dsp.arrays import FloatArray
from frdw.dsp.quality import usable_lengths
from frdw.dsp.timing import to_samples
from frdw.online.record.monitor import is_railed
from frdw.online.record.plan import IMAGERY_S, REACTION_S
from frdw.online.record.writer import GAP, read_samples, table_of
from frdw.sources.files.contents import UnreadableError
from frdw.sources.files.events.bids import read_events

CUT, LOST, DEAD = "cut short", "lost samples", "flat or railed"


@dataclass(frozen=True)
class RecordedTrial:
    """A cue in a run's files, and what is wrong with the samples after it."""

    label: str
    sample: int
    flaw: str | None = None  # CUT or LOST, which spoil every channel
    dead: frozenset[str] = frozenset()  # the channels that were flat or railed

    def fault(self, channels: Collection[str]) -> str | None:
        """Why it cannot be trained on with these channels: CUT, LOST or DEAD. None if it can."""
        return self.flaw or (None if self.dead.isdisjoint(channels) else DEAD)


@dataclass(frozen=True)
class RecordedRun:
    """What a run's files hold. A damaged run has no channels and no trials."""

    header: Path
    started: str | None = None  # as in ISO 8601
    ch_names: tuple[str, ...] = ()
    unticked: frozenset[str] = frozenset()
    trials: tuple[RecordedTrial, ...] = ()

    def usable(self, channels: Collection[str]) -> list[RecordedTrial]:
        return [trial for trial in self.trials if not trial.fault(channels)]

    def faults(self, channels: Collection[str]) -> Counter[str]:
        return Counter(filter(None, (trial.fault(channels) for trial in self.trials)))


def check_trial(
    header: Path, ch_names: Sequence[str], sfreq: float, label: str, cue: int, end: int
) -> RecordedTrial:
    """Read and judge the part of a trial that is trained on.

    `end` is the sample at which the imagery ended, or the next cue came if that was sooner.
    """
    start, stop = cue + to_samples(REACTION_S, sfreq), cue + to_samples(IMAGERY_S, sfreq)
    samples = read_samples(header, len(ch_names), start, stop)
    if end < stop - 1 or samples.shape[1] < stop - start:
        return RecordedTrial(label, cue, CUT)
    if np.isnan(samples).all(axis=0).any():
        return RecordedTrial(label, cue, LOST)
    dead = frozenset(ch_names[channel] for channel in _dead_channels(samples, sfreq))
    return RecordedTrial(label, cue, dead=dead)


def read_run(header: Path, sfreq: float) -> RecordedRun:
    """Read a run of `frdw.record`, and judge each of its trials."""
    try:
        with table_of(header, "channels").open(encoding="utf-8-sig", newline="") as file:
            rows = list(csv.DictReader(file, delimiter="\t"))
        names = tuple(row["name"] for row in rows)
        unticked = frozenset(row["name"] for row in rows if row["status"] == "bad")
        cues = read_events(table_of(header, "events"), sfreq, None)
        cues = [cue for cue in cues if cue.text != GAP]
        trials = []
        for index, cue in enumerate(cues):
            ends = [cue.sample + cue.n_samples, *(c.sample for c in cues[index + 1 : index + 2])]
            trials.append(check_trial(header, names, sfreq, cue.text, cue.sample, min(ends)))
        return RecordedRun(header, _started(header), names, unticked, tuple(trials))
    except (OSError, ValueError, KeyError, csv.Error, UnreadableError):
        return RecordedRun(header)


def _dead_channels(samples: FloatArray, sfreq: float) -> list[int]:
    is_missing = np.isnan(samples).any(axis=1)
    known = np.nan_to_num(samples)
    is_flat = usable_lengths(known, sfreq) < samples.shape[1]
    return np.flatnonzero(is_missing | is_flat | is_railed(known)).tolist()


def _started(header: Path) -> str | None:
    markers = header.with_suffix(".vmrk").read_text(encoding="utf-8")
    found = re.search(r"New Segment,,1,1,0,(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)", markers)
    return "{}-{}-{}T{}:{}Z".format(*found.groups()) if found else None
