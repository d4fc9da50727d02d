import json
import subprocess
import sys

import pytest

from frdw.bench import main
from frdw.benchmarks import baselines, results
from frdw.benchmarks.catalogue import DEFAULT_ROWS, Target
from frdw.benchmarks.results import Spread


def test_every_default_row_runs_at_both_shapes(tmp_path, capsys):
    main(["--quick", "--markdown", "--json", str(tmp_path / "new" / "bench.json")])
    record = json.loads((tmp_path / "new" / "bench.json").read_text())
    rows = [row for row in record["results"] if row["device"] == "cpu"]
    assert (record["format"], record["quick"]) == (1, True)
    assert [(row["row"], row["shape"]) for row in rows] == [
        (name, shape) for name in DEFAULT_ROWS for shape in ("22 x 100", "3 x 150")
    ]
    for row in rows:
        ours, baseline = row["ours"], row["baseline"]
        assert 0 < ours["median"] <= ours["p99"]
        speedup = baseline["median"] / ours["median"]
        assert row["ratio"] == pytest.approx(1 / speedup if row["row"] == "fit" else speedup)
        assert row["met"] is None  # tiny sizes are held to no target
        if row["row"].startswith(("update", "simulation")):
            assert row["difference"] < 1e-4
    table = [line for line in capsys.readouterr().out.splitlines() if line.startswith("|")]
    assert len(table) == 2 + len(record["results"])
    assert len({line.count("|") for line in table}) == 1


def test_a_chosen_row_runs_alone(tmp_path):
    main(["scaling", "--quick", "--json", str(tmp_path / "bench.json")])
    (row,) = json.loads((tmp_path / "bench.json").read_text())["results"]
    assert (row["row"], row["case"], row["unit"]) == ("scaling", "eegnet, within", "s")


def test_sides_that_disagree_stop_the_run_and_keep_what_was_done(tmp_path, monkeypatch, capsys):
    real = baselines.csp_svm
    monkeypatch.setattr(baselines, "csp_svm", lambda *parts: lambda x: real(*parts)(x) + 0.01)
    with pytest.raises(SystemExit, match="1"):
        main(["step", "update_csp_svm", "--quick", "--json", str(tmp_path / "bench.json")])
    assert "differ from the baseline's by 0.01" in capsys.readouterr().err
    kept = json.loads((tmp_path / "bench.json").read_text())["results"]
    assert {row["row"] for row in kept} == {"step"}


@pytest.mark.parametrize(
    ("target", "baseline", "verdict"),
    [
        (Target("speedup", 4), 8, (4, True)),
        (Target("speedup", 4), 7, (3.5, False)),
        (Target("cost", 1.25), 2, (1, True)),
        (Target("cost", 1.25), 1, (2, False)),
        (Target("median", 3), None, (None, True)),
        (Target("median", 1), None, (None, False)),
    ],
)
def test_targets_are_judged_by_the_medians(target, baseline, verdict):
    assert (
        results.judge(target, Spread.of([1, 2, 90]), baseline and Spread.of([baseline])) == verdict
    )


@pytest.mark.parametrize(
    ("arguments", "message"), [(["steps"], 'no row "steps"'), (["--json", "."], "is a folder")]
)
def test_bad_arguments_are_refused_before_any_work(arguments, message, capsys):
    with pytest.raises(SystemExit, match="1"):
        main(arguments)
    assert message in capsys.readouterr().err


def test_help_lists_the_rows_without_importing_torch():
    command = [sys.executable, "-X", "importtime", "-m", "frdw.bench", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert all(name in done.stdout for name in DEFAULT_ROWS)
    assert "torch" not in done.stderr
