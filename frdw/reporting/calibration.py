"""The calibration curve: what a user's first K labelled trials are worth on the same later ones."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from statistics import fmean

from matplotlib.axes import Axes

from frdw.reporting.columns import VARIANT, caveats, describe
from frdw.reporting.figure import COLOURS, Grid, Panel, Plot
from frdw.reporting.inference import compare
from frdw.reporting.rules import with_holm
from frdw.reporting.settings import without
from frdw.reporting.table import Column, Row, Table
from frdw.reporting.variants import Study, Variant
from frdw.reporting.wording import MEASURES, STRATEGIES

_KEYS = ("calibration", "score_after")
_COLUMNS = [
    *VARIANT,
    Column("strategy", "Strategy", heads_block=True),
    Column("clock", "Clock", heads_block=True),
    Column("score_after", "Scored after trial", 0, heads_block=True),
    Column("n_subjects", "Subjects", 0, heads_block=True),
    Column("calibration", "Calibration trials", 0),
    Column("accuracy", "Accuracy", 3),
    Column("decision_s", "Window (s)", 2),
    Column("itr", "Bits/min", 2),
    Column("change", "Change (%)", 1, signed=True),
    Column("p", "p", 3),
    Column("holm_p", "Holm p", 3),
    Column("remark", "Remark"),
]
_METHOD = (
    "The first test trials are learnt from, with their labels, so these figures cannot stand "
    "beside the paper's. A block's rows are scored on the same subjects and trials. The change "
    "and its paired t-test are against the block's first row."
)
_ALONE = (
    "A calibrated run has no control here: none is scored on the same trials. Run it again with "
    "calibration=0 score_after=K, or use experiment=calibration."
)


def calibration_tables(study: Study) -> Iterator[Table]:
    """One table. It has no rows unless a run is calibrated."""
    every = _series(study)
    rows = [row for series in every for row in _rows(series)]
    notes = [_METHOD, *[_ALONE] * any(len(series) == 1 for series in every), *caveats(study)]
    yield Table(f"calibration_{study.slug}", f"Calibration: {study.title}", _COLUMNS, rows, notes)


def calibration_plots(study: Study) -> Iterator[Plot]:
    def draw(axes: Axes, series: list[Variant]) -> None:
        counts, rates = list(map(_count, series)), list(map(_rates, series))
        for i, subject in enumerate(rates[0]):
            label = None if i else "a subject"
            axes.plot(counts, [r[subject] for r in rates], color="#bbbbbb", lw=0.8, label=label)
        axes.plot(counts, [fmean(r.values()) for r in rates], "o-", color=COLOURS[0], label="mean")
        axes.set_xticks(counts)

    panels = []
    for series in _series(study):
        if len(series) > 1:
            first = series[0]
            words = first.model, first.settings["aug"], first.label(*_KEYS), MEASURES[_clock(first)]
            panels.append(Panel(", ".join(filter(None, words)), partial(draw, series=series)))
    return Grid(
        f"calibration_{study.slug}",
        f"Calibration: {study.title}",
        "What a user's first labelled trials are worth. The points of a panel are all scored on "
        "the same later trials. Calibrated figures cannot stand beside the paper's.",
        "Calibration trials",
        "Bits/min",
    ).plots(panels)


def _series(study: Study) -> list[list[Variant]]:
    """Variants that differ only in their calibration, and score the same trials."""
    groups = defaultdict(list)
    for variant in study.variants:
        groups[without(variant.settings, *_KEYS), _unscored(variant)].append(variant)
    every = []
    for series in groups.values():
        common = series[0]
        for variant in series:
            common = common.shared_with(variant)
        if common.repeats and any(map(_count, series)):
            every.append(sorted((variant.shared_with(common) for variant in series), key=_count))
    return every


def _rows(series: list[Variant]) -> list[Row]:
    rows, base = [], _rates(series[0])
    for variant in series:
        strategy, rates = variant.dynamic[-1], _rates(variant)
        values = describe(variant) | {
            "settings": series[0].label(*_KEYS),
            "strategy": STRATEGIES[strategy],
            "clock": MEASURES[_clock(variant)],
            "score_after": _unscored(variant),
            "calibration": _count(variant),
            "accuracy": variant.mean(strategy, "accuracy"),
            "decision_s": variant.mean(strategy, "decision_s"),
            "itr": fmean(rates.values()),
            "p": math.nan,
        }
        if variant is not series[0]:
            test, before = compare(rates, base).test, fmean(base.values())
            values |= {"change": 100 * test.mean_difference / before if before else math.nan}
            values |= {"p": test.p}
        rows.append(Row(values, warning=bool(variant.gaps)))
    return with_holm(rows)


def _count(variant: Variant) -> int:
    return int(variant.settings.get("calibration", 0))


def _unscored(variant: Variant) -> int:
    return max(int(variant.settings.get(key, 0)) for key in _KEYS)


def _clock(variant: Variant) -> str:
    return variant.settings.get("online.clock", "itr")


def _rates(variant: Variant) -> dict[str, float]:
    return variant.by_subject(variant.dynamic[-1], _clock(variant))
