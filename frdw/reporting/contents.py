"""Everything that a report holds, in the order of its page."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from frdw.reporting import job_tables, learnt, plots, result_tables, verdict
from frdw.reporting.calibration import calibration_plots, calibration_tables
from frdw.reporting.curves import Lookup
from frdw.reporting.faults import rerun_requests
from frdw.reporting.figure import Plot
from frdw.reporting.jobs import MADE_UP, Job, find_jobs, settled
from frdw.reporting.overview import LEADING, overview
from frdw.reporting.ranking import Ranking, pairs_table, rank, ranking_table
from frdw.reporting.rules import rule_tables
from frdw.reporting.runs import Run, read_run
from frdw.reporting.significance_tables import significance_tables
from frdw.reporting.table import Row, Table
from frdw.reporting.variants import Study, make_studies, unique_slug
from frdw.reporting.wording import count, listed

_LEARNT = "What was learnt, and is it the brain?"


@dataclass(frozen=True)
class Answer:
    """What the page shows of a study before anything is clicked."""

    headline: str
    sentences: list[str]
    leading: list[Row]  # of the ranking table
    ranking: Table
    plot: Plot


@dataclass(frozen=True)
class Fold:
    title: str
    items: list[Table | Plot]
    open: bool = False


@dataclass(frozen=True)
class Section:
    anchor: str
    title: str
    folds: list[Fold]
    notes: list[str] = field(default_factory=list)
    alerts: list[str] = field(default_factory=list)
    answer: Answer | None = None

    @property
    def items(self) -> list[Table | Plot]:
        first: list[Table | Plot] = [self.answer.plot] if self.answer else []
        return first + [item for fold in self.folds for item in fold.items]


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
        statuses = Counter({key: n for key, n in self.statuses.items() if key != MADE_UP})
        parts = ", ".join(f"{number} {status}" for status, number in statuses.most_common())
        return f"{count(statuses.total(), 'job')}: {parts}."

    @property
    def complete(self) -> bool:
        return self.statuses.keys() <= {"finished", MADE_UP}


def make_report(folder: Path) -> Report:
    jobs = find_jobs(folder)
    runs = [job.run for job in jobs if job.run]
    studies, lookup = make_studies(runs), Lookup()
    jobs = settled(jobs, studies)
    every_job = job_tables.jobs_table(jobs)
    unfinished, tuning = job_tables.unfinished_table(every_job), job_tables.tuning_table(runs)
    sections = [
        *(_study_section(study, lookup, jobs) for study in studies),
        *_decoder_sections(runs, lookup.problems),
        Section("tuning", "Tuning", _fold(tuning.title, [tuning], True)),
        Section("unfinished", "Unfinished", _fold(unfinished.title, [unfinished], True)),
        Section(
            "runs",
            "Runs and the formula",
            _fold("Jobs and their settings", [job_tables.variants_table(studies), every_job])
            + _fold("The ITR formula", plots.itr_against_accuracy(studies)),
        ),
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
        sections=[section for section in sections if section.items or section.alerts],
        curves=[table for table in curves if table.rows],
    )


def first_plot(folder: Path) -> bytes | None:
    """The PNG that the report of this one run would open with, if it scored test trials."""
    studies = make_studies([read_run(folder, folder.name)])
    return overview(rank(studies[0]), Lookup()).png if studies else None


def _study_section(study: Study, lookup: Lookup, jobs: list[Job]) -> Section:
    ranking, means = rank(study), result_tables.means_table(study)
    answer, missing = _answer(ranking, lookup), job_tables.without_results(jobs, study)
    means.notes.extend(missing)
    seen = learnt.of_study(ranking, lookup.problems)
    folds = [
        *_fold("The whole ranking, and its tests", [answer.ranking, pairs_table(ranking)]),
        *_fold("Calibration", [*calibration_plots(study), *calibration_tables(study)]),
        *_fold("Stopping rules against the best fixed window", rule_tables(study, lookup)),
        *_fold(_LEARNT, learnt.learnt_items(study.slug, study.title, seen)),
        *_fold(
            "The paper's tables",
            [
                means,
                result_tables.subjects_table(study, "itr"),
                result_tables.subjects_table(study, "accuracy"),
                *significance_tables(study, lookup),
                result_tables.ablation_table(study),
                result_tables.timing_table(study),
            ],
        ),
        *_fold(
            "Plots of each variant",
            [
                *plots.accuracy_against_time(study, lookup),
                *plots.paired(study),
                *plots.sensitivity(study, lookup, "min_samples"),
                *plots.sensitivity(study, lookup, "tau"),
                *plots.decision_times(study, lookup),
            ],
        ),
    ]
    bare = [v.title for v in study.variants if not all(lookup.curves(v, s) for s in v.dynamic)]
    notes = []
    if bare:
        whose = count(len(bare), "variant") if bare[2:] else listed(f"({x})" for x in bare)
        whose = "these runs" if len(bare) == len(study.variants) else whose
        notes.append(f"No curves are drawn for {whose}: they need tables/ or curves.npz.")
    checked = [*ranking.best.variant.counted_runs, *(own[0].run for own in seen.values())]
    alerts = [*verdict.doubts(checked), *missing]
    if not seen and not alerts:
        notes.append("These runs have no learnt/, so what was learnt is not shown.")
    return Section(f"study_{study.slug}", study.title, folds, notes, alerts, answer)


def _answer(ranking: Ranking, lookup: Lookup) -> Answer:
    table = ranking_table(ranking)
    leading = [table.rows[ranking.entries.index(entry)] for entry in ranking.leading(LEADING)]
    words = verdict.headline(ranking), verdict.sentences(ranking)
    return Answer(*words, leading, table, overview(ranking, lookup))


def _decoder_sections(runs: list[Run], problems: list[str]) -> Iterator[Section]:
    slugs: list[str] = []
    for run in (run for run in runs if run.decoders_only):
        slugs.append(unique_slug(f"decoders_{run.name[-40:]}", slugs))
        title = f"Decoders of {run.name}"
        items = learnt.learnt_items(slugs[-1], title, learnt.of_run(run, problems))
        yield Section(slugs[-1], title, _fold(_LEARNT, items), alerts=verdict.doubts([run]))


def _fold(title: str, items: Iterable[Table | Plot], is_open: bool = False) -> list[Fold]:
    """None if it would be empty."""
    filled = [item for item in items if isinstance(item, Plot) or item.rows]
    return [Fold(title, filled, is_open)] if filled else []
