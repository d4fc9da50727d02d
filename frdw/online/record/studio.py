"""All that the page shows and does, in the thread that receives the EEG."""

import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from queue import SimpleQueue
from typing import Any

import numpy as np
from mne_lsl.lsl import local_clock

from frdw.conventions.channels import channel_key, match_channels
from frdw.errors import FrdwError
from frdw.online.lsl.feed import Feed
from frdw.online.lsl.inlets import Amplifier
from frdw.online.lsl.link import Link
from frdw.online.lsl.receiver import EegReceiver
from frdw.online.record import requests
from frdw.online.record.decoders import Decoders
from frdw.online.record.folder import Folder, number_of
from frdw.online.record.game import Game
from frdw.online.record.inventory import Inventory
from frdw.online.record.monitor import DEAD_VERDICTS, FIXES, Monitor
from frdw.online.record.notices import Notices
from frdw.online.record.person import Person
from frdw.online.record.places import place_of
from frdw.online.record.plan import Plan
from frdw.online.record.run import Run
from frdw.online.record.setup import Setup, checked_channels, checked_classes
from frdw.online.record.tape import Tape
from frdw.online.record.writer import RunWriter
from frdw.online.scoring import Trial

_SHOW_S = 0.03
_JUDGE_S = 0.5
_MAX_EACH = 500
_MAX_CUE_AGE_S = 60.0


