"""The one error that users are meant to see, and how commands show it."""

import difflib
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class FrdwError(Exception):
    """Bad input. The message names the cause and the fix, and stands without a traceback."""


class SignalWarning(UserWarning):
    """Something is wrong with the EEG, such as a flat channel or the unit."""


def did_you_mean(word: str, choices: list[str]) -> str:
    """A sentence to append to a message, if one of the choices is close."""
    close = difflib.get_close_matches(word, choices, n=1, cutoff=0.7)
    return f" Did you mean {close[0]}?" if close else ""


@contextmanager
def plain_errors() -> Iterator[None]:
    """End a command on bad input with its message and status 1. FRDW_DEBUG=1 keeps tracebacks."""
    usual = warnings.formatwarning

    def format_warning(message: Any, category: type[Warning], *where: Any, **more: Any) -> str:
        if issubclass(category, SignalWarning):
            return f"Warning: {message}\n"
        return usual(message, category, *where, **more)

    warnings.formatwarning = format_warning
    try:
        yield
    except (FrdwError, OSError) as error:
        if os.environ.get("FRDW_DEBUG"):
            raise
        print(f"Error: {error}", file=sys.stderr)
        raise SystemExit(1) from None
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        raise SystemExit(130) from None
    finally:
        warnings.formatwarning = usual
