"""`python -m frdw.describe`: what a recording holds, and the command that trains on it."""

import argparse
import io
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from frdw.errors import FrdwError, plain_errors

if TYPE_CHECKING:
    from frdw.sources.base import Source

_FOLDS = 5  # the config's default
_FEW_TESTED = 30  # with fewer, chance reaches 0.67 between two classes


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
        "--markers-from", metavar="NAME", help="the markers' column, variable, channel or stream"
    )
    parser.add_argument("--stream", metavar="NAME", help="the XDF stream that holds the EEG")
    parser.add_argument(
        "--subject-pattern", metavar="REGEX", help=r"finds the subject in a path, as in 'S(\d+)'"
    )
    parser.add_argument(
        "--class-pattern", metavar="REGEX", help="finds the class in a path, as in '(left|right)'"
    )
    parser.add_argument("--signal-from", metavar="NAME", help="the variable that holds the EEG")
    parser.add_argument(
        "--axes", nargs="+", metavar="AXIS", help="their order, as in: trials channels samples"
    )
    parser.add_argument("--events", nargs="+", metavar="MARKER", help="the markers of the classes")
    for edge, option in (("start", "--tmin"), ("end", "--tmax")):
        parser.add_argument(option, type=float, help=f"a trial's {edge}, in seconds from the cue")
    settings = {k: v for k, v in vars(parser.parse_args(argv)).items() if v is not None}
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack a marker's letters
    with plain_errors():
        from frdw.sources.files.description import describe, with_options

        try:
            print(describe(settings.pop("paths"), settings, dry_run))
        except FrdwError as error:
            raise FrdwError(with_options(str(error))) from error


def dry_run(source: "Source") -> tuple[list[tuple[str, list[str]]], list[str]]:
    """Cut and split the trials as training would. Gives the ways that work, and their notes."""
    from frdw.data import resolve
    from frdw.data.prepared import PreparedData

    layout = source.layout(())
    settings = resolve.trial_settings(source, layout, resolve.PreprocessOptions(), [])
    resolve.with_timing(settings, resolve.window_length(None, source, settings, []), False)

    def rehearse(folds: int) -> tuple[int, list[str]]:
        """The fewest test trials of any subject, and the notes on all."""
        counts = []
        notes: list[str] = []
        for subject in layout.subjects:
            prepared = PreparedData(source, (subject,), settings, folds=folds)
            prepared.split(subject)
            counts.append(len(prepared.load(subject).test))
            notes += prepared.load(subject).notes
        return min(counts), notes

    try:
        ways: list[tuple[str, list[str]]] = [("To train", [])]
        n_tested, notes = rehearse(0)
        if n_tested >= _FEW_TESTED:
            return ways, notes
    except FrdwError as error:
        ways, refusal = [], error
    with suppress(FrdwError):
        _, cv_notes = rehearse(_FOLDS)
        if not ways:
            notes = cv_notes
        ways.insert(0, ("With so few trials, to test each one by cross-validation", ["split=cv"]))
    if not ways:
        raise refusal
    return ways, notes


if __name__ == "__main__":
    main()
