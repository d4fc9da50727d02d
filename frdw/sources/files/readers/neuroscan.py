"""Neuroscan's .cnt files, whose header does not say whether a sample has 16 bits or 32."""

import inspect
import struct
import warnings
from pathlib import Path
from typing import Any

import mne

from frdw.conventions.units import FIRST_SECONDS, band_amplitude
from frdw.sources.files import limits
from frdw.sources.files.contents import UnreadableError

_HEADER_BYTES, _CHANNEL_BYTES = 900, 75
_N_CHANNELS_AT, _N_SAMPLES_AT, _EVENTS_AT = 370, 864, 886
_LARGEST_OFFSET = 2e9  # past it, the header's offset of the events overflows
# Read as 32 bits, 16-bit samples come out 65,536 times larger than read as 16. True 32-bit samples
# come out about the same either way, and 300 times larger if they fill a 24-bit converter.
_MISREAD_FACTOR = 2000


def open_neuroscan(path: Path, notes: list[str]) -> Any:
    """Open a recording, even if its header has no true count of samples.

    Parameters
    ----------
    path : Path
        The `.cnt` file.
    notes : list of str
        Gains a note if the size of a sample had to be told from the signal.

    Returns
    -------
    mne.io.Raw
        With its signal not yet read.
    """
    with path.open("rb") as file:
        head = file.read(_HEADER_BYTES)
    n_bytes = path.stat().st_size
    if len(head) < _HEADER_BYTES or n_bytes >= _LARGEST_OFFSET:
        return mne.io.read_raw_cnt(path)
    (n_channels,) = struct.unpack_from("<H", head, _N_CHANNELS_AT)
    (n_samples,) = struct.unpack_from("<i", head, _N_SAMPLES_AT)
    (events_at,) = struct.unpack_from("<i", head, _EVENTS_AT)
    data_bytes = events_at - _HEADER_BYTES - _CHANNEL_BYTES * n_channels
    if not n_channels or data_bytes <= 0 or events_at >= n_bytes:
        raise UnreadableError(
            "is truncated or not Neuroscan's: it has no table of events where its header says."
        )
    limits.check_shape(n_channels, 0)
    for width, data_format in ((2, "int16"), (4, "int32")):
        if data_bytes == width * n_channels * n_samples:
            return mne.io.read_raw_cnt(path, data_format=data_format)

    settings = {}
    if "recompute_n_samples" in inspect.signature(mne.io.read_raw_cnt).parameters:
        settings["recompute_n_samples"] = True  # older releases do if the count is 0 or too large
    with warnings.catch_warnings(record=True):  # the wrong size puts markers past the end
        narrow, wide = (
            _amplitude(mne.io.read_raw_cnt(path, data_format=data_format, **settings))
            for data_format in ("int16", "int32")
        )
    if not (narrow > 0 and wide > 0):
        raise UnreadableError(
            "does not tell whether its samples have 16 bits or 32, and starts with no signal to "
            "tell that by. Export it as EDF."
        )
    bits = 16 if wide > _MISREAD_FACTOR * narrow else 32
    notes.append(
        f"Its header has no true count of samples. Read with {bits} bits a sample, "
        "as the signal's amplitude shows."
    )
    return mne.io.read_raw_cnt(path, data_format=f"int{bits}", **settings)


def _amplitude(raw: Any) -> float:
    sfreq = raw.info["sfreq"]
    limits.check_sfreq(sfreq)
    return band_amplitude(raw.get_data(stop=min(raw.n_times, round(FIRST_SECONDS * sfreq))), sfreq)
