"""Between the timeline and the run that is being recorded, if one is."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from frdw.decoder.decision import Status
from frdw.dsp.arrays import FloatArray
from frdw.online.record.monitor import Monitor
from frdw.online.record.run import Run
from frdw.online.scoring import Cue


class Tape:
    """A feed's runner. A failed write goes to `on_error`, and the signal flows on."""

    def __init__(self, monitor: Monitor, on_error: Callable[[OSError], None]) -> None:
        self._monitor, self._on_error = monitor, on_error
        self.run: Run | None = None
        self.n_pushed = 0

    def push(self, chunk: FloatArray) -> None:
        with np.errstate(over="ignore"):
            as_stored = chunk.astype(np.float32).astype(np.float64)
        as_stored[np.isinf(as_stored)] = np.nan
        self.n_pushed += chunk.shape[1]
        self._monitor.push(as_stored)
        if self.run:
            with self.writing():
                self.run.push(as_stored)

    def cue(self, cue: Cue, sample: int) -> None:
        if self.run:
            with self.writing():
                self.run.place(cue, self.n_pushed - sample)

    def refuse(self, cue: Cue, status: Status = "invalid") -> None:
        if self.run:
            self.run.forget(cue)

    def reset(self, *, signal_lost: bool = False) -> None:
        self._monitor.forget()
        if self.run and self.n_pushed:
            with self.writing():
                self.run.break_off()
        self.n_pushed = 0

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._on_error(error)
