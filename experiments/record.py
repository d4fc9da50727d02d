"""Measure `frdw.record` in a headless Chromium: its cue markers, and an hour of EEG at speed.

python experiments/record.py
"""

import csv
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from argparse import ArgumentParser
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
from live import rows_of, run, started
from mne_lsl.lsl import StreamInfo, StreamOutlet, local_clock
from playwright.sync_api import Page, sync_playwright

import frdw.online.lsl
from frdw.sources.files.contents import ReadOptions
from frdw.sources.files.read import read_file
from frdw.sources.playback import load_playback

SFREQ, CHUNK = 250.0, 10
FLAGS = [
    *(f"--disable-{what}" for what in ("gpu", "quic", "background-networking", "sync")),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--enable-precise-memory-info",
    "--js-flags=--expose-gc",
]
# Chromium tells when an element with this attribute was presented. The page does not use that.
WATCH_CUES = """() => {
  window.presented = [];
  new MutationObserver(() => document.querySelector(".cue")?.setAttribute("elementtiming", "cue"))
    .observe(document.querySelector("#centre"), { childList: true });
  new PerformanceObserver((list) => presented.push(...list.getEntries().map((e) => e.renderTime)))
    .observe({ type: "element" });
}"""


@contextmanager
def recording(name: str, out: Path, *flags: object) -> Iterator[tuple[Page, psutil.Process]]:
    argv = ["--eeg", name, "--timeout", 120, "--out", out, "--outlet", f"{name}-decisions", *flags]
    command = [sys.executable, "-m", "frdw.record", "--no-browser", *map(str, argv)]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process,
        sync_playwright() as playwright,
    ):
        try:
            address = next(line for line in process.stdout if line.startswith("Open")).split()[1]
            path = shutil.which("chromium") or shutil.which("google-chrome")
            page = playwright.chromium.launch(executable_path=path, args=FLAGS).new_page()
            page.goto(address)
            page.wait_for_selector("#channels strong:not(.dim)", timeout=120_000)
            yield page, psutil.Process(process.pid)
        finally:
            process.terminate()
            process.communicate()


def play(page: Page, step: int, n_trials: int) -> Iterator[None]:
    """Start a run, skip its breaks, and yield twice a second until it is over."""
    page.click(f'nav [data-step="{step}"]')
    page.fill(f"#step-{step} [name=each]", str(n_trials // 2))
    page.click(f"#step-{step} [type=submit]")
    page.wait_for_selector("#stage")
    while page.is_visible("#stage"):
        if page.is_visible("#paused"):
            page.keyboard.press("Space")
        page.wait_for_timeout(500)
        yield


def send_the_time(name: str, origin: float, done: threading.Event) -> None:
    """A stream whose first channel is each sample's own time, in seconds since `origin`."""
    info = StreamInfo(name, "EEG", 2, SFREQ, "float32", name)
    info.set_channel_names(["C3", "C4"])
    info.set_channel_units("microvolts")
    outlet, rng, at = StreamOutlet(info), np.random.default_rng(0), 0
    while not done.is_set():
        times = np.arange(at, at := at + CHUNK) / SFREQ
        time.sleep(max(origin + times[-1] - local_clock(), 0))
        chunk = np.column_stack([times, rng.normal(scale=10, size=CHUNK)]).astype(np.float32)
        outlet.push_chunk(chunk, origin + times[-1])


def measure_cues(n_trials: int, out: Path) -> None:
    """The time of the sample that a cue's marker names, less when the cue was presented."""
    name, origin, done = uuid.uuid4().hex, local_clock(), threading.Event()
    threading.Thread(target=send_the_time, args=[name, origin, done], daemon=True).start()
    with recording(name, out) as (page, _):
        page.get_by_label("Use channel 1").click()  # the time is no EEG
        page.wait_for_selector("#channels .unused")
        page.evaluate(WATCH_CUES)
        list(play(page, 2, n_trials))
        trips = [
            (local_clock(), page.evaluate("performance.now()") / 1000, local_clock())
            for _ in range(200)
        ]
        before, on_page, after = min(trips, key=lambda trip: trip[2] - trip[0])
        presented = np.array(page.evaluate("presented")) / 1000 + (before + after) / 2 - on_page
    done.set()
    file = read_file(next(out.rglob("*.vhdr")), ReadOptions(unit="uV"))
    marked = origin + file.signal[0, [marker.sample for marker in file.markers]]
    errors_ms = 1000 * (marked - presented)
    low, median, high = np.percentile(errors_ms, [0, 50, 100])
    print(
        f"Marker less presentation of {len(errors_ms)} cues, in ms: median {median:.1f}, from "
        f"{low:.1f} to {high:.1f}; {np.sum(np.abs(errors_ms) < 20)} within 20"
    )


def measure_hour(decoder: Path, speed: float, out: Path) -> None:
    """Play the game on a replay until an hour is recorded, and compare with `frdw.predict`."""
    playback, name = load_playback([str(decoder)], ReadOptions()), uuid.uuid4().hex
    n_plays = int(3 * 3600 * playback.sfreq / playback.signal.shape[1]) + 1
    megabytes = []
    with (
        started("replay", *[decoder] * n_plays, "--speed", speed, "--name", name, "--no-wait"),
        recording(name, out, "--decoder", decoder, "--max-age", 60) as (page, process),
    ):
        for turn, _ in enumerate(play(page, 4, 470)):
            if turn % 10 == 9:
                heap = page.evaluate("gc(), performance.memory.usedJSHeapSize")
                megabytes.append((process.memory_info().rss / 1e6, heap / 1e6))
        shown = list(csv.reader(page.locator("#decisions tr").all_inner_texts(), delimiter="\t"))
    header = next(out.rglob("*.vhdr"))
    run("predict", out / "derivatives/run-01/decoder", header, "--out", out / "predicted.csv")
    rows = rows_of(out / "predicted.csv")
    n_same = sum(
        got[1:3] == [row["label"], row["prediction"] or f"no command: {row['reason']}"]
        for got, row in zip(shown, rows, strict=True)
    )
    print(
        f"{read_file(header).signal.shape[1] / playback.sfreq / 60:.0f} min at speed {speed:g}: "
        f"{dict(Counter(row['status'] for row in rows))}, {n_same} shown as frdw.predict decides"
    )
    quarters = np.array(megabytes)[np.linspace(0, len(megabytes) - 1, 5).astype(int)]
    for what, values in zip(("Resident", "The page's heap in"), quarters.T, strict=True):
        print(f"{what} MB at the start and each quarter: {', '.join(f'{v:.1f}' for v in values)}")


def main() -> None:
    parser = ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=40, help="for the markers; 0 skips them")
    parser.add_argument("--speed", type=float, default=20.0, help="for the hour; 0 skips it")
    args = parser.parse_args()
    os.environ["LSLAPICFG"] = str(Path(frdw.online.lsl.__file__).with_name("loopback.cfg"))
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if args.trials:
            measure_cues(args.trials, folder / "cues")
            print(f"{os.cpu_count()} cores, load {psutil.getloadavg()[1]:.1f}", flush=True)
        if args.speed:
            run("train", "recipe=fast", "logger=csv", "subjects=[1]", f"hydra.run.dir='{folder}/a'")
            measure_hour(folder / "a/decoders/1", args.speed, folder / "hour")


if __name__ == "__main__":
    main()
