"""What the first release stored still opens and decides the same."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from frdw import Decoder
from frdw.method.stopping import StoppingRule
from frdw.method.table import ProbabilityTable
from tests.run.launch import read_rows
from tests.run.sources import stream

HERE = Path(__file__).parent
RUNS = sorted((HERE / "runs").iterdir())
each_run = pytest.mark.parametrize("run", RUNS, ids=[run.name for run in RUNS])


def assert_decides_as_recorded(decoder, run):
    recording = SimpleNamespace(**np.load(HERE / f"subject_1_{len(decoder.classes)}_classes.npz"))
    decisions = stream(decoder, [recording], (97,))
    strategy = read_rows(run / "results.csv")[-1]["strategy"]
    rows = read_rows(run / "decisions.csv", strategy=strategy, subject="1")
    assert [(d.label or "", d.n_samples, d.confidence) for d in decisions] == [
        (r["prediction"], int(r["n_samples"]), pytest.approx(float(r["confidence"]), abs=1e-4))
        for r in rows
    ]


@each_run
def test_its_decoder_decides_the_same_also_once_saved_again(run, tmp_path):
    Decoder.load(run / "decoders/1").save(tmp_path)
    for folder in (run / "decoders/1", tmp_path):
        assert_decides_as_recorded(Decoder.load(folder), run)


@each_run
def test_its_tables_give_its_results(run):
    rows = [row for row in read_rows(run / "results.csv") if row["strategy"].endswith("frdw")]
    assert rows
    for row in rows:
        table = ProbabilityTable.load(run / "tables" / row["subject"] / f"{row['strategy']}.npz")
        rule = StoppingRule(int(row["min_samples"]), float(row["tau"]), "accurate" in run.name)
        assert table.score(rule).itr == pytest.approx(float(row["itr"]))
