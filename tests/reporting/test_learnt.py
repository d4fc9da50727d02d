"""What was learnt and the artifact check, on the page."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from frdw.evaluation.diagnostics.artifacts import Probe, warnings_of
from frdw.evaluation.diagnostics.stored import Diagnostics
from frdw.reporting.contents import make_report
from frdw.reporting.plots.learnt import draw_pattern
from tests.reporting.made_up import (
    axes_of,
    page_of,
    rows_of,
    write_run,
)

FORMAT_1 = Path(__file__).parents[1] / "evaluation" / "learnt_format_1.npz"
MUSCLE = Probe("muscle", "power well above the beta band (40-100 Hz)", 1.0, 80, 0.5)


def write_learnt(folder, subject, **changes):
    learnt = replace(Diagnostics.load(FORMAT_1), **changes)
    learnt.save(folder.subject_path("learnt", subject).with_suffix(".npz"))
    return learnt


def test_the_curves_are_the_stored_ones_and_ones_own_model_has_no_maps(tmp_path):
    folder = write_run(tmp_path, subjects=("a/b", "2"))
    learnt = write_learnt(folder, "a/b")
    write_learnt(folder, "2", patterns=None)
    spectrum, mu, *_ = axes_of(tmp_path, "learnt_mi3_within_a_b")
    assert spectrum.get_ylabel() == "C3"
    decibels = 10 * np.log10(learnt.rhythms.density[1, 0])
    np.testing.assert_allclose(spectrum.lines[1].get_ydata(), decibels)
    np.testing.assert_allclose(mu.lines[0].get_ydata(), learnt.rhythms.erd[0, 0, 0])
    n_axes = [len(axes_of(tmp_path, f"learnt_mi3_within_{s}")) for s in ("a_b", "2")]
    assert n_axes == [9 + len(learnt.patterns.values), 9]


@pytest.mark.parametrize(
    ("names", "is_map"),
    [
        (("C3..", "EEG Cz-REF", "c4"), True),
        (("T3", "T7", "C4", "Pz"), True),
        (("1", "2", "Cz"), False),
    ],
)
def test_a_pattern_is_a_map_where_the_names_give_places(names, is_map):
    draw_pattern(axes := Figure().subplots(), np.linspace(1, -1, len(names)), names)
    assert (len(axes.images), len(axes.containers)) == ((1, 0) if is_map else (0, 1))
    if names[0] == "C3..":
        (canvas := FigureCanvasAgg(axes.figure)).draw()
        pixels = np.asarray(canvas.buffer_rgba(), dtype=int)
        left, right = np.array_split(pixels[..., 0] - pixels[..., 2], 2, axis=1)
        assert left.mean() > 1 and right.mean() < -1  # red at C3, blue at C4


@pytest.mark.parametrize(("split", "name"), [("within", "mi3_within"), ("all", "decoders_run")])
def test_a_warning_stands_before_the_folds_and_in_the_table(tmp_path, split, name):
    folder = write_run(tmp_path / "run", {"split": split})
    for subject in "123":
        write_learnt(folder, subject, probes=(MUSCLE, Probe("before", "there is no rest")))
    folder.note(notes=[*warnings_of("1", [MUSCLE], 0.9), *warnings_of("3", [MUSCLE], 1.0)])
    first_screen = page_of(tmp_path).split("<details")[0]
    assert "Artifact check, subjects 1, 3: the classes can be told from power" in first_screen
    rows = rows_of(tmp_path, f"artifacts_{name}")
    assert [(row["muscle"], bool(row["warning"])) for row in rows] == [(1, 1), (1, 0), (1, 1)]


def test_a_damaged_file_costs_its_figure_alone(tmp_path):
    write_learnt(write_run(tmp_path), "1")
    (tmp_path / "learnt" / "2.npz").write_bytes(b"PK")
    report = make_report(tmp_path)
    assert "learnt/2.npz is missing or damaged" in report.warnings[0]
    assert [p.name for p in report.plots if "learnt" in p.name] == ["learnt_mi3_within_1"]
