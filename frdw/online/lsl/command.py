"""A live session from its start to its summary."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from mne_lsl.lsl import local_clock
from threadpoolctl import threadpool_limits

from frdw.decoder.matching import describe_match, for_input, needed_channels
from frdw.decoder.streaming import Decoder
from frdw.errors import FrdwError
from frdw.method.calibration import CONTINUAL, Calibration
from frdw.online import self_paced
from frdw.online.cues import Cues, how_to_cue
from frdw.online.lsl.discovery import Kind, find_streams, printable
from frdw.online.lsl.display import Display
from frdw.online.lsl.inlets import EegInlet, MarkerInlet
from frdw.online.lsl.link import Link, stream_link
from frdw.online.lsl.outputs import LOG_COLUMNS, CommandOutlet, Log, new_log_path
from frdw.online.lsl.process import Stop
from frdw.online.lsl.receiver import EegReceiver, Receiver
from frdw.online.lsl.session import Session
from frdw.online.scoring import Tally, Trial


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The flags of `frdw.live`, which explains them."""

    eeg: str | None
    markers: str | None
    channels: list[str] | None
    unit: str | None
    outlet: str
    log: Path | None
    save: Path | None
    trials: int | None
    timeout_s: float
    give_up_s: float | None
    max_age_s: float
    calibrate: Calibration


class LiveCommand:
    def __init__(self, decoder: Decoder, cues: Cues, settings: Settings) -> None:
        self._decoder, self._cues, self._settings = decoder, cues, settings
        decoder.continual = settings.calibrate == CONTINUAL
        if settings.calibrate:
            decoder.check_can_learn()
        self._log_path = new_log_path(settings.log)
        if settings.save is not None:
            _check_writable(settings.save)
        self._tally = Tally(decoder.description, settings.calibrate)
        self._display = Display(decoder, self._tally)
        self._latencies_ms: list[float] = []
        self._ending = False
        # From the start, so that its clients can connect before the first decision.
        self._outlet = CommandOutlet(settings.outlet)

    def run(self, stop: Stop) -> None:
        settings, display = self._settings, self._display
        is_cued = not self._decoder.is_self_paced
        display.say(f"Looking for an EEG stream{' and a marker stream' if is_cued else ''}...")
        if (links := self._connect(stop)) is None:
            display.say("No trials.")
            return
        eeg, markers = links
        self._match(eeg.inlet.ch_names, eeg.inlet.sfreq)
        session = Session(
            self._decoder,
            settings.max_age_s,
            local_clock,
            self._end,
            display.warn,
            settings.calibrate,
        )
        if markers is None:
            receiver = EegReceiver(session, eeg, settings.unit, display.warn)
        else:
            receiver = Receiver(session, eeg, markers, self._cues, settings.unit, display.warn)
        self._log = Log(self._log_path, LOG_COLUMNS if is_cued else self_paced.LOG_COLUMNS)
        # In reverse order, and each whatever became of the others.
        with ExitStack() as closing:
            if markers is not None:
                closing.callback(markers.close)
            closing.callback(eeg.close)
            closing.callback(self._summarise, receiver)
            if settings.save is not None:
                closing.callback(self._save, settings.save)
            closing.callback(self._log.close)
            when = f"at the cues of {markers.inlet.title}" if markers else "without cues"
            display.say(
                f"Decoding the EEG {eeg.inlet.title} {when}.\n"
                f'Commands go to the stream "{settings.outlet}", and trials to {self._log_path}'
            )
            closing.enter_context(display.panel())
            closing.callback(self._finish, session)
            # Waking more threads takes longer than these small products.
            closing.enter_context(threadpool_limits(1))
            while not (stop.requested or self._has_enough()):
                receiver.step()
                runner, state = session.runner, receiver.state
                if runner.calibrating and runner.open_cue and not state:
                    state = f"calibrating, {runner.n_to_learn} to go, cue: {runner.open_cue.label}"
                display.draw(state, runner.open_cue)
                if settings.give_up_s is not None and receiver.silent_s > settings.give_up_s:
                    display.say(f"No EEG for {settings.give_up_s:g} s: stopping.")
                    break

    def _connect(self, stop: Stop) -> tuple[Link[EegInlet], Link[MarkerInlet] | None] | None:
        settings = self._settings
        names: dict[Kind, str | None] = {"EEG": settings.eeg}
        if not self._decoder.is_self_paced:
            names["marker"] = settings.markers
        found = find_streams(names, settings.timeout_s, stop)
        if not found:
            return None
        wanted = self._decoder.description
        if found[0].sfreq:  # the inlet picks the channels, and refuses a stream without a rate
            title = f'The EEG stream "{printable(found[0].name)}"'
            wanted = for_input(wanted, needed_channels(wanted), found[0].sfreq, title)
        open_eeg = partial(EegInlet, wanted=wanted, names=settings.channels)
        if self._decoder.is_self_paced:
            return stream_link(open_eeg(found[0]), open_eeg), None
        with ThreadPoolExecutor() as pool:
            eeg, markers = pool.submit(open_eeg, found[0]), pool.submit(MarkerInlet, found[1])
            return stream_link(eeg.result(), open_eeg), stream_link(markers.result(), MarkerInlet)

    def _match(self, ch_names: tuple[str, ...], sfreq: float) -> None:
        saved = self._decoder.description
        self._decoder = self._display.decoder = self._decoder.for_stream(ch_names, sfreq)
        if self._decoder.description is not saved:
            self._display.say(describe_match(self._decoder.description))

    def _has_enough(self) -> bool:
        limit = self._settings.trials
        return limit is not None and self._tally.statuses.total() >= limit

    def _end(self, trial: Trial) -> None:
        if self._has_enough():
            return
        if trial.status == "decided":
            self._outlet.send(trial)
            self._latencies_ms.append(trial.latency_ms)
        self._log.write(trial)
        self._tally.add(trial, at_end=self._ending)
        self._display.add(trial)

    def _finish(self, session: Session) -> None:
        self._ending = True
        session.finish()

    def _save(self, folder: Path) -> None:
        self._decoder.save(folder)
        self._display.say(f"Saved the decoder as it now stands in {folder}")

    def _summarise(self, receiver: EegReceiver) -> None:
        lines = ["", *self._tally.summary()]
        if self._latencies_ms:
            lines.append(
                f"From the deciding sample to the command: median "
                f"{np.median(self._latencies_ms):.1f} ms, at most {max(self._latencies_ms):.1f} ms."
            )
        if isinstance(receiver, Receiver) and receiver.ignored and not self._tally.statuses:
            lines.append(f"No marker was a cue: {', '.join(receiver.ignored)}.")
            lines.append(how_to_cue(self._decoder.description, self._cues))
        self._display.say("\n".join([*lines, f"The log is {self._log_path}"]))


def _check_writable(folder: Path) -> None:
    """Now, and not after an hour with the cap on."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise FrdwError(
            f"--save {folder} cannot be written: {error.strerror}. Name another folder."
        ) from error
