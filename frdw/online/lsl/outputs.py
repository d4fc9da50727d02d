"""Where trials go: an LSL outlet for commands, and a log of everything."""

import csv
import socket
from datetime import datetime
from pathlib import Path

from mne_lsl.lsl import StreamInfo, StreamOutlet

from frdw.errors import FrdwError
from frdw.online.scoring import COLUMNS, REASON, Trial
from frdw.storage import to_cell

LOG_COLUMNS = (*COLUMNS, "latency_ms", REASON)


class CommandOutlet:
    def __init__(self, name: str) -> None:
        # Not of type Markers: a decoder would take these class names for cues.
        info = StreamInfo(name, "Decisions", 3, 0.0, "string", f"{name}@{socket.gethostname()}")
        info.set_channel_names(["prediction", "confidence", "trial"])
        self._outlet = StreamOutlet(info)

    def send(self, trial: Trial) -> None:
        self._outlet.push_sample(
            [str(trial.prediction), f"{trial.confidence:.6f}", str(trial.trial)]
        )


def new_log_path(path: Path | None) -> Path:
    if path is None:
        return Path("outputs", "live", f"{datetime.now():%Y-%m-%d_%H-%M-%S_%f}.csv")
    if path.exists():
        raise FrdwError(f"{path} exists, and a log is never overwritten. Give --log a new name.")
    return path


class Log:
    """A CSV file that is whole after every line."""

    def __init__(self, path: Path, columns: tuple[str, ...] = LOG_COLUMNS) -> None:
        self._columns = columns
        path.parent.mkdir(parents=True, exist_ok=True)
        self._file = path.open("x", encoding="utf-8", newline="", buffering=1)
        self._writer = csv.writer(self._file, lineterminator="\n")
        self._writer.writerow(columns)

    def write(self, trial: Trial) -> None:
        self._writer.writerow([to_cell(getattr(trial, column)) for column in self._columns])

    def close(self) -> None:
        self._file.close()
