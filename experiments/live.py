"""Measure `frdw.live` over LSL on this computer: its delay, and an hour of EEG at speed.

python experiments/live.py [DECODER RECORDING]

Without arguments it trains CSP+SVM on the synthetic dataset and plays that.
"""

import csv
import math
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
import uuid
from argparse import ArgumentParser
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
from mne_lsl.lsl import StreamInfo, StreamInlet, StreamOutlet, local_clock, resolve_streams
from threadpoolctl import threadpool_limits

import frdw.online.lsl
from frdw import Decoder
from frdw.conventions.channels import match_channels
from frdw.online.lsl.session import Session
from frdw.online.scoring import Trial
from frdw.sources.files.contents import ReadOptions
from frdw.sources.playback import Playback, load_playback

PATIENCE_S = 120


@contextmanager
def started(module: str, *args: object) -> Iterator[subprocess.Popen[bytes]]:
    argv = [sys.executable, "-m", f"frdw.{module}", *map(str, args)]
    with subprocess.Popen(argv, stdout=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.terminate()


def run(module: str, *args: object) -> None:
    with started(module, *args) as process:
        if process.wait():
            raise SystemExit(f"frdw.{module} failed.")


def live_flags(name: str, log: Path) -> list[object]:
    streams = ["--eeg", name, "--markers", f"{name}-markers", "--outlet", f"{name}-decisions"]
    return [*streams, "--log", log, "--timeout", PATIENCE_S]


def rows_of(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def spread(values_ms: list[float]) -> str:
    p50, p95, p99, most = np.percentile(values_ms, [50, 95, 99, 100])
    return f"in ms: median {p50:.2f}, p95 {p95:.2f}, p99 {p99:.2f}, most {most:.2f}"


def listen(name: str) -> StreamInlet:
    inlet = StreamInlet(resolve_streams(PATIENCE_S, name=name)[0])
    inlet.open_stream(PATIENCE_S)
    return inlet


def echo(name: str, n_chunk: int) -> None:
    """Answer each chunk with a command, and do nothing else."""
    inlet = listen(f"{name}-bare")
    outlet = StreamOutlet(StreamInfo(f"{name}-echo", "Test", 3, 0.0, "string", name))
    while inlet.pull_sample(PATIENCE_S)[1] is not None:
        inlet.pull_chunk(PATIENCE_S, n_chunk - 1)
        outlet.push_sample(["left", "0.500000", "1"])


def measure_delay(decoder: Path, playback: Playback, n_trials: int, log: Path) -> None:
    """From just before the deciding sample's chunk is pushed until a client has the command.

    EEG goes out in real time. Each cue is dated so that its window starts right after the last
    decision, which gives many decisions in a few minutes. After each command, a chunk goes to a
    process that only answers it, so that both delays are taken in the same minutes.
    """
    described, name = Decoder.load(decoder).description, uuid.uuid4().hex
    sfreq, step = described.sfreq, described.step_samples
    info = StreamInfo(name, "EEG", len(playback.ch_names), sfreq, "float32", name)
    info.set_channel_names(list(playback.ch_names))
    info.set_channel_units("microvolts")
    eeg = StreamOutlet(info, chunk_size=step)
    markers = StreamOutlet(StreamInfo(f"{name}-markers", "Markers", 1, 0.0, "string", name))
    samples = np.ascontiguousarray(playback.signal.T, np.float32)

    info = StreamInfo(f"{name}-bare", "Test", len(playback.ch_names), sfreq, "float32", name)
    bare, bare_ms = StreamOutlet(info, chunk_size=step), []
    spawn = multiprocessing.get_context("spawn")
    echoing = spawn.Process(target=echo, args=[name, step], daemon=True)
    echoing.start()

    with started("live", decoder, *live_flags(name, log), "--cue", "go") as live:
        client, echoes = listen(f"{name}-decisions"), listen(f"{name}-echo")
        while not log.exists() and live.poll() is None:
            time.sleep(0.1)
        origin, pushed, starts, arrived = local_clock(), [], [], {}
        next_start = round(2 * sfreq / step) * step

        def collect(until: float) -> None:
            while (wait_s := until - local_clock()) > 0:
                command, stamp = client.pull_sample(wait_s)
                if stamp is not None:
                    arrived[int(command[2])] = local_clock()

        while len(starts) <= n_trials:
            at = len(pushed) * step
            if at >= next_start or len(starts) in arrived:
                markers.push_sample(["go"], origin + (at - described.start_samples) / sfreq)
                starts.append(at)
                next_start = at + described.window_samples + round(sfreq)
            due = origin + (at + step - 1) / sfreq
            chunk = samples.take(range(at, at + step), axis=0, mode="wrap")
            collect(due - step / sfreq / 2)
            if len(starts) in arrived:  # so that it holds up no command
                sent_at = local_clock()
                bare.push_chunk(chunk)
                echoes.pull_sample(PATIENCE_S)
                bare_ms.append(1000 * (local_clock() - sent_at))
            collect(due)
            pushed.append(local_clock())
            eeg.push_chunk(chunk, due)
    echoing.terminate()

    rows = rows_of(log)[:n_trials]
    delays_ms = [
        1000 * (arrived[trial] - pushed[(starts[trial - 1] + int(row["n_samples"]) - 1) // step])
        for row in rows
        if (trial := int(row["trial"])) in arrived
    ]
    print(f"{n_trials} cues, {dict(Counter(row['status'] for row in rows))}")
    print(f"Delay of {len(delays_ms)} commands, {spread(delays_ms)}")
    print(f"Delay of {len(bare_ms)} bare LSL round trips, {spread(bare_ms)}")


def measure_work(decoder: Path, playback: Playback, n_trials: int) -> None:
    """The processor's time from a deciding chunk to its decision, without LSL."""
    described, work_ms = (loaded := Decoder.load(decoder)).description, []
    sfreq, step, at, began, is_due = described.sfreq, described.step_samples, 0, 0.0, True
    signal = playback.signal[match_channels(loaded.ch_names, playback.ch_names, playback.name)]

    def end(trial: Trial) -> None:
        nonlocal is_due
        is_due = True
        if trial.status == "decided":
            work_ms.append(1000 * (time.thread_time() - began))

    session = Session(loaded, math.inf, lambda: (at + step) / sfreq, end, lambda *_: None)
    with threadpool_limits(1):
        while session.runner.n_trials < n_trials:
            if is_due and at >= 2 * sfreq:
                session.add_cue(None, (at - described.start_samples) / sfreq)
                is_due = False
            numbers = np.arange(at, at + step)
            chunk, began = signal.take(numbers, axis=1, mode="wrap"), time.thread_time()
            session.push(chunk, numbers / sfreq)
            at += step
    print(f"Processor time of {len(work_ms)} decisions, {spread(work_ms)}")


def measure_hour(decoder: Path, recording: str, length_s: float, speed: float, log: Path) -> None:
    """Replay the recording as often as fills an hour, and compare with `frdw.predict`."""
    recordings, name = [recording] * math.ceil(3600 / length_s), uuid.uuid4().hex
    run("predict", decoder, *recordings, "--out", log.with_name("predicted.csv"))
    expected = rows_of(log.with_name("predicted.csv"))
    flags = *live_flags(name, log), "--trials", len(expected), "--give-up", 10
    megabytes = []
    with (
        started("replay", *recordings, "--speed", speed, "--name", name),
        started("live", decoder, *flags) as live,
    ):
        while live.poll() is None:
            with suppress(psutil.NoSuchProcess):
                if log.exists() and 0 < log.read_bytes().count(b"\n") - 1 < len(expected) - 1:
                    megabytes.append(psutil.Process(live.pid).memory_info().rss / 1e6)
            time.sleep(0.2)
    rows = rows_of(log)
    n_same = sum(
        all(got[key] == wanted[key] for key in ("label", "prediction", "n_samples"))
        for got, wanted in zip(rows, expected, strict=False)
    )
    quarters = np.interp(np.linspace(0, 1, 5), np.linspace(0, 1, len(megabytes)), megabytes)
    print(
        f"{len(recordings) * length_s / 60:.0f} min at speed {speed:g}: {len(expected)} cues, "
        f"{dict(Counter(row['status'] for row in rows))}, {n_same} as frdw.predict decides\n"
        f"Resident MB at the start and each quarter: {', '.join(f'{mb:.1f}' for mb in quarters)}"
    )


def main() -> None:
    parser = ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("decoder", nargs="?", type=Path)
    parser.add_argument("recording", nargs="?", help="default: a synthetic decoder's own")
    parser.add_argument("--trials", type=int, default=500, help="for the delay")
    parser.add_argument("--speed", type=float, default=60.0, help="for the hour")
    parser.add_argument("--no-hour", action="store_true", help="only the delay")
    args = parser.parse_args()
    os.environ["LSLAPICFG"] = str(Path(frdw.online.lsl.__file__).with_name("loopback.cfg"))
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if args.decoder is None:
            run("train", "model=csp_svm", "logger=csv", "subjects=[1]", f"hydra.run.dir='{folder}'")
        decoder = args.decoder or folder / "decoders" / "1"
        recording = args.recording or str(decoder)
        playback = load_playback([recording], ReadOptions())
        print(f"{playback.name}, {os.cpu_count()} cores, load {psutil.getloadavg()[0]:.1f}")
        measure_delay(decoder, playback, args.trials, folder / "delay.csv")
        measure_work(decoder, playback, args.trials)
        print(f"Load {psutil.getloadavg()[0]:.1f}")
        if args.no_hour:
            return
        length_s = playback.signal.shape[1] / playback.sfreq
        measure_hour(decoder, recording, length_s, args.speed, folder / "hour.csv")


if __name__ == "__main__":
    main()
