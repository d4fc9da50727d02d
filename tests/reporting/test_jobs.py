"""Jobs that did not finish, and folders that are not as a run left them."""

import json
import os
import shutil

import pytest
from hypothesis import given
from hypothesis import strategies as st
from omegaconf import OmegaConf

from frdw.errors import FrdwError
from frdw.reporting.contents import make_report
from frdw.reporting.loading.jobs import find_jobs
from frdw.run.folder import RunFolder
from tests.reporting.made_up import (
    rows_of,
    write_run,
)

RESULTS = "results_mi3_within"


def write_sweep(path, task, **sweeper):
    path.mkdir(exist_ok=True)
    sweeper = {"_target_": "hydra._internal.core_plugins.basic_sweeper.BasicSweeper", **sweeper}
    OmegaConf.save(
        {"hydra": {"sweeper": sweeper, "overrides": {"task": task}}}, path / "multirun.yaml"
    )


def write_overrides(path, *overrides):
    (path / ".hydra").mkdir(parents=True)
    OmegaConf.save(OmegaConf.create(list(overrides)), path / ".hydra" / "overrides.yaml")


def test_a_named_experiments_grid_gives_the_jobs_that_never_started(tmp_path):
    params = {"model": "csp_svm,eegnet", "aug": "none,overlap,fr"}
    write_sweep(tmp_path, ["aug=none,fr", "subjects=[1,2]", "dataset.root=/x"], params=params)
    write_run(tmp_path / "0")
    write_overrides(
        tmp_path / "any name", "model=csp_svm", "aug=fr", "subjects=[1,2]", "dataset.root=/x"
    )
    assert [(job.name, job.status, job.asked) for job in find_jobs(tmp_path)] == [
        ("0", "finished", ""),
        ("2", "never started", "model=eegnet aug=none subjects=[1,2]"),
        ("3", "never started", "model=eegnet aug=fr subjects=[1,2]"),
        ("any name", "killed or still running", "model=csp_svm aug=fr subjects=[1,2]"),
    ]


def test_a_subject_whose_own_job_never_started_is_noted_under_the_means(tmp_path):
    write_sweep(tmp_path / "a", ["subjects=1,2"])
    write_run(tmp_path / "a" / "0", subjects=("1",))
    write_run(tmp_path / "b", {"split": "loso"})
    within, loso, *_ = make_report(tmp_path).sections
    assert within.missing[0].endswith("may be missing: a/1.") and not loso.missing


def test_a_search_counts_the_trials_that_it_never_drew(tmp_path):
    write_run(tmp_path / "0")
    write_overrides(tmp_path / "0", "online.tau=0.5")
    hydra = {"mode": "MULTIRUN", "sweeper": {"n_trials": 5}}
    OmegaConf.save({"hydra": hydra}, tmp_path / "0" / ".hydra" / "hydra.yaml")
    (row,) = rows_of(tmp_path, "unfinished")
    assert (row["status"], row["detail"]) == ("never started", "4 trials of the search.")


@pytest.mark.parametrize(
    ("status", "shown"),
    [
        ("running", "killed or still running"),
        ("failed", "failed"),
        ("interrupted", "interrupted"),
        ("finished", "incomplete"),
    ],
)
def test_a_job_with_some_subjects_is_marked_in_every_table_of_its_figures(tmp_path, status, shown):
    write_run(tmp_path, n_done=2, status=status)
    (job,) = rows_of(tmp_path, "unfinished")
    assert (job["status"], job["subjects"]) == (shown, "2 of 3")
    report = make_report(tmp_path)
    remarks = {x for name, frame in report.frames.items() if "mi3" in name for x in frame.remark}
    assert remarks == {"incomplete: 2 of 3 subjects"}
    assert set(report.frames["subjects_itr_mi3_within"]["subject 3"]) == {None}


@pytest.mark.parametrize("n_done", [0, 1])
def test_an_unfinished_seed_is_named(tmp_path, n_done):
    write_run(tmp_path / "0")
    write_run(tmp_path / "1", {"seed": 7}, n_done=n_done, status="running")
    assert rows_of(tmp_path, RESULTS)[0]["remark"].startswith("incomplete: seed 7")


def test_a_second_launch_makes_up_for_a_killed_one(tmp_path):
    write_run(tmp_path / "first" / "0", n_done=1, status="running")
    write_run(tmp_path / "second" / "0")
    assert not any(row["remark"] for row in rows_of(tmp_path, RESULTS))
    assert "Other runs have them." in rows_of(tmp_path, "jobs")[0]["detail"]


def test_a_resumed_sweep_counts_as_finished_once_all_is_made_up_for(tmp_path):
    augs = ("none", "overlap", "fr")
    write_sweep(tmp_path / "first", ["aug=none,overlap,fr"])
    write_run(tmp_path / "first" / "0", n_done=1, status="interrupted")
    write_overrides(tmp_path / "first" / "0", "aug=none")
    write_overrides(tmp_path / "first" / "1", "aug=overlap")
    for i, aug in enumerate(augs):
        assert not make_report(tmp_path).complete
        write_run(tmp_path / "second" / str(i), aug=aug)
        write_overrides(tmp_path / "second" / str(i), f"aug={aug}", "threads=2")
    report = make_report(tmp_path)
    assert report.complete and report.tally == "3 jobs: 3 finished."
    assert "unfinished" not in report.tables
    assert not report.sections[0].missing


