"""Writing a report: its page, and each table and plot as files."""

import base64
import contextlib
import json
import re
from collections.abc import Mapping
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup, escape

from frdw import __version__
from frdw.errors import FrdwError
from frdw.reporting.contents import Report, Section
from frdw.reporting.rendering.formats import pieces, to_latex, to_markdown
from frdw.reporting.tables.table import Table
from frdw.storage import atomic_file, csv_text, write_json

FORMAT = 1
PAGE, FILES = "report.html", "report"
_INDEX = "index.json"
_MOST_COLUMNS = 14  # that fit across an A4 page


def write_report(report: Report, folder: Path) -> None:
    texts = {}
    for name, frame in report.frames.items():
        texts[f"{name}.csv"] = csv_text(list(frame), frame.to_dict("records"))
    for name, parts in report.tables.items():
        if parts[0][1].kind != "curves":  # too long to read
            texts[f"{name}.md"] = "\n".join(to_markdown(t, *_context(s, t)[1:]) for s, t in parts)
            texts[f"{name}.tex"] = "\n".join(to_latex(t, *_context(s, t)) for s, t in parts)
    files = {name: _encoded(text) for name, text in texts.items()}
    for plot in report.plots:
        files[f"{plot.name}.png"], files[f"{plot.name}.pdf"] = plot.images("png", "pdf")
    page = _encoded(render_page(report, files))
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


def render_page(report: Report, files: Mapping[str, bytes]) -> str:
    """`files` holds the plots' PNG images, by the name of their file."""
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["png"] = lambda plot: base64.b64encode(files[f"{plot.name}.png"]).decode()
    environment.filters["pieces"] = lambda table: pieces(
        table.formatted(), lambda _: 1, _MOST_COLUMNS
    )
    environment.filters["words"] = _words
    environment.tests["table"] = lambda item: isinstance(item, Table)
    return environment.get_template("page.html.jinja").render(report=report, version=__version__)


def _context(section: Section, table: Table) -> tuple[str, str, list[str]]:
    """The label, title and notes of a table that stands alone."""
    if not section.stem:
        return table.kind, table.title, table.notes
    title = f"{table.title}: {section.title}"
    return f"{table.kind}_{section.slug}", title, [*table.notes, *section.caveats, *section.missing]


def _words(text: str) -> Markup:
    """Lines may break between a name's settings, and within a long one at its punctuation."""
    if len(text) < 30:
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
