"""Redraw docs/*.png from experiments/results. Nothing is trained, and no recording is read.

python experiments/figures.py
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from frdw.dsp.filters import Band, Filter
from frdw.method import paper
from frdw.method.fill import replicate_front
from frdw.reporting.loading.jobs import find_jobs
from frdw.reporting.loading.studies import make_studies
from frdw.reporting.loading.variants import Variant
from frdw.reporting.plots.figure import COLOURS, GREY, Plot, assign_colours
from frdw.reporting.plots.variants import accuracy_against_time
from frdw.reporting.statistics.published import best_published, on_papers_terms
from frdw.reporting.statistics.ranking import Ranking, rank
from frdw.reporting.wording import MODELS
from frdw.sources.synthetic import Synthetic

HERE = Path(__file__).parent
N_TIMES, SFREQ = 150, 250.0
SHORTEST, TAU = paper.stopping_constants(False, 2)


def mi3_within(*folders: Path) -> Ranking:
    runs = [job.run for folder in folders for job in find_jobs(folder) if job.run]
    (study,) = [study for study in make_studies(runs) if study.slug == "mi3_within"]
    return rank(study)


def draw_method(figure: Figure) -> None:
    """One synthetic trial. The probabilities are made up, to show the rule."""
    recording = Synthetic().load("1").test[0]
    trial = recording.signal[:1, recording.cues[0] + 250 :][:, :N_TIMES]
    n_seen, design = SHORTEST, Filter((Band(8, 26, 5),), SFREQ, causal=False)
    times = np.arange(N_TIMES) / SFREQ
    window = replicate_front(design.apply_to_prefix(trial[:, :n_seen]), N_TIMES)[0, 0]
    figure.set(size_inches=(9.6, 2.7), dpi=150, layout_engine="constrained")
    prefix, copies, stopping = figure.subplots(1, 3, sharex=True)

    prefix.plot(times[n_seen - 1 :], trial[0, n_seen - 1 :], color="#d5d5d5", lw=1)
    prefix.plot(times[:n_seen], trial[0, :n_seen], color=COLOURS[0], lw=1.2)
    prefix.set_title("1. Take the prefix: the EEG so far")
    copies.plot(times[n_seen - 1 :], window[n_seen - 1 :], color=COLOURS[5], lw=1.2)
    copies.plot(times[:n_seen], window[:n_seen], color=COLOURS[0], lw=1.2)
    copies.set_title("2. Filter it, and replicate it to full length")
    names = {prefix: ["received", "still to come"], copies: ["prefix", "copy", "copy"]}
    for axes, words in names.items():
        starts = np.arange(len(words)) * n_seen / SFREQ
        for start, word in zip(starts, words, strict=True):
            axes.axvline(start, color=GREY, lw=0.7, ls=":")
            axes.text(start + 0.01, 0.97, word, transform=axes.get_xaxis_transform(), va="top")
        axes.margins(y=0.25)
        axes.set(yticks=[], ylabel="Synthetic signal")

    sure = np.array([0.56, 0.6, 0.58, 0.66, 0.75])
    at = (SHORTEST + paper.STEP * np.arange(len(sure))) / SFREQ
    stopping.axhline(TAU, color=GREY, ls="--", lw=1)
    stopping.text(0.01, TAU + 0.008, "threshold tau")
    stopping.plot(at, sure, "o-", color=COLOURS[0])
    stopping.plot(at[-1], sure[-1], "o", color=COLOURS[1], ms=9)
    stopping.text(at[-1], sure[-1] + 0.025, "decide", ha="center", color=COLOURS[1], weight="bold")
    stopping.axvline(N_TIMES / SFREQ, color=GREY, lw=0.7, ls=":")
    stopping.text(0.59, 0.51, "a fixed window\nwaits until here", ha="right", color="#555")
    stopping.set(title="3. Classify, and stop once sure", ylabel="Top probability (made up)")
    stopping.set(ylim=(0.5, 0.85), xlim=(0, 0.62))
    for axes in figure.axes:
        axes.set_xlabel("Time in the window (s)")
        axes.grid(False)


def draw_results(figure: Figure, ranking: Ranking) -> None:
    """The best variant of each model and recipe that was scored on the paper's terms."""
    best: dict[tuple[str, str], Variant] = {}
    for variant in filter(on_papers_terms, ranking.variants):
        best.setdefault((variant.settings["model"], variant.settings["recipe"]), variant)
    variants = list(best.values())
    figure.set(size_inches=(9.6, 1.5 + 0.55 * len(variants)), dpi=150, layout_engine="constrained")
    rates, accuracies = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    bars = {
        "frdw": ("dynamic window (FRDW)", COLOURS[0]),
        "fw_short": ("shortest fixed window, 0.24 s", COLOURS[5]),
        "fw": ("full fixed window, 0.6 s", "#bbbbbb"),
    }
    for i, (strategy, (label, colour)) in enumerate(bars.items()):
        places = np.arange(len(variants)) + 0.27 * (i - 1)
        for axes, measure, scale in ((rates, "itr", 1), (accuracies, "accuracy", 100)):
            means = [scale * variant.mean(measure, strategy) for variant in variants]
            drawn = axes.barh(places, means, 0.25, color=colour, label=label)
            axes.bar_label(
                drawn, fmt="%.1f", padding=2, fontsize=8, bbox={"fc": "w", "lw": 0, "pad": 0}
            )
    top, _ = best_published("mi3", "within") or (np.nan, "")
    rates.axvline(top, color=COLOURS[1], ls="--", lw=1, zorder=0.8, label="the paper's best")
    rates.set_yticks(range(len(variants)), [_name(variant) for variant in variants])
    rates.invert_yaxis()
    rates.set_xlabel("Information transfer rate (bits/min)")
    accuracies.set(xlabel="Accuracy (%), from chance", xlim=(50, 80))
    for axes in (rates, accuracies):
        axes.grid(False)
    figure.legend(*rates.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.suptitle("MI3 (BCI Competition IV 2b), within-subject: means of nine subjects")


def _name(variant: Variant) -> str:
    settings = variant.settings
    if settings["recipe"] != "paper":
        return variant.name.replace(" ", "\n")
    return f"{MODELS[settings['model']]}, aug={settings['aug']}\n{variant.training}".strip()


def redraw(results: Path, docs: Path) -> None:
    svm = mi3_within(results / "paper" / "within_svm")
    both = mi3_within(results / "paper", results / "recipes")
    colours = assign_colours([[variant.name for variant in svm.variants]])
    pictures = {
        "method": Plot("", "", "", draw_method),
        "results": Plot("", "", "", lambda figure: draw_results(figure, both)),
        "accuracy_time_mi3_within": accuracy_against_time(svm, colours)[0],
    }
    for name, plot in pictures.items():
        (docs / f"{name}.png").write_bytes(plot.images("png")[0])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=HERE / "results")
    parser.add_argument("--docs", type=Path, default=HERE.parent / "docs")
    redraw(**vars(parser.parse_args()))
