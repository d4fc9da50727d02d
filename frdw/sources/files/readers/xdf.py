"""XDF, as LabRecorder writes it: several streams, each with its own timestamps."""

import gzip
import logging
import struct
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyxdf

from frdw.conventions.channels import is_eeg_name
from frdw.conventions.markers import tidy_marker
from frdw.conventions.units import parse_unit
from frdw.dsp.arrays import FloatArray
from frdw.sources.files import limits
from frdw.sources.files.contents import Marker, Parsed, ReadOptions, UnreadableError
from frdw.sources.files.events.triggers import markers_from_stim
from frdw.sources.files.tables import clock

Stream = dict[str, Any]

_MARKER_WORDS = ("marker", "event", "stim", "trig", "trg")
_STREAM_HEADER, _SAMPLES, _STREAM_FOOTER = 2, 3, 6


def parse(path: Path, options: ReadOptions) -> Parsed:
    streams, notes = _load(path)
    eeg = _eeg_stream(streams, options.stream)
    times = np.asarray(eeg["time_stamps"], float)
    if len(times) < 3 or not (np.abs(times) < 1e12).all():
        raise UnreadableError(f"has no usable timestamps in its stream {_field(eeg, 'name')}.")
    if np.diff(times).min() < -1:
        raise UnreadableError("has timestamps that run backwards, so markers cannot be placed.")
    measured, even = clock.measure_rate(times)
    sfreq = options.sfreq or _rate(eeg)
    if not sfreq:
        limits.check_sfreq(measured)
        sfreq = clock.nominal_rate(measured, even)
    limits.check_sfreq(sfreq)
    if not options.sfreq:
        clock.check_declared_rate(measured, sfreq)
    notes += clock.rate_note(measured, sfreq)
    # Against a rate that is far off, every step would look like a loss.
    pace = sfreq if abs(measured / sfreq - 1) < 0.15 else measured
    limits.check_sfreq(pace)

    with np.errstate(invalid="ignore"):
        values = np.ascontiguousarray(eeg["time_series"].T, float)
    parsed = Parsed(values, sfreq, [], [], notes=notes)
    places = clock.open_gaps(parsed, clock.lost_by_clock(times, pace))
    values = parsed.values
    _describe_channels(eeg, parsed)

    chosen = options.markers_from
    for name, channel in zip(parsed.ch_names, values, strict=True):
        if _same(name, chosen) if chosen else name.lower().startswith(_MARKER_WORDS):
            parsed.not_eeg.add(name)
            parsed.markers += markers_from_stim(channel, sfreq, name)
            if chosen:
                return parsed
    for stream in _marker_streams([s for s in streams if s is not eeg], chosen, notes):
        moments, texts = _events(stream)
        markers = [Marker(0, text) for text in texts]
        markers = clock.place_markers(markers, moments, (times, places), pace, notes)
        if markers and not any(0 <= marker.sample < values.shape[1] for marker in markers):
            notes.append(
                f"No marker of {_field(stream, 'name')} falls within the EEG: their clocks differ."
            )
        parsed.markers += markers
    return parsed


def _field(stream: Stream, name: str) -> str:
    return _child_text(stream["info"], name)


def _child_text(node: Any, name: str) -> str:
    value = (node.get(name) or [""])[0] if isinstance(node, dict) else ""
    return value.strip() if isinstance(value, str) else ""


def _rate(stream: Stream) -> float:
    return float(_field(stream, "nominal_srate"))


def _is_text(stream: Stream) -> bool:
    return _field(stream, "channel_format") == "string"


def _same(name: str, wanted: str) -> bool:
    return name.casefold() == wanted.strip().casefold()


def _listing(streams: list[Stream]) -> str:
    return ", ".join(f"{_field(s, 'name')} ({_field(s, 'type')})" for s in streams) or "none"


def _for_markers(stream: Stream) -> bool:
    about = f"{_field(stream, 'type')} {_field(stream, 'name')}".lower()
    return any(word in about for word in _MARKER_WORDS)


def _eeg_stream(streams: list[Stream], wanted: str | None) -> Stream:
    numeric = [s for s in streams if not _is_text(s) and s["time_series"].size]
    if wanted:
        found = [s for s in numeric if _same(_field(s, "name"), wanted)]
    else:
        found = [s for s in numeric if _same(_field(s, "type"), "EEG")] or [
            s
            for s in numeric
            if _rate(s) >= limits.SFREQ_RANGE[0] and is_eeg_name(_field(s, "type"))
        ]
    if len(found) != 1:
        problem = "several EEG streams" if found else f"no EEG stream {wanted or 'with samples'}"
        raise UnreadableError(
            f"has {problem}. Its streams: {_listing(streams)}. Name one with dataset.stream."
        )
    return found[0]


def _marker_streams(streams: list[Stream], wanted: str | None, notes: list[str]) -> list[Stream]:
    if wanted:
        if found := [s for s in streams if _same(_field(s, "name"), wanted)]:
            return found
        raise UnreadableError(f'has no stream "{wanted}". Its other streams: {_listing(streams)}.')
    streams = [s for s in streams if len(s["time_stamps"])]
    found = [s for s in streams if _for_markers(s)] or [
        s for s in streams if _is_text(s) or (not _rate(s) and s["time_series"].shape[1] == 1)
    ]
    if others := [s for s in streams if not any(s is used for used in found)]:
        notes.append(
            f"Streams left out: {_listing(others)}. dataset.markers_from names the markers' stream."
        )
    return found


