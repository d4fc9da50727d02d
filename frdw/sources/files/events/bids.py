"""The tables that BIDS keeps beside a recording. They overrule what the recording says."""

import csv
import io
import json
import math
import re
from contextlib import suppress
from pathlib import Path

from frdw.conventions.markers import tidy_marker
from frdw.dsp.timing import to_samples
from frdw.sources.files import limits
from frdw.sources.files.contents import Marker, Parsed, UnreadableError
from frdw.sources.files.tables.text import decode

_RECORDING = re.compile(r"(sub-.+)_eeg\.[a-z]+")


def recorded_classes(path: Path) -> list[str]:
    """The classes that `frdw.record` showed, if this recording lies in one of its folders."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        setup = path.absolute().parents[2] / "derivatives" / "setup.json"
        return [str(name) for name in json.loads(setup.read_bytes())["classes"]]
    return []


def is_left_out(path: Path) -> bool:
    """Whether this is a run of `frdw.record` that its user left out of training."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        setup = path.absolute().parents[2] / "derivatives" / "setup.json"
        return any(f"_run-{n:02}_" in path.name for n in json.loads(setup.read_bytes())["left_out"])
    return False


def sidecar(path: Path, kind: str) -> Path | None:
    """The nearest table of a kind that applies to a recording, by BIDS's rule of inheritance."""
    if not (name := _RECORDING.fullmatch(path.name)):
        return None
    entities = set(name[1].split("_"))
    for folder in path.absolute().parents[:4]:
        fitting = [
            table
            for table in folder.glob(f"*{kind}.tsv")
            if set(table.name.split("_")[:-1]) <= entities
        ]
        if fitting:
            return max(fitting, key=lambda table: len(table.name))
        if (folder / "dataset_description.json").exists():
            break
    return None


def _rows(table: Path) -> list[dict[str, str]]:
    limits.check_bytes(table.stat().st_size, 2**28)
    text = decode(table.read_bytes())[0].decode()
    try:
        header, *rows = csv.reader(io.StringIO(text), delimiter="\t")
    except (csv.Error, ValueError) as error:
        raise UnreadableError(f"has an empty or corrupt {table.name}.") from error
    names = [name.strip().casefold() for name in header]
    return [
        {name: cell.strip() for name, cell in zip(names, row, strict=False) if cell != "n/a"}
        for row in rows
        if any(row)
    ]


def apply_channels(table: Path, parsed: Parsed) -> None:
    for row in _rows(table):
        if row.get("type", "EEG").upper() != "EEG":
            parsed.not_eeg.add(row.get("name", ""))
        if row.get("status", "").lower() == "bad":
            parsed.bad_channels.add(row.get("name", ""))


def read_events(table: Path, sfreq: float, column: str | None) -> list[Marker]:
    rows = _rows(table)
    if not rows:
        return []
    columns = list(dict.fromkeys(name for row in rows for name in row))
    wanted = [column.casefold()] if column else ["trial_type", "value"]
    present = [name for name in wanted if name in columns]
    if not present:
        raise UnreadableError(
            f"has no column {' or '.join(wanted)} in {table.name}. "
            f"Name one of {', '.join(columns)} with dataset.markers_from."
        )
    # Some datasets call every event "stimulus" and tell them apart by value.
    chosen = next((n for n in present if len({row.get(n) for row in rows}) > 1), present[0])
    markers = []
    for line, row in enumerate(rows, start=2):
        if "onset" not in row and "onset" in columns:
            continue
        try:
            onset, duration = float(row["onset"]), float(row.get("duration") or 0)
            if not math.isfinite((onset + duration) * sfreq):
                raise ValueError(onset)
        except (KeyError, ValueError):
            raise UnreadableError(
                f"has an onset or duration that is no number in row {line} of {table.name}."
            ) from None
        text = tidy_marker(row.get(chosen, ""))
        markers.append(Marker(to_samples(onset, sfreq), text, to_samples(duration, sfreq)))
    return markers
