"""Training in a process of its own, so that the signal keeps flowing."""

import multiprocessing
import signal
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path

from frdw.errors import FrdwError

MIN_TRIALS = 10  # of each class, to train from nothing


@dataclass(frozen=True, kw_only=True)
class Order:
    runs: tuple[Path, ...]
    classes: tuple[str, ...]
    channels: tuple[str, ...]
    sfreq: float
    out: Path  # for the new decoder
    start_from: Path | None = None  # a decoder that is to learn
    trust: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Outcome:
    method: str  # how the accuracy was measured
    n_trials: int
    accuracy: float
    chance_accuracy: float  # guessing exceeds it 1 time in 20
    artifacts: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


Train = Callable[[Order], Outcome]  # a module's own function, for another process imports it


class Training:
    def __init__(self, train: Train, order: Order) -> None:
        self.order = order
        context = multiprocessing.get_context("spawn")  # a fork would copy liblsl's locks
        self._answer, sender = context.Pipe(duplex=False)
        self._process = context.Process(target=_work, args=(train, order, sender))
        with sender:
            self._process.start()

    def outcome(self) -> Outcome | None:
        """None until it is done. A failure raises FrdwError."""
        if not self._answer.poll():
            return None
        try:
            answer = self._answer.recv()
        except EOFError:
            answer = "Training was ended from outside, perhaps for lack of memory. Try again."
        if isinstance(answer, str):
            raise FrdwError(answer)
        return answer

    def close(self) -> None:
        self._process.kill()
        self._process.join()
        self._answer.close()


def _work(train: Train, order: Order, sender: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the recorder, which ends this
    try:
        sender.send(train(order))
    except (FrdwError, OSError) as error:
        sender.send(str(error))
    except Exception as error:  # a fault of ours must not end the recording
        traceback.print_exc()
        sender.send(f"Training failed: {error!r}. The terminal has the details.")
