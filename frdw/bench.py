"""`python -m frdw.bench`: time the fast paths against plain ones."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from frdw.benchmarks.catalogue import DEFAULT_ROWS, ROWS
from frdw.errors import FrdwError, plain_errors


def _parser() -> argparse.ArgumentParser:
    rows = [
        f"  {name:24}{row.what}{f'; against {row.baseline}' if row.baseline else ''}"
        for name, row in ROWS.items()
    ]
    optional = ", ".join(name for name in ROWS if name not in DEFAULT_ROWS)
    parser = argparse.ArgumentParser(
        prog="python -m frdw.bench",
        description="Time frdw and a plain baseline in turn.",
        epilog="\n".join(["rows:", *rows]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "rows", nargs="*", metavar="ROW", help=f"rows to run, or all (default: all but {optional})"
    )
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
    parser.add_argument(
        "--data", type=Path, metavar="FOLDER", help="holds physionet/ and bnci2014-004/"
    )
    parser.add_argument("--markdown", action="store_true", help="print the table as Markdown")
    parser.add_argument(
        "--json",
        type=Path,
        default=Path("outputs/bench.json"),
        metavar="FILE",
        help="where the figures are written (default: %(default)s)",
    )
    return parser


def _bench(
    names: Sequence[str], quick: bool, markdown: bool, path: Path, data: Path | None
) -> None:
    for name in names:
        if name not in (*ROWS, "all"):
            raise FrdwError(f'There is no row "{name}". Choose from: {", ".join(ROWS)}, all.')
    if path.is_dir():
        raise FrdwError(f"--json {path} is a folder. Name a file, such as {path / 'bench.json'}.")
    path.parent.mkdir(parents=True, exist_ok=True)
    from frdw.benchmarks import results, runner
    from frdw.storage import write_json

    measured = []
    try:
        for result in runner.run([n for n in ROWS if n in names or "all" in names], quick, data):
            measured.append(result)
    finally:  # what was finished outlives an error or Ctrl-C
        if measured:
            record = runner.record(measured, quick)
            machine, versions = record["machine"], record["versions"]
            print(results.table(measured, markdown))
            print(
                f"\n{machine['processor']}, {machine['cores']} cores; "
                f"GPU: {machine['gpu'] or 'none'}; torch {versions['torch']}, "
                f"ONNX Runtime {versions['onnxruntime']}."
            )
            if quick:
                print("--quick shrinks every row, so these are not the benchmark's figures.")
            write_json(path, record)
            print(f"Wrote {path}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> None:
    args = _parser().parse_intermixed_args(argv)
    with plain_errors():
        data = args.data and args.data.expanduser().resolve()
        _bench(args.rows or DEFAULT_ROWS, args.quick, args.markdown, args.json.expanduser(), data)


if __name__ == "__main__":
    main()
