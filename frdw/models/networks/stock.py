"""The one place that imports braindecode, which is slow to load and can fail to."""

import contextlib
import logging
import warnings
from collections.abc import Iterator
from types import ModuleType

from frdw.errors import FrdwError


def braindecode_models() -> ModuleType:
    try:
        with warnings.catch_warnings(action="ignore"), no_logging():
            from braindecode import models
    except (ImportError, OSError, RuntimeError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise FrdwError(
            f"braindecode could not be imported: {cause}\n"
            "It needs a torchaudio built for the installed torch; beside a `+cpu` torch, the usual "
            "one does not load. Install both from one place: "
            "pip install --force-reinstall torch torchaudio braindecode"
        ) from error
    return models


@contextlib.contextmanager
def no_logging() -> Iterator[None]:
    """Hydra shows every library's INFO lines."""
    level = logging.root.manager.disable
    logging.disable()
    try:
        yield
    finally:
        logging.disable(level)
