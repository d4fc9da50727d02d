"""One connection to an EEG stream, or to a marker stream."""

import math
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Protocol

import numpy as np
from mne_lsl.lsl import StreamInlet
from mne_lsl.lsl._utils import LostError

from frdw.conventions.channels import match_channels
from frdw.conventions.markers import tidy_marker
from frdw.conventions.units import parse_unit
from frdw.dsp.arrays import FloatArray
from frdw.errors import FrdwError
from frdw.method.settings import Settings
from frdw.online.lsl.discovery import Found, printable
from frdw.online.lsl.pace import told_speed

_CONNECT_S = 10.0
_BUFFER_S = 360
_MAX_BUFFER_S = 7200
_PULL_SAMPLES = 1024
# MNE's programs give a unit as its power of ten.
_POWERS = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}
# A sampled trigger channel repeats a value for as long as it holds.
_HELD_TRIGGER_S = 1.0


class Amplifier(Protocol):
    """Where EEG comes from: an `EegInlet`, which explains these, or something that acts as one."""

    title: str
    sfreq: float
    ch_names: tuple[str, ...]
    units: set[str | None]
    speed: float
    lost: bool
    backlog: deque[tuple[FloatArray, FloatArray]]

    def pull(self, timeout_s: float) -> bool: ...
    def correction_s(self) -> float: ...
    def close(self) -> None: ...


class Inlet:
    """Timestamps stay on the sender's clock, where no update of the correction looks like a gap."""

    def __init__(self, found: Found) -> None:
        self.found = found
        self.title = f'stream "{printable(found.name)}"'
        self.speed = told_speed(found.source_id)
        self.lost = False
        self.buffer_s = round(min(_BUFFER_S * max(self.speed, 1), _MAX_BUFFER_S))
        # liblsl would recover in silence, even to a stream whose channels have changed.
        self._inlet = StreamInlet(found, max_buffered=self.buffer_s, recover=False)
        try:
            with suppress(TimeoutError):
                self._inlet.time_correction(0.0)  # starts the probes, which take as long as opening
            self._inlet.open_stream(_CONNECT_S)
            self._correction = self._inlet.time_correction(_CONNECT_S)
            self._info = self._inlet.get_sinfo(_CONNECT_S)
        except (TimeoutError, LostError) as error:
            raise FrdwError(
                f"The {self.title} was found but does not answer. "
                "Restart its program, and let the firewall pass it."
            ) from error

    def correction_s(self) -> float:
        """What turns this stream's timestamps into this computer's time."""
        with suppress(TimeoutError, LostError):
            self._correction = self._inlet.time_correction(0.0)
        return self._correction

    def close(self) -> None:
        # mne-lsl closes the stream before it destroys the inlet, which liblsl logs as an error.
        self._inlet._stream_is_open = False
        self._inlet._del()


class EegInlet(Inlet):
    """The decoder's channels of a stream, or all. Raises FrdwError if the stream does not fit."""

    def __init__(
        self, found: Found, wanted: Settings | None = None, names: Sequence[str] | None = None
    ) -> None:
        title = f'The EEG stream "{printable(found.name)}"'
        if isinstance(found.dtype, str):
            raise FrdwError(f"{title} carries text. Choose another with --eeg NAME.")
        if not (wanted or found.sfreq):
            raise FrdwError(f"{title} has no regular rate. Choose another with --eeg NAME.")
        if wanted and not math.isclose(found.sfreq, wanted.input_sfreq, rel_tol=1e-3):
            rate = f"is at {found.sfreq:g} Hz" if found.sfreq else "has no regular rate"
            raise FrdwError(
                f"{title} {rate}, but the decoder needs {wanted.input_sfreq:g} Hz. "
                "Set the amplifier to that rate, or train at the amplifier's."
            )
        if names and len(names) != found.n_channels:
            raise FrdwError(
                f"{title} has {found.n_channels} channels, but --channels names {len(names)}. "
                "Name every one, in the stream's order."
            )
        super().__init__(found)
        labels = zip(self._described("label"), self._described("name"), strict=True)
        own = [label or name or f"Channel {n}" for n, (label, name) in enumerate(labels, 1)]
        own, self._picks = list(names or own), list(range(found.n_channels))
        try:
            if wanted:
                self._picks = match_channels(wanted.input_ch_names, own, title)
        except FrdwError as error:
            raise FrdwError(f"{error}\n--channels names the stream's channels anew.") from None
        self.sfreq: float = found.sfreq
        self.ch_names = tuple(own[i] for i in self._picks)
        units = self._described("unit")
        self.units = {_POWERS.get(units[i]) or parse_unit(units[i]) for i in self._picks}
        # liblsl drops what it holds when a stream closes, so samples wait their turn here.
        self.backlog: deque[tuple[FloatArray, FloatArray]] = deque()

    def _described(self, field: str) -> list[str]:
        channel, values = self._info.desc.child("channels").child("channel"), []
        for _ in range(self.found.n_channels):
            try:
                values.append(printable(channel.child_value(field).strip()))
            except UnicodeDecodeError as error:  # such as µV from a Windows program
                values.append(printable(error.object.decode("latin-1").strip()))
            channel = channel.next_sibling("channel")
        return values

    def pull(self, timeout_s: float) -> bool:
        """Move what has arrived to the backlog, as (n_channels, n) with its timestamps.

        Waits only if there is nothing to do. Returns whether anything was new.
        """
        n_blocks = len(self.backlog)
        limit = self.buffer_s * self.found.sfreq / _PULL_SAMPLES + _PULL_SAMPLES
        first: list[tuple[FloatArray, FloatArray]] = []
        try:
            if not self.backlog:
                sample, time = self._inlet.pull_sample(timeout_s)
                if time is None:
                    return False
                first = [(np.array([sample]), np.array([time]))]
            while len(self.backlog) < limit:
                samples, times = self._inlet.pull_chunk(0.0, _PULL_SAMPLES)
                self._keep([*first, (np.asarray(samples), times)])
                first = []
                if len(times) < _PULL_SAMPLES:
                    break
        except LostError:
            self.lost = True
        return len(self.backlog) > n_blocks

    def _keep(self, parts: list[tuple[FloatArray, FloatArray]]) -> None:
        # Copies, for mne-lsl reuses its buffers.
        samples, times = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        if len(times):
            self.backlog.append((samples[:, self._picks].T.astype(np.float64), times))


class MarkerInlet(Inlet):
    def __init__(self, found: Found) -> None:
        super().__init__(found)
        self._sampled = found.sfreq >= 10 and not isinstance(found.dtype, str)
        self._last = "", -math.inf

    def pull(self) -> list[tuple[str, float]]:
        """The markers that have arrived, with their timestamps. Channels are joined by `/`."""
        markers: list[tuple[str, float]] = []
        for _ in range(_PULL_SAMPLES):
            try:
                values, time = self._inlet.pull_sample(0.0)
            except UnicodeDecodeError:
                markers.append(("(not UTF-8)", 0.0))
                continue
            except LostError:
                self.lost = True
                break
            if time is None:
                break
            text = "/".join(filter(None, map(tidy_marker, values[:1] if self._sampled else values)))
            repeats = text == self._last[0] and time - self._last[1] < _HELD_TRIGGER_S
            self._last = text, time
            if text and math.isfinite(time) and not (self._sampled and (repeats or text == "0")):
                markers.append((text, time))
        return markers
