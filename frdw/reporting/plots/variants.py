"""A study's plots. Each variant has its colour, and is shown on the subjects of the ranking."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, PercentFormatter

from frdw.evaluation.summary import confusion
from frdw.method.chance import GUESSING
from frdw.method.itr import itr
from frdw.reporting.loading.curves import curves, decision_times
from frdw.reporting.loading.variants import Variant
from frdw.reporting.plots.figure import (
    COLOURS,
    GREY,
    LINE_IN,
    Colours,
    Plot,
    draw_grid,
    grids,
    in_parts,
    wrapped,
)
from frdw.reporting.statistics.ranking import Ranking
from frdw.reporting.wording import STRATEGIES, one_line

LEADING = 5  # variants that the first plot names
_WIDTH_IN, _HEIGHT_IN = 4.6, 3.2  # small, so that it is legible in one column and on a phone
_LOG_FROM = 6  # the ratio of the longest time to the shortest
_ITR = "ITR (bits/min)"
_KEY, _WITHOUT_EA = "#222222", "#b0b0b0"  # a legend that serves panels of many colours is black
_MOST_LINES = 8


def overview(ranking: Ranking, colours: Colours) -> list[Plot]:
    caption = "Up and left is better. The band holds the accuracy of guessing 9 times in 10."
    if any(curves(variant, variant.strategy) for variant in ranking.comparable[:LEADING]):
        caption += " The lines are read off the test trials, so they are not for choosing settings."
    draw = partial(_draw_overview, ranking=ranking, colours=colours)
    return [Plot(f"overview_{ranking.study.slug}", "Accuracy against decision time", caption, draw)]


def _draw_overview(figure: Figure, ranking: Ranking, colours: Colours) -> None:
    axes, variants, named = figure.add_subplot(), ranking.comparable, []
    strategies = dict.fromkeys(STRATEGIES[variant.strategy] for variant in variants)
    marks = axes.plot([], "o", color=GREY, label=" or ".join(strategies))
    marks += axes.plot([], "s", color=GREY, mfc="white", label="full window")
    points = [(variant.mean("decision_s"), variant.mean("accuracy")) for variant in variants]
    for i, variant in enumerate(variants):
        colour = colours[variant.name]
        if i >= LEADING:
            axes.plot(*points[i], "o", color=colour, ms=3)
            continue
        reason = ranking.unranked.get(variant.name)
        place = "No rank: " if reason else f"{i + 1}. " if variants[1:] else ""
        label = wrapped(place + variant.label, _WIDTH_IN)
        named += axes.plot(*points[i], "o", c=colour, mec="w", ms=8, label=label, zorder=4 - i / 10)
        full = variant.summary.loc[variant.strategy.replace("frdw", "fw")]
        axes.plot(full.decision_s, full.accuracy, "s", color=colour, mfc="white", zorder=2.5)
        found = curves(variant, variant.strategy)
        if "answering" in found:
            axes.plot(found["answering"].decision_s, found["answering"].accuracy, c=colour, lw=1.2)
            marks += axes.plot([], "-", color=GREY, label="each tau")
        if found and i == 0:
            fixed = found["fixed"][found["fixed"].decision_s >= 0.6 * min(points)[0]]
            axes.plot(fixed.decision_s, fixed.accuracy, ":", color=colour)
            marks += axes.plot([], ":", color=GREY, label="each fixed length")
    if variants[LEADING:]:
        label = f"small dots: the other {len(variants) - LEADING}"
        named += axes.plot([], "o", color=GREY, mfc="white", ms=3, label=label)
    low, high = axes.dataLim.intervalx
    if high > _LOG_FROM * low:
        axes.set_xscale("log")
        axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
        axes.xaxis.set_major_formatter("{x:g}")
    guess = ranking.guess
    if not math.isnan(guess.accuracy_low):
        axes.axhspan(guess.accuracy_low, guess.accuracy_high, color="#e4e4e4", zorder=0.4)
        words = f"The accuracy {GUESSING}" if guess.explains_accuracy else "guessing"
        corner = (0.99, guess.accuracy_low), (0, 2), ("axes fraction", "data"), "offset points"
        axes.annotate(words, *corner, color="#444", ha="right", va="bottom")
    axes.set_ylim(top=min(axes.get_ylim()[1], 1.02))
    axes.set(xlabel="Mean decision time (s)", ylabel="Accuracy")
    axes.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    small = {"columnspacing": 1, "handletextpad": 0.4, "handlelength": 1.4, "borderaxespad": 0.1}
    marks = list({mark.get_label(): mark for mark in marks}.values())
    axes.legend(handles=marks, loc="lower right", bbox_to_anchor=(1, 1), ncols=4, **small)
    figure.legend(handles=named, loc="outside lower left", labelspacing=0.3)
    n_lines = sum(str(line.get_label()).count("\n") + 1 for line in named)
    size = _WIDTH_IN, _HEIGHT_IN + n_lines * LINE_IN
    figure.set(size_inches=size, dpi=200, layout_engine="constrained")


def accuracy_against_time(ranking: Ranking, colours: Colours) -> list[Plot]:
    def draw(axes: Axes, variant: Variant) -> None:
        for strategy in variant.dynamic:
            colour = colours[variant.name] if strategy == variant.strategy else _WITHOUT_EA
            found, means = curves(variant, strategy), variant.summary
            marks = [(found.get("fixed"), ":", "each fixed length")]
            marks.append((found.get("answering"), "-", "each tau"))
            for name, marker in (("fw_short", "v"), ("frdw", "o"), ("fw", "s")):
                points = means[means.index == strategy.replace("frdw", name)]
                marks.append((points, marker, STRATEGIES[name]))
            for points, line, label in marks:
                if points is not None:
                    face = None if line == "o" else "white"
                    axes.plot(points.decision_s, points.accuracy, line, color=colour, mfc=face)
                    axes.plot([], line, color=_KEY, mfc=face, label=label)
        if variant.dynamic[1:]:
            axes.plot([], color=_WITHOUT_EA, lw=5, label="without EA")
        axes.set_xlim(left=0)

    caption = (
        "Choosing when to stop beats simply stopping earlier where the solid line lies above the "
        "dotted one. The lines always answer, and use one tau for all subjects. The markers are "
        "what was run."
    )
    name, title = f"accuracy_time_{ranking.study.slug}", "Each threshold against each fixed length"
    panels = _panels(ranking.comparable, draw)
    return grids(name, title, caption, panels, x_label="Mean decision time (s)", y_label="Accuracy")


def confusions(ranking: Ranking, colours: Colours) -> list[Plot]:
    def draw(axes: Axes, variant: Variant) -> None:
        counts = confusion(variant.trials, variant.classes)
        shares = counts.div(counts.sum(axis=1), axis=0).fillna(0).to_numpy()
        shades = LinearSegmentedColormap.from_list("", ["white", colours[variant.name]])
        axes.pcolormesh(shares, cmap=shades, vmin=0, vmax=1.15)
        for (row, column), n in np.ndenumerate(counts.to_numpy()):
            text = f"{shares[row, column]:.0%}\n({n})" if len(counts) < 5 else str(n)
            axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", fontsize=8)
        slant: Any = {"rotation": 40, "ha": "right"} if len(counts.columns) > 2 else {}
        axes.set_xticks(np.arange(shares.shape[1]) + 0.5, map(_short, counts.columns), **slant)
        axes.set_yticks(np.arange(len(counts)) + 0.5, map(_short, counts.index))
        axes.set_ylim(len(counts), 0)
        axes.grid(False)

    variants = [v for v in ranking.comparable if v.trials is not None]
    caption = "Each row's trials by their prediction, over all subjects and seeds."
    name, panels = f"confusion_{ranking.study.slug}", _panels(variants, draw)
    return grids(name, "Confusion matrices", caption, panels, x_label="Prediction", y_label="Label")


def paired(ranking: Ranking, colours: Colours) -> list[Plot]:
    def draw(axes: Axes, variant: Variant) -> None:
        names = [name for name in variant.strategies if not name.endswith("short")]
        for x in range(0, len(names), 2):
            pairs = np.array([variant.scores("itr", name) for name in names[x : x + 2]])
            axes.plot([x, x + 1], pairs, "o-", color=colours[variant.name], alpha=0.6, lw=1, ms=3)
            axes.plot([x, x + 1], pairs.mean(axis=1), "s-", color=_KEY, lw=2, label="mean")
        axes.set_xticks(range(len(names)), [STRATEGIES[n].replace("+", "+\n") for n in names])
        axes.set_xlim(-0.4, len(names) - 0.6)
        axes.grid(False, axis="x")

    name, panels = f"paired_{ranking.study.slug}", _panels(ranking.comparable, draw)
    return grids(name, "Each subject under FW and FRDW", "", panels, x_label="", y_label=_ITR)


def sensitivity(ranking: Ranking, colours: Colours, setting: str) -> list[Plot]:
    """`setting` is min_samples or tau. Runs that sweep it are dots on one line."""

    def draw(axes: Axes, variant: Variant, strategy: str) -> None:
        curve, colour = curves(variant, strategy).get(setting), colours[variant.name]
        if curve is not None:
            axes.plot(curve.index, curve.itr, color=colour)
        point = variant.mean(setting, strategy), variant.mean("itr", strategy)
        axes.plot(*point, "o", color=colour, label=variant.label, zorder=3)

    variants = [variant for variant in ranking.comparable if variant.stops_at_tau]
    is_swept = len({variant.settings.get(f"online.{setting}") for variant in variants}) > 1
    if not is_swept:
        variants = [v for v in variants if setting in curves(v, v.strategy)]
    x_label = "Threshold tau" if setting == "tau" else "Minimum length (samples)"
    draws = _overlaid(variants, draw, x_label=x_label, y_label=_ITR)
    return in_parts(f"{setting}_{ranking.study.slug}", f"ITR against {setting}", "", draws)


def time_to_decide(ranking: Ranking, colours: Colours) -> list[Plot]:
    def draw(axes: Axes, variant: Variant, strategy: str) -> None:
        shares = decision_times(variant, strategy)
        points = [0, *shares.index], [0, *shares.cumsum()]
        axes.step(*points, where="post", color=colours[variant.name], label=variant.label)

    variants = [v for v in ranking.comparable if len(decision_times(v, v.strategy))]
    labels = {"x_label": "Time from the window's start (s)", "y_label": "Share of trials decided"}
    draws = _overlaid(variants, draw, **labels)
    return in_parts(f"decision_times_{ranking.study.slug}", "Decision times", "", draws)


def calibration(slug: str, every: Iterable[dict[int, Variant]], colours: Colours) -> list[Plot]:
    def draw(axes: Axes, series: dict[int, Variant]) -> None:
        rates = np.array([variant.scores(variant.clock) for variant in series.values()])
        axes.plot(list(series), rates, color="#bbbbbb", lw=0.8)[0].set_label("a subject")
        axes.plot(list(series), rates.mean(axis=1), color=_KEY, label="mean")
        dots = [colours[variant.name] for variant in series.values()]
        axes.scatter(list(series), rates.mean(axis=1), c=dots, zorder=3)
        axes.set_xticks(list(series))

    panels = [(s[min(s)].name, partial(draw, series=s)) for s in every if len(s) > 1]
    labels = {"x_label": "Calibration trials", "y_label": _ITR}
    return grids(f"calibration_{slug}", "ITR against calibration trials", "", panels, **labels)


def itr_formula(class_counts: Iterable[int]) -> list[Plot]:
    def draw(axes: Axes, n_classes: int) -> None:
        accuracies = np.linspace(1 / n_classes, 1, 101)
        for trial_s, colour in zip((0.2, 0.3, 0.4, 0.6, 1.0, 2.0), COLOURS, strict=True):
            rates = [itr(accuracy, n_classes, trial_s) for accuracy in accuracies]
            axes.plot(accuracies, rates, color=colour, label=f"T = {trial_s:g} s")

    panels = [(f"{n} classes", partial(draw, n_classes=n)) for n in sorted(class_counts) if n > 1]
    return grids("itr_accuracy", "The ITR formula", "", panels, x_label="Accuracy", y_label=_ITR)


# A study's plots, by the start of their files' names.
PLOTS: dict[str, Callable[[Ranking, Colours], list[Plot]]] = {
    "overview": overview,
    "confusion": confusions,
    "accuracy_time": accuracy_against_time,
    "paired": paired,
    "min_samples": partial(sensitivity, setting="min_samples"),
    "tau": partial(sensitivity, setting="tau"),
    "decision_times": time_to_decide,
}


def _panels(variants: Iterable[Variant], draw: Callable[..., None]) -> list[Any]:
    return [(variant.label, partial(draw, variant=variant)) for variant in variants]


def _overlaid(variants: Sequence[Variant], draw: Callable[..., None], **labels: Any) -> list[Any]:
    """An image for every few variants, with a panel for each dynamic strategy."""

    def draw_all(axes: Axes, some: Sequence[Variant], strategy: str) -> None:
        for variant in some:
            if strategy in variant.dynamic:
                draw(axes, variant, strategy)

    draws = []
    for start in range(0, len(variants), _MOST_LINES):
        some = variants[start : start + _MOST_LINES]
        names = dict.fromkeys(name for variant in some for name in variant.dynamic)
        panels = [(STRATEGIES[n], partial(draw_all, some=some, strategy=n)) for n in names]
        draws.append(partial(draw_grid, panels=panels, **labels))
    return draws


def _short(name: str) -> str:
    return one_line(name) if len(name) <= 14 else f"{one_line(name)[:13]}…"
