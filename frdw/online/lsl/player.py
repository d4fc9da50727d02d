"""A signal and its markers as two LSL streams."""

import math
import time
import uuid
from collections import deque
from collections.abc import Sequence

import numpy as np
from mne_lsl.lsl import StreamInfo, StreamOutlet, local_clock

from frdw.dsp.arrays import FloatArray
from frdw.dsp.timing import at_rate
from frdw.online.lsl.pace import tell_speed
from frdw.online.lsl.process import Stop

_NAP_S = 0.05
_MIN_NAP_S = 0.002
_MOST_SAMPLES = 4096  # in one push
_START_AFTER_S = 1.0  # a listener that has just connected is still setting up
# At speed, a hiccup of the network spans many seconds of EEG, so markers go ahead of their samples.
_MARKER_LEAD_S = 0.5
_LINGER_S = 3.0  # liblsl drops what a listener has not read when the stream closes


class Player:
    """Offers `name` (type EEG, microvolts) and `name-markers` (type Markers, text)."""

    def __init__(self, name: str, sfreq: float, ch_names: Sequence[str], speed: float) -> None:
        self._sfreq, self._speed = sfreq, speed
        source_id = tell_speed(uuid.uuid4().hex, speed)
        # Double precision, so that a decoder gets the very numbers that the simulation had.
        info = StreamInfo(name, "EEG", len(ch_names), sfreq, "float64", source_id)
        info.set_channel_names(list(ch_names))
        info.set_channel_types("eeg")
        info.set_channel_units("microvolts")
        buffer_s = round(min(360 * max(speed, 1), 7200))
        self._eeg = StreamOutlet(info, chunk_size=_MOST_SAMPLES, max_buffered=buffer_s)
        self._markers = StreamOutlet(
            StreamInfo(f"{name}-markers", "Markers", 1, 0.0, "string", source_id)
        )

    def wait_for_listeners(self, stop: Stop) -> None:
        while not (stop.requested or (self._eeg.has_consumers and self._markers.has_consumers)):
            time.sleep(_NAP_S)

    def play(self, signal: FloatArray, markers: Sequence[tuple[int, str]], stop: Stop) -> int:
        """Send (n_channels, n_times) and (sample, text) pairs. Returns the samples sent."""
        origin, pace = local_clock() + _START_AFTER_S, self._sfreq * self._speed
        lead = _MARKER_LEAD_S * pace if self._speed > 1 else 0
        n_chunk, n_times = at_rate(10, self._sfreq), signal.shape[1]
        queue, n_sent = deque(markers), 0
        while n_sent < n_times and not stop.requested:
            n_taken = math.floor((local_clock() - origin) * pace) + 1
            n_due = min(n_taken // n_chunk * n_chunk, n_sent + _MOST_SAMPLES, n_times)
            while queue and queue[0][0] < n_due + lead:
                sample, text = queue.popleft()
                self._markers.push_sample([text], origin + sample / self._sfreq)
            if n_due > n_sent:
                self.send(signal[:, n_sent:n_due], origin + np.arange(n_sent, n_due) / self._sfreq)
                n_sent = n_due
            else:
                wait_s = origin + (n_sent + n_chunk - 1) / pace - local_clock()
                time.sleep(min(max(wait_s, _MIN_NAP_S), _NAP_S))
        return n_sent

    def send(self, samples: FloatArray, times: FloatArray) -> None:
        if len(times) == 1:
            self._eeg.push_sample(samples[:, 0], float(times[0]))
        else:
            self._eeg.push_chunk(np.array(samples.T, np.float64, order="C"), times)

    def linger(self, stop: Stop) -> None:
        deadline = local_clock() + _LINGER_S
        while self._eeg.has_consumers and local_clock() < deadline and not stop.requested:
            time.sleep(_NAP_S)
