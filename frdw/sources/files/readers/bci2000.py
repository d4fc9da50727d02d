"""BCI2000's .dat files.

MNE reads them only in its latest versions, and without their gains, their channel names, or the
`TargetCode` that holds the classes of a cursor task.
"""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from frdw.conventions.units import MICROVOLTS_PER, parse_unit
from frdw.sources.files import limits
from frdw.sources.files.contents import Parsed, ReadOptions, UnreadableError
from frdw.sources.files.events.triggers import markers_from_stim

_TYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_CUE_STATES = ("StimulusCode", "TargetCode")
_QUANTITY = re.compile(r"([+-]?[\d.]+(?:[eE][+-]?\d+)?)(\w*)")
_STATE = re.compile(r"^(\w+) +(\d{1,2}) +\d+ +(\d{1,6}) +([0-7]) *\r?$", re.M)


def parse(path: Path, options: ReadOptions) -> Parsed:
    with path.open("rb") as file:
        first = dict(re.findall(r"(\w+)= *(\w+)", file.readline(256).decode("latin-1")))
        if "HeaderLen" not in first:
            if any(path.with_suffix(suffix).exists() for suffix in (".dap", ".rs3")):  # Curry's
                from frdw.sources.files.readers import mne_formats

                return mne_formats.parse(path, options)
            raise UnreadableError(
                "is not a BCI2000 file. If it is a table of text, give it the suffix .txt."
            )
        try:
            start, n_channels = int(first["HeaderLen"]), int(first["SourceCh"])
            limits.check_shape(n_channels, 0)
            n_bytes = int(first.get("StatevectorLen") or first["StateVectorLength"])
            kind = _TYPES[first.get("DataFormat", "int16")]
            record = np.dtype([("signal", kind, (n_channels,)), ("states", "u1", (n_bytes,))])
            file.seek(0)
            header = file.read(min(start, 2**24)).decode("latin-1")
            sfreq = _quantity(_parameter(header, "SamplingRate")[0])
            gains = [_quantity(cell) for cell in _list(header, "SourceChGain", n_channels)]
            offsets = [_quantity(cell) for cell in _list(header, "SourceChOffset", n_channels)]
            n_times, spare = divmod(path.stat().st_size - start, record.itemsize)
        except (KeyError, IndexError, ValueError, OverflowError, ZeroDivisionError):
            raise UnreadableError("is truncated or has no valid BCI2000 header.") from None
        if spare or n_times < 2 or not n_channels:
            raise UnreadableError("is truncated: its signal ends too early. Copy it again.")
        limits.check_sfreq(sfreq)
        limits.check_shape(n_channels, n_times)
        file.seek(start)
        records = np.fromfile(file, record, n_times)
    with np.errstate(all="ignore"):
        values = ((records["signal"] - np.array(offsets or 0.0)) * np.array(gains or 1.0)).T
    names = [unquote(name) for name in _list(header, "ChannelNames", n_channels)]
    names = names or [f"Channel {number + 1}" for number in range(n_channels)]
    parsed = Parsed(values, sfreq, names, [], "uV" if gains else None)

    states = {name: tuple(map(int, rest)) for name, *rest in _STATE.findall(header)}
    if options.markers_from and options.markers_from not in states:
        raise UnreadableError(
            f'has no state "{options.markers_from}". Its states: {", ".join(states)}.'
        )
    for name in [options.markers_from] if options.markers_from else _CUE_STATES:
        if name in states and not parsed.markers:
            n_bits, byte, bit = states[name]
            bits = np.unpackbits(records["states"][:, byte : byte + 5], axis=1, bitorder="little")
            bits = bits[:, bit : bit + min(n_bits, 32)]
            codes = bits @ 2.0 ** np.arange(bits.shape[1])
            parsed.markers = markers_from_stim(codes, sfreq, name)
            if parsed.markers and not options.markers_from:
                parsed.notes.append(
                    f"Markers come from the state {name}. dataset.markers_from names another."
                )
    return parsed


def _parameter(header: str, name: str) -> list[str]:
    found = re.search(rf" {name}= *(.*?)(?://|$)", header, re.M)
    return found[1].split() if found else []


def _list(header: str, name: str, n_channels: int) -> list[str]:
    """A value for each channel, or none. They follow their count, or their labels in braces."""
    count, *cells = _parameter(header, name) or ["0"]
    if count == "{" and "}" in cells:
        count, cells = str(cells.index("}")), cells[cells.index("}") + 1 :]
    enough = count.isdecimal() and min(int(count[:9]), len(cells)) >= n_channels
    return cells[:n_channels] if enough and "auto" not in cells else []


def _quantity(cell: str) -> float:
    """Hertz or microvolts, from a number that may have a unit, as in `256Hz` or `0.1muV`."""
    if not (found := _QUANTITY.fullmatch(cell)):
        raise ValueError(cell)
    unit = parse_unit(found[2].replace("mu", "u"))
    return float(found[1]) * (MICROVOLTS_PER[unit] if unit else 1e3 if found[2] == "kHz" else 1)
