"""A study's first plot: accuracy against decision time, with all variants on the same axes."""

import math
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter

from frdw.method.chance import GUESSING
from frdw.reporting.columns import variant_flags
from frdw.reporting.curves import Lookup
from frdw.reporting.figure import COLOURS, Drawing, Plot, wrapped
from frdw.reporting.ranking import Entry, Ranking
from frdw.reporting.wording import STRATEGIES

LEADING = 5  # variants that the first screen names
_GREY = "#8c8c8c"
# Small, so that the letters are still legible once a phone has shrunk it.
_WIDTH_IN, _HEIGHT_IN, _LINE_IN = 5.2, 2.9, 0.165
_LOG_FROM = 6  # the ratio of the longest time to the shortest


def overview(ranking: Ranking, lookup: Lookup) -> Plot:
    study = ranking.study
    caption = "Up and left is better. Means over subjects."
    drawn = [e.variant for e in ranking.leading(LEADING) if lookup.curves(e.variant, e.strategy)]
    if drawn:
        caption += " The lines are read off the test trials, so they are not for choosing settings."
    if any(v.stops_at_tau and v.settings.get("online.tau", "auto") == "auto" for v in drawn):
        caption += " A dot whose tau was chosen for each subject need not lie on its line."
    title = f"Accuracy against decision time, all variants: {study.title}"
    draw = partial(draw_overview, ranking=ranking, lookup=lookup)
    return Drawing(f"overview_{study.slug}", title, caption, draw).plot()


def draw_overview(figure: Figure, ranking: Ranking, lookup: Lookup) -> None:
    axes = figure.add_subplot()
    named = _draw_variants(axes, ranking, lookup)
    low, high = axes.dataLim.intervalx
    if high > _LOG_FROM * low:
        axes.set_xscale("log")
        axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
        axes.xaxis.set_major_formatter("{x:g}")
    strategies = dict.fromkeys(STRATEGIES[entry.strategy] for entry in ranking.entries)
    marks = axes.plot([], "o", color=_GREY, label=" or ".join(strategies))
    marks += axes.plot([], "s", color=_GREY, mfc="white", label="full window")
    if curves := lookup.curves(ranking.best.variant, ranking.best.strategy):
        marks += axes.plot([], "-", color=_GREY, label="each tau") if curves.answering else []
        marks += axes.plot([], ":", color=_GREY, label="each fixed length")
    if not math.isnan((guess := ranking.best.guess).accuracy_low):
        band = axes.axhspan(guess.accuracy_low, guess.accuracy_high, color="#e4e4e4", zorder=0.4)
        band.set_label("chance band")
        axes.annotate(
            "guessing, 9 times in 10",
            (0.99, guess.accuracy_high),
            (0, -2),
            xycoords=("axes fraction", "data"),
            textcoords="offset points",
            color="#555",
            fontsize=8.5,
            ha="right",
            va="top",
        )
    axes.set_ylim(top=min(axes.get_ylim()[1], 1.02))
    axes.set(xlabel="Mean decision time (s)", ylabel="Accuracy")
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.yaxis.get_major_locator().set_params(steps=[1, 2, 5, 10])  # type: ignore[call-arg]

    title = wrapped(ranking.study.title, _WIDTH_IN * 0.85)
    if ranking.best.guess.explains_accuracy:
        title = f"The accuracy {GUESSING}\n{title}"
    top = (title.count("\n") + 3) * _LINE_IN + 0.08
    bottom = 0.6 + _LINE_IN * sum(line.get_label().count("\n") + 1.1 for line in named)
    height = top + _HEIGHT_IN + bottom
    figure.set(size_inches=(_WIDTH_IN, height), dpi=200)
    figure.subplots_adjust(0.65 / _WIDTH_IN, bottom / height, 0.98, 1 - top / height)
    figure.suptitle(title, y=1 - 0.06 / height, fontsize=10, fontweight="bold")
    small = {"columnspacing": 1.1, "handletextpad": 0.5, "borderaxespad": 0.1, "fontsize": 8.5}
    axes.legend(handles=marks, loc="lower center", bbox_to_anchor=(0.47, 1), ncols=4, **small)
    figure.legend(handles=named, loc="lower left", fontsize=9, labelspacing=0.3)


def _label(ranking: Ranking, entry: Entry) -> str:
    numbered = len(ranking.entries) > 1 and not entry.aside
    place = f"{ranking.entries.index(entry) + 1}. " * numbered
    flags = "; ".join(variant_flags(entry.variant)) or entry.aside
    return wrapped(place + entry.variant.title + f" ({flags})" * bool(flags), _WIDTH_IN)


def _draw_variants(axes: Axes, ranking: Ranking, lookup: Lookup) -> list:
    """Returns the lines that the legend names."""
    leading, named = ranking.leading(LEADING), []
    for i, (entry, colour) in enumerate(zip(leading, COLOURS, strict=False)):
        variant, above = entry.variant, 3 + (LEADING - i) / 10
        label = _label(ranking, entry)
        point = entry.mean("decision_s"), entry.mean("accuracy")
        named += axes.plot(*point, "o", color=colour, mec="white", ms=8, label=label, zorder=above)
        if (fixed := entry.strategy.replace("frdw", "fw")) in variant.strategies:
            point = variant.mean(fixed, "decision_s"), variant.mean(fixed, "accuracy")
            axes.plot(*point, "s", color=colour, mfc="white", zorder=2.5)
        if curves := lookup.curves(variant, entry.strategy):
            if curve := curves.answering:
                axes.plot(curve.mean("decision_s"), curve.mean("accuracy"), color=colour, lw=1.2)
            if entry is ranking.best:
                times, accuracies = curves.fixed.mean("decision_s"), curves.fixed.mean("accuracy")
                shown = times >= 0.6 * min(e.mean("decision_s") for e in ranking.entries)
                axes.plot(times[shown], accuracies[shown], ":", color=colour)
    if others := [entry for entry in ranking.entries if entry not in leading]:
        points = ([entry.mean(key) for entry in others] for key in ("decision_s", "accuracy"))
        label = f"the other {len(others)}" if others[1:] else _label(ranking, others[0])
        named += axes.plot(*points, "o", color=_GREY, ms=4, label=label)
    return named
