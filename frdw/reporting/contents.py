"""Everything that a report holds: what its page shows, and what is only written to files."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from frdw.reporting import self_paced, verdict
from frdw.reporting.loading.jobs import MADE_UP, Job, find_jobs, settled
from frdw.reporting.loading.learnt import read_learnt
from frdw.reporting.loading.runs import Run, read_run
from frdw.reporting.loading.studies import make_studies
from frdw.reporting.plots import variants as plots
from frdw.reporting.plots.figure import COLOURS, Colours, Plot, assign_colours
from frdw.reporting.plots.learnt import learnt_plots
from frdw.reporting.statistics.ranking import Ranking, rank
from frdw.reporting.tables import choices, results
from frdw.reporting.tables import jobs as job_tables
from frdw.reporting.tables import ranking as side_by_side
from frdw.reporting.tables.table import Table
from frdw.reporting.wording import count, listed, unique_slug

Item = Table | Plot
_LEARNT = "What was learnt, and is it the brain?"


@dataclass
class Section:
    """A study, or a list of jobs."""

    slug: str
    title: str
    stem: str = ""  # ends the names of its tables' files
    headline: str = ""
    sentences: list[str] = field(default_factory=list)
    alerts: list[str] = field(default_factory=list)
    # These two stand once on the page, and under each exported table.
    caveats: list[str] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)  # on jobs without results
    first: list[Item] = field(default_factory=list)  # shown before anything is clicked
    folds: dict[str, list[Item]] = field(default_factory=dict)  # by the question that they answer
    files_only: list[Item] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.first, self.files_only = _filled(self.first), _filled(self.files_only)
        self.folds = {title: _filled(each) for title, each in self.folds.items() if _filled(each)}

    @property
    def shown(self) -> list[Item]:
        return [*self.first, *(item for items in self.folds.values() for item in items)]


@dataclass(frozen=True)
class Report:
    name: str
    runs: list[Run]
    statuses: Counter[str]
    warnings: list[str]
    sections: list[Section]

    @property
    def tables(self) -> dict[str, list[tuple[Section, Table]]]:
        """By the name of their files. The studies of one dataset and split share these."""
        named = defaultdict(list)
        for section in self.sections:
            for item in (*section.shown, *section.files_only):
                if isinstance(item, Table):
                    has_stem = section.stem and item.kind != "variants"
                    name = f"{item.kind}_{section.stem}" if has_stem else item.kind
                    named[name].append((section, item))
        return dict(named)

    @property
    def frames(self) -> dict[str, pd.DataFrame]:
        """The contents of the CSV files."""
        frames = {}
        for name, parts in self.tables.items():
            each = [
                t.exported().assign(study=s.title) if s.stem else t.exported() for s, t in parts
            ]
            frames[name] = pd.concat([frame.astype(object) for frame in each], ignore_index=True)
        return {name: f.where(f.notna() & (f != ""), None) for name, f in frames.items()}

    @property
    def plots(self) -> list[Plot]:
        items = (item for s in self.sections for item in (*s.shown, *s.files_only))
        return [item for item in items if isinstance(item, Plot)]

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
    studies = make_studies(runs)
    jobs, rankings = settled(jobs, studies), list(map(rank, studies))
    colours = assign_colours([[variant.name for variant in r.variants] for r in rankings])
    sections = [_study_section(ranking, colours, jobs) for ranking in rankings]
    sections += [*_self_paced_sections(runs), *_decoder_sections(runs)]
    tuning: list[Item] = [job_tables.tuning_table(runs), self_paced.tuning_table(runs)]
    sections.append(Section("tuning", "Tuning", first=tuning))
    formula = plots.itr_formula({len(ranking.best.classes) for ranking in rankings})
    unfinished, every_job = job_tables.unfinished_table(jobs), job_tables.jobs_table(jobs)
    sections.append(Section("jobs", "Jobs", first=[unfinished], files_only=[every_job, *formula]))
    warnings = [f"{job.name}: {job.detail}" for job in jobs if job.status == "unreadable"]
    warnings += _rerun_requests(runs)
    warnings += [f"{run.name}: {problem}" for run in runs for problem in run.problems]
    statuses = Counter(job.status for job in jobs)
    return Report(folder.resolve().name, runs, statuses, warnings, sections)


def first_plot(folder: Path) -> bytes | None:
    """The PNG that the report of this one run would open with, if it scored test trials."""
    runs = [read_run(folder, folder.name)]
    for variants in self_paced.studies(runs).values():
        return self_paced.hits_plot(variants, "self_paced").images("png")[0]
    for ranking in map(rank, make_studies(runs)):
        return plots.overview(ranking, {ranking.best.name: COLOURS[0]})[0].images("png")[0]
    return None


def _study_section(ranking: Ranking, colours: Colours, jobs: list[Job]) -> Section:
    study = ranking.study
    runs = [(v.name, run) for v in ranking.variants for runs in v.repeats.values() for run in runs]
    learnt = read_learnt(dict.fromkeys(runs))
    checked = [run for name, run in runs if name == ranking.best.name]
    checked += [stored[0].run for stored in learnt.values()]
    subjects: list[Item] = [
        side_by_side.main_table(ranking, m) for m in (ranking.clock, "accuracy")
    ]
    drawn = {kind: draw(ranking, colours) for kind, draw in plots.PLOTS.items()}
    sessions: list[Item] = [side_by_side.sessions_table(ranking)]
    has_several = len(ranking.subjects) > 1
    folds: dict[str, list[Item]] = {
        "How did each subject do?": subjects if has_several else [],
        "How did each session go?": [] if has_several else sessions,
        "Which classes are confused?": [*drawn.pop("confusion")],
        "Does choosing when to stop help?": [
            side_by_side.summary_table(ranking),
            *drawn.pop("accuracy_time"),
        ],
        "Would another stopping rule do better?": [choices.rules_table(ranking.comparable)],
        "Does replication help?": [results.ablation_table(study)],
        "What is calibration worth?": [
            choices.calibration_table(study),
            *plots.calibration(study.slug, choices.calibration_series(study), colours),
        ],
        _LEARNT: [job_tables.artifacts_table(learnt), *learnt_plots(study.slug, learnt)],
        "What did the runs note?": [job_tables.notes_table(study)],
        "How do I repeat it?": [job_tables.variants_table(study)],
    }
    files_only: list[Item] = [
        *(sessions if has_several else subjects),
        side_by_side.pairs_table(ranking),
        side_by_side.classes_table(ranking),
        results.means_table(study),
        *(results.subjects_table(study, measure) for measure in ("itr", "accuracy")),
        *results.significance_tables(study),
        results.timing_table(study),
        results.curves_table(study),
    ]
    return Section(
        slug=study.slug,
        title=study.title,
        stem=study.stem,
        headline=verdict.headline(ranking),
        sentences=verdict.sentences(ranking),
        alerts=verdict.doubts(dict.fromkeys(checked)),
        missing=job_tables.without_results(jobs, study),
        caveats=verdict.caveats(study),
        first=[side_by_side.ranking_table(ranking), *drawn.pop("overview")],
        folds=folds,
        files_only=[*files_only, *(plot for others in drawn.values() for plot in others)],
    )


def _self_paced_sections(runs: list[Run]) -> Iterator[Section]:
    slugs: list[str] = []
    for title, variants in self_paced.studies(runs).items():
        slug = unique_slug(f"{variants[0].settings['dataset'][:40]}_self_paced", slugs)
        slugs.append(slug)
        doubts = {variant.name: variant.noted_guessing for variant in variants}
        yield Section(
            slug,
            title,
            stem=slug,
            headline=self_paced.headline(variants),
            alerts=[f"{name}: {doubt}" for name, doubt in doubts.items() if doubt],
            first=[self_paced.summary_table(variants), self_paced.hits_plot(variants, slug)],
            folds={
                "How did each subject do?": [self_paced.subjects_table(variants)],
                "What did the runs note?": [self_paced.notes_table(variants)],
                "How do I repeat it?": [self_paced.commands_table(variants)],
            },
        )


def _decoder_sections(runs: list[Run]) -> Iterator[Section]:
    slugs: list[str] = []
    for run in (run for run in runs if run.decoders_only and not run.is_self_paced):
        slug = unique_slug(f"decoders_{run.name[-40:]}", slugs)
        slugs.append(slug)
        learnt = read_learnt([(str(run.record.model), run)])
        items: list[Item] = [job_tables.artifacts_table(learnt), *learnt_plots(slug, learnt)]
        title, alerts = f"Decoders of {run.name}", verdict.doubts([run])
        yield Section(slug, title, slug, alerts=alerts, folds={_LEARNT: items})


def _rerun_requests(runs: list[Run]) -> list[str]:
    """One for each fault of an earlier release, naming the runs whose figures have it."""
    names = defaultdict(list)
    for run in runs:
        for fault in run.faults if run.subjects or run.record.validation_itr is not None else ():
            names[run.record.frdw, fault].append(run.name)
    return [
        f"Run again: {listed(affected)}. The figures are from frdw {version}, and {fault}."
        for (version, fault), affected in names.items()
    ]


def _filled(items: Iterable[Item]) -> list[Item]:
    return [item for item in items if isinstance(item, Plot) or len(item.frame)]
