"""A studio and its synthetic person on a clock that only the test moves."""

import json

import numpy as np

from frdw.online.lsl.link import Link
from frdw.online.record import requests
from frdw.online.record.command import _fitted
from frdw.online.record.decoders import Decoders
from frdw.online.record.folder import Folder
from frdw.online.record.person import Person
from frdw.online.record.setup import first_setup
from frdw.online.record.studio import Studio
from tests.online.lsl.rig import wait_for

SFREQ = 250
RAIL_UV = 187_500.0  # a Cyton's
_CHUNK = 25


def in_gap(samples):
    """80 ms of every 5 s."""
    return samples % (5 * SFREQ) < 20


class Sitter(Person):
    def __init__(self, seed=0):
        super().__init__(1.0, seed)
        self.n_taken, self.plugged_in, self.sent = 0, True, []
        self.railed, self.is_lossy = [], False

    def clock(self):
        return 1000 + (self.n_taken - 1) / SFREQ

    def pull(self, timeout_s):
        times = 1000 + (self.n_taken + np.arange(_CHUNK)) / SFREQ
        self.n_taken += _CHUNK
        self.sent.append(self.samples_at(times))
        self.sent[-1][self.railed] = RAIL_UV
        arrives = ~(self.is_lossy & in_gap(self.n_taken - _CHUNK + np.arange(_CHUNK)))
        if self.plugged_in:
            self.backlog.append((self.sent[-1][:, arrives], times[arrives]))
        return self.plugged_in


class Bench:
    """Acts as the page does."""

    def __init__(self, path, monkeypatch, decoder=None, train=None, seed=0):
        self.person, self.commands = Sitter(seed), []
        for module in ("record.studio", "lsl.receiver"):
            monkeypatch.setattr(f"frdw.online.{module}.local_clock", self.person.clock)
        eeg, self.folder = Link(self.person, lambda _: None), Folder(path)
        decoders = Decoders(self.folder, train, decoder, ())
        setup = self.folder.open(first_setup(eeg.inlet.sfreq, eeg.inlet.ch_names, True))
        setup = _fitted(setup, decoders, self.folder)
        self.studio = Studio(eeg, "uV", self.folder, setup, decoders, 1000, self.commands.append)
        self.wait(1.5)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.studio.close()
        self.folder.close()

    def __getitem__(self, key):
        return self.studio.state[key]

    def wait(self, seconds):
        for _ in range(round(seconds * SFREQ / _CHUNK)):
            self.studio.step()

    def ask(self, do, **fields):
        self.studio.inbox.put(requests.parse(json.dumps({"do": do, **fields})))
        self.studio.step()

    def rename(self, names):
        for channel, name in enumerate(names):
            self.ask("rename", channel=channel, name=name)

    def tick(self, name, used):
        self.ask("tick", channel=self["channels"]["names"].index(name), used=used)

    def train(self):
        self.ask("train")
        wait_for(lambda: self.wait(0.1) or not self["decoder"]["busy"])

    def start(self, kind, n_each, classes=("left hand", "right hand")):
        self.ask(kind, n_each=n_each, classes=classes)
        self.wait(2)

    def show(self, ago_s=0.0):
        if self["run"]["paused"]:
            self.ask("resume")
        run = self["run"]
        self.ask("shown", serial=run["serial"], time=self.person.clock() - ago_s)
        return run

    def trial(self, ago_s=0.0):
        run = self.show(ago_s)
        self.wait(4)
        self.ask("ended", serial=run["serial"])
        self.wait(run["rest_s"] + 1.5)
        return run["label"]

    def to_the_end(self):
        labels = []
        while self["run"]:
            labels.append(self.trial())
        return labels