class Studio:
    """Other threads put into `inbox`, take from `traces`, and read `state`, which never changes."""

    def __init__(
        self,
        eeg: Link[Any],
        unit: str | None,
        folder: Folder,
        setup: Setup,
        decoders: Decoders,
        max_age_s: float,
        send: Callable[[Trial], None],
    ) -> None:
        self._eeg, self._folder, self._setup, self._decoders = eeg, folder, setup, decoders
        self._send, self._notices = send, Notices()
        self._monitor = Monitor(len(setup.inputs), setup.sfreq)
        self._tape = Tape(self._monitor, self._cannot_write)
        self._feed = Feed(self._tape, setup.sfreq, max_age_s, local_clock, self._notices.warn)
        self._receiver = EegReceiver(self._feed, eeg, unit, self._notices.warn)
        self._game: Game | None = None  # the latest, whose score stays on the page
        self._verdicts: list[str] | None = None
        self._loss = self._monitor.loss()
        self.inventory = Inventory(folder, setup)
        self._places = [place_of(name) for name in setup.ch_names]
        self._step = 1
        self._shown_at = self._judged_at = -math.inf
        self.inbox: SimpleQueue[requests.Request] = SimpleQueue()
        self.traces: deque[list[list[float]]] = deque(maxlen=50)
        self.state = self._state()

    def step(self) -> None:
        self._receiver.step()
        with self._tape.writing():
            while not self.inbox.empty():
                try:
                    self._answer(self.inbox.get())
                except FrdwError as error:
                    self._notices.problem = str(error)
            if local_clock() - self._shown_at >= _SHOW_S:
                self._attend()

    def close(self) -> None:
        self._decoders.close()
        with self._tape.writing():
            self._finish()

    def _attend(self) -> None:
        self._shown_at = now = local_clock()
        self._decoders.poll()
        if self._receiver.state:
            self._notices.signal_is_away()
            self._verdicts = None
        else:
            self._notices.signal_is_back()
        traces = self._monitor.update(with_traces=self._step == 1)
        if traces:
            self.traces.append(traces)
        decoder = self._decoders.current
        # These take milliseconds, which a decision should not wait for.
        if now - self._judged_at >= _JUDGE_S and not (decoder and decoder.in_trial):
            self._judged_at, self._loss = now, self._monitor.loss()
            if not self._receiver.state:
                self._verdicts = self._monitor.verdicts()
            if self._tape.run:
                self._tape.run.writer.sync()
        if self._tape.run:
            self._watch(self._tape.run)
        self.state = self._state()

    def _watch(self, run: Run) -> None:
        """End a run that is done, and pause one whose signal is of no use."""
        time_s = self._feed.time_at(local_clock())
        run.check_trials(time_s)
        if run.is_over or (self._receiver.state and run.is_complete):
            self._finish()
        elif self._receiver.state and not run.paused:
            run.pause("signal", time_s)
        elif self._dead_channels() and not (run.paused or run.is_complete):
            run.pause("channels", time_s)

    def _dead_channels(self) -> list[str]:
        """The ticked channels that are flat or railed now."""
        if self._verdicts is None:
            return []
        channels = zip(self._setup.ch_names, self._setup.used, self._verdicts, strict=True)
        return [name for name, used, verdict in channels if used and verdict in DEAD_VERDICTS]

    def _answer(self, request: requests.Request) -> None:
        run = self._tape.run
        if request.do not in ("shown", "ended", "pause"):
            self._notices.problem = None
        match request:
            case requests.Step() if not run:
                self._step = request.step
            case requests.Rename() if not run and request.channel < len(self._setup.inputs):
                self._rename(request.channel, request.name)
            case requests.Tick() if not run and request.channel < len(self._setup.inputs):
                used = list(self._setup.used)
                used[request.channel] = request.used
                self._change(replace(self._setup, used=tuple(used)))
            case requests.Include() if not run:
                self._include(request.run, request.included)
            case requests.Start() if not run:
                self._start(request)
            case requests.Button(do="train") if not (run or self._decoders.busy):
                self._decoders.train(self._setup, self.inventory)
            case requests.Shown() if run and run.expects(request.serial) and not run.in_trial:
                self._cue(run, request.time)
            case requests.Ended() if run and run.expects(request.serial) and run.in_trial:
                run.ended()
            case requests.Button(do="pause") if run:
                run.pause("pause", self._feed.time_at(local_clock()))
            case requests.Button(do="resume") if run and not self._receiver.state:
                if not self._dead_channels():
                    run.resume()
            case requests.Button(do="finish"):
                self._finish()

    def _change(self, setup: Setup) -> None:
        if setup == self._setup:
            return
        setup = Inventory(self._folder, setup, self.inventory.runs).without_misfits()
        self._folder.save_setup(setup)
        self._setup, self.inventory = setup, Inventory(self._folder, setup, self.inventory.runs)
        self._places = [place_of(name) for name in setup.ch_names]

    def _rename(self, channel: int, name: str) -> None:
        if self.inventory.counts:
            raise FrdwError(
                "This folder has usable trials under the old names. To rename a channel, leave "
                "out their runs under Train, or start again with another --out."
            )
        old = self._setup.ch_names
        names = [old[channel] if channel_key(each) == channel_key(name) else each for each in old]
        names[channel] = name
        self._change(replace(self._setup, ch_names=checked_channels(names)))

    def _include(self, number: int, included: bool) -> None:
        runs = {number_of(run.header): run for run in self.inventory.runs}
        if number not in runs:
            return
        if included and not self.inventory.fits(runs[number]):
            raise FrdwError(f"Run {number} has other channels or classes than this folder has now.")
        others = set(self._setup.left_out) - {number}
        left_out = others if included else others | {number}
        self._change(replace(self._setup, left_out=tuple(sorted(left_out))))

    def _start(self, request: requests.Start) -> None:
        self._check_start(request)
        decoder = self._decoders.current
        if not (decoder or self.inventory.counts):
            self._change(replace(self._setup, classes=checked_classes(request.classes)))
        setup, header, game = self._setup, self._folder.new_run(), None
        if decoder and request.do == "use":
            game = self._game = Game(decoder, setup, self._folder.beside(header), self._act)
        plan = Plan(setup.classes, request.n_each, np.random.default_rng(), self._decoders.needed_s)
        self._tape.run = Run(RunWriter(header, setup), plan, setup, game)
        self._step = 4 if game else 2
        print(f"Recording to {header}", flush=True)

    def _check_start(self, request: requests.Start) -> None:
        decoder, setup = self._decoders.current, self._setup
        if self._receiver.state or not self._tape.n_pushed:
            raise FrdwError("No EEG is arriving. Check the amplifier.")
        if self._decoders.busy:
            raise FrdwError("Wait until the training is done.")
        if not 1 <= request.n_each <= _MAX_EACH:
            raise FrdwError(f"Ask for 1 to {_MAX_EACH} trials of each class.")
        if not setup.used_names:
            raise FrdwError("No channel is ticked. Tick those on the head, under Signal.")
        if self._dead_channels():
            raise FrdwError(
                f"Flat or railed: {', '.join(self._dead_channels())}. No trial would be usable. "
                "Fix or untick each, under Signal."
            )
        if request.do == "use" and not decoder:
            raise FrdwError("There is no decoder yet. Calibrate, and then train.")
        if decoder and (request.do == "use" or self._decoders.given):
            match_channels(decoder.ch_names, setup.ch_names, "The headset")
        unticked = self._decoders.lacks(setup.used_names)
        if request.do == "use" and unticked:
            raise FrdwError(
                f"The decoder listens to unticked channels: {', '.join(unticked)}. "
                "Train a decoder without them, or tick them under Signal."
            )

    def _cue(self, run: Run, moment: float) -> None:
        if not -1 < local_clock() - moment < _MAX_CUE_AGE_S:
            run.pause("pause", self._feed.time_at(local_clock()))
            raise FrdwError("The page's clock is off, so its cue was not marked. Reload the page.")
        if self._eeg.inlet.speed != 1:  # the message took seconds of such a stream to get here
            moment = local_clock()
        label, time_s = str(run.plan.label), self._feed.time_at(moment)
        run.shown(self._feed.add_cue(label, time_s), time_s)
        if isinstance(person := self._eeg.inlet, Person):
            person.imagine(self._setup.classes.index(label), time_s, run.plan.imagery_s)

    def _act(self, trial: Trial, n_since: int) -> Trial:
        trial = self._feed.judge(trial, self._tape.n_pushed - n_since)
        if trial.status == "decided":
            self._send(trial)
        return trial

    def _finish(self) -> None:
        run, self._tape.run = self._tape.run, None
        if run is None:
            return
        try:
            run.pause("pause", self._feed.time_at(local_clock()))
        finally:
            try:
                run.close()
            finally:
                self.inventory = Inventory(self._folder, self._setup, self.inventory.runs)
        if not run.game and run.is_complete:
            self._step = 3

    def _cannot_write(self, error: OSError) -> None:
        with suppress(OSError):
            self._finish()
        self._notices.problem = (
            f"Cannot write to {self._folder.path}: {error.strerror or error}. Recording has "
            "stopped, and what came before is safe. Make room, and start again."
        )
        print(self._notices.problem, flush=True)

    def _state(self) -> dict[str, Any]:
        setup, run, game, inventory = self._setup, self._tape.run, self._game, self.inventory
        inlet: Amplifier = self._eeg.inlet
        return {
            "step": self._step,
            "source": {
                "title": inlet.title,
                "synthetic": setup.synthetic,
                "sfreq": setup.sfreq,
                "trace_sfreq": self._monitor.trace_sfreq,
                "speed": inlet.speed,
                "folder": str(self._folder.path),
            },
            "flowing": not self._receiver.state,
            "channels": {
                "names": setup.ch_names,
                "used": setup.used,
                "places": self._places,
                "motor": setup.covers_motor_cortex,
                "fixed": bool(inventory.counts),
                "unticked_in": inventory.unticked_in,
            },
            "verdicts": self._verdicts,
            "fixes": FIXES,
            "dead": self._dead_channels(),
            "loss": self._loss,
            "classes": {
                "names": setup.classes,
                "n_trials": [inventory.counts[name] for name in setup.classes],
                "fixed": bool(inventory.counts or self._decoders.current),
            },
            "runs": inventory.rows,
            "run": run and run.state(),
            "decoder": self._decoders.state(setup, inventory),
            "bars": game and game.bars(),
            "decisions": game and game.rows,
            "score": game and game.score,
            "problem": self._notices.problem,
            "warnings": self._notices.recent(),
        }
