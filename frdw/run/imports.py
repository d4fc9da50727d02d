"""Importing the training libraries in a process of frdw's own."""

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
        gc.freeze()
        gc.enable()
