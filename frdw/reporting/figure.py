"""A grid of panels as a PNG image."""

import io
import math
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from matplotlib import style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from frdw.reporting.formats import one_line

# Okabe and Ito's, which readers with any colour vision can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
DPI = 120

_STYLE = {
    "text.parse_math": False,  # a $ in a user's name is a $
    "font.size": 9,
    "axes.titlesize": 9.5,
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
_PANEL_IN, _LONE_PANEL_IN = (3.1, 2.2), (5.6, 3.4)
_LINE_IN, _LEFT_IN, _GAP_IN, _AXIS_IN = 0.17, 0.75, 0.55, 0.55
_CHARACTERS_PER_IN = 13


@dataclass(frozen=True)
class Panel:
    title: str
    draw: Callable[[Axes], object]


@dataclass(frozen=True)
class Plot:
    name: str  # of its file
    title: str
    caption: str
    png: bytes


@dataclass(frozen=True)
class Grid:
    name: str
    title: str
    caption: str
    x_label: str
    y_label: str
    own_legends: bool = False  # one under each panel, instead of one for them all

    def plots(self, panels: Sequence[Panel]) -> Iterator[Plot]:
        """None without panels, and several if one image would hold too many."""
        n_parts = math.ceil(len(panels) / _MOST_PANELS)
        for part in range(n_parts):
            name = f"{self.name}_part{part + 1}" if part else self.name
            title = f"{self.title} ({part + 1} of {n_parts})" if n_parts > 1 else self.title
            with house_style():
                png = self._png(title, panels[part * _MOST_PANELS : (part + 1) * _MOST_PANELS])
            yield Plot(name, title, self.caption, png)

    def _png(self, title: str, panels: Sequence[Panel]) -> bytes:
        n_columns = min(len(panels), _COLUMNS)
        n_rows = math.ceil(len(panels) / n_columns)
        width, height = _PANEL_IN if len(panels) > 1 else _LONE_PANEL_IN
        figure = Figure(dpi=DPI)
        grid = figure.subplots(n_rows, n_columns, squeeze=False, sharey=True).ravel()
        for spare in grid[len(panels) :]:
            spare.remove()
        title_lines, legend_lines = 1, 0
        shared: dict[str, Artist] = {}
        for i, (axes, panel) in enumerate(zip(grid, panels, strict=False)):
            panel.draw(axes)
            heading = wrapped(panel.title, width)
            title_lines = max(title_lines, heading.count("\n") + 1)
            axes.set_title(heading, y=1)  # a given y spares Matplotlib a search for it
            axes.set(xlabel=self.x_label, ylabel="" if i % n_columns else self.y_label)
            axes.tick_params(labelleft=True)
            handles, labels = axes.get_legend_handles_labels()
            if self.own_legends and handles:
                labels = [wrapped(label, width) for label in labels]
                legend_lines = max(legend_lines, sum(text.count("\n") + 1 for text in labels))
                below = (0, -0.8 * _AXIS_IN / height)
                axes.legend(handles, labels, loc="upper left", bbox_to_anchor=below)
            else:
                shared |= dict(zip(labels, handles, strict=True))
        # Laid out in inches by hand: Matplotlib's own layout would draw everything twice.
        total_width = _LEFT_IN + n_columns * (width + _GAP_IN) - _GAP_IN / 2
        title = wrapped(title, 0.85 * total_width)
        legend_columns = 2 if len(shared) > 2 * n_columns else max(len(shared), 1)
        above = (title_lines + 1) * _LINE_IN
        below_in = _AXIS_IN + legend_lines * _LINE_IN
        top = above + (title.count("\n") + 2) * _LINE_IN
        bottom = below_in + (math.ceil(len(shared) / legend_columns) + 0.5) * _LINE_IN
        total_height = top + n_rows * height + (n_rows - 1) * (above + below_in) + bottom
        figure.set_size_inches(total_width, total_height)
        figure.subplots_adjust(
            left=_LEFT_IN / total_width,
            right=1 - _GAP_IN / 2 / total_width,
            top=1 - top / total_height,
            bottom=bottom / total_height,
            wspace=_GAP_IN / width,
            hspace=(above + below_in) / height,
        )
        figure.suptitle(title, y=1 - 0.1 / total_height, fontsize=11, fontweight="bold")
        if shared:
            figure.legend(shared.values(), shared.keys(), loc="lower center", ncols=legend_columns)
        return png_of(figure)


@dataclass(frozen=True)
class Drawing:
    """A figure that lays itself out."""

    name: str
    title: str
    caption: str
    draw: Callable[[Figure], object]

    def plot(self) -> Plot:
        with house_style():
            return Plot(self.name, self.title, self.caption, self._png())

    def _png(self) -> bytes:
        figure = Figure(dpi=DPI)
        self.draw(figure)
        return png_of(figure)


@contextmanager
def house_style() -> Iterator[None]:
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
        yield


def png_of(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", metadata={"Software": None})
    return image.getvalue()


def wrapped(text: str, width_in: float) -> str:
    """Broken between words. Only one that is longer than a line is broken within."""
    width = int(width_in * _CHARACTERS_PER_IN)
    return textwrap.fill(one_line(text), width, break_on_hyphens=False)
