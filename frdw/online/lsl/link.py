"""A connection that comes back."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Generic, TypeVar

from frdw.errors import FrdwError
from frdw.online.lsl.discovery import Found, look
from frdw.online.lsl.inlets import Amplifier, Inlet

Opened = TypeVar("Opened", bound=Inlet | Amplifier)
Stream = TypeVar("Stream", bound=Inlet)


class Link(Generic[Opened]):
    """Searches in a thread, for the other stream must not wait."""

    def __init__(self, inlet: Opened, successor: Callable[[Opened], Opened | None]) -> None:
        self.inlet, self._successor = inlet, successor
        self._search: tuple[threading.Thread, Future[Opened | None]] | None = None

    @property
    def searching(self) -> bool:
        return self._search is not None

    def renew(self) -> bool:
        """Keep looking for the stream; True once `inlet` is new. A misfit raises FrdwError."""
        if self._search is None:
            outcome: Future[Opened | None] = Future()
            self._search = threading.Thread(target=self._run, args=[outcome]), outcome
            self._search[0].start()
        outcome = self._search[1]
        if not outcome.done():
            return False
        self._search = None
        if (inlet := outcome.result()) is not None:
            old, self.inlet = self.inlet, inlet
            old.close()
        return inlet is not None

    def settle(self) -> None:
        """The connection is alive after all: forget what a finished search found."""
        if self._search is not None and self._search[1].done():
            self._search = None

    def close(self) -> None:
        if self._search is not None:
            self._search[0].join()
            self._search = None
        self.inlet.close()

    def _run(self, outcome: "Future[Opened | None]") -> None:
        try:
            outcome.set_result(self._successor(self.inlet))
        except Exception as error:  # for the thread that asks
            outcome.set_exception(error)


def stream_link(inlet: Stream, connect: Callable[[Found], Stream]) -> Link[Stream]:
    """A link to whichever LSL stream has this one's name and type."""

    def successor(old: Stream) -> Stream | None:
        alike = [s for s in look() if (s.name, s.stype) == (old.found.name, old.found.stype)]
        # A silent stream that still answers is the one to wait for.
        if not alike or (not old.lost and any(s.uid == old.found.uid for s in alike)):
            return None
        if len(alike) > 1:
            raise FrdwError(f"The {old.title} now exists twice. Close one.")
        return connect(alike[0])

    return Link(inlet, successor)
