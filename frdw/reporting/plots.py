"""The plots of a study."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from frdw.method.itr import itr
from frdw.reporting.columns import variant_flags
from frdw.reporting.curves import Lookup
from frdw.reporting.figure import COLOURS, Grid, Panel, Plot
from frdw.reporting.settings import without
from frdw.reporting.variants import Study, Variant
from frdw.reporting.wording import AUGS, STRATEGIES

_ITR = "ITR (bits/min)"
_TRIAL_S = (0.2, 0.3, 0.4, 0.6, 1.0, 2.0)
_TEST_TRIALS = (
    "The curves are read off the test trials, so they are not for choosing settings: a setting "
    "picked here would score too well. online.tau=auto and experiment=tune choose on validation "
    "trials."
)
# Variants that differ in at most the setting on the x axis; one line of a panel.
Series = Sequence[Variant]


def accuracy_against_time(study: Study, lookup: Lookup) -> Iterator[Plot]:
    def draw(axes: Axes, variant: Variant) -> None:
        for strategy in variant.dynamic:
            prefix = strategy.removesuffix("frdw")
            ea, colour = ("EA, ", COLOURS[1]) if prefix else ("", COLOURS[0])
            if curves := lookup.curves(variant, strategy):
                for curve, label, line in (
                    (curves.fixed, "fixed window, each length", ":"),
                    (curves.answering, "dynamic, each tau", "-"),
                ):
                    if curve:
                        points = curve.mean("decision_s"), curve.mean("accuracy")
                        axes.plot(*points, color=colour, label=ea + label, linestyle=line)
            for name, marker in (("fw_short", "v"), ("frdw", "o"), ("fw", "s")):
                if (name := prefix + name) in variant.strategies:
                    point = variant.mean(name, "decision_s"), variant.mean(name, "accuracy")
                    face = colour if name == strategy else "white"
                    axes.plot(*point, marker, color=colour, mfc=face, label=STRATEGIES[name])
        axes.set_xlim(left=0)

    caption = (
        "Does choosing when to stop beat simply stopping earlier? It does where the solid line "
        "(tau varied, at the run's minimum length) lies above the dotted one (a fixed window of "
        "each length). Markers are the run's own strategies. Means over subjects. "
    )
    if any(variant.settings.get("online.abstain") == "true" for variant in study.variants):
        caption += "The lines always answer; a marker counts an abstention as wrong. "
    at_tau = [variant for variant in study.variants if variant.stops_at_tau]
    if len(at_tau) < len(study.variants):
        caption += "A run with another stopping rule has no solid line: judge by its round marker. "
    if any(variant.settings.get("online.tau", "auto") == "auto" for variant in at_tau):
        caption += "A marker whose tau was chosen for each subject need not lie on its line. "
    return Grid(
        f"accuracy_time_{study.slug}",
        f"Accuracy against decision time: {study.title}",
        caption + _TEST_TRIALS,
        "Mean decision time (s)",
        "Accuracy",
    ).plots(_each_variant(study, draw))


def paired(study: Study) -> Iterator[Plot]:
    def draw(axes: Axes, variant: Variant) -> None:
        names = [name for name in variant.strategies if not name.endswith("short")]
        for x in range(0, len(names), 2):
            pairs = np.array(
                [list(variant.by_subject(n, "itr").values()) for n in names[x : x + 2]]
            )
            at = range(x, x + len(pairs))
            lines = axes.plot(at, pairs, "o-", color=COLOURS[0], alpha=0.55, lw=1, ms=3)
            lines[0].set_label("a subject")
            axes.plot(at, pairs.mean(axis=1), "s-", color="black", lw=2, label="mean")
        axes.set_xticks(range(len(names)), [STRATEGIES[name] for name in names])
        axes.set_xlim(-0.4, len(names) - 0.6)
        axes.grid(False, axis="x")

    return Grid(
        f"paired_{study.slug}",
        f"Each subject under FW and FRDW: {study.title}",
        "A line joins one subject's ITR with the fixed and the dynamic window.",
        "",
        _ITR,
    ).plots(_each_variant(study, draw))


def sensitivity(study: Study, lookup: Lookup, setting: str) -> Iterator[Plot]:
    """`setting` is min_samples or tau."""
    key = f"online.{setting}"

    def draw(axes: Axes, series: Series, strategy: str, line: dict[str, Any]) -> None:
        points = sorted((v.mean(strategy, setting), v.mean(strategy, "itr")) for v in series)
        whole = max(series, key=lambda variant: len(variant.repeats))
        curves = lookup.curves(whole, strategy)
        if curve := getattr(curves, setting, None):
            axes.plot(curve.settings, curve.mean("itr"), **line)
            line = {"color": line["color"], "linestyle": ""}
        axes.plot(*zip(*points, strict=True), marker="o", **line)

    grouped = defaultdict(list)
    for variant in (variant for variant in study.variants if variant.stops_at_tau):
        # A threshold chosen for each subject has no one place on the axis.
        chosen = variant.settings.get(key, "auto") == "auto"
        grouped[without(variant.settings, key), chosen].append(variant)
    drawable = [
        series
        for series in grouped.values()
        if len(series) > 1
        or getattr(lookup.curves(series[0], series[0].dynamic[-1]), setting, None)
    ]
    words, held = ("tau", "minimum length") if setting == "tau" else ("minimum length", "tau")
    return Grid(
        f"{setting}_{study.slug}",
        f"ITR against {words}: {study.title}",
        f"Means over subjects, at each run's own {held}. Dots are the runs. {_TEST_TRIALS}",
        "Threshold tau" if setting == "tau" else "Minimum length (samples)",
        _ITR,
        own_legends=True,
    ).plots(_each_model(drawable, draw, key))


def decision_times(study: Study, lookup: Lookup) -> Iterator[Plot]:
    def draw(axes: Axes, series: Series, strategy: str, line: dict[str, Any]) -> None:
        if shares := lookup.decision_times(series[0], strategy):
            times = [0, *shares]
            axes.step(times, np.cumsum([0, *shares.values()]), where="post", **line)
            axes.set_ylim(0, 1.03)

    drawable = [[v] for v in study.variants if lookup.decision_times(v, v.dynamic[-1])]
    return Grid(
        f"decision_times_{study.slug}",
        f"Decision times: {study.title}",
        "The share of trials that FRDW has ended by each time, with subjects weighing alike. "
        "The last step is the trials that ran to the full window.",
        "Time from the window's start (s)",
        "Share of trials decided",
        own_legends=True,
    ).plots(_each_model(drawable, draw))


def itr_against_accuracy(studies: Iterable[Study]) -> Iterator[Plot]:
    def draw(axes: Axes, n_classes: int) -> None:
        accuracies = np.linspace(1 / n_classes, 1, 101)
        for trial_s, colour in zip(_TRIAL_S, COLOURS, strict=True):
            rates = [itr(accuracy, n_classes, trial_s) for accuracy in accuracies]
            axes.plot(accuracies, rates, color=colour, label=f"T = {trial_s:g} s")

    runs = (run for study in studies for variant in study.variants for run in variant.runs)
    counts = sorted({len(run.record.classes) for run in runs} - {0, 1})
    return Grid(
        "itr_accuracy",
        "ITR against accuracy, for several trial lengths T",
        "The formula, not a measurement. Halving T doubles the ITR, so a short window can win "
        "on ITR while it loses on accuracy.",
        "Accuracy",
        _ITR,
    ).plots([Panel(f"{n} classes", partial(draw, n_classes=n)) for n in counts])


def _each_variant(study: Study, draw: Callable[..., None]) -> list[Panel]:
    return [
        Panel(_remarked(variant.title, [variant]), partial(draw, variant=variant))
        for variant in study.variants
    ]


def _each_model(
    everything: Iterable[Series],
    draw: Callable[[Axes, Series, str, dict[str, Any]], None],
    *omitted: str,
) -> list[Panel]:
    """A panel for each model and strategy, with a line for each series and few lines in each."""

    def draw_lines(axes: Axes, lines: Sequence[Series], strategy: str) -> None:
        augs = [series[0].settings["aug"] for series in lines]
        # An augmentation keeps its colour from panel to panel, where that tells the lines apart.
        by_aug = len(set(augs)) == len(augs) and set(augs) <= set(AUGS)
        for i, (series, aug) in enumerate(zip(lines, augs, strict=True)):
            label = _remarked(f"aug={aug} {series[0].label(*omitted)}".strip(), series)
            colour = COLOURS[AUGS.index(aug) if by_aug else i]
            draw(axes, series, strategy, {"color": colour, "label": label})

    grouped = defaultdict(list)
    for series in everything:
        for strategy in series[0].dynamic:
            grouped[strategy, series[0].model].append(series)
    return [
        Panel(
            f"{model}, {STRATEGIES[strategy]}",
            partial(draw_lines, lines=lines[start : start + len(COLOURS)], strategy=strategy),
        )
        for (strategy, model), lines in sorted(grouped.items(), key=lambda x: x[0][0] != "frdw")
        for start in range(0, len(lines), len(COLOURS))
    ]


def _remarked(title: str, variants: Series) -> str:
    remarks = dict.fromkeys(flag for variant in variants for flag in variant_flags(variant))
    return f"{title} ({'; '.join(remarks)})" if remarks else title
