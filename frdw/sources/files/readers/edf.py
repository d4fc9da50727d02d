"""What MNE lets pass in EDF, BDF and GDF headers: truncation, mixed rates and pauses."""

import re
import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from frdw.dsp.arrays import FloatArray
from frdw.sources.files import limits
from frdw.sources.files.contents import UnreadableError

_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")


@dataclass(frozen=True)
class EdfHeader:
    record_samples: dict[str, int]  # of each signal, by its label
    units: dict[str, str]
    has_status_bits: bool  # a BioSemi Status channel, whose numbers are bits and must not be scaled
    record_onsets_s: FloatArray | None  # only for a recording with pauses (EDF+D)
    unfinished: bool  # the recorder never wrote the number of records


def read_edf_header(path: Path) -> EdfHeader:
    """Check an EDF or BDF file against its header."""
    with path.open("rb") as file:
        head = file.read(256)
        is_bdf = head.startswith(b"\xffBIOSEMI")
        try:
            n_records, n_signals = _integer(head[236:244]), _integer(head[252:256])
            limits.check_shape(n_signals, 0)
            fields = file.read(256 * max(n_signals, 0))

            def column(offset: int, width: int) -> list[bytes]:
                start = offset * n_signals
                return [fields[start + i * width :][:width] for i in range(n_signals)]

            sizes = [_integer(size) for size in column(216, 8)]
            highest = [float(top.split(b"\0")[0].replace(b",", b".")) for top in column(112, 8)]
            if not sizes or min(sizes) < 1:
                raise ValueError("no samples")
        except ValueError:
            raise UnreadableError("is truncated or has no valid EDF or BDF header.") from None
        if is_bdf != (path.suffix.lower() == ".bdf"):
            raise UnreadableError(f"is {'BDF' if is_bdf else 'EDF'} inside. Change its suffix.")
        labels = [label.strip().decode("latin-1") for label in column(0, 16)]
        units = [unit.strip().decode("latin-1") for unit in column(96, 8)]
        width, data_start = 3 if is_bdf else 2, 256 * (n_signals + 1)
        present = (path.stat().st_size - data_start) // (width * sum(sizes))
        unfinished = n_records <= 0
        if present < max(n_records, 1):
            of = "" if unfinished else f" of {n_records:,}"
            raise UnreadableError(
                f"is truncated: it ends after {max(present, 0):,}{of} records. Copy it again."
            )
        limits.check_shape(1, present * sum(sizes))

        onsets = None
        notes_at = next((i for i, label in enumerate(labels) if label in _ANNOTATIONS), None)
        if head[192:197] in (b"EDF+D", b"BDF+D") and notes_at is not None:
            onsets = np.empty(present)
            for record in range(present):
                file.seek(data_start + width * (record * sum(sizes) + sum(sizes[:notes_at])))
                if not (onset := re.match(rb"[+-]\d+\.?\d*(?=\x14)", file.read(40))):
                    raise UnreadableError(f"is corrupt: record {record + 1} has no start time.")
                onsets[record] = float(onset[0])
    signals = [i for i, label in enumerate(labels) if label not in _ANNOTATIONS]
    return EdfHeader(
        {labels[i]: sizes[i] for i in signals},
        {labels[i]: units[i] for i in signals},
        is_bdf and any(labels[i].lower() == "status" and highest[i] >= 2**16 for i in signals),
        onsets,
        unfinished,
    )


def _integer(field: bytes) -> int:
    return int(field.split(b"\0")[0])


def check_gdf(path: Path) -> None:
    """Check that a GDF file is as long as its header and its table of events say."""
    n_bytes = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(256)
        if len(head) < 256 or not re.match(rb"GDF \d\.\d", head):
            raise UnreadableError("is truncated or has no valid GDF header.")
        version = float(re.match(rb"[\d]\.\d+", head[4:8])[0])  # type: ignore[index]
        old = version < 1.9
        (header_size,) = struct.unpack_from("<q" if old else "<H", head, 184)
        (n_records,) = struct.unpack_from("<q", head, 236)
        (n_signals,) = struct.unpack_from("<I" if old else "<H", head, 252)
        limits.check_shape(n_signals, 0)
        truncated = UnreadableError("is truncated or corrupt: it is shorter than its header says.")
        file.seek(256 + 216 * n_signals)
        if len(fields := file.read(8 * n_signals)) < 8 * n_signals or header_size < 0:
            raise truncated
        sizes, kinds = np.frombuffer(fields, "<u4").reshape(2, -1).tolist()
        widths = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 8, 8: 8, 16: 4, 17: 8}
        record = sum(size * widths.get(kind, 1) for size, kind in zip(sizes, kinds, strict=True))
        end = header_size * (1 if old else 256) + max(n_records, 0) * record
        if n_bytes < end:
            raise truncated
        file.seek(end)
        if n_records > 0 and (table := file.read(8)):
            n_events = int.from_bytes(table[4:] if version < 1.94 else table[1:4], "little")
            if n_bytes < end + 8 + n_events * (12 if table[0] == 3 else 6):
                raise truncated
