"""Everything that a report holds, in the order of its page."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from frdw.reporting import job_tables, plots, result_tables
from frdw.reporting.curves import Lookup
from frdw.reporting.faults import rerun_requests
from frdw.reporting.figure import Plot
from frdw.reporting.jobs import Job, find_jobs
from frdw.reporting.runs import Run
from frdw.reporting.significance_tables import significance_tables
from frdw.reporting.table import Table
from frdw.reporting.variants import Study, make_studies
from frdw.reporting.wording import count, listed


@dataclass(frozen=True)
class Section:
    anchor: str
    title: str
    items: list[Table | Plot]
    notes: list[str]


@dataclass(frozen=True)
class Report:
    name: str
    runs: list[Run]
    statuses: Counter[str]
    warnings: list[str]
    sections: list[Section]
    curves: list[Table]  # too long to read, so written as CSV alone

    @property
    def tables(self) -> list[Table]:
        return [x for section in self.sections for x in section.items if isinstance(x, Table)]

    @property
    def plots(self) -> list[Plot]:
        return [x for section in self.sections for x in section.items if isinstance(x, Plot)]

    @property
    def tally(self) -> str:
        parts = ", ".join(f"{number} {status}" for status, number in self.statuses.most_common())
        return f"{count(self.statuses.total(), 'job')}: {parts}."


def make_report(folder: Path) -> Report:
    jobs = find_jobs(folder)
    runs = [job.run for job in jobs if job.run]
    studies, lookup = make_studies(runs), Lookup()
    every_job = job_tables.jobs_table(jobs, studies)
    sections = [
        _section("unfinished", "Unfinished", [job_tables.unfinished_table(every_job)]),
        *(_study_section(study, lookup, jobs) for study in studies),
        _section("tuning", "Tuning", [job_tables.tuning_table(runs)]),
        _section("formula", "The ITR formula", plots.itr_against_accuracy(studies)),
        _section("runs", "Runs", [job_tables.variants_table(studies), every_job]),
    ]
    curves = [result_tables.curves_table(study, lookup) for study in studies]
    unreadable = [f"{job.name}: {job.detail}" for job in jobs if job.status == "unreadable"]
    return Report(
        name=folder.resolve().name,
        runs=runs,
        statuses=Counter(job.status for job in jobs),
        warnings=[
            *unreadable,
            *rerun_requests(runs),
            *lookup.problems,
            *job_tables.superseded(studies),
        ],
        sections=[section for section in sections if section.items],
        curves=[table for table in curves if table.rows],
    )


def _study_section(study: Study, lookup: Lookup, jobs: list[Job]) -> Section:
    means = result_tables.means_table(study)
    means.notes.extend(job_tables.without_results(jobs, study))
    items: list[Table | Plot] = [
        means,
        *plots.accuracy_against_time(study, lookup),
        result_tables.subjects_table(study, "itr"),
        result_tables.subjects_table(study, "accuracy"),
        *plots.paired(study),
        *significance_tables(study, lookup),
        *plots.sensitivity(study, lookup, "min_samples"),
        *plots.sensitivity(study, lookup, "tau"),
        *plots.decision_times(study, lookup),
        result_tables.ablation_table(study),
        result_tables.timing_table(study),
    ]
    bare = [v.title for v in study.variants if not all(lookup.curves(v, s) for s in v.dynamic)]
    notes = []
    if bare:
        whose = "these runs" if len(bare) == len(study.variants) else listed(f"({x})" for x in bare)
        notes.append(
            f"No curves are drawn for {whose}: they need each subject's file under tables/."
        )
    return _section(f"study_{study.slug}", study.title, items, *notes)


def _section(anchor: str, title: str, items: Iterable[Table | Plot], *notes: str) -> Section:
    filled = [item for item in items if isinstance(item, Plot) or item.rows]
    return Section(anchor, title, filled, list(notes))