def _events(stream: Stream) -> tuple[FloatArray, list[str]]:
    times, rows = np.asarray(stream["time_stamps"], float), stream["time_series"]
    if not (np.abs(times) < 1e12).all():
        raise UnreadableError(f"has no usable timestamps in its stream {_field(stream, 'name')}.")
    if len(times) and not _is_text(stream) and _rate(stream) and _is_sampled(times, _rate(stream)):
        steps = markers_from_stim(rows[:, 0].astype(float), _rate(stream), _field(stream, "name"))
        return times[[step.sample for step in steps]], [step.text for step in steps]
    limits.check_markers(len(times))
    return times, ["/".join(filter(None, map(tidy_marker, row))) for row in rows]


def _is_sampled(times: FloatArray, rate: float) -> bool:
    """Whether a stream runs at its rate. Many marker streams claim a rate that they do not have."""
    return rate >= 10 and len(times) > max(10, 0.5 * rate * (times[-1] - times[0]))


def _describe_channels(stream: Stream, parsed: Parsed) -> None:
    node: Any = [stream["info"]]
    for name in ("desc", "channels", "channel"):
        node = node[0].get(name) if node and isinstance(node[0], dict) else None
    channels = node if node and len(node) == len(parsed.values) else [None] * len(parsed.values)
    names = [_child_text(c, "label") or _child_text(c, "name") for c in channels]
    if len(set(names)) < len(names) or not all(names):
        names = [f"Channel {number + 1}" for number in range(len(names))]
        parsed.numbered = set(names)
        parsed.notes.append("The stream does not name its channels, so they are numbered.")
    parsed.ch_names = names
    kinds = [_child_text(channel, "type") for channel in channels]
    parsed.untyped = not any(kinds)
    parsed.not_eeg = {n for n, kind in zip(names, kinds, strict=True) if not is_eeg_name(kind)}
    units = {
        parse_unit(_child_text(channel, "unit"))
        for name, channel in zip(names, channels, strict=True)
        if name not in parsed.not_eeg and is_eeg_name(name)
    }
    parsed.unit = units.pop() if len(units) == 1 else None


class _Complaints(logging.Handler):
    """pyxdf logs damage and reads on."""

    seen = False

    def emit(self, record: logging.LogRecord) -> None:
        self.seen |= record.levelno >= logging.ERROR


def _load(path: Path) -> tuple[list[Stream], list[str]]:
    logger, complaints = logging.getLogger("pyxdf"), _Complaints()
    logger.addHandler(complaints)
    propagate, logger.propagate = logger.propagate, False
    try:
        with path.open("rb") as plain:
            zipped = plain.read(2) == b"\x1f\x8b"
            plain.seek(0)
            file: Any = gzip.GzipFile(fileobj=plain) if zipped else plain
            closed = _check_chunks(file)
            file.seek(0)
            with np.errstate(all="ignore"):
                streams, _ = pyxdf.load_xdf(file, dejitter_timestamps=False)
    except (UnreadableError, MemoryError, PermissionError):
        raise
    except Exception as error:  # gzip, struct, XML and pyxdf each have errors of their own
        raise UnreadableError(f"is truncated or corrupt ({str(error)[:160]}).") from error
    finally:
        logger.removeHandler(complaints)
        logger.propagate = propagate
    if complaints.seen:
        raise UnreadableError("is corrupt: some of its samples cannot be read.")
    return streams, [] if closed else ["It was not closed properly, so its end may be missing."]


def _check_chunks(file: Any) -> bool:
    """Check that every chunk is whole and within the limits. True if every stream has a footer."""
    if file.read(4) != b"XDF:":
        raise UnreadableError("is not an XDF file.")
    damaged = UnreadableError("is truncated or corrupt: a chunk is cut short. Copy it again.")
    channels: dict[bytes, int] = {}
    counts: dict[bytes, int] = {}
    closed = set()
    while width := file.read(1):
        length = int.from_bytes(file.read(width[0]), "little")
        if width[0] not in (1, 4, 8) or not 2 <= length <= limits.MAX_BYTES:
            raise damaged
        end = file.tell() + length
        limits.check_bytes(end)
        (tag,) = struct.unpack("<H", file.read(2))
        stream = file.read(min(4, length - 2))
        if tag == _STREAM_HEADER:
            header = file.read(min(max(length - 6, 0), 2**24)).decode(errors="replace")
            channels[stream] = int(ElementTree.fromstring(header).findtext("channel_count", "0"))
            limits.check_shape(channels[stream], 0)
        elif tag == _SAMPLES:
            n_samples = int.from_bytes(file.read(file.read(1)[0]), "little")
            if stream not in channels or n_samples * (1 + channels[stream]) > length:
                raise damaged
            counts[stream] = counts.get(stream, 0) + n_samples
            limits.check_shape(channels[stream], counts[stream])
        elif tag == _STREAM_FOOTER:
            closed.add(stream)
        file.seek(end - 1)
        if not file.read(1):
            raise damaged
    return closed >= set(counts)
