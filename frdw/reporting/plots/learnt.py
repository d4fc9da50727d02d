"""One subject's spectra, ERD/ERS and spatial patterns, as a figure."""

import warnings
from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from frdw.conventions.channels import channel_key
from frdw.dsp.arrays import FloatArray
from frdw.evaluation.diagnostics.patterns import MOST, Patterns
from frdw.evaluation.diagnostics.rhythms import BANDS_HZ
from frdw.evaluation.diagnostics.stored import Diagnostics
from frdw.reporting.loading.learnt import ModelDiagnostics
from frdw.reporting.plots.figure import COLOURS, Plot, wrapped
from frdw.reporting.wording import one_line, unique_slug

_N_CHANNELS = 3
_MOTOR = ("c3", "c4")
_SPARSE = 16  # with fewer electrodes than this, a smooth map would be mostly invention
_MOST_NAMED = 16
_WIDTH_IN, _ROW_IN, _MAPS_IN = 9.0, 1.75, 2.35
_CAPTION = (
    "From training trials. Imagery weakens mu and beta power (below 0 is ERD), for a hand most on "
    "the opposite side: C3 for the right, C4 for the left. Shown are C3, C4 and the channels whose "
    "spectra differ most. A pattern shows where on the scalp one of the model's sources lies; red "
    "and blue are opposite signs. Expect it over the motor cortex, not at the rim. The patterns "
    "that differ most between the classes are shown, so a poor model has some too."
)


def learnt_plots(slug: str, found: dict[str, list[ModelDiagnostics]]) -> Iterator[Plot]:
    names: list[str] = []
    for subject, stored in found.items():
        names.append(unique_slug(f"learnt_{slug}_{subject[:40]}", names))
        learnt = stored[0].learnt
        models = [
            (each.model, each.learnt.patterns)
            for each in stored
            if each.learnt.patterns is not None and len(each.learnt.patterns.values)
            if (each.learnt.classes, each.learnt.ch_names) == (learnt.classes, learnt.ch_names)
        ]
        draw = partial(_draw_learnt, learnt=learnt, models=models)
        yield Plot(names[-1], f"Subject {subject}", _CAPTION if len(names) == 1 else "", draw)


def _draw_learnt(
    figure: Figure, learnt: Diagnostics, models: Sequence[tuple[str, Patterns]]
) -> None:
    """A row for each channel shown, then one for each model's patterns."""
    channels = shown_channels(learnt)
    curves_in = 0.7 + _ROW_IN * len(channels)
    height = curves_in + 0.2 + _MAPS_IN * len(models)
    figure.set(size_inches=(_WIDTH_IN, height), dpi=120)
    margins = {"left": 0.085, "right": 0.985, "wspace": 0.27, "hspace": 0.16}
    margins |= {"top": 1 - 0.6 / height, "bottom": 1 - (curves_in - 0.3) / height}
    grid = figure.subplots(len(channels), 3, squeeze=False, sharex="col", gridspec_kw=margins)
    for row, channel in zip(grid, channels, strict=True):
        _draw_channel(row, learnt, channel)
    start, stop = learnt.rhythms.baseline_s
    grid[0, 0].set_title("Spectrum (dB re 1 µV²/Hz)")
    grid[-1, 0].set_xlabel("Frequency (Hz)")
    for column, (name, (low, high)) in enumerate(BANDS_HZ.items(), 1):
        grid[0, column].set_title(f"ERD/ERS, {name} {low:g}-{high:g} Hz (%)")
        grid[-1, column].set_xlabel(f"From the cue (s); baseline {start:.2g} to {stop:.2g}")
    names = list(map(one_line, learnt.classes))
    top_middle, n_columns = (0.5, 1), min(len(names), 8)
    figure.legend(
        grid[0, 0].lines, names, loc="upper center", bbox_to_anchor=top_middle, ncols=n_columns
    )
    for i, (model, patterns) in enumerate(models):
        top = height - curves_in - 0.3 - i * _MAPS_IN
        heading = f"Patterns of {one_line(model)}"
        figure.text(0.02, top / height, heading, va="top", fontweight="bold")
        for j, values in enumerate(patterns.values):
            box = (j + 0.2) / MOST, (top - _MAPS_IN + 0.4) / height, 0.7 / MOST, 1.35 / height
            axes = figure.add_axes(box)
            draw_pattern(axes, values, learnt.ch_names)
            (low, high), powers = patterns.bands_hz[j], patterns.powers[j]
            less = f"{1 - powers.min() / powers.max():.0%} less power in {names[powers.argmin()]}"
            axes.set_title(f"{low:g}-{high:g} Hz\n{wrapped(less, 2.6)}", fontsize=8.5, y=1)


