"""The decoder in hand, and the training that replaces it."""

from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from frdw.decoder.streaming import Decoder
from frdw.errors import FrdwError
from frdw.online.record.folder import Folder
from frdw.online.record.setup import Setup
from frdw.online.record.training import Order, Outcome, Train, Training
from frdw.storage import write_json

_OUTCOME = "outcome.json"
_MIN_TRIALS = 10  # of each class, to train from nothing


class Decoders:
    """Starts with the given decoder, or else with the folder's newest."""

    def __init__(
        self, folder: Folder, train: Train, given: Path | None, trust: tuple[str, ...]
    ) -> None:
        self._folder, self._train, self.given, self._trust = folder, train, given, trust
        self.current: Decoder | None = None
        self._path: Path | None = None
        self._outcome: Outcome | None = None
        self._training: Training | None = None
        self._failure: str | None = None
        if path := given or next(reversed(folder.decoders()), None):
            self._load(path)
        self._learns = bool(given and self.current and self.current.can_learn)

    @property
    def n_needed(self) -> int:
        """Whole trials of each class."""
        return 1 if self._learns else _MIN_TRIALS

    @property
    def needed_s(self) -> float:
        """From a cue to the latest decision."""
        if self.current is None:
            return 0.0
        described = self.current.description
        return (described.start_samples + described.window_samples - 1) / described.sfreq

    @property
    def busy(self) -> bool:
        return self._training is not None

    def train(self, setup: Setup) -> None:
        order = Order(
            runs=tuple(self._folder.runs_with_trials(setup.sfreq)),
            classes=setup.classes,
            channels=setup.used_names,
            sfreq=setup.sfreq,
            out=self._folder.new_decoder(),
            start_from=self.given if self._learns else None,
            trust=self._trust,
        )
        self._failure, self._training = None, Training(self._train, order)

    def poll(self) -> None:
        if (training := self._training) is None:
            return
        try:
            if (outcome := training.outcome()) is None:
                return
            write_json(training.order.out / _OUTCOME, asdict(outcome))
            self._load(training.order.out)
        except (FrdwError, OSError) as error:
            self._failure = str(error)
        self.close()

    def close(self) -> None:
        if self._training is not None:
            self._training.close()
            self._training = None

    def state(self) -> dict[str, Any]:
        return {
            "path": self._path and str(self._path),
            "given": self.given and str(self.given),
            "learns": self._learns,
            "n_needed": self.n_needed,
            "busy": self.busy,
            "failure": self._failure,
            "outcome": self._outcome and asdict(self._outcome),
        }

    def _load(self, path: Path) -> None:
        self.current, self._path, self._outcome = Decoder.load(path, self._trust), path, None
        if path != self.given:  # whose accuracy was somebody else's, or another day's
            with suppress(OSError, ValidationError):
                self._outcome = TypeAdapter(Outcome).validate_json((path / _OUTCOME).read_bytes())
