"""Importing the training libraries in a process of frdw's own."""

import atexit
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def for_good() -> Iterator[None]:
    """They make a million objects that never become garbage, which no collection need look at."""
    if "frdw.run.subject" in sys.modules:  # an earlier job's garbage would be kept too
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        freeze()
        gc.enable()


def freeze() -> None:
    """Hide all present objects from the garbage collector."""
    gc.freeze()
    # nanobind, in torch's triton, lists as leaked all of its objects that outlive Python. Freeing
    # everything at exit takes a second or two, so it is done only where nanobind is loaded.
    if any(metaclass.__module__ == "nanobind" for metaclass in type.__subclasses__(type)):
        atexit.register(gc.unfreeze)
