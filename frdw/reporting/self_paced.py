"""The tables and the plot of self-paced runs. They have no ITR, so they stand apart."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from frdw.reporting.loading.runs import Run
from frdw.reporting.loading.settings import command_of, data_settings, differences, settings_of
from frdw.reporting.loading.variants import Variant, make_variants
from frdw.reporting.plots.figure import GREY, LINE_IN, PALETTE, Plot, wrapped
from frdw.reporting.tables.table import Table, make_table
from frdw.reporting.wording import count, listed
from frdw.run.folder import SELF_PACED_MEASURES

MEASURES = (*SELF_PACED_MEASURES, "rest_cue_commands")
_FORMATS = {
    "hits": ("Hits", ".2f"),
    "shifted_hits": ("Shifted control", ".2f"),
    "wrong": ("Wrong", ".2f"),
    "false_per_min": ("False commands a minute", ".1f"),
    "median_delay_s": ("Median delay (s)", ".1f"),
    "rest_cue_commands": ("Commands at cues for rest", ".2f"),
    "validation_hits": ("Validation hits", ".2f"),
}
_MEANING = (
    "Hits and wrong commands are shares of the cues for a command. False commands are counted in "
    "the time at rest. The control is the hits of the same commands, shifted round the recordings."
)
_WIDTH_IN, _HEIGHT_IN, _LEAST_RANGE = 4.6, 3.2, 6.0


def by_subject(variant: Variant) -> pd.DataFrame:
    """Each subject's scores, with the seeds averaged."""
    scores = variant.results.astype(dict.fromkeys(("n_trials", *MEASURES), float))
    return scores.groupby("subject")[["n_trials", *MEASURES]].mean().reindex(variant.subjects)


def summarize(variant: Variant) -> pd.DataFrame:
    """One row, with each score's mean over subjects and its `_sd`."""
    scores = by_subject(variant)
    row: dict[str, float] = {}
    for key in MEASURES:
        row |= {key: scores[key].mean(), f"{key}_sd": scores[key].std()}
    index = pd.Index(["self_paced"], name="strategy")
    return pd.DataFrame([{"n_subjects": len(scores)} | row], index=index)


def studies(runs: Iterable[Run]) -> dict[str, list[Variant]]:
    """The variants that were tested on the same recordings, by a title."""
    grouped = defaultdict(list)
    for variant in make_variants(runs, self_paced=True):
        grouped[tuple(sorted(data_settings(variant.settings).items()))].append(variant)
    titled = {}
    for data, variants in grouped.items():
        name = variants[0].settings["dataset"]
        namesakes = [dict(other) for other in grouped if dict(other)["dataset"] == name]
        details = differences(dict(data), namesakes)
        titled[f"{name}{f' ({details})' if details else ''}, without cues"] = variants
    return titled


def headline(variants: Sequence[Variant]) -> str:
    """Each variant's figures. Hits at different rates of false commands give no ranking."""
    sentences = []
    for variant in variants[:3]:
        mean = by_subject(variant).mean()
        sentences.append(
            f"{variant.label}: hits {mean.hits:.2f} (shifted control {mean.shifted_hits:.2f}) at "
            f"{mean.false_per_min:.1f} false commands a minute, "
            f"on {count(len(variant.subjects), 'subject')}."
        )
    return " ".join([*sentences, *(["The table has the others."] if variants[3:] else [])])


def summary_table(variants: Sequence[Variant]) -> Table:
    rows = [
        {"variant": v.name, "remark": v.coverage, "n_seeds": len(v.seeds)}
        | summarize(v).to_dict("records")[0]
        for v in variants
    ]
    shown = f"variant remark n_subjects {' '.join(MEASURES)}"
    columns = f"{shown} n_seeds {' '.join(f'{key}_sd' for key in MEASURES)}"
    title, note = "Commands without cues", f"Mean ± SD over subjects. {_MEANING}"
    return make_table("self_paced", title, rows, columns, note, shown=shown, formats=_FORMATS)


def subjects_table(variants: Sequence[Variant]) -> Table:
    rows: list[Any] = []
    for variant in variants:
        rows += by_subject(variant).reset_index().assign(variant=variant.name).to_dict("records")
    columns = f"variant subject n_trials {' '.join(MEASURES)}"
    return make_table("self_paced_subjects", "Each subject", rows, columns, formats=_FORMATS)


