"""`python -m frdw.describe`: what a recording holds, and the command that trains on it."""

import argparse
import io
import sys
from collections.abc import Sequence

from frdw.errors import plain_errors


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m frdw.describe",
        description="Print a recording's channels, rate, length, unit, markers and problems, and a "
        "command that trains on it. Each option is the dataset key of the same name.",
    )
    parser.add_argument("paths", nargs="+", metavar="FILE", help="a recording, a folder or a glob")
    parser.add_argument("--sfreq", type=float, help="the rate in Hz, if the file gives none")
    parser.add_argument("--unit", help="of the numbers in the file: V, mV, uV or nV")
    parser.add_argument("--channels", nargs="+", metavar="NAME", help="the channels to use")
    parser.add_argument(
        "--markers-from", metavar="NAME", help="the column, stim channel or stream of the markers"
    )
    parser.add_argument("--stream", metavar="NAME", help="the XDF stream that holds the EEG")
    parser.add_argument(
        "--subject-pattern", metavar="REGEX", help=r"finds the subject in a path, as in 'S(\d+)'"
    )
    settings = {k: v for k, v in vars(parser.parse_args(argv)).items() if v is not None}
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack a marker's letters
    with plain_errors():
        from frdw.sources.files.description import describe

        print(describe(settings.pop("paths"), settings))


if __name__ == "__main__":
    main()
