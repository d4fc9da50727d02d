"""Flags that several commands share. Light, so that `--help` answers at once."""

import math
import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from frdw.sources.files.contents import ReadOptions

UNITS = ("V", "mV", "uV", "nV")


def positive(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise ArgumentTypeError(f'needs a number above 0, not "{text}"')
    return number


def count(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise ArgumentTypeError(f'needs a whole number above 0, not "{text}"')
    return int(text)


def calibration(text: str) -> int | str:
    if text != "continual" and not text.isdecimal():
        raise ArgumentTypeError(f'needs a whole number, 0 or more, or continual, not "{text}"')
    return text if text == "continual" else int(text)


def stream_name(text: str) -> str:
    if not text.strip():
        raise ArgumentTypeError("needs a name")
    return text.strip()


def axes(text: str) -> tuple[str, ...]:
    names = tuple(re.findall(r"\w+", text))
    if sorted(names) not in (["channels", "samples"], ["channels", "samples", "trials"]):
        raise ArgumentTypeError(f'needs channels, samples and perhaps trials, not "{text}"')
    return names


def path(text: str) -> Path:
    return Path(text).expanduser()


def add_decoder(parser: ArgumentParser) -> None:
    parser.add_argument(
        "decoder", type=path, help="a run's decoders/<subject> folder, or pretrained:hands"
    )
    parser.add_argument(
        "--cue",
        action="append",
        default=[],
        metavar="MARKER[=CLASS]",
        help="a marker that starts a trial, once for each; without a class the trial is not "
        "scored (default: the decoder's class names and the markers it was trained on)",
    )
    parser.add_argument(
        "--trust",
        action="append",
        default=[],
        metavar="PACKAGE",
        help="let the decoder load classes from this top-level package, once for each; only a "
        "pipeline or a stopping rule of one's own needs it",
    )
    parser.add_argument(
        "--fresh-alignment",
        action="store_true",
        help="forget a saved alignment, for a new user",
    )
    parser.add_argument(
        "--calibrate",
        type=calibration,
        default=0,
        metavar="K|continual",
        help="learn from the first K labelled trials, which give no command and are not scored; "
        "or, with continual, from each one after its decision; only a filter bank can",
    )


def add_stream_options(add: Callable[..., object]) -> None:
    add("--unit", choices=UNITS, help="of the EEG (default: the stream's, or a guess)")
    add(
        "--timeout",
        dest="timeout_s",
        type=positive,
        default=30.0,
        metavar="S",
        help="how long to look for a stream at the start (default: 30)",
    )


def add_file_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("for files that need them")
    group.add_argument("--unit", choices=UNITS, help="of the numbers in the file")
    group.add_argument("--sfreq", type=positive, metavar="HZ", help="if the file gives no rate")
    group.add_argument(
        "--markers-from", metavar="NAME", help="the column, channel or XDF stream of the markers"
    )
    group.add_argument("--stream", metavar="NAME", help="the XDF stream of the EEG")
    group.add_argument("--signal-from", metavar="NAME", help="the array that holds the EEG")
    group.add_argument(
        "--axes",
        type=axes,
        metavar="ORDER",
        help="of that array, as in trials,channels,samples",
    )


def read_options(args: Namespace, channels: tuple[str, ...] | None) -> "ReadOptions":
    from frdw.sources.files.contents import ReadOptions

    named = args.markers_from, args.stream, args.signal_from, args.axes
    return ReadOptions(args.unit, args.sfreq, channels, *named)
