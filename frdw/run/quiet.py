"""The process while a job runs: its threads, its libraries' chatter and its signals."""

import logging
import os
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import mne
import torch
from lightning.pytorch.trainer.connectors.signal_connector import _SignalConnector
from threadpoolctl import threadpool_limits

_BY_LISTING = "PYTORCH_NVML_BASED_CUDA_CHECK"
_CUBLAS = "CUBLAS_WORKSPACE_CONFIG"


@contextmanager
def quiet_libraries(threads: int) -> Iterator[None]:
    """Limit every thread pool, and hold back Lightning's banners and its advice on data loaders.

    SIGTERM interrupts the job, unless somebody else handles it. All is put back afterwards, for a
    caller in Python.
    """
    with ExitStack() as undo:
        for name in ("lightning", "lightning.pytorch", "lightning.fabric"):
            logger = logging.getLogger(name)
            undo.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.ERROR)
        undo.enter_context(mne.use_log_level("WARNING"))  # its CSP reports every step of a fit
        undo.callback(torch.set_num_threads, torch.get_num_threads())
        undo.enter_context(threadpool_limits(threads))
        torch.set_num_threads(threads)
        undo.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module=r"lightning\.|torch\.|wandb")
        # Lightning has torch take any listed GPU for available, and then fails on one that is not.
        undo.callback(_set_variable, _BY_LISTING, os.environ.get(_BY_LISTING))
        os.environ[_BY_LISTING] = "0"
        undo.enter_context(_determinism_restored())
        profilers = logging.getLogger("lightning.pytorch.profilers")  # which report at this level
        undo.callback(profilers.setLevel, profilers.level)
        profilers.setLevel(logging.INFO)
        if threading.current_thread() is threading.main_thread():  # or no handler can be set
            if signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:
                undo.callback(signal.signal, signal.SIGTERM, signal.SIG_DFL)
                signal.signal(signal.SIGTERM, signal.default_int_handler)
            # Lightning would end the job as well, though submitit ignores it in order to requeue.
            undo.enter_context(patch.object(_SignalConnector, "_sigterm_notifier_fn", _ignore))
        try:
            yield
        except SystemExit as stop:
            # Lightning answers an interruption by exiting.
            raise KeyboardInterrupt from stop


@contextmanager
def _determinism_restored() -> Iterator[None]:
    """Undo what a Trainer with `deterministic` or `benchmark` sets for the whole process."""

    def mode() -> tuple[bool, bool]:
        warn_only = torch.is_deterministic_algorithms_warn_only_enabled()
        return torch.are_deterministic_algorithms_enabled(), warn_only

    before, benchmark, workspace = mode(), torch.backends.cudnn.benchmark, os.environ.get(_CUBLAS)
    try:
        yield
    finally:
        if mode() != before:  # setting it imports torch's compiler
            torch.use_deterministic_algorithms(before[0], warn_only=before[1])
        torch.backends.cudnn.benchmark = benchmark
        _set_variable(_CUBLAS, workspace)


def _set_variable(name: str, value: str | None) -> None:
    if value is None:
        os.environ.pop(name, None)
    else:
        os.environ[name] = value


def _ignore(*_: object) -> None:
    pass
