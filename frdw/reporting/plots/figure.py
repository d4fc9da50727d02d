"""A plot, which is drawn when it is needed, and the style that all plots share."""

import io
import math
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from typing import Any

from matplotlib import colormaps, style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from frdw.reporting.wording import one_line

# First Okabe and Ito's, which readers with any colour vision can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
PALETTE = (*COLOURS, *(to_hex(colormaps["tab20b"](4 * i % 20 + i // 5)) for i in range(20)))
GREY = "#8c8c8c"
Colours = dict[str, str]  # by the variant's name
Panel = tuple[str, Callable[[Axes], object]]  # its heading, and what draws it

_STYLE = {
    "text.parse_math": False,  # a $ in a user's name is a $
    "pdf.fonttype": 42,  # publishers refuse Matplotlib's default, Type 3
    "figure.dpi": 150,
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "lines.markersize": 5,
}
_COLUMNS, _MOST_PANELS = 3, 12
LINE_IN = 0.165
_CHARACTERS_PER_IN, _SPARE_CHARACTERS = 13, 10


class NotebookFigure(Figure):
    """A Figure that a notebook shows even though pyplot does not know it."""

    def _repr_png_(self) -> bytes:
        return _saved(self, "png")


@dataclass(frozen=True)
class Plot:
    """The title and the caption stand beside the image, not in it."""

    name: str  # of its files
    title: str
    caption: str
    draw: Callable[[Figure], object]

    def figure(self) -> Figure:
        with _house_style():
            figure = NotebookFigure()
            self.draw(figure)
        return figure

    def images(self, *formats: str) -> list[bytes]:
        figure, images = self.figure(), []
        for name in formats:
            images.append(_saved(figure, name))
            figure.set_layout_engine(None)  # laying out takes as long as drawing
        return images


def grids(name: str, title: str, caption: str, panels: Sequence[Panel], **how: Any) -> list[Plot]:
    """No plot without panels, and several if one image would hold too many."""
    parts = [panels[i : i + _MOST_PANELS] for i in range(0, len(panels), _MOST_PANELS)]
    return in_parts(name, title, caption, [partial(draw_grid, panels=p, **how) for p in parts])


def in_parts(name: str, title: str, caption: str, draws: Sequence[Any]) -> list[Plot]:
    plots = [Plot(name, title, caption, draw) for draw in draws[:1]]
    for number, draw in enumerate(draws[1:], 2):
        plots.append(Plot(f"{name}_part{number}", f"{title}, part {number}", "", draw))
    return plots


def draw_grid(figure: Figure, panels: Sequence[Panel], x_label: str, y_label: str) -> None:
    """Three panels fill the width of a two-column page. One legend serves them all."""
    n_columns = 2 if len(panels) == 4 else min(len(panels), _COLUMNS)
    n_rows, width = math.ceil(len(panels) / n_columns), (3.9, 2.8, 2.2)[n_columns - 1]
    grid = figure.subplots(n_rows, n_columns, squeeze=False, sharey=True).ravel()
    for spare in grid[len(panels) :]:
        spare.remove()
    legend: dict[str, Artist] = {}
    for i, (axes, (heading, draw)) in enumerate(zip(grid, panels, strict=False)):
        draw(axes)
        axes.set_title(
            wrapped(heading, 0.9 * width), y=1
        )  # a given y spares Matplotlib a search for it
        axes.set(xlabel=x_label, ylabel="" if i % n_columns else y_label)
        handles, labels = axes.get_legend_handles_labels()
        legend |= dict(zip(labels, handles, strict=True))
    total_width = n_columns * width + 0.6
    labels = [wrapped(label, total_width) for label in legend]
    per_row = max(
        1, int(total_width * _CHARACTERS_PER_IN) // (max(map(len, labels), default=0) + 6)
    )
    n_lines = math.ceil(sum(label.count("\n") + 1 for label in labels) / per_row)
    n_lines += n_rows * max(axes.get_title().count("\n") + 1 for axes in figure.axes)
    figure.set_size_inches(total_width, n_rows * (1.3 + 0.35 * width) + n_lines * LINE_IN)
    figure.set_layout_engine("constrained")
    if legend:
        figure.legend(legend.values(), labels, loc="outside lower center", ncols=per_row)


def assign_colours(studies: Sequence[Sequence[str]]) -> Colours:
    """Colour each study's variants, the first ones best. A name keeps its colour across studies."""
    colours: Colours = {}
    for name in (name for names in zip_longest(*studies) for name in names if name):
        taken = {colours.get(other) for names in studies if name in names for other in names}
        colours.setdefault(name, next((colour for colour in PALETTE if colour not in taken), GREY))
    return colours


def wrapped(text: str, width_in: float) -> str:
    """Broken between words. Only one that would run far past its line is broken within."""
    text, width = one_line(text), int(width_in * _CHARACTERS_PER_IN)
    overruns = any(len(word) > width + _SPARE_CHARACTERS for word in text.split())
    return textwrap.fill(text, width, break_long_words=overruns, break_on_hyphens=False)


@contextmanager
def _house_style() -> Iterator[None]:
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
        yield


def _saved(figure: Figure, name: str) -> bytes:
    image = io.BytesIO()
    unstamped = {"Software": None} if name == "png" else {"CreationDate": None}
    with _house_style():
        figure.savefig(image, format=name, dpi=figure.dpi, metadata=unstamped)
    return image.getvalue()
