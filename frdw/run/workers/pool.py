"""Subjects side by side, in joblib's processes. The job's own one shows, logs and keeps it all.

Each worker has a pipe of its own, where a pool would end them all for one that dies.
"""

import contextlib
import math
import pickle
import signal
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from multiprocessing.connection import wait
from typing import TYPE_CHECKING, Any

import psutil
from joblib.externals.loky.backend import get_context
from joblib.externals.loky.backend.reduction import dumps
from joblib.externals.loky.backend.utils import kill_process_tree

from frdw.errors import FrdwError
from frdw.run import imports

if TYPE_CHECKING:
    from frdw.data.prepared import PreparedData
    from frdw.evaluation.subject import SubjectResult
    from frdw.run.training import Context

# How torch says that a GPU is full, or that it serves only one process.
_NO_ROOM = ("out of memory", "ALLOC_FAILED", "busy or unavailable")


@dataclass(frozen=True)
class SubjectTask:
    """A subject, or only its first fit, or the rest after that."""

    subject: str
    fit_only: bool = False
    ahead: dict[str, bytes] = field(default_factory=dict)
    n_epochs: float = math.inf  # of the retraining, once the first fit has told


def pack(context: "Context", prepared: "PreparedData") -> bytes:
    """All that a worker needs. Classes from a script or a notebook go with their code."""
    plan = replace(context.plan, config=replace(context.plan.config, logger=None))
    logs = context.tracker.logger is not None
    return bytes(
        dumps((plan, context.cache, context.resume, logs, context.tracker.folder, prepared))
    )


class WorkerPool(contextlib.ExitStack):
    """A job's workers, which end with it. They can load their libraries while it reads the data."""

    def __init__(self) -> None:
        super().__init__()
        self._idle: list[_Worker] = []

    @property
    def n_bytes(self) -> int:
        """What the idle ones hold already."""
        return sum(worker.n_bytes for worker in self._idle)

    def have_idle(self, n_workers: int) -> None:
        while len(self._idle) < n_workers:
            self._idle.append(_Worker(self))
        while len(self._idle) > n_workers:
            self._idle.pop().stop()

    def submit(self, task: SubjectTask) -> "_Worker":
        worker = self._idle.pop() if self._idle else _Worker(self)
        worker.task = task
        return worker


def side_by_side(
    context: "Context",
    pool: WorkerPool,
    job: bytes,
    tasks: Sequence[SubjectTask],
    n_workers: int,
    keep: Callable[["SubjectResult"], None],
) -> list[SubjectTask]:
    """Run the tasks in workers. Returns those that are left if the GPU has room for no worker."""
    waiting, lost = list(tasks), []
    workers: dict[Any, _Worker] = {}  # by their pipes
    listeners = {"progress": context.progress, "logger": context.tracker.logger}
    with pool:
        while workers or (waiting and n_workers):
            while waiting and len(workers) < n_workers:
                worker = pool.submit(waiting.pop(0))
                workers[worker.pipe] = worker
            for pipe in wait(list(workers)):
                worker = workers[pipe]
                subject = worker.task.subject
                match worker.receive():
                    case ("ready",):
                        worker.send(job, pickle.dumps(worker.task))
                    case ("call", listener, method, arguments):
                        getattr(listeners[listener], method)(*arguments)
                    case ("error", error):
                        on_gpu = context.plan.device.kind != "cpu"
                        if not (on_gpu and any(words in str(error) for words in _NO_ROOM)):
                            raise error
                        workers.pop(pipe).stop()
                        waiting.insert(0, worker.task)
                        n_workers -= 1
                        context.progress.detail(
                            subject, "no room on the GPU. It starts again, with fewer side by side."
                        )
                    case ("done", result):
                        if fit_only := worker.task.fit_only:
                            waiting.append(result)
                            waiting.sort(key=lambda task: -task.n_epochs)
                        if waiting:
                            worker.task = waiting.pop(0)
                            worker.send(pickle.dumps(worker.task))
                        else:
                            workers.pop(pipe).stop()
                        if not fit_only:
                            keep(result)
                    case _:
                        lost.append(subject)
                        context.progress.detail(subject, workers.pop(pipe).last_words())
                        context.progress.end(subject)
    if lost:
        lost += [task.subject for task in waiting]
        raise FrdwError(
            f"The process of subject {', '.join(lost)} died, as when memory runs out. The other "
            "subjects are finished. Run the job again with resume=true, and perhaps jobs=1."
        )
    return waiting


