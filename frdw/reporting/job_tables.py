"""What was run: the jobs, the variants that they make up, and searches on validation trials."""

import math
from collections.abc import Sequence

from frdw.reporting.columns import N_SUBJECTS, REMARK, STUDY, TRAINING, VARIANT, describe
from frdw.reporting.jobs import Job
from frdw.reporting.runs import Run
from frdw.reporting.settings import settings_of
from frdw.reporting.table import Column, Row, Table, embolden_best
from frdw.reporting.variants import Study, Variant
from frdw.reporting.wording import DATASETS, SPLITS, listed
from frdw.run.folder import RUN_COLUMNS

_JOB_COLUMNS = [
    Column("folder", "Folder"),
    Column("status", "Status"),
    Column("job", "Job"),
    Column("subjects", "Subjects"),
    Column("detail", "Detail"),
]


def jobs_table(jobs: Sequence[Job]) -> Table:
    rows = [_job_row(job) for job in jobs]
    return Table("jobs", "All jobs", _JOB_COLUMNS, rows, folded=True)


def unfinished_table(jobs: Table) -> Table:
    note = (
        "The finished subjects of an unfinished job are used, and every row that lacks others is "
        "marked incomplete. Launching the sweep again redoes only what is missing."
    )
    rows = [row for row in jobs.rows if row.warning]
    return Table("unfinished", "Missing and failed jobs", jobs.columns, rows, [note])


def _job_row(job: Job) -> Row:
    values = {"folder": job.name, "status": job.status, "job": job.asked, "detail": job.detail}
    if run := job.run:
        named = [f"{key}={getattr(run.record, key)}" for key in RUN_COLUMNS]
        others = [word for word in job.asked.split(" ") if word.split("=")[0] not in RUN_COLUMNS]
        values["job"] = " ".join([*named, *others]).strip()
        if run.record.subjects and run.tested:
            values["subjects"] = f"{len(run.scores)} of {len(run.record.subjects)}"
        details = [job.detail]
        if run.lacking:
            details.append(f"Lacks subjects: {listed(run.lacking)}.")
            details.append("Other runs have them." if not job.wanting else "")
        if not run.record.config:
            details.append("It has no run.json, so its settings are unknown.")
        if job.status == "finished":
            details.append("It made decoders, and scored no trial." * run.decoders_only)
            details += run.record.notes
        values["detail"] = " ".join(filter(None, details))
    return Row(values, warning=job.wanting)


def without_results(jobs: Sequence[Job], study: Study) -> list[str]:
    """A note on the jobs that may have been meant for this study, and that no row can show."""

    def belongs(job: Job) -> bool:
        if job.run:
            return not job.run.scores and is_of_study(job.run)
        # Its overrides say how it differs from the others of its sweep; the rest is as theirs.
        given = dict(text.partition("=")[::2] for text in job.overrides)
        sweep = job.name.rpartition("/")[0]
        siblings = [j.run for j in jobs if j.run and j.name.rpartition("/")[0] == sweep]
        dataset, split = given.get("dataset.name", given.get("dataset")), given.get("split")
        if siblings:
            return any(is_of_study(run, dataset, split) for run in siblings)
        return dataset in (None, study.dataset) and split in (None, study.split)

    def is_of_study(run: Run, dataset: str | None = None, split: str | None = None) -> bool:
        names = dataset or run.record.dataset, split or run.record.split
        return names == (study.dataset, study.split) and not run.validate_only

    names = [job.name for job in jobs if job.wanting and belongs(job)]
    note = f"Jobs gave no results, so subjects, seeds or rows may be missing: {listed(names)}."
    return [note] if names else []


def variants_table(studies: Sequence[Study]) -> Table:
    rows = []
    for study in studies:
        for variant in study.every_variant:
            values = describe(variant) | {key: _span(variant, key) for key in _RULE}
            values |= {"study": study.title, "seeds": ", ".join(variant.seeds)}
            values["folders"] = listed(run.name for run in variant.runs)
            rows.append(Row(values, warning=bool(variant.gaps)))
    columns = [STUDY, *VARIANT, TRAINING, N_SUBJECTS, REMARK, Column("seeds", "Seeds")]
    columns += [Column(key, heading) for key, heading in _RULE.items()]
    columns.append(Column("folders", "Folders"))
    return Table("variants", "The runs behind each block of figures", columns, rows, folded=True)


_RULE = {"window": "Window", "min_samples": "Minimum length", "tau": "tau"}


def _span(variant: Variant, key: str) -> str:
    """A setting's value, or its range if it was chosen for each subject."""
    values = [repeat.scores[variant.dynamic[-1]][key] for repeat in variant.repeats]
    if any(map(math.isnan, values)):
        return ""
    return " to ".join(dict.fromkeys(f"{value:g}" for value in (min(values), max(values))))


def superseded(studies: Sequence[Study]) -> list[str]:
    """A warning for each pair of runs that should agree and do not."""
    pairs = dict.fromkeys(
        (older.name, repeat.runs[0].name)
        for study in studies
        for variant in study.every_variant
        for repeat in variant.repeats
        for older in repeat.superseded
    )
    return [
        f"{older} and {newer} have the same settings and seed but other figures, so the data, the "
        f"code or the machine differed. Of a subject in both, only the newer, {newer}, counts."
        for older, newer in pairs
    ]


def tuning_table(runs: Sequence[Run]) -> Table:
    """Runs that scored no test trial, the best first among those that can be compared."""
    groups: dict[tuple[str, str, str], list[Run]] = {}
    for run in runs:
        if run.validate_only and run.record.validation_itr is not None:
            dataset, split = str(run.record.dataset), str(run.record.split)
            study = f"{DATASETS.get(dataset, dataset)}, {SPLITS.get(split, split)}"
            clock = settings_of(run).get("online.clock", "itr")
            groups.setdefault((study, clock, listed(run.record.subjects)), []).append(run)
    rows: list[Row] = []
    for (study, clock, subjects), members in groups.items():
        settings = [settings_of(run) for run in members]
        block = []
        for run, own in zip(members, settings, strict=True):
            differing = [
                f"{key}={value}"
                for key, value in sorted(own.items())
                if key not in RUN_COLUMNS and any(other.get(key) != value for other in settings)
            ]
            values = {key: str(getattr(run.record, key)) for key in RUN_COLUMNS}
            values |= {"study": study, "clock": clock, "subjects": subjects, "folder": run.name}
            values["settings"] = " ".join(differing)
            block.append(Row({**values, "validation_itr": run.record.validation_itr}))
        embolden_best(block, "validation_itr")
        rows += sorted(block, key=lambda row: -row.values["validation_itr"])
    columns = [
        STUDY,
        Column("subjects", "Subjects", heads_block=True),
        Column("clock", "Clock", heads_block=True),
        Column("validation_itr", "Validation ITR", 2),
        *(Column(key, key.capitalize()) for key in ("recipe", "model", "aug", "seed", "settings")),
        Column("folder", "Folder"),
    ]
    note = (
        "These runs scored no test trial. The best of many validation scores is optimistic: "
        "run the chosen settings again without validate_only to test them."
    )
    return Table("tuning", "Settings by validation ITR", columns, rows, [note])
