"""The cache folder: trials, models and outcomes, each under a key for all that bears on it."""

import contextlib
import os
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

from platformdirs import user_cache_path

_KINDS = ("trials", "models", "outcomes")
_ENTRY = re.compile(r"[0-9a-f]{32}(\.npz|\.ckpt)?")


@dataclass(frozen=True)
class Cache:
    """Any entry may vanish at any time, so whoever reads one must be able to make it anew."""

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
                shutil.rmtree(path) if path.is_dir() else path.unlink()
            excess -= size
