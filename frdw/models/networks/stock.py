"""The one place that imports braindecode, which is slow to load and can fail to."""

import contextlib
import logging
import warnings
from collections.abc import Iterator
from types import ModuleType

from frdw.errors import FrdwError


def braindecode_models() -> ModuleType:
    try:
        with silence():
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
def silence() -> Iterator[None]:
    """No warning and no log line: Hydra shows every library's, and MNE logs its warnings too."""
    level = logging.root.manager.disable
    logging.disable()
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(level)
