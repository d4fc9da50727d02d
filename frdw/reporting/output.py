"""Writing a report: its page, and each table and plot as files."""

import base64
import contextlib
import json
import re
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup, escape

from frdw import __version__
from frdw.errors import FrdwError
from frdw.reporting.contents import Report
from frdw.reporting.formats import to_csv, to_latex, to_markdown
from frdw.reporting.table import Table
from frdw.storage import atomic_file, write_json

FORMAT = 1
PAGE, FILES = "report.html", "report"
_INDEX = "index.json"


def write_report(report: Report, folder: Path) -> None:
    texts = {f"{table.name}.csv": to_csv(table) for table in (*report.tables, *report.curves)}
    texts |= {f"{table.name}.md": to_markdown(table) for table in report.tables}
    texts |= {f"{table.name}.tex": to_latex(table) for table in report.tables}
    files = {name: _encoded(text) for name, text in texts.items()}
    files |= {f"{plot.name}.png": plot.png for plot in report.plots}
    page = _encoded(render_page(report))
    try:
        _remove_stale(folder / FILES, set(files))
        write_json(folder / FILES / _INDEX, {"format": FORMAT, "files": sorted(files)})
        paths = {folder / FILES / name: content for name, content in files.items()}
        for path, content in (*paths.items(), (folder / PAGE, page)):
            with atomic_file(path) as file:
                file.write(content)
    except OSError as error:
        raise FrdwError(
            f"The report cannot be written in {folder}: {error.strerror}. "
            "Choose another folder with --out."
        ) from error


def render_page(report: Report) -> str:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    environment.filters["words"] = _words
    environment.tests["table"] = lambda item: isinstance(item, Table)
    return environment.get_template("page.html.jinja").render(report=report, version=__version__)


def _words(text: str) -> Markup:
    """Lines may break between a label's settings, and within a long one at its punctuation."""
    if "=" not in text.strip("="):
        return escape(text)
    words = (Markup("<wbr>").join(re.split(r"(?<=[=/,])|(?<=\D\.)", w)) for w in text.split(" "))
    return Markup(" ").join(Markup("<span>{}</span>").format(word) for word in words)


def _encoded(text: str) -> bytes:
    return text.encode("utf-8", errors="replace")  # a folder's name need not be valid Unicode


def _remove_stale(folder: Path, current: set[str]) -> None:
    """An earlier report's tables would pass for this one's. The user's own files stay."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        stale = set(json.loads((folder / _INDEX).read_text(encoding="utf-8"))["files"]) - current
        for path in list(folder.iterdir()):
            if path.name in stale:
                path.unlink()
