"""Finding streams on the network."""

import time
from collections.abc import Mapping, Sequence
from ctypes import byref, c_double, c_void_p
from typing import Any, Literal

from mne_lsl.lsl.load_liblsl import lib
from mne_lsl.lsl.stream_info import _BaseStreamInfo

from frdw.errors import FrdwError
from frdw.online.lsl.process import Stop

Found = Any  # mne-lsl keeps the class of a resolved stream private
Kind = Literal["EEG", "marker"]

_CHOOSE = {"EEG": "Choose one with --eeg NAME.", "marker": "Choose one with --markers NAME."}
_MARKER_WORDS = ("marker", "event", "stim", "trig")
_LISTEN_S = 1.0
_MAX_STREAMS = 1024


def look() -> list[Found]:
    """Every stream that answers. Stopping at the first match would hide a second."""
    # mne-lsl's resolve_streams would merge two streams that describe themselves alike.
    handles = (c_void_p * _MAX_STREAMS)()
    n_found = lib.lsl_resolve_all(byref(handles), _MAX_STREAMS, c_double(_LISTEN_S))
    streams = [_BaseStreamInfo(handles[i]) for i in range(n_found)]
    return sorted(streams, key=lambda s: (s.name, s.source_id))


def printable(text: str) -> str:
    """Text from the network, without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() else "?" for c in text[:200])


def find_streams(names: Mapping[Kind, str | None], timeout_s: float, stop: Stop) -> list[Found]:
    """A stream of each kind, by its name or else by its type. Empty if stopped."""
    deadline = time.monotonic() + timeout_s
    while not stop.requested:
        streams, found = look(), {}
        for kind, name in names.items():
            fits = _is_eeg if kind == "EEG" else _is_markers
            if len(matches := [s for s in streams if fits(s, name)]) > 1:
                alike = len({s.name for s in matches}) == 1
                fix = "Close or rename all but one." if alike else _CHOOSE[kind]
                raise FrdwError(f"Several {kind} streams match:{_listing(matches)}\n{fix}")
            if matches:
                found[kind] = matches[0]
        if len(found) == len(names):
            return list(found.values())
        if time.monotonic() >= deadline:
            kind = next(kind for kind in names if kind not in found)
            named = f' named "{names[kind]}"' if names[kind] else ""
            advice = (
                f"Found:{_listing(streams)}\n{_CHOOSE[kind]}"
                if streams
                else "There is no LSL stream at all. Start the amplifier's LSL program, or "
                "python -m frdw.replay, and let the firewall pass it."
            )
            raise FrdwError(f"No {kind} stream{named} appeared within {timeout_s:g} s. {advice}")
    return []


def _is_eeg(stream: Found, name: str | None) -> bool:
    if name is None:
        return stream.stype.casefold() == "eeg"
    # An amplifier may give all of its streams one name.
    return stream.name == name and not _is_markers(stream, None)


def _is_markers(stream: Found, name: str | None) -> bool:
    if name is None:
        return any(word in stream.stype.casefold() for word in _MARKER_WORDS)
    return stream.name == name and not _is_eeg(stream, None)


def _listing(streams: Sequence[Found]) -> str:
    lines = (
        f'"{s.name}": type {s.stype}, channels {s.n_channels}, '
        f"{f'{s.sfreq:g} Hz' if s.sfreq else 'irregular'}, on {s.hostname}"
        for s in streams
    )
    return "".join(f"\n  {printable(line)}" for line in lines)