def notes_table(variants: Sequence[Variant]) -> Table:
    notes = dict.fromkeys(n for v in variants for run in v.runs for n in run.record.notes)
    rows = [{"note": str(note)} for note in notes if note.kind != "guessing"]
    return make_table("self_paced_notes", "Notes on the data and the models", rows, "note")


def commands_table(variants: Sequence[Variant]) -> Table:
    rows = [
        {
            "variant": variant.name,
            "command": command_of(variant.runs, variant.seeds),
            "folders": listed(run.name for run in variant.runs),
        }
        for variant in variants
    ]
    title = "The command that repeats each variant"
    return make_table("self_paced_variants", title, rows, "variant command folders")


def tuning_table(runs: Sequence[Run]) -> Table:
    """The self-paced runs that scored no test recording."""
    tuned = [run for run in runs if run.validate_only and run.record.validation_hits is not None]
    everyone = [settings_of(run) for run in tuned]
    rows = [
        {
            "subjects": listed(run.record.subjects),
            "validation_hits": run.record.validation_hits,
            "settings": differences(own, everyone),
            "folder": run.name,
        }
        for run, own in zip(tuned, everyone, strict=True)
    ]
    note = "Compare hits only at the same online.false_per_min."
    columns, title = "subjects validation_hits settings folder", "Settings by validation hits"
    return make_table("self_paced_tuning", title, rows, columns, note, formats=_FORMATS)


def hits_plot(variants: Sequence[Variant], slug: str) -> Plot:
    caption = (
        "Up and left is better. A small dot is a subject at its threshold, and a large one the "
        "mean. The lines are means over subjects as the threshold varies. They are read off the "
        "test recordings, so they are not for choosing settings."
    )
    draw = partial(_draw_hits, variants=variants)
    return Plot(f"overview_{slug}", "Hits against false commands", caption, draw)


def _draw_hits(figure: Figure, variants: Sequence[Variant]) -> None:
    axes, scores = figure.add_subplot(), [by_subject(variant) for variant in variants]
    rates = np.linspace(0, max(_LEAST_RANGE, *(1.1 * s.false_per_min.max() for s in scores)), 61)
    for i, (variant, own) in enumerate(zip(variants, scores, strict=True)):
        colour, label = PALETTE[i % len(PALETTE)], wrapped(variant.name, _WIDTH_IN)
        axes.plot(own.false_per_min, own.hits, "o", c=colour, ms=3.5, alpha=0.6, clip_on=False)
        mean = own.false_per_min.mean(), own.hits.mean()
        axes.plot(*mean, "o", c=colour, mec="w", ms=9, label=label, zorder=3, clip_on=False)
        for key, style in (("hits", "-"), ("shifted_hits", "--")):
            axes.plot(rates, _mean_curve(variant, key, rates), style, c=colour, lw=1.2)
    axes.plot([], "-", c=GREY, label="hits at each threshold")
    axes.plot([], "--", c=GREY, label="shifted control")
    axes.set(xlabel="False commands a minute of rest", ylabel="Hits")
    axes.set(xlim=(0, rates[-1]), ylim=(0, 1))
    n_lines = sum(label.count("\n") + 1 for label in axes.get_legend_handles_labels()[1])
    figure.set_size_inches(_WIDTH_IN, _HEIGHT_IN + n_lines * LINE_IN)
    figure.set_layout_engine("constrained")
    figure.legend(loc="outside lower center")


def _mean_curve(variant: Variant, key: str, rates: np.ndarray) -> np.ndarray:
    """At each rate, the score of the lowest threshold that keeps to it. NaN without all curves."""
    curves = []
    for (subject, _), runs in variant.repeats.items():
        curve = runs[0].curve(subject)
        if curve is None or curve.empty:
            return np.full(len(rates), np.nan)
        # The thresholds come from the highest down.
        reached = np.maximum.accumulate(curve.false_per_min.to_numpy(float))
        at = np.searchsorted(reached, rates, side="right") - 1
        curves.append(np.where(at >= 0, curve[key].to_numpy(float)[at], 0.0))
    return np.mean(curves, axis=0)
