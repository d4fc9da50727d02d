"""`frdw.record` as a user starts it, and a browser for its page."""

import re
import shutil
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import numpy as np
from mne_lsl.lsl import StreamInfo, StreamOutlet, local_clock
from playwright.sync_api import expect, sync_playwright

from frdw.online.lsl.pace import tell_speed
from tests.online.lsl.rig import PATIENCE_S, unique_name, wait_for
from tests.online.record.bench import RAIL_UV, SFREQ, in_gap

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
_FLAGS = "gpu", "quic", "background-networking", "component-update", "sync"
TRAINING_S = 600  # on a very busy machine
expect.set_options(timeout=1000 * PATIENCE_S)


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        flags = [f"--disable-{flag}" for flag in _FLAGS]
        # So that it looks up no host of its maker's.
        flags.append("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
        browser = playwright.chromium.launch(executable_path=BROWSER, args=flags)
        context = browser.new_context(viewport={"width": 1280, "height": 720})
        context.set_default_timeout(1000 * PATIENCE_S)
        yield context
        browser.close()


class Headset:
    """A cheap wireless headset as an LSL stream of noise, whose faults a test turns on and off."""

    CH_NAMES = tuple("Fp1 Fp2 C3 C4 P7 P8 O1 O2 F7 F8 F3 F4 T7 T8 P3 P4".split())  # noqa: SIM905

    def __init__(self, speed):
        self.name, self._speed = unique_name(), speed
        self.railed, self.is_lossy, self.is_on, self._done = [], False, True, False
        self._thread = threading.Thread(target=self._send)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done = True
        self._thread.join()

    def _send(self):
        info = StreamInfo(
            self.name, "EEG", 16, SFREQ, "float32", tell_speed(self.name, self._speed)
        )
        info.set_channel_names(list(self.CH_NAMES))
        info.set_channel_units("microvolts")
        outlet, rng, origin, n_sent = StreamOutlet(info), np.random.default_rng(0), local_clock(), 0
        while not self._done:
            time.sleep(0.02)
            n_due = int((local_clock() - origin) * self._speed * SFREQ)
            numbers, n_sent = np.arange(n_sent, n_due), n_due
            numbers = numbers[~(self.is_lossy & in_gap(numbers))]
            samples = rng.normal(scale=15, size=(len(numbers), 16)).astype(np.float32)
            samples[:, [self.CH_NAMES.index(name) for name in self.railed]] = RAIL_UV
            if self.is_on and len(numbers) > 1:
                outlet.push_chunk(samples, origin + numbers / SFREQ)
            elif self.is_on and len(numbers):
                outlet.push_sample(samples[0], origin + numbers[0] / SFREQ)


class Recorder:
    def __init__(self, folder, *flags):
        self.folder, self.outlet = folder, unique_name()
        self._output = folder.with_name(f"{self.outlet}.txt")
        # No test depends on how busy the machine is.
        argv = ["--out", folder, "--no-browser", "--outlet", self.outlet, "--max-age", 1000, *flags]
        with self._output.open("w") as file:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "frdw", "record", *map(str, argv)], stdout=file, stderr=file
            )

    def __enter__(self):
        def address():
            assert self.process.poll() is None, self.printed
            return re.search(r"Open (\S+)\n", self.printed)

        self.address = wait_for(address)[1]
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.process.wait(PATIENCE_S)

    @property
    def printed(self):
        return self._output.read_text()

    def runs(self):
        return sorted(self.folder.rglob("*.vhdr"))
