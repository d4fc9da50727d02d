"""The process while a job runs: its threads, its libraries' chatter and its signals."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import torch
from threadpoolctl import threadpool_limits


@contextmanager
def quiet_libraries(threads: int) -> Iterator[None]:
    """Limit every thread pool, and hold back Lightning's banners and its advice on data loaders.

    All is put back afterwards, for a caller in Python.
    """
    with ExitStack() as undo:
        for name in ("lightning", "lightning.pytorch", "lightning.fabric"):
            logger = logging.getLogger(name)
            undo.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.ERROR)
        undo.callback(torch.set_num_threads, torch.get_num_threads())
        undo.enter_context(threadpool_limits(threads))
        torch.set_num_threads(threads)
        undo.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module=r"lightning\.|torch\.|wandb")
        try:
            yield
        except SystemExit as stop:
            # Lightning answers Ctrl-C and SIGTERM by exiting, the latter as if all went well.
            raise KeyboardInterrupt from stop