class _Worker:
    task: SubjectTask

    def __init__(self, stack: contextlib.ExitStack) -> None:
        loky = get_context("loky")
        self.pipe, theirs = loky.Pipe()
        self._process = loky.Process(target=_serve, args=(theirs,))
        # It inherits this, so that Ctrl-C is the job's own process's alone from the start.
        with _handling(signal.SIGINT, signal.default_int_handler, signal.SIG_IGN):
            self._process.start()
            stack.callback(self.stop)
        theirs.close()

    @property
    def n_bytes(self) -> int:
        with contextlib.suppress(psutil.Error):
            return psutil.Process(self._process.pid).memory_info().rss
        return 0

    def send(self, *messages: bytes) -> None:
        with contextlib.suppress(OSError):  # it has died, which `receive` will find
            for message in messages:
                self.pipe.send_bytes(message)

    def receive(self) -> tuple[Any, ...]:
        try:
            content = self.pipe.recv_bytes()
        except (EOFError, OSError):
            return ()
        return pickle.loads(content)

    def last_words(self) -> str:
        self._process.join(5)
        self.stop()
        return f"its process died with status {self._process.exitcode}. The others go on."

    def stop(self) -> None:
        if self._process.is_alive():
            kill_process_tree(self._process)
        self.pipe.close()


@contextlib.contextmanager
def _handling(number: int, usual: Any, handler: Any) -> Iterator[None]:
    """For a while, unless somebody else handles the signal, or only another thread may."""
    if threading.current_thread() is threading.main_thread() and signal.getsignal(number) is usual:
        signal.signal(number, handler)
        try:
            yield
        finally:
            signal.signal(number, usual)
    else:
        yield


class _Relay:
    """Stands in for an object of the job's own process, and has its methods called there."""

    experiment = None  # a logger's run stays where it is

    def __init__(self, pipe: Any, listener: str) -> None:
        self._pipe, self._listener = pipe, listener

    def __getattr__(self, method: str) -> Callable[..., None]:
        return lambda *arguments: self._pipe.send(("call", self._listener, method, arguments))


def _serve(pipe: Any) -> None:
    """A worker's life. It ends quietly if the job's own process does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with contextlib.suppress(EOFError, ConnectionError, KeyboardInterrupt):
        try:
            for result in _results(pipe):
                pipe.send_bytes(dumps(("done", result)))
        except Exception as error:  # if it is the pipe's, so is the next
            fault = RuntimeError(f"A worker failed.\n{traceback.format_exc()}")
            is_plain = isinstance(error, FrdwError | OSError)
            pipe.send(("error", FrdwError(str(error)) if is_plain else fault))


def _results(pipe: Any) -> Iterator["SubjectResult | SubjectTask"]:
    with imports.for_good():
        from frdw.run.loggers.tracking import Tracker
        from frdw.run.quiet import quiet_libraries
        from frdw.run.subject import make_data, run_subject
        from frdw.run.training import Context, fit_ahead

    pipe.send(("ready",))
    plan, cache, resume, logs, folder, prepared = pickle.loads(pipe.recv_bytes())
    progress: Any = _Relay(pipe, "progress")
    logger: Any = _Relay(pipe, "logger") if logs else None
    while True:
        task = pickle.loads(pipe.recv_bytes())
        context = Context(plan, progress, Tracker(logger, folder), cache, resume, task.ahead)
        with quiet_libraries(plan.config.threads):
            subject = task.subject
            result = (
                SubjectTask(subject, False, *fit_ahead(context, make_data(plan, prepared, subject)))
                if task.fit_only
                else run_subject(context, prepared, subject)
            )
        yield result
