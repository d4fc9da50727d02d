"""The command itself, with a plain client in place of the page."""

import asyncio
import http.client
import json
import re
import threading
import time
from contextlib import contextmanager, nullcontext
from urllib.parse import urlsplit

import aiohttp
import mne
import numpy as np
import psutil
import pytest
from mne_lsl.lsl import local_clock

from frdw import record
from frdw.online.lsl.process import Stop
from frdw.online.record.board import _board_id, _brainflow
from frdw.sources.files.read import read_file
from tests.online.lsl.rig import PATIENCE_S, Amplifier, unique_name, wait_for
from tests.online.record.rig import Recorder

EEG = np.random.default_rng(0).normal(scale=10, size=(4, 2500))
START = {"do": "calibrate", "n_each": 2, "classes": ["feet", "tongue"]}


@pytest.fixture
def serving(tmp_path, monkeypatch, capsys):
    @contextmanager
    def serve(*flags):
        stop, printed = Stop(), []
        monkeypatch.setattr(record, "stop_on_signals", lambda: nullcontext(stop))
        argv = ["--out", tmp_path / "me", "--no-browser", "--outlet", unique_name(), *flags]
        thread = threading.Thread(target=record.main, args=[list(map(str, argv))])

        def address():
            printed.extend(capsys.readouterr())
            assert thread.is_alive(), printed
            return re.search(r"Open (\S+)\n", "".join(printed))

        thread.start()
        try:
            yield wait_for(address)[1]
        finally:
            stop.requested = True
            thread.join()

    return serve


class Client:
    def __init__(self, address):
        self._address, self._loop, self.state = address, asyncio.Runner(), {}

    def __enter__(self):
        async def connect():
            self._session = aiohttp.ClientSession()
            origin = f"http://{urlsplit(self._address).netloc}"
            self.socket = await self._session.ws_connect(f"{self._address}socket", origin=origin)

        self._loop.run(connect())
        return self

    def __exit__(self, *_):
        self._loop.run(self._session.close())
        self._loop.close()

    def send(self, **request):
        self._loop.run(self.socket.send_json(request))

    def receive(self):
        return self._loop.run(self.socket.receive(PATIENCE_S))

    def until(self, key, holds=bool):
        deadline = time.monotonic() + PATIENCE_S
        while key not in self.state or not holds(self.state[key]):
            assert time.monotonic() < deadline, self.state
            self.state |= json.loads(self.receive().data)["state"]
        return self.state[key]

    def close_code(self):
        while (message := self.receive()).type == aiohttp.WSMsgType.TEXT:
            pass
        return message.data

    def start(self):
        while not self.state.get("run"):  # it is refused while no EEG arrives
            self.send(**START)
            self.state |= json.loads(self.receive().data)["state"]
        return self.state["run"]


def signal_file(folder, n_bytes):
    def grown():
        return [
            f for f in folder.rglob("*.vhdr") if f.with_suffix(".eeg").stat().st_size >= n_bytes
        ]

    return wait_for(grown)[0]


def test_only_its_own_page_with_the_token_is_served(serving):
    with serving("--simulate") as address:
        url = urlsplit(address)
        own = {"Origin": f"http://{url.netloc}"}
        socket = {"Upgrade": "websocket", "Connection": "Upgrade", "Sec-WebSocket-Version": "13"}
        socket["Sec-WebSocket-Key"] = "dGhlIHNhbXBsZSBub25jZQ=="

        def get(path, headers=()):
            connection = http.client.HTTPConnection(url.hostname, url.port, timeout=PATIENCE_S)
            connection.request("GET", path, headers=dict(headers))
            response = connection.getresponse()
            connection.close()
            return response

        assert "default-src 'none'" in get(url.path).headers["Content-Security-Policy"]
        for path, headers, status in [
            (url.path, {}, 200),
            (f"{url.path}main.js", own, 200),
            (url.path, {"Host": f"localhost:{url.port}"}, 200),
            (url.path[:-1], {}, 302),
            (f"{url.path}socket", socket | own, 101),
            ("/", {}, 403),
            ("/%C3%A9/", {}, 403),
            (f"{url.path[:-2]}/main.js", {}, 403),
            ("/wrong/socket", socket | own, 403),
            (url.path, {"Host": f"other.invalid:{url.port}"}, 403),
            (url.path, {"Origin": "http://other.invalid"}, 403),
            (f"{url.path}socket", socket | {"Origin": "http://127.0.0.1:1"}, 403),
            (f"{url.path}socket", socket | {"Origin": "null"}, 403),
            (f"{url.path}socket", socket, 403),
            (f"{url.path}..%2Fserver.py", {}, 404),
        ]:
            assert get(path, headers).status == status, (path, headers)
        listening = [c.laddr for c in psutil.Process().net_connections("tcp") if not c.raddr]
        assert [ip for ip, port in listening if port == url.port] == ["127.0.0.1"]


