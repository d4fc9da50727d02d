"""A recording session from its start to its end."""

import threading
import webbrowser
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from frdw.decoder.matching import describe_match, match_classes
from frdw.errors import FrdwError
from frdw.online.lsl.discovery import Found, find_streams
from frdw.online.lsl.inlets import Amplifier, EegInlet
from frdw.online.lsl.link import Link, stream_link
from frdw.online.lsl.outputs import CommandOutlet
from frdw.online.lsl.process import Stop
from frdw.online.record.board import Board
from frdw.online.record.decoders import Decoders
from frdw.online.record.folder import Folder
from frdw.online.record.inventory import Inventory
from frdw.online.record.person import Person
from frdw.online.record.server import Server
from frdw.online.record.setup import Setup, first_setup
from frdw.online.record.studio import Studio
from frdw.online.record.training import Train


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The flags of `frdw.record`, which explains them."""

    out: Path
    simulate: bool
    speed: float
    board: str | None
    board_options: dict[str, str]
    eeg: str | None
    unit: str | None
    timeout_s: float
    decoder: Path | None
    trust: list[str]
    outlet: str
    max_age_s: float
    port: int
    no_browser: bool


def record(settings: Settings, train: Train, stop: Stop) -> None:
    folder = Folder(settings.out)
    decoders = Decoders(folder, train, settings.decoder, tuple(settings.trust))
    # In reverse order, and each whatever became of the others.
    with ExitStack() as closing:
        closing.callback((server := Server(settings.port)).close)
        if (eeg := _connect(settings, stop)) is None:
            return
        closing.callback(eeg.close)
        inlet: Amplifier = eeg.inlet
        closing.callback(folder.close)
        setup = folder.open(first_setup(inlet.sfreq, inlet.ch_names, settings.simulate))
        setup = _fitted(setup, decoders, folder)
        # A headset that is not on yet has any amplitude, so a declared unit is not doubted.
        declared = inlet.units - {None}
        unit = settings.unit or (declared.pop() if len(declared) == 1 else None)
        outlet = CommandOutlet(settings.outlet)
        studio = Studio(eeg, unit, folder, setup, decoders, settings.max_age_s, outlet.send)
        closing.callback(studio.close)
        server.start(studio)
        print(
            f"The {inlet.title}: {len(inlet.ch_names)} channels at {inlet.sfreq:g} Hz. "
            f"Ctrl-C stops.\nOpen {server.address}",
            flush=True,
        )
        if not settings.no_browser:  # some browsers return only when they are closed
            threading.Thread(target=webbrowser.open, args=[server.address], daemon=True).start()
        # Waking more threads takes longer than these small products.
        with threadpool_limits(1):
            while not stop.requested:
                studio.step()
    print(f"{folder.path} holds {studio.inventory.counts.total()} usable trials.")
    if saved := folder.decoders():
        print(f"The newest decoder is {saved[-1]}")


def _connect(settings: Settings, stop: Stop) -> Link[Any] | None:
    if settings.simulate:
        return Link(Person(settings.speed), lambda _: None)
    if settings.board:
        return Link(Board(settings.board, settings.board_options), Board.successor)
    print("Looking for the EEG stream...", flush=True)
    if not (found := find_streams({"EEG": settings.eeg}, settings.timeout_s, stop)):
        return None
    first = EegInlet(found[0])
    had = first.sfreq, first.ch_names

    def reopen(stream: Found) -> EegInlet:
        if ((inlet := EegInlet(stream)).sfreq, inlet.ch_names) != had:
            raise FrdwError(f"The {inlet.title} has another rate or other channels now.")
        return inlet

    return stream_link(first, reopen)


def _fitted(setup: Setup, decoders: Decoders, folder: Folder) -> Setup:
    """The setup with the decoder's classes. Its channels are matched once they are named."""
    if (decoder := decoders.current) is None:
        return setup
    try:  # the folder's names for the classes stay, if they are the same classes
        match_classes(decoder.description, setup.classes, "the folder")
    except FrdwError:
        if Inventory(folder, setup).counts:
            raise FrdwError(
                f"{folder.path} has trials of {', '.join(setup.classes)}, but the decoder knows "
                f"{', '.join(decoder.classes)}. Give --out another folder."
            ) from None
        setup = replace(setup, classes=decoder.classes)
    decoders.match(setup.sfreq, setup.classes)
    assert decoders.current is not None
    print(describe_match(decoders.current.description), flush=True)
    setup = Inventory(folder, replace(setup, classes=decoders.current.classes)).without_misfits()
    folder.save_setup(setup)
    return setup
