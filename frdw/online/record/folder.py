"""One person's folder: runs laid out as BIDS has it, and decoders under derivatives/."""

import json
import os
import re
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

from filelock import FileLock, Timeout
from pydantic import TypeAdapter

from frdw.errors import FrdwError
from frdw.online.record.setup import Setup
from frdw.online.record.writer import SAMPLE_BYTES
from frdw.storage import write_json

FORMAT = 2  # of setup.json; format 1 has no `left_out`


class Folder:
    """Runs and decoders are numbered on from those that are there, so nothing is overwritten."""

    def __init__(self, path: Path) -> None:
        self.path, self._eeg, self._derived = path, path / "sub-01" / "eeg", path / "derivatives"
        self._setup_file = self._derived / "setup.json"
        self._lock = FileLock(path / ".lock", thread_local=False)
        if path.exists() and not path.is_dir():
            raise FrdwError(f"--out {path} is a file. Name a folder.")
        if not self._setup_file.exists() and any(path.glob("[!.]*")):
            raise FrdwError(f"{path} holds other files. Give --out a new or empty folder.")

    def open(self, fresh: Setup) -> Setup:
        """Take the folder for this process. Returns the setup to go on with."""
        self.path.mkdir(parents=True, exist_ok=True)
        try:
            self._lock.acquire(timeout=0)
        except Timeout:
            raise FrdwError(f"Another frdw.record is writing to {self.path}. Stop it.") from None
        saved = self._saved_setup()
        if saved and _amplifier(saved) == _amplifier(fresh):
            self._drop_cut_samples(len(saved.inputs) * SAMPLE_BYTES)
            return saved
        if saved and self.runs():
            raise FrdwError(
                f"{self.path} was recorded from {_amplifier(saved)}, and this is "
                f"{_amplifier(fresh)}. Give --out another folder."
            )
        self.save_setup(fresh)
        description = {"Name": "Motor imagery, recorded by frdw", "BIDSVersion": "1.9.0"}
        write_json(self.path / "dataset_description.json", description)
        return fresh

    def close(self) -> None:
        self._lock.release()

    def save_setup(self, setup: Setup) -> None:
        write_json(self._setup_file, {"format": FORMAT, **asdict(setup)})

    def runs(self) -> list[Path]:
        return sorted(self._eeg.glob("*_eeg.vhdr"), key=number_of)

    def new_run(self) -> Path:
        number = _next([*self._eeg.glob("*_run-*"), *self._derived.glob("run-*")])
        return self._eeg / f"sub-01_task-imagery_run-{number:02}_eeg.vhdr"

    def beside(self, run: Path) -> Path:
        """The folder for a run's decoder and decisions."""
        return self._derived / f"run-{number_of(run):02}"

    def decoders(self) -> list[Path]:
        found = self._derived.glob("decoder-*/decoder.json")
        return sorted((file.parent for file in found), key=number_of)

    def new_decoder(self) -> Path:
        return self._derived / f"decoder-{_next(self._derived.glob('decoder-*')):02}"

    def _saved_setup(self) -> Setup | None:
        try:
            stored = json.loads(self._setup_file.read_bytes())
            if stored["format"] > FORMAT:
                raise FrdwError(f"{self.path} was recorded by a newer frdw. Upgrade frdw.")
            return TypeAdapter(Setup).validate_python(stored)
        except FileNotFoundError:
            return None
        except (ValueError, KeyError, TypeError):
            raise FrdwError(f"{self._setup_file} is damaged. Give --out another folder.") from None

    def _drop_cut_samples(self, n_bytes: int) -> None:
        """A power cut can end a file within a sample."""
        for signal in self._eeg.glob("*_eeg.eeg"):
            if spare := (size := signal.stat().st_size) % n_bytes:
                os.truncate(signal, size - spare)


def _amplifier(setup: Setup) -> str:
    who = "a synthetic person" if setup.synthetic else "an amplifier"
    return f"{who} with {', '.join(setup.inputs)} at {setup.sfreq:g} Hz"


def number_of(path: Path) -> int:
    """The number in the name of a run or a decoder."""
    found = re.search(r"(?:run|decoder)-(\d+)", path.name)
    return int(found[1]) if found else 0


def _next(paths: Iterable[Path]) -> int:
    return max(map(number_of, paths), default=0) + 1
