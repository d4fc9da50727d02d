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

from frdw.conventions.channels import match_channels
from frdw.errors import FrdwError
from frdw.online.lsl.feed import Feed
from frdw.online.lsl.inlets import Amplifier
from frdw.online.lsl.link import Link
from frdw.online.lsl.receiver import EegReceiver
from frdw.online.record import requests
from frdw.online.record.decoders import Decoders
from frdw.online.record.folder import Folder
from frdw.online.record.monitor import FIXES, Monitor
from frdw.online.record.notices import Notices
from frdw.online.record.person import Person
from frdw.online.record.plan import Plan
from frdw.online.record.run import Control, Run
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
        self._control: Control | None = None  # the latest, whose score stays on the page
        self._verdicts: list[str] | None = None
        self._trials = folder.whole_trials(setup.sfreq)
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
        if run := self._tape.run:
            if run.is_over or (self._receiver.state and run.plan.label is None):
                self._finish()
            elif self._receiver.state and not run.paused:
                run.pause("signal", self._feed.time_at(local_clock()))
        if traces := self._monitor.take_traces():
            self.traces.append(traces)
        self._monitor.watching = self._step == 1
        decoder = self._decoders.current
        # These take milliseconds, which a decision should not wait for.
        if now - self._judged_at >= _JUDGE_S and not (decoder and decoder.in_trial):
            self._judged_at, self._verdicts = now, self._monitor.verdicts()
            if self._tape.run:
                self._tape.run.writer.sync()
        self.state = self._state()

    def _answer(self, request: requests.Request) -> None:
        run = self._tape.run
        if request.do not in ("shown", "ended", "pause"):
            self._notices.problem = None
        match request:
            case requests.Step() if not run:
                self._step = request.step
            case requests.Channels() if not run:
                self._name_channels(request.names, request.used)
            case requests.Start() if not run:
                self._start(request)
            case requests.Button(do="train") if not (run or self._decoders.busy):
                self._train()
            case requests.Shown() if run and run.expects(request.serial) and not run.in_trial:
                self._cue(run, request.time)
            case requests.Ended() if run and run.expects(request.serial) and run.in_trial:
                run.ended()
            case requests.Button(do="pause") if run:
                run.pause("pause", self._feed.time_at(local_clock()))
            case requests.Button(do="resume") if run and not self._receiver.state:
                run.paused = None
            case requests.Button(do="finish"):
                self._finish()

    def _change(self, setup: Setup) -> None:
        if setup != self._setup:
            self._folder.save_setup(setup)
            self._setup = setup

    def _name_channels(self, given: list[str], used: list[bool]) -> None:
        if not len(given) == len(used) == len(self._setup.inputs):
            raise FrdwError(f"The amplifier has {len(self._setup.inputs)} channels. Name each.")
        names = checked_channels(given)
        if self._trials and names != self._setup.ch_names:
            raise FrdwError("This folder has trials under the old names. Use a new one with --out.")
        self._change(replace(self._setup, ch_names=names, used=tuple(used)))

    def _start(self, request: requests.Start) -> None:
        decoder, setup = self._decoders.current, self._setup
        if self._receiver.state or not self._tape.n_pushed:
            raise FrdwError("No EEG is arriving. Check the amplifier.")
        if self._decoders.busy:
            raise FrdwError("Wait until the training is done.")
        if not 1 <= request.n_each <= _MAX_EACH:
            raise FrdwError(f"Ask for 1 to {_MAX_EACH} trials of each class.")
        if not setup.used_names:
            raise FrdwError("No channel is ticked. Tick those on the head, under Signal.")
        if request.do == "use" and not decoder:
            raise FrdwError("There is no decoder yet. Calibrate, and then train.")
        if decoder and (request.do == "use" or self._decoders.given):
            match_channels(decoder.ch_names, setup.ch_names, "The headset")
        if not (decoder or self._trials):
            self._change(setup := replace(setup, classes=checked_classes(request.classes)))
        header, control = self._folder.new_run(), None
        if decoder and request.do == "use":
            control = self._control = Control(
                decoder, setup, self._folder.beside(header), self._act
            )
        plan = Plan(setup.classes, request.n_each, np.random.default_rng(), self._decoders.needed_s)
        self._tape.run = Run(RunWriter(header, setup), plan, setup, control)
        self._step = 4 if control else 2
        print(f"Recording to {header}", flush=True)

    def _cue(self, run: Run, moment: float) -> None:
        if not -1 < local_clock() - moment < _MAX_CUE_AGE_S:
            run.pause("pause", self._feed.time_at(local_clock()))
            raise FrdwError("The page's clock is off, so its cue was not marked. Reload the page.")
        if self._eeg.inlet.speed != 1:  # the message took seconds of such a stream to get here
            moment = local_clock()
        label, time_s = str(run.plan.label), self._feed.time_at(moment)
        run.shown(self._feed.add_cue(label, time_s), time_s)
        if isinstance(person := self._eeg.inlet, Person):
            person.imagine(self._setup.classes.index(label), time_s, run.imagery_s)

    def _act(self, trial: Trial, n_heard: int) -> Trial:
        trial = self._feed.judge(trial, self._tape.n_pushed - n_heard)
        if trial.status == "decided":
            self._send(trial)
        return trial

    def _train(self) -> None:
        n_needed = self._decoders.n_needed
        if min(self._trials[name] for name in self._setup.classes) < n_needed:
            raise FrdwError(f"Training needs {n_needed} trials of each class. Calibrate first.")
        self._decoders.train(self._setup)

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
                self._trials = self._folder.whole_trials(self._setup.sfreq)
        if not run.control and run.plan.label is None:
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
        setup, run, control = self._setup, self._tape.run, self._control
        inlet: Amplifier = self._eeg.inlet
        verdicts = None if self._receiver.state else self._verdicts
        probabilities = control.decoder.probabilities if control else None
        tau = control.decoder.tau if control else math.nan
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
                "motor": setup.covers_motor_cortex,
                "fixed": bool(self._trials),
            },
            "verdicts": verdicts and [(verdict, FIXES[verdict]) for verdict in verdicts],
            "classes": {
                "names": setup.classes,
                "n_trials": [self._trials[name] for name in setup.classes],
                "fixed": bool(self._trials or self._decoders.current),
            },
            "run": run and run.state(),
            "decoder": self._decoders.state(),
            "bars": control
            and {
                "serial": control.serial,
                "tau": None if math.isnan(tau) else tau,
                "values": None if probabilities is None else probabilities.round(3).tolist(),
            },
            "decisions": control and control.rows,
            "score": control and control.score,
            "problem": self._notices.problem,
            "warnings": self._notices.recent(),
        }
