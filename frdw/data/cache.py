"""The cache folder: trials, models and outcomes, each under a key for all that bears on it.

Every entry is one .npz archive, read with `read_arrays`, which verifies all that it returns.
"""

import contextlib
import os
import re
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from platformdirs import user_cache_path

from frdw.storage import read_arrays, write_arrays

_KINDS = ("trials", "models", "outcomes")
_ENTRY = re.compile(r"[0-9a-f]{32}(\.npz|\.ckpt)?")


@dataclass(frozen=True)
class Cache:
    """Any entry may vanish or be damaged, so whoever reads one must be able to make it anew."""

    folder: Path
    limit_gb: float = 20.0

    @classmethod
    def at(cls, folder: str | Path | None, limit_gb: float = 20.0) -> "Cache":
        default = os.environ.get("FRDW_CACHE") or user_cache_path("frdw")
        return cls(Path(folder or default).expanduser(), limit_gb)

    def entry(self, kind: str, name: str) -> Path:
        """Where an entry is, or would be. Asking counts as a use."""
        path = self.folder / kind / name
        with contextlib.suppress(OSError):
            os.utime(path)
        return path

    def read_files(self, kind: str, name: str) -> dict[str, bytes]:
        """Read and verify an entry that `write_files` made.

        Parameters
        ----------
        kind, name : str
            The entry's folder and file name.

        Returns
        -------
        dict
            The files' contents, by name. A file that is absent or damaged is left out.
        """
        try:
            arrays = read_arrays(self.entry(kind, name))
        except (OSError, ValueError):
            return {}
        return {file: array.tobytes() for file, array in arrays.items()}

    def write_files(self, kind: str, name: str, files: Mapping[str, bytes]) -> None:
        """Store files as one entry. A full or read-only cache raises no error.

        Parameters
        ----------
        kind, name : str
            The entry's folder and file name.
        files : mapping
            The files' contents, by name.
        """
        arrays = {file: np.frombuffer(content, np.uint8) for file, content in files.items()}
        with contextlib.suppress(OSError):
            write_arrays(self.entry(kind, name), arrays)

    def prune(self) -> None:
        """Delete the entries that were used longest ago, until the rest are within the limit."""
        entries = []
        for path in (path for kind in _KINDS for path in (self.folder / kind).glob("*")):
            with contextlib.suppress(OSError):  # another job may be pruning too
                if _ENTRY.fullmatch(path.name):
                    size = sum(f.stat().st_size for f in (path, *path.rglob("*")) if f.is_file())
                    entries.append((path.stat().st_mtime, size, path))
        excess = sum(size for _, size, _ in entries) - self.limit_gb * 1e9
        for _, size, path in sorted(entries):
            if excess <= 0:
                break
            with contextlib.suppress(OSError):
                # Earlier releases kept an outcome as a folder.
                shutil.rmtree(path) if path.is_dir() else path.unlink()
            excess -= size
