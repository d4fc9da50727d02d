"""The decoder in hand, and the training that replaces it."""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from frdw.conventions.channels import channel_key
from frdw.decoder.matching import for_input, needed_channels, with_class_names
from frdw.decoder.pretrained import find_decoder
from frdw.decoder.streaming import Decoder
from frdw.errors import FrdwError
from frdw.online.record.folder import Folder, number_of
from frdw.online.record.inventory import Inventory
from frdw.online.record.setup import Setup
from frdw.online.record.training import MIN_TRIALS, Order, Outcome, Train, Training
from frdw.storage import digest, file_digest, write_json

FORMAT = 2  # of outcome.json; format 1 has no number, and no `Basis`
_OUTCOME = "outcome.json"


@dataclass(frozen=True)
class Basis:
    """What a decoder was trained from."""

    runs: tuple[int, ...]
    channels: tuple[str, ...]
    n_usable: int
    given: str | None  # the digest of --decoder


class Decoders:
    """Starts with the folder's newest decoder that opens.

    With a given decoder, it starts with the newest that was trained from it, or else with itself.
    """

    def __init__(
        self, folder: Folder, train: Train, given: Path | None, trust: tuple[str, ...]
    ) -> None:
        self._folder, self._train, self.given, self._trust = folder, train, given, trust
        self._given_decoder = Decoder.load(given, trust) if given else None
        if self._given_decoder and self._given_decoder.is_self_paced:
            raise FrdwError(
                f"{given} is a self-paced decoder, and the page's game gives cues. Run it with "
                "frdw live, or leave out --decoder."
            )
        self._given_digest = _digest(find_decoder(given)) if given else None
        self.current, self._path = self._given_decoder, given
        # A given decoder's accuracy was somebody else's, or another day's.
        self._outcome: Outcome | None = None
        self._basis: Basis | None = None
        self._training: tuple[Training, Basis] | None = None
        self._failure: str | None = None
        self._skipped: list[str] = []
        self._load_newest()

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

    def match(self, sfreq: float, classes: tuple[str, ...]) -> None:
        """Make the decoder in hand take the headset's rate, and these names for its classes."""
        if self.current is not None:
            self.current = for_headset(self.current, sfreq, classes)
        if self._given_decoder is not None:
            self._given_decoder = for_headset(self._given_decoder, sfreq, classes)

    def train(self, setup: Setup, inventory: Inventory) -> None:
        n_needed = self._n_needed(inventory)
        if not inventory.channels:
            raise FrdwError("No channel is ticked in every run. Tick one, or leave out a run.")
        if min(inventory.counts[name] for name in setup.classes) < n_needed:
            raise FrdwError(f"Training needs {n_needed} usable trials of each class. Calibrate.")
        order = Order(
            runs=tuple(run.header for run in inventory.training_runs),
            classes=setup.classes,
            channels=inventory.channels,
            sfreq=setup.sfreq,
            out=self._folder.new_decoder(),
            start_from=self.given if self._learns(inventory) else None,
            trust=self._trust,
        )
        self._failure = None
        self._training = Training(self._train, order), self._basis_of(inventory)

    def poll(self) -> None:
        if self._training is None:
            return
        training, basis = self._training
        try:
            outcome = training.outcome()
            if outcome is None:
                return
            stored = {"format": FORMAT, **asdict(outcome), "basis": asdict(basis)}
            write_json(training.order.out / _OUTCOME, stored)
            self._load(training.order.out)
            self._skipped = []
        except (FrdwError, OSError) as error:
            self._failure = str(error)
        self.close()

    def close(self) -> None:
        if self._training is not None:
            self._training[0].close()
            self._training = None

    def lacks(self, names: tuple[str, ...]) -> list[str]:
        """The channels of the decoder in hand that are not among these."""
        return _lacks(self.current, names)

    def state(self, setup: Setup, inventory: Inventory) -> dict[str, Any]:
        return {
            "path": self._path and str(self._path),
            "unticked": self.lacks(setup.used_names),
            "given": self.given and str(self.given),
            "given_lacks": _lacks(self._given_decoder, inventory.channels),
            "learns": self._learns(inventory),
            "n_needed": self._n_needed(inventory),
            "busy": self.busy,
            "failure": self._failure,
            "skipped": self._skipped,
            "outcome": self._outcome and asdict(self._outcome),
            "outdated": self._is_outdated(inventory),
        }

    def _learns(self, inventory: Inventory) -> bool:
        """Whether Train adapts the given decoder. It cannot do without one of its channels."""
        given = self._given_decoder
        return given is not None and given.can_learn and not _lacks(given, inventory.channels)

    def _n_needed(self, inventory: Inventory) -> int:
        """Usable trials of each class."""
        return 1 if self._learns(inventory) else MIN_TRIALS

    def _basis_of(self, inventory: Inventory) -> Basis:
        runs = tuple(number_of(run.header) for run in inventory.training_runs)
        return Basis(runs, inventory.channels, inventory.counts.total(), self._given_digest)

    def _is_outdated(self, inventory: Inventory) -> bool:
        """Whether Train would now use other trials or channels than it did."""
        now, then = self._basis_of(inventory), self._basis
        if self._outcome is None:
            return False
        if then is None:
            return now.n_usable != self._outcome.n_trials
        return (now.runs, now.channels, now.n_usable) != (then.runs, then.channels, then.n_usable)

    def _load_newest(self) -> None:
        for path in reversed(self._folder.decoders()):
            basis = _read_outcome(path)[1]
            if self.given and (basis is None or basis.given != self._given_digest):
                continue
            try:
                self._load(path)
                return
            except FrdwError as error:
                print(error, flush=True)
                self._skipped.append(path.name)

    def _load(self, path: Path) -> None:
        self.current, self._path = Decoder.load(path, self._trust), path
        self._outcome, self._basis = _read_outcome(path)


def for_headset(decoder: Decoder, sfreq: float, classes: tuple[str, ...]) -> Decoder:
    """A copy that takes only the channels that it reads, at this rate, with these class names."""
    pipeline, classifier, unaligned = decoder.copy_parts()
    settings = for_input(pipeline.settings, needed_channels(pipeline.settings), sfreq, "The EEG")
    settings = with_class_names(settings, classes, "the folder")
    return Decoder(replace(pipeline, settings=settings), classifier, unaligned)


def _read_outcome(folder: Path) -> tuple[Outcome | None, Basis | None]:
    """A decoder works without its outcome, so one that cannot be read is none."""
    try:
        stored = json.loads((folder / _OUTCOME).read_bytes())
        outcome = TypeAdapter(Outcome).validate_python(stored)
        if stored.get("format", 1) > FORMAT:
            return None, None
        return outcome, TypeAdapter[Basis | None](Basis | None).validate_python(stored.get("basis"))
    except (OSError, ValueError, TypeError):
        return None, None


def _digest(decoder: Path) -> str:
    """The same wherever the decoder is moved: its index holds the checksums of its other files."""
    return digest(file_digest(decoder / "decoder.json" if decoder.is_dir() else decoder))


def _lacks(decoder: Decoder | None, names: tuple[str, ...]) -> list[str]:
    keys = set(map(channel_key, names))
    return [name for name in decoder.ch_names if channel_key(name) not in keys] if decoder else []
