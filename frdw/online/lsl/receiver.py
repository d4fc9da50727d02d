"""Keeps a feed supplied from its streams, through silences and reconnections."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable
from typing import Any

from mne_lsl.lsl import local_clock

from frdw.conventions.markers import normalise_marker
from frdw.errors import FrdwError
from frdw.online.cues import SAME_CUE_S, Cues
from frdw.online.lsl.discovery import printable
from frdw.online.lsl.feed import Feed
from frdw.online.lsl.inlets import EegInlet, MarkerInlet
from frdw.online.lsl.link import Link
from frdw.online.lsl.scale import Scale

_WAIT_S = 0.05
_SILENT_S = 2.0
_MARKERS_SILENT_S = 10.0
# Two streams of one computer share its clock, whatever noise their two corrections carry.
_SAME_CLOCK_S = 0.05
_MOST_IGNORED = 20
# Samples come in bursts if this many times in a row, most of the time was one long wait.
_N_BURSTS, _BURST_WAIT_S, _BURST_WAIT_SHARE = 5, 0.3, 0.6


class EegReceiver:
    """For a feed whose cues come from elsewhere."""

    def __init__(
        self, feed: Feed, eeg: Link[Any], unit: str | None, warn: Callable[[str, str], None]
    ) -> None:
        self._feed, self._eeg, self._unit, self._warn = feed, eeg, unit, warn
        self._eeg_away = False
        self._begin()

    @property
    def silent_s(self) -> float:
        """Since EEG last came."""
        return local_clock() - self._heard_at

    @property
    def state(self) -> str | None:
        return "waiting for the EEG" if self._eeg_away or self.silent_s > _SILENT_S else None

    def step(self) -> None:
        """Wait briefly for samples, and decode one block of them."""
        inlet = self._eeg.inlet
        if not inlet.lost:
            inlet.pull(_WAIT_S)
        elif not inlet.backlog:
            time.sleep(_WAIT_S)
        self._feed.correction_s = inlet.correction_s()
        self._take_markers()
        if inlet.backlog:
            self._eeg.settle()
            self._look_for_bursts()
            if block := self._scale.convert(*inlet.backlog.popleft()):
                self._feed.unit_in_doubt = self._scale.in_doubt
                n_behind = sum(len(times) for _, times in inlet.backlog)
                self._feed.push(block[0], block[1], n_behind)
            self._heard_at = local_clock()
        else:
            self._waited_s = self.silent_s
            self._feed.idle(self.silent_s)
            self._seek_eeg()

    def _begin(self) -> None:
        inlet = self._eeg.inlet
        self._heard_at = local_clock()
        # Only the time spent asking in vain counts, so a busy computer is not taken for bursts.
        self._waited_s = 0.0
        self._bursts: deque[tuple[float, float]] = deque(maxlen=_N_BURSTS)  # when, and the wait
        self._scale: Scale = Scale(
            inlet.title,
            inlet.sfreq,
            inlet.units,
            self._unit,
            lambda note: self._warn("", note),
        )
        self._feed.start(inlet.speed)

    def _look_for_bursts(self) -> None:
        waited_s, self._waited_s = self._waited_s, 0.0
        if not _BURST_WAIT_S <= waited_s <= _SILENT_S or self._eeg.inlet.speed != 1:
            return
        self._bursts.append((local_clock(), waited_s))
        times, waits = zip(*self._bursts, strict=True)
        span_s = times[-1] - times[0]
        if len(times) == _N_BURSTS and sum(waits[1:]) > _BURST_WAIT_SHARE * span_s:
            self._warn(
                "bursts",
                f"The EEG arrives in bursts, {span_s / (_N_BURSTS - 1):.1f} s at a time, so "
                "decisions are late or too old to send. With an OpenBCI Cyton, set the dongle's "
                "FTDI latency timer to 1 ms. Otherwise, have the sender push smaller chunks.",
            )

    def _seek_eeg(self) -> None:
        inlet = self._eeg.inlet
        if inlet.lost and not self._eeg_away:
            self._eeg_away = True
            self._warn("", f"The EEG {inlet.title} closed. Waiting for it to return.")
            self._feed.finish(signal_lost=True)
        # A pulled cable closes nothing, and liblsl misses some closes, so silence counts too.
        if (inlet.lost or self.silent_s > _SILENT_S) and self._renew(self._eeg):
            self._eeg_away = False
            self._begin()
            self._warn("", f"Reconnected to the EEG {inlet.title}.")

    def _take_markers(self) -> None:
        """Between the arrival of samples and their decoding."""

    def _renew(self, link: Link[Any]) -> bool:
        try:
            return link.renew()
        except FrdwError as error:
            self._warn("misfit", f"Not reconnected. {error}")
            return False


class Receiver(EegReceiver):
    def __init__(
        self,
        feed: Feed,
        eeg: Link[EegInlet],
        markers: Link[MarkerInlet],
        cues: Cues,
        unit: str | None,
        warn: Callable[[str, str], None],
    ) -> None:
        super().__init__(feed, eeg, unit, warn)
        self._markers, self._cues = markers, cues
        self.ignored: Counter[str] = Counter()  # the first kinds of marker that were no cue
        self._last_cue: tuple[str | None, float] = None, -math.inf
        self._marked_at = local_clock()
        self._markers_away = False

    @property
    def state(self) -> str | None:
        return super().state or ("waiting for the marker stream" if self._markers_away else None)

    def _take_markers(self) -> None:
        inlet = self._markers.inlet
        for text, stamp in [] if inlet.lost else inlet.pull():
            self._marked_at = local_clock()
            if (key := normalise_marker(text)) not in self._cues:
                self._ignore(printable(text))
            elif (
                self._cues[key] != self._last_cue[0] or abs(stamp - self._last_cue[1]) > SAME_CUE_S
            ):
                self._last_cue = self._cues[key], stamp
                self._feed.add_cue(self._cues[key], stamp + self._to_eeg_clock_s())
        if inlet.lost and not self._markers_away:
            self._markers_away = True
            self._warn("", f"The marker {inlet.title} closed. Waiting for it to return.")
        silent = self.silent_s > _SILENT_S or local_clock() - self._marked_at > _MARKERS_SILENT_S
        if (inlet.lost or silent or self._markers.searching) and self._renew(self._markers):
            self._markers_away = False
            self._warn("", f"Reconnected to the marker {inlet.title}.")

    def _to_eeg_clock_s(self) -> float:
        eeg, markers = self._eeg.inlet, self._markers.inlet
        offset_s = markers.correction_s() - eeg.correction_s()
        same_host = markers.found.hostname == eeg.found.hostname
        return 0.0 if same_host and abs(offset_s) < _SAME_CLOCK_S else offset_s

    def _ignore(self, text: str) -> None:
        if text in self.ignored or len(self.ignored) < _MOST_IGNORED:
            self.ignored[text] += 1
            if self.ignored[text] == 1:
                self._warn("", f'Ignoring the marker "{text}": it is no cue.')
