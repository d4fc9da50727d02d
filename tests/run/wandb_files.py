"""Reading an offline W&B run back from its transaction log."""

import json
import struct
from dataclasses import dataclass, field
from pathlib import Path

import wandb
from wandb.proto.wandb_internal_pb2 import Record

_BLOCK, _HEADER = 32768, 7  # LevelDB's log format, after a file header of the same size


@dataclass
class OfflineRun:
    folder: Path
    run: object
    history: list
    exit_code: int | None
    metrics: dict = field(default_factory=dict)  # their definitions
    artifacts: list = field(default_factory=list)

    def last(self, key):
        return [row[key] for row in self.history if key in row][-1]

    def table(self, key):
        return json.loads((self.folder / "files" / self.last(f"{key}.path")).read_text())


def _records(data):
    at, pending = _HEADER, b""
    while at + _HEADER <= len(data):
        if _BLOCK - at % _BLOCK < _HEADER:
            at += _BLOCK - at % _BLOCK
            continue
        _, size, kind = struct.unpack_from("<IHB", data, at)
        pending += data[at + _HEADER : at + _HEADER + size]
        at += _HEADER + size
        if kind in (1, 4):  # a whole record, or the last piece of one
            yield Record.FromString(pending)
            pending = b""


def read_offline_run(folder):
    wandb.teardown()  # its service may write the end of the log after `finish` has returned
    (log,) = folder.glob("wandb/offline-run-*/*.wandb")
    found = OfflineRun(log.parent, None, [], None)
    for record in _records(log.read_bytes()):
        if record.HasField("run"):
            found.run = record.run
        elif record.HasField("metric"):
            found.metrics[record.metric.name] = record.metric
        elif record.HasField("artifact"):
            found.artifacts.append(record.artifact)
        elif record.HasField("exit"):
            found.exit_code = record.exit.exit_code
        elif record.HasField("history"):
            items = record.history.item
            found.history.append(
                {
                    item.key or ".".join(item.nested_key): json.loads(item.value_json)
                    for item in items
                }
            )
    return found