def test_a_newer_page_takes_over_and_nonsense_ends_only_the_socket(serving):
    with serving("--simulate", "--speed", 5) as address, Client(address) as older:
        name = older.start()["name"]
        with Client(address) as newer:
            assert older.close_code() == 4000
            assert newer.until("run", lambda run: run["paused"])["name"] == name
            newer.send(do="shown", serial=0, time="soon")
            assert newer.close_code() == 1008
        with Client(address) as third:
            assert third.until("run")["name"] == name


def test_all_that_was_written_opens_after_kill_9(tmp_path):
    with Recorder(tmp_path / "me", "--simulate", "--speed", 5) as recorder:
        with Client(recorder.address) as client:
            run = client.start()
            client.send(do="shown", serial=run["serial"], time=local_clock())
            header = signal_file(recorder.folder, 1)
            wait_for(lambda: run["label"] in header.with_suffix(".vmrk").read_text())
            n_samples = signal_file(recorder.folder, 32 * 1000).with_suffix(".eeg").stat().st_size
            recorder.process.kill()
        recorder.process.wait()
    assert mne.io.read_raw(header, verbose="error").n_times >= n_samples // 32
    assert [marker.text for marker in read_file(header).markers] == [run["label"]]


def test_an_lsl_stream_is_recorded_across_its_restart(serving, tmp_path):
    amp = Amplifier(unit="millivolts")
    with serving("--eeg", amp.name, "--timeout", PATIENCE_S) as address, Client(address) as client:
        n_sent = 0
        while not list((tmp_path / "me").rglob("*.vhdr")):
            client.send(**START)
            amp.send(np.tile(EEG, 40) / 1000, n_sent, n_sent := n_sent + 25)
            time.sleep(0.05)
        amp.close()
        assert client.until("run", lambda run: run and run["paused"])["paused"] == "signal"
        amp.open_eeg(unit="millivolts")
        client.until("warnings", lambda texts: any("Reconnected" in text for text in texts))
        header = signal_file(tmp_path / "me", 1)
        n_bytes = header.with_suffix(".eeg").stat().st_size
        amp.send(EEG / 1000)
        signal_file(tmp_path / "me", n_bytes + EEG.size * 4)
    amp.close()
    signal = read_file(header).signal
    np.testing.assert_allclose(signal[:, -2500:], EEG, rtol=1e-6)
    assert np.isnan(signal[:, -2501]).all() and np.isfinite(signal[:, :25]).all()


def test_brainflows_synthetic_board_records(serving, tmp_path):
    with serving("--board", "synthetic") as address, Client(address) as client:
        client.start()
        header = signal_file(tmp_path / "me", 16 * 4 * 250)
    raw = mne.io.read_raw(header, verbose="error")
    assert (raw.info["sfreq"], raw.ch_names[:4]) == (250, ["Fz", "C3", "Cz", "C4"])
    assert (np.nanstd(raw.get_data(units="uV"), axis=1) > 1).all()


