"""The docs' pictures can be redrawn from what the repository holds."""

import runpy
from pathlib import Path

from frdw.reporting.loading.curves import curves

ROOT = Path(__file__).parents[1]


def test_the_script_redraws_the_docs_pictures_with_their_curves(tmp_path):
    script, results = (
        runpy.run_path(str(ROOT / "experiments/figures.py")),
        ROOT / "experiments/results",
    )
    script["redraw"](results, tmp_path)
    drawn = {path.name for path in tmp_path.iterdir()}
    assert drawn == {"method.png", "results.png", "accuracy_time_mi3_within.png"}
    assert all((ROOT / "docs" / name).exists() for name in drawn)
    ranking = script["mi3_within"](results / "paper" / "within_svm")
    assert all("tau" in curves(variant, "frdw") for variant in ranking.variants)
