"""`frdw.record` as a user starts it, and a browser for its page."""

import re
import shutil
import subprocess
import sys
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.online.lsl.rig import PATIENCE_S, unique_name, wait_for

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
        context = browser.new_context(viewport={"width": 1200, "height": 800})
        context.set_default_timeout(1000 * PATIENCE_S)
        yield context
        browser.close()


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
