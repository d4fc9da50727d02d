"""How much more memory this process may take, so that a refusal comes before the allocation."""

import contextlib
import time
from functools import lru_cache
from pathlib import Path

import psutil

_SMALL_BYTES = 2**24  # not worth asking the system about


class NoRoomError(MemoryError):
    """Something would not fit in memory. The message goes on from its name."""


def check_room(n_bytes: float) -> None:
    """Refuse to go on if so many more bytes cannot be had.

    Parameters
    ----------
    n_bytes : float
        What is about to be allocated.

    Raises
    ------
    NoRoomError
        With what is needed, what is left, and which limit it is.
    """
    if n_bytes < _SMALL_BYTES:
        return
    left, limit = _room(int(time.monotonic() * 20))
    if n_bytes > left:
        raise NoRoomError(
            f"does not fit in memory: it needs about {n_bytes / 1e9:.2g} GB more, and {limit} "
            f"leaves {max(left, 0) / 1e9:.2g} GB. Give the job more memory, or use fewer channels "
            "or trials, or a lower sampling rate."
        )


@lru_cache(1)
def _room(moment: int) -> tuple[int, str]:
    """The bytes left under the tightest limit, and its name. Readers ask at each chunk of a file,
    so the answer is kept for as long as `moment` stays the same."""
    process = psutil.Process()
    used = process.memory_info()
    rooms = [(psutil.virtual_memory().total - used.rss, "this computer")]
    rooms += [(limit - used.rss, "the limit of its container or job") for limit in group_limits()]
    if psutil.LINUX:
        for kind, taken, option in (
            (psutil.RLIMIT_DATA, used.data, "-d"),
            (psutil.RLIMIT_AS, used.vms, "-v"),
        ):
            limit = process.rlimit(kind)[0]
            if limit != psutil.RLIM_INFINITY:
                rooms.append((limit - taken, f"the limit of `ulimit {option}`"))
    return min(rooms)


def group_limits(own: Path = Path("/proc/self/cgroup"), root: str = "/sys/fs/cgroup") -> list[int]:
    """The limits, in bytes, that a container or SLURM sets on Linux. psutil does not see them."""
    limits = []
    for line in own.read_text().splitlines() if own.exists() else ():
        _, controller, group = line.split(":", 2)
        name = {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controller)
        if name is None:
            continue
        for folder in (Path(group), *Path(group).parents):
            with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                limits.append(int(Path(root, controller, *folder.parts[1:], name).read_text()))
    return limits
