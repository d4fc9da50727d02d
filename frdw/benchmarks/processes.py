"""Timing whole programs, on a machine whose speed may change while they run."""

import contextlib
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from time import perf_counter

import psutil

from frdw.errors import FrdwError


def output_of(arguments: Sequence[str], status: int = 0) -> str:
    """Run a program in a temporary folder. It must end with this status."""
    with contextlib.ExitStack() as stack:
        program = _Program(arguments, stack)
        program.run_for(None)
        return program.output(status)


def seconds_in_turn(programs: Sequence[Sequence[str]], turns_s: Sequence[float]) -> list[float]:
    """Each program's time from start to exit, with all the cores to itself.

    They take turns of these lengths and are suspended in between, so that a slow spell slows all.
    """
    with contextlib.ExitStack() as stack:
        each = [_Program(arguments, stack) for arguments in programs]
        waiting = list(zip(each, turns_s, strict=True))
        while waiting:
            program, turn_s = waiting.pop(0)
            if program.run_for(turn_s if waiting else None):
                program.output(0)
            else:
                waiting.append((program, turn_s))
        return [program.seconds for program in each]


class _Program:
    """Starts at its first turn, and ends with the stack at the latest."""

    def __init__(self, arguments: Sequence[str], stack: contextlib.ExitStack) -> None:
        self._arguments, self._stack, self.seconds = arguments, stack, 0.0
        self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self._process: subprocess.Popen[bytes] | None = None

    def run_for(self, turn_s: float | None) -> bool:
        """Whether it has ended."""
        started = perf_counter()
        self._tell_all("resume")
        self._process = self._process or self._start()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(turn_s)
        self._tell_all("suspend")
        self.seconds += perf_counter() - started
        return self._process.returncode is not None

    def output(self, status: int) -> str:
        assert self._process is not None
        out, err = ((self._folder / name).read_text(errors="replace") for name in ("out", "err"))
        if (found := self._process.returncode) != status or "Traceback" in err:
            raise FrdwError(f"A program of the benchmark ended with status {found}:\n{err[-1000:]}")
        return out

    def _start(self) -> subprocess.Popen[bytes]:
        with (self._folder / "out").open("wb") as out, (self._folder / "err").open("wb") as err:
            process = subprocess.Popen(self._arguments, cwd=self._folder, stdout=out, stderr=err)
        self._stack.enter_context(process)
        self._stack.callback(self._tell_all, "kill")
        return process

    def _tell_all(self, action: str) -> None:
        if self._process is None or self._process.returncode is not None:
            return
        own = psutil.Process(self._process.pid)
        if action == "suspend":
            own.suspend()  # first, or it might start a worker that the list below lacks
        for process in (*own.children(recursive=True), own):
            with contextlib.suppress(psutil.NoSuchProcess):
                getattr(process, action)()
