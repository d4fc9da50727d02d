"""`python -m frdw.report DIR`: the tables and plots of a run, a sweep or several sweeps."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from frdw.errors import plain_errors


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m frdw.report",
        description="Write report.html for the runs in a folder, and beside it a folder report/ "
        "with each table as CSV, Markdown and LaTeX, and each plot as PNG and PDF.",
    )
    parser.add_argument(
        "folder", metavar="DIR", type=Path, help="a run, a sweep, or any folder that holds some"
    )
    parser.add_argument("--out", metavar="FOLDER", type=Path, help="write here instead of in DIR")
    parser.add_argument(
        "--wandb",
        action=argparse.BooleanOptionalAction,
        help="log the tables and plots as one W&B run, offline without a login "
        "(default: if any of the runs logged to W&B)",
    )
    arguments = parser.parse_args(argv)
    with plain_errors():
        _report(arguments.folder, arguments.out or arguments.folder, arguments.wandb)


def _report(folder: Path, out: Path, to_wandb: bool | None) -> None:
    from frdw.reporting.contents import make_report
    from frdw.reporting.rendering.output import FILES, PAGE, write_report
    from frdw.reporting.rendering.wandb_summary import log_summary, wandb_loggers
    from frdw.reporting.wording import one_line

    folder, out = folder.expanduser(), out.expanduser()
    report = make_report(folder)
    write_report(report, out)
    for warning in report.warnings:
        print(f"Warning: {one_line(warning)}", file=sys.stderr)
    print(report.tally)
    for section in report.sections:
        if section.headline:
            print(one_line(f"{section.title}. {section.headline}"))
    print(one_line(f"Report: {out / PAGE}"))
    print(one_line(f"Tables and plots: {out / FILES}"))
    if to_wandb is None:
        to_wandb = bool(wandb_loggers(report))
    where = log_summary(report, out) if to_wandb else None
    if where:
        print(where)


if __name__ == "__main__":
    main()