def shown_channels(learnt: Diagnostics) -> list[int]:
    """C3 and C4, and then those whose spectra differ most between the classes."""
    decibels = _decibels(learnt.rhythms.density)
    spread = np.nan_to_num(np.fmax.reduce(decibels) - np.fmin.reduce(decibels)).sum(axis=1)
    motor = [channel_key(name) in _MOTOR for name in learnt.ch_names]
    return sorted(np.lexsort((spread, motor))[-_N_CHANNELS:].tolist())


def draw_pattern(axes: Axes, values: FloatArray, ch_names: Sequence[str]) -> None:
    """A scalp map if most channels' names give their places, and otherwise bars."""
    import mne

    picks, info = _placed(tuple(ch_names))
    if info is None:
        axes.bar(range(len(values)), values, color=np.where(values > 0, "#b2182b", "#2166ac"))
        named = np.sort(
            np.argsort(-np.abs(values))[: _MOST_NAMED if len(values) <= _MOST_NAMED else 4]
        )
        axes.set_xticks(named, [one_line(ch_names[i]) for i in named], rotation=90, fontsize=6.5)
        axes.set(ylim=(-1.05, 1.05), yticks=[-1, 0, 1])
        axes.grid(False, axis="x")
        return
    options: dict[str, Any] = {"extrapolate": "local", "contours": 0, "vlim": (-1.1, 1.1)}
    if len(picks) < _SPARSE:  # paler, for the names to be read
        options |= {"image_interp": "nearest", "vlim": (-1.7, 1.7)}
        options |= {"names": info.ch_names, "sensors": "k,"}
    with mne.use_log_level("error"):
        mne.viz.plot_topomap(values[picks], info, axes=axes, show=False, cmap="RdBu_r", **options)


@cache
def _placed(ch_names: tuple[str, ...]) -> tuple[list[int], Any]:
    """The channels with names of the 10-05 system, and an `mne.Info` of their places."""
    import mne

    known = mne.channels.get_builtin_montages()
    kind = "colin27_1005" if "colin27_1005" in known else "standard_1005"
    montage = mne.channels.make_standard_montage(kind)
    places = montage.get_positions()["ch_pos"]
    by_key = {channel_key(name): name for name in places}
    # By place, since T3 and T7, say, are one electrode, and MNE draws no two on one spot.
    found = {
        tuple(places[name]): (i, name)
        for i, own in enumerate(ch_names)
        if (name := by_key.get(channel_key(own)))
    }
    if len(found) < max(2, 0.75 * len(ch_names)):
        return [], None
    picks, names = zip(*found.values(), strict=True)
    with mne.use_log_level("error"), warnings.catch_warnings(action="ignore"):
        return list(picks), mne.create_info(list(names), 1.0, "eeg").set_montage(montage)


def _draw_channel(row: Sequence[Axes], learnt: Diagnostics, channel: int) -> None:
    rhythms = learnt.rhythms
    for label in range(len(learnt.classes)):
        line: dict[str, Any] = {"color": COLOURS[label % len(COLOURS)]}
        line["linestyle"] = "-" if label < len(COLOURS) else "--"
        row[0].plot(rhythms.hz, _decibels(rhythms.density[label, channel]), **line)
        for axes, erd in zip(row[1:], rhythms.erd[label, :, channel], strict=True):
            axes.plot(rhythms.times_s, erd, **line)
    row[0].set_ylabel(one_line(learnt.ch_names[channel]), fontweight="bold", fontsize=10)
    for axes in row[1:]:
        axes.axhline(0, color="#555", lw=0.8)
        axes.axvline(0, color="#555", lw=0.8)


def _decibels(density: FloatArray) -> FloatArray:
    return 10 * np.log10(np.where(density > 0, density, np.nan))
