"""What MNE lets pass or refuses in BrainVision files: truncation, and parts that were renamed."""

import inspect
import re
from pathlib import Path, PureWindowsPath
from typing import Any

import mne

from frdw.sources.files import limits
from frdw.sources.files.contents import UnreadableError


def open_brainvision(path: Path, notes: list[str]) -> Any:
    """Open a recording, and check its data file against its header.

    Parameters
    ----------
    path : Path
        The `.vhdr` file, or V-Amp's `.ahdr` file.
    notes : list of str
        Gains a note for each part that is missing or has another name than the header gives.

    Returns
    -------
    mne.io.Raw
        With its signal not yet read.
    """
    try:
        text = path.read_text("utf-8")
    except UnicodeDecodeError:
        text = path.read_text("latin-1")
    data, markers = (_renamed(path, text, key, notes) for key in ("DataFile", "MarkerFile"))
    found = {"data_fname": data, "marker_fname": markers}
    overrides = {key: name for key, name in found.items() if name}
    if not overrides:
        raw = mne.io.read_raw_brainvision(path)
    elif "overrides" in inspect.signature(mne.io.read_raw_brainvision).parameters:
        raw = mne.io.read_raw_brainvision(path, overrides=overrides)
    else:
        lines = {"DataFile": data, "MarkerFile": markers}
        edits = " and ".join(f"{key}={name}" for key, name in lines.items() if name)
        raise UnreadableError(f"names files that were renamed. Edit it to say {edits}.")

    n_bytes = Path(raw.filenames[0]).stat().st_size
    limits.check_bytes(n_bytes)
    binary = re.search(r"^BinaryFormat=\D+(\d+)", text, re.M | re.I)
    if binary:
        # V-Amp stores one channel more than its header lists.
        n_stored = len(raw.ch_names) + (path.suffix == ".ahdr")
        n_times, spare = divmod(n_bytes, int(binary[1]) // 8 * n_stored)
        claimed = re.search(r"^DataPoints=(\d+)", text, re.M | re.I)
        if spare or (claimed and n_times < int(claimed[1])):
            raise UnreadableError("is truncated: its signal ends too early. Copy it again.")
    return raw


def _renamed(path: Path, header: str, key: str, notes: list[str]) -> str | None:
    """The file of the header's own name, if the one that the line `key` names is not there."""
    line = re.search(rf"^{key}[ \t]*=[ \t]*(\S.*?)[ \t]*$", header, re.M | re.I)
    if line is None:
        return None
    named = path.parent / line[1]
    namesake = path.with_suffix(PureWindowsPath(line[1]).suffix)
    if namesake == path or not namesake.is_file():
        if not named.is_file():
            notes.append(f"Its header names {line[1]}, which is missing.")
        return None
    if not named.is_file():
        notes.append(f"Its header names {line[1]}, which is missing, so {namesake.name} is read.")
        return namesake.name
    if not named.samefile(namesake):
        notes.append(
            f"Read {line[1]}, as its header says, and not {namesake.name}. "
            f"If the files were renamed, edit the line {key}."
        )
    return None