def test_brainflows_playback_board_records_and_comes_back(serving, tmp_path, monkeypatch):
    monkeypatch.setattr("frdw.online.record.board._SILENT_S", 1.0)
    rows = np.zeros((750, 32))  # as the synthetic board has them
    rows[:, 1:17] = np.random.default_rng(0).normal(scale=10, size=(750, 16))
    rows[:, 30] = 1.7e9 + np.arange(750) / 250
    np.savetxt(tmp_path / "board.csv", rows, "%.6f", "\t")
    options = (
        f"--board-option=file={tmp_path / 'board.csv'}",
        "--board-option=master_board=synthetic",
    )
    with serving("--board", "playback", *options) as address, Client(address) as client:
        client.start()
        # At the file's end the board is silent, as if unplugged. Opened anew, it starts again.
        header = signal_file(tmp_path / "me", 1)
        stored = header.with_suffix(".eeg")
        wait_for(lambda: np.isfinite(np.fromfile(stored, "<f4")).sum() > 16 * 750)
    signal = read_file(header).signal.T
    heard = signal[np.isfinite(signal[:, 0])]
    places = np.abs(heard[:, None] - rows[:, 1:17]).max(axis=2).argmin(axis=1)
    np.testing.assert_allclose(heard, rows[places, 1:17], atol=1e-4)
    steps = np.diff(places)
    assert (steps < 0).any() and (steps[steps >= 0] == 1).all()


@pytest.mark.parametrize(
    ("master", "flags"), [("ant_neuro_ee_430", []), ("cyton", ["--unit", "V"])]
)
def test_a_board_in_volts_that_loses_single_packets(serving, tmp_path, master, flags):
    described = _brainflow().BoardShim.get_board_descr(_board_id(_brainflow(), master))
    sfreq = described["sampling_rate"]
    numbers = np.arange(PATIENCE_S * sfreq // 2)
    numbers = numbers[numbers % 100 != 50]
    rows = np.zeros((len(numbers), described["num_rows"]))
    first, *others = described["eeg_channels"]
    rows[:, first] = 1e-6 * numbers
    rows[:, others] = np.random.default_rng(0).normal(scale=1e-5, size=(len(rows), len(others)))
    rows[:, described["package_num_channel"]] = numbers % 256
    rows[:, described["timestamp_channel"]] = 1.7e9 + numbers / sfreq
    np.savetxt(tmp_path / "board.csv", rows, "%.6f", "\t")
    options = [f"file={tmp_path / 'board.csv'}", f"master_board={master}"]
    flags = [*flags, *(f"--board-option={option}" for option in options)]
    with serving("--board", "playback", *flags) as address, Client(address) as client:
        client.send(do="tick", channel=0, used=False)  # a ramp is flat
        client.until("loss", lambda loss: loss["n_gaps"] > 3)
        client.start()
        header = signal_file(tmp_path / "me", 8 * 4 * 2 * sfreq)
    microvolts = mne.io.read_raw(header, verbose="error").get_data(units="uV")[0]
    heard = np.flatnonzero(np.isfinite(microvolts))
    skips = np.flatnonzero(np.diff(microvolts[heard]) > 1.5)
    assert len(skips) >= 3 and (np.diff(heard)[skips] >= 2).all()
    assert (microvolts[heard][skips].round() % 100 == 49).all()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "one of the arguments"),
        ("--simulate --serial-port COM3", "are for --board"),
        ("--simulate --unit V", "is for --eeg and --board"),
        ("--eeg x --speed 2", "is for --simulate"),
        ("--board synthetc", "Did you mean synthetic?"),
        ("--board synthetic --board-option colour=red", 'has no "colour"'),
        ("--board synthetic --board-option timeout=long", "whole number"),
        ("--board playback", "does not start"),
        ("--eeg nobody --timeout 0.1", 'No EEG stream named "nobody"'),
        ("--simulate --decoder nowhere", "nowhere"),
    ],
)
def test_a_bad_start_is_explained_and_leaves_nothing(tmp_path, capsys, flags, words):
    with pytest.raises(SystemExit):
        record.main(["--out", str(tmp_path / "me"), "--no-browser", *flags.split()])
    assert words in capsys.readouterr().err and not (tmp_path / "me").exists()


def test_a_folder_of_other_files_is_refused(tmp_path, capsys):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(SystemExit):
        record.main(["--out", str(tmp_path), "--simulate", "--no-browser"])
    assert "holds other files" in capsys.readouterr().err