def test_commands_of_which_nothing_ran_are_left_out(tmp_path):
    write_sweep(tmp_path / "typo", ["model=eegnt,csp_svm"])
    write_sweep(tmp_path / "refused", ["window=9000"])
    for path in (tmp_path / "refused" / "0", tmp_path / "single"):
        RunFolder(path, {}).note(status="failed", error="not allowed")
    assert make_report(tmp_path / "single").tally == "1 job: 1 failed."
    write_run(tmp_path / "good")
    assert make_report(tmp_path).tally == "1 job: 1 finished."
    (tmp_path / "typo" / ".submitit").mkdir()  # its jobs wait in a queue
    assert make_report(tmp_path).statuses == {"finished": 1, "never started": 2}


def test_a_copy_without_tables_or_decisions_gives_the_same_figures(tmp_path):
    write_run(tmp_path)
    whole = rows_of(tmp_path, RESULTS)
    shutil.rmtree(tmp_path / "tables")
    assert "decision_times_mi3_within" in [plot.name for plot in make_report(tmp_path).plots]
    (tmp_path / "decisions.csv").unlink()
    report = make_report(tmp_path)
    names = [plot.name for plot in report.plots]
    assert [name.split("_")[0] for name in names] == ["overview", "accuracy", "paired", "itr"]
    assert report.warnings == []
    assert rows_of(tmp_path, RESULTS) == whole


def test_results_without_run_json_are_shown_but_never_pooled(tmp_path):
    for seed in (0, 1):
        write_run(tmp_path / str(seed), {"seed": seed})
        (tmp_path / str(seed) / "run.json").unlink()
    rows = rows_of(tmp_path, RESULTS, strategy="FW")
    assert [(r["settings"], r["published_itr"]) for r in rows] == [
        ("folder=0", None),
        ("folder=1", None),
    ]


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        ("run.json", lambda text: text[:50], "run.json is damaged"),
        ("run.json", lambda text: "[]", "run.json is damaged"),
        ("run.json", lambda text: json.dumps(json.loads(text) | {"format": 2}), "Upgrade frdw"),
        ("results.csv", lambda text: "", "no column dataset"),
        ("results.csv", lambda text: text[:-20], "line 10 has"),
        ("results.csv", lambda text: text.rsplit("\n", 2)[0], "lacks some of its rows"),
        ("results.csv", lambda text: text.replace(",0.6,", ",soon,"), "results.csv is damaged"),
    ],
)
def test_a_damaged_run_is_named_and_the_others_are_reported(tmp_path, file, damage, message):
    write_run(tmp_path / "good")
    write_run(tmp_path / "bad", aug="fr")
    path = tmp_path / "bad" / file
    path.write_text(damage(path.read_text()))
    report = make_report(tmp_path)
    assert report.statuses == {"finished": 1, "unreadable": 1}
    assert report.warnings[0].startswith("bad: ")
    with pytest.raises(FrdwError, match=message):
        make_report(tmp_path / "bad")


def test_results_cut_off_anywhere_never_pass_for_whole(tmp_path):
    write_run(tmp_path, subjects=("1", "2"))
    whole = (tmp_path / "results.csv").read_bytes()

    @given(st.integers(0, len(whole) - 3))
    def check(length):
        (tmp_path / "results.csv").write_bytes(whole[:length])
        try:
            status = find_jobs(tmp_path)[0].status
        except FrdwError:
            status = "unreadable"
        assert status in ("unreadable", "incomplete")

    check()


@pytest.mark.parametrize(("source", "message"), [(None, "damaged"), ("1", "does not give")])
def test_a_bad_table_costs_the_curves_alone(tmp_path, source, message):
    write_run(tmp_path)
    content = (tmp_path / "tables" / source / "frdw.npz").read_bytes() if source else b"PK"
    (tmp_path / "tables" / "2" / "frdw.npz").write_bytes(content)
    report = make_report(tmp_path)
    (warning,) = report.warnings
    assert "tables/2/frdw.npz" in warning and message in warning
    assert "curves_mi3_within" not in report.tables
    assert RESULTS in report.tables


def test_a_damaged_sweep_file_is_named(tmp_path):
    write_run(tmp_path / "0")
    (tmp_path / "multirun.yaml").write_text("hydra: [")
    assert "multirun.yaml is damaged" in make_report(tmp_path).warnings[0]


def test_rows_that_a_spreadsheet_kept_out_of_results_csv_are_read(tmp_path):
    write_run(tmp_path)
    (tmp_path / "results.csv").rename(pending := tmp_path / "results.pending-1.csv")
    (tmp_path / "results.csv").write_text("".join(pending.read_text().splitlines(True)[:4]))
    os.utime(tmp_path / "results.csv", (1e9, 1e9))
    assert rows_of(tmp_path, RESULTS)[0]["n_subjects"] == 3
