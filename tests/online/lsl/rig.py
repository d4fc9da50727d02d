"""A stand-in for an amplifier and its stimulus program, and `frdw.live` in a thread."""

import threading
import time
import uuid
from contextlib import nullcontext
from unittest.mock import patch

import numpy as np
from mne_lsl.lsl import StreamInfo, StreamInlet, StreamOutlet, local_clock, resolve_streams

from frdw import live
from frdw.online.lsl.pace import tell_speed
from frdw.online.lsl.process import Stop
from tests.run.launch import read_rows

PATIENCE_S = 120
SFREQ = 250.0
CH_NAMES = ("C3", "C4", "Cz", "FC3")


def unique_name():
    return f"test-{uuid.uuid4().hex[:8]}"


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return result


def outcomes(rows):
    return [(row["label"], row["prediction"], row["n_samples"]) for row in rows]


class Amplifier:
    """Sends whatever it is told at once, so it declares a high speed unless in `real_time`."""

    def __init__(self, name=None, *, real_time=False, marker_type="string", **eeg):
        self.name = name or unique_name()
        self._source_id = unique_name() if real_time else tell_speed(unique_name(), 1000.0)
        self.origin = local_clock()
        self.open_eeg(**eeg)
        self.open_markers(marker_type)

    def open_eeg(self, ch_names=CH_NAMES, sfreq=SFREQ, unit="microvolts", named=True):
        info = StreamInfo(self.name, "EEG", len(ch_names), sfreq, "float64", self._source_id)
        if named:
            info.set_channel_names(list(ch_names))
        if unit:
            info.set_channel_units(unit)
        self.eeg = StreamOutlet(info, chunk_size=1024)

    def open_markers(self, dtype="string", sfreq=0.0):
        info = StreamInfo(f"{self.name}-markers", "Markers", 1, sfreq, dtype, self._source_id)
        self.markers = StreamOutlet(info)

    def close(self):
        self.eeg = self.markers = None

    def time_of(self, sample):
        return self.origin + sample / SFREQ

    def send(self, signal, start=0, stop=None, times=None):
        samples = np.ascontiguousarray(signal[:, start:stop].T)
        if times is None:
            times = self.time_of(start + np.arange(len(samples)))
        self.eeg.push_chunk(samples, times)

    def mark(self, value, sample):
        sent = [value] if isinstance(value, str) else np.array([value])
        self.markers.push_sample(sent, self.time_of(sample))


class Live:
    """The command as a user would start it, with a client on its outlet."""

    def __init__(self, decoder, name, folder, *flags):
        self.log, self._outlet = folder / f"{unique_name()}.csv", unique_name()
        self.stop, self._failure, self._client = Stop(), None, None
        # No test depends on how busy the machine is, unless it sets --max-age itself.
        argv = [decoder, "--eeg", name, "--markers", f"{name}-markers", "--log", self.log]
        argv += ["--outlet", self._outlet, "--timeout", PATIENCE_S, "--max-age", 1000, *flags]
        self._thread = threading.Thread(target=self._run, args=[list(map(str, argv))])
        self._thread.start()

    def _run(self, argv):
        try:
            with patch.object(live, "stop_on_signals", lambda: nullcontext(self.stop)):
                live.main(argv)
        except BaseException as error:
            self._failure = error

    def _alive(self):
        if not self._thread.is_alive():
            raise AssertionError("live has ended") from self._failure
        return True

    def ready(self, *, listen=False):
        if listen:
            (found,) = resolve_streams(PATIENCE_S, name=self._outlet)
            self._client = StreamInlet(found)
            self._client.open_stream(PATIENCE_S)
        wait_for(lambda: self._alive() and self.log.exists())
        return self

    def rows(self, n_rows):
        """The log, once it has that many trials, while the command is still running."""
        wait_for(lambda: self._alive() and len(read_rows(self.log)) >= n_rows)
        return read_rows(self.log)

    def commands_until(self, trial):
        """Each command's trial and class, up to that of `trial`."""
        commands = []
        while not commands or commands[-1][0] < trial:
            (prediction, _, number), _ = self._client.pull_sample(PATIENCE_S)
            commands.append((int(number), prediction))
        return commands

    def ended(self):
        """Wait for the command to end by itself, and return its log."""
        self._thread.join(PATIENCE_S)
        assert not self._thread.is_alive()
        if self._failure:
            raise self._failure
        return read_rows(self.log)

    def close(self):
        self.stop.requested = True
        self._thread.join(PATIENCE_S)
        self._client = None
