import json
import subprocess
import sys
import time
from itertools import groupby

import psutil
import pytest

from frdw.bench import main
from frdw.benchmarks import baselines, results
from frdw.benchmarks.catalogue import DEFAULT_ROWS, Target
from frdw.benchmarks.processes import seconds_in_turn
from frdw.benchmarks.results import Spread
from frdw.errors import FrdwError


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


def test_the_push_row_times_each_decision_and_the_slowest_update(tmp_path):
    main(["push", "--quick", "--json", str(tmp_path / "bench.json")])
    deciding, slowest = json.loads((tmp_path / "bench.json").read_text())["results"]
    assert (deciding["case"], deciding["ours"]["n"]) == ("deciding", 2)
    assert (slowest["case"], slowest["ours"]["n"]) == ("slowest", 1)
    assert 0 < deciding["ours"]["p99"] <= slowest["ours"]["median"]


# Takes so many steps, after a worker of its own has if one is asked for, and notes each in a file.
STEPS = """
import subprocess, sys, time
path, name, n_steps, *worker = sys.argv[1:]
if worker:
    subprocess.run([sys.executable, "-c", *worker, path, name, n_steps], check=True)
for _ in range(0 if worker else int(n_steps)):
    with open(path, "a") as file:
        file.write(name)
    time.sleep(0.001)
"""


def test_programs_in_turn_never_run_together_nor_do_their_workers(tmp_path):
    """Were they to run together, the letters would change at nearly every step."""
    steps = [sys.executable, "-c", STEPS, str(tmp_path / "log")]
    started = time.perf_counter()
    seconds = seconds_in_turn([[*steps, "a", "400", STEPS], [*steps, "b", "400"]], [0.1, 0.1])
    elapsed = time.perf_counter() - started
    log = (tmp_path / "log").read_text()
    assert (log.count("a"), log.count("b")) == (400, 400)
    assert len(list(groupby(log))) <= elapsed / 0.1 + 2
    assert min(seconds) > 0 and sum(seconds) <= elapsed


def test_a_program_that_fails_is_quoted_and_ends_the_suspended_one():
    before = set(psutil.Process().children())
    programs = [[sys.executable, "-c", code] for code in ("while True: pass", "exit('No way.')")]
    with pytest.raises(FrdwError, match="status 1:\nNo way"):
        seconds_in_turn(programs, [0.05, 5])
    assert set(psutil.Process().children()) <= before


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
