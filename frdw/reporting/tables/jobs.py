"""What was run: the jobs, the variants that they make up, and what their training trials hold."""

from collections import defaultdict
from collections.abc import Sequence

from frdw.evaluation.diagnostics.artifacts import FOLDS
from frdw.reporting.loading.jobs import Job
from frdw.reporting.loading.learnt import ModelDiagnostics
from frdw.reporting.loading.runs import Run
from frdw.reporting.loading.settings import command_of, differences, settings_of
from frdw.reporting.loading.studies import Study
from frdw.reporting.tables.table import VARIANT, Row, Table, describe, make_table
from frdw.reporting.wording import DATASETS, SPLITS, listed
from frdw.run.folder import RUN_COLUMNS

_JOB_COLUMNS = "folder status job subjects detail"
_PROBES = {
    "rhythms": "Mu and beta (brain)",
    "muscle": "Above beta (muscle)",
    "eyes": "Slow frontal (eyes)",
    "slow": "Slow, not frontal",
    "before": "Before the cue",
}


def jobs_table(jobs: Sequence[Job]) -> Table:
    return make_table("jobs", "All jobs", map(_job_row, jobs), _JOB_COLUMNS)


def unfinished_table(jobs: Sequence[Job]) -> Table:
    note = (
        "The finished subjects of an unfinished job are used, and every row that lacks others is "
        "marked incomplete. Launching the sweep again redoes only what is missing."
    )
    rows = [_job_row(job) for job in jobs if job.wanting]
    return make_table("unfinished", "Missing and failed jobs", rows, _JOB_COLUMNS, note)


def _job_row(job: Job) -> Row:
    values = {"folder": job.name, "status": job.status, "job": job.asked, "detail": job.detail}
    run = job.run
    if run:
        named = [f"{key}={getattr(run.record, key)}" for key in RUN_COLUMNS]
        others = [word for word in job.asked.split(" ") if word.split("=")[0] not in RUN_COLUMNS]
        values["job"] = " ".join([*named, *others]).strip()
        if run.record.subjects and run.tested:
            values["subjects"] = f"{len(run.subjects)} of {len(run.record.subjects)}"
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
    return values


def without_results(jobs: Sequence[Job], study: Study) -> list[str]:
    """A note on the jobs that may have been meant for this study, and that no row can show."""

    def belongs(job: Job) -> bool:
        if job.run:
            return not job.run.subjects and is_of_study(job.run)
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


def variants_table(study: Study) -> Table:
    rows = []
    for variant in study.every_variant:
        row = describe(variant) | {"seeds": ", ".join(variant.seeds)}
        dynamic = variant.results[variant.results.strategy == variant.strategy]
        for key in ("window", "min_samples", "tau"):  # a range, if chosen for each subject
            ends = dynamic[key].agg(["min", "max"]).unique() if dynamic[key].notna().all() else ()
            row[key] = " to ".join(f"{value:g}" for value in ends)
        row["command"] = command_of(variant.runs, variant.seeds)
        rows.append(row | {"folders": listed(run.name for run in variant.runs)})
    return make_table(
        "variants",
        "The command that repeats each variant",
        rows,
        f"study {VARIANT} training n_subjects remark seeds window min_samples tau folders variant "
        "command",
        "A run has no command if it took data or objects from Python, or has no run.json."
        if not all(row["command"] for row in rows)
        else "",
        shown="variant command folders",
    )


def notes_table(study: Study) -> Table:
    """What the runs noted, each thing once, less what the page says elsewhere."""
    notes = dict.fromkeys(n for v in study.variants for run in v.runs for n in run.record.notes)
    rows = [{"note": str(n)} for n in notes if n.kind not in ("artifacts", "guessing")]
    return make_table("notes", "Notes on the data and the models", rows, "note")


def tuning_table(runs: Sequence[Run]) -> Table:
    """Runs that scored no test trial, the best first among those that can be compared."""
    groups = defaultdict(list)
    for run in runs:
        if run.validate_only and run.record.validation_itr is not None:
            own = settings_of(run)
            names = (
                DATASETS.get(own["dataset"], own["dataset"]),
                SPLITS.get(own["split"], own["split"]),
            )
            key = ", ".join(names), own.get("online.clock", "itr"), listed(run.record.subjects)
            groups[key].append((run, {k: v for k, v in own.items() if k not in RUN_COLUMNS}))
    rows = []
    for (study, clock, subjects), members in groups.items():
        for run, own in sorted(members, key=lambda member: -(member[0].record.validation_itr or 0)):
            row: Row = {key: str(getattr(run.record, key)) for key in RUN_COLUMNS}
            row |= {"study": study, "clock": clock, "subjects": subjects, "folder": run.name}
            row["settings"] = differences(own, [other for _, other in members])
            rows.append(row | {"validation_itr": run.record.validation_itr})
    return make_table(
        "tuning",
        "Settings by validation ITR",
        rows,
        "study subjects clock validation_itr recipe model aug seed settings folder",
        "These runs scored no test trial. The best of many validation scores is optimistic: "
        "run the chosen settings again without validate_only to test them.",
    )


def artifacts_table(found: dict[str, list[ModelDiagnostics]]) -> Table:
    rows, untried = [], []
    for subject, (stored, *_) in found.items():
        notes = (note for note in stored.run.record.notes if note.kind == "artifacts")
        warned = [note.details["features"] for note in notes if note.subject == subject]
        results = stored.run.results
        full = results[(results.subject == subject) & results.strategy.isin(["fw", "ea_fw"])]
        row = {"subject": subject, "model": full.accuracy.max(), "warning": "; ".join(warned)}
        for probe in stored.learnt.probes:
            row[probe.name] = probe.accuracy
            if probe.name == "rhythms":
                row |= {"n_trials": probe.n_trials or None, "guessing": probe.guessing}
            if not probe.n_trials:
                untried.append(f"{_PROBES[probe.name]}: not tried, as {probe.what}.")
        rows.append(row)
    accuracies = {"guessing": "Guessing", "model": "The model, on test trials", **_PROBES}
    formats = {key: (heading, ".2f") for key, heading in accuracies.items()}
    return make_table(
        "artifacts",
        "Is it the brain?",
        rows,
        f"subject n_trials {' '.join(accuracies)} warning",
        f"The accuracy of a simple classifier on each kind of feature, {FOLDS}-fold within the "
        "training trials. Only the mu and beta rhythms should tell the classes apart. A warning "
        "says that something else does too, not that the model uses it: see its patterns.",
        *dict.fromkeys(untried),
        formats=formats | {"warning": ("About as well as the model", "")},
    )
