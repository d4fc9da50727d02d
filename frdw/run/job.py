"""One job: check everything, then train and test subject by subject."""

from dataclasses import dataclass, field
from itertools import chain
from typing import Any

from frdw.data.cache import Cache
from frdw.decoder.streaming import Decoder
from frdw.evaluation.subject import SubjectResult
from frdw.evaluation.summary import chance_tests, guessing_note, paired_tests, strategy_means
from frdw.method.calibration import n_first
from frdw.method.chance import GUESSING, chance_test
from frdw.method.table import ProbabilityTable
from frdw.notes import Note, as_notes, to_record
from frdw.run import results_io, self_paced
from frdw.run.dry_run import dry_run
from frdw.run.folder import RunFolder
from frdw.run.loggers.choice import check_logger, make_tracker
from frdw.run.loggers.tracking import FirstPlot, Tracker
from frdw.run.plan import Plan
from frdw.run.progress import JobProgress
from frdw.run.quiet import quiet_libraries
from frdw.run.subject import make_data
from frdw.run.survey import SurveyedData, look_at
from frdw.run.terminal import Terminal
from frdw.run.training import Context
from frdw.run.transfer import unused_keys
from frdw.run.transfer_trials import TransferData
from frdw.run.workers.memory import Footprint
from frdw.run.workers.pool import WorkerPool
from frdw.run.workers.schedule import run_subjects, start_early
from frdw.sources.in_memory import InMemory


@dataclass
class Finished:
    """What a job gives besides the rows in its RunFolder."""

    notes: list[Note]
    validation_itr: float = float("nan")  # the mean over subjects
    validation_hits: float | None = None  # the same for a self-paced job, which has no ITR
    guessing: str | None = None  # which strategies cannot be told from guessing, if any
    tests: list[dict[str, Any]] = field(default_factory=list)
    decoders: dict[str, Decoder] = field(default_factory=dict)
    tables: dict[str, dict[str, ProbabilityTable]] = field(default_factory=dict)  # by subject


def run_job(
    plan: Plan,
    plain: dict[str, Any],
    folder: RunFolder,
    terminal: Terminal,
    cache: Cache | None,
    sweep: str | None = None,
    first_plot: FirstPlot | None = None,
) -> Finished:
    """`plain` is the config as it is recorded, and `sweep` the name of the job's sweep."""
    config, settings = plan.config, plan.settings
    check_logger(config.logger)
    prepared = (TransferData if plan.decoder else SurveyedData)(
        config.dataset, plan.pool, settings, cache, not plan.kind.tests, plan.folds
    )
    names = " ".join(f"{key}={value}" for key, value in folder.identity.items())
    terminal.say(f"{names}, on the {plan.device.name}")
    with quiet_libraries(config.threads), WorkerPool() as pool:
        plan = plan if plan.decoder else dry_run(plan)
        finished = Finished([])
        _tell(terminal, finished, plan.notes)
        if plan.decoder:
            _tell(terminal, finished, unused_keys(config, plain, plan.decoder))
        if config.is_self_paced:
            _tell(terminal, finished, self_paced.check_data(plan))
        else:
            footprint = _check_data(plan, prepared, cache, pool, terminal, finished)
        facts = {"classes": settings.classes, "sfreq": settings.sfreq} | to_record(finished.notes)
        if plan.decoder:
            facts["decoder_is_strict"] = not settings.is_stateful
        if isinstance(config.dataset, InMemory):  # the config does not say which data these are
            facts["digests"] = {name: config.dataset.digest(name) for name in plan.subjects}
        folder.start(subjects=plan.subjects, device=plan.device.name, **facts)
        if not folder.is_taken_over and not isinstance(folder, results_io.NoFolder):
            terminal.say(f"The earlier run in {folder.path} stays until this one has a result.")
        tracker = make_tracker(config.logger, folder, plain | {"device": plan.device.name}, sweep)
        resume = sweep is not None if config.resume is None else config.resume
        failed = True
        try:
            with JobProgress(terminal, plan.subjects, plan.n_fits) as progress:
                context = Context(plan, progress, tracker, cache, resume)
                if config.is_self_paced:
                    results = self_paced.run_subjects(context, folder)
                else:
                    _run_subjects(context, pool, prepared, footprint, folder, finished)
            if config.is_self_paced:
                finished = Finished(
                    **self_paced.sum_up(results, finished.notes, folder, tracker, terminal)
                )
            else:
                _sum_up(plan, folder, tracker, terminal, finished)
            if not isinstance(folder, results_io.NoFolder):
                tracker.log_files(folder, first_plot)
            failed = False
        finally:
            if where := tracker.close(failed):
                terminal.say(where)
    return finished


def _check_data(
    plan: Plan,
    prepared: SurveyedData,
    cache: Cache | None,
    pool: WorkerPool,
    terminal: Terminal,
    finished: Finished,
) -> Footprint:
    """Read and split all that will be needed, so that a bad file stops the job before it trains."""
    training = {s for subject in plan.subjects for s in plan.kind.sources(subject, plan.pool)}
    footprint, config = Footprint(plan, cached=cache is not None), plan.config
    leaves_trials_out = (config.calibration or config.score_after) and not config.validate_only
    for subject in plan.pool:
        trials = prepared.load(subject)
        _tell(terminal, finished, as_notes(trials.notes, "data", subject))
        footprint.add(trials)
        if subject == plan.pool[0]:
            start_early(pool, plan, footprint)
        if plan.decoder:
            trials.test.scored_after(n_first(config.calibration), config.score_after, subject)
            continue
        if subject in training:
            prepared.split(subject)
        if subject in plan.subjects and leaves_trials_out:
            make_data(plan, prepared, subject).scored_trials()
    if cache and plan.kind.cross_subject and (gb := footprint.trials_bytes / 1e9) > cache.limit_gb:
        terminal.say(
            f"The prepared trials take {gb:.1f} GB, more than cache_gb={cache.limit_gb:g}, so they "
            "may be filtered again and again. Raise cache_gb."
        )
    return footprint


def _tell(terminal: Terminal | JobProgress, finished: Finished, notes: Any) -> None:
    for note in notes:
        if note not in finished.notes:
            terminal.say(note)
            finished.notes.append(note)


def _run_subjects(
    context: Context,
    pool: WorkerPool,
    prepared: SurveyedData,
    footprint: Footprint,
    folder: RunFolder,
    finished: Finished,
) -> None:
    plan, progress, clock = context.plan, context.progress, context.plan.config.online.clock
    replicates = plan.config.online.chosen_fill == "replicate"
    shared: dict[str, Any] = {"replicate": replicates, "members": plan.members}
    if plan.decoder:
        shared = {"replicate": plan.settings.replicate, "members": None}
    earlier_notes, done = list(finished.notes), {}

    def keep(result: SubjectResult) -> None:
        progress.end(result.subject)
        with folder.staging() as staged:
            results_io.write_files(result, staged)
            doubts = look_at(plan, prepared, result, staged)
        notes, rows = [*result.notes, *doubts], [row | shared for row in result.results]
        # The rows come last: a subject that results.csv names has all of its files.
        folder.add(rows, result.decisions)
        done[result.subject] = result.decoder, result.validation_itr, notes
        finished.tables[result.subject] = result.tables
        _tell(progress, finished, notes)
        if rows:
            progress.detail(result.subject, _subject_line(rows[-1], clock))

    run_subjects(context, pool, prepared, footprint, keep)
    decoders, itrs, notes = zip(*(done[subject] for subject in plan.subjects), strict=True)
    finished.decoders = {s: one for s, one in zip(plan.subjects, decoders, strict=True) if one}
    finished.validation_itr = sum(itrs) / len(itrs)
    finished.notes[:] = dict.fromkeys(chain(earlier_notes, *notes))


def _subject_line(row: dict[str, Any], clock: str) -> str:
    test, figures = chance_test([row]), f"accuracy {row['accuracy']:.3f}"
    if test.beats_guessing:
        figures += f" (guessing reaches {row['chance_accuracy']:.2f} in {row['n_trials']} trials)"
    else:
        figures = f"{GUESSING} ({test}): {figures}"
    return f"{row['strategy']} {figures}, {clock} {row[clock]:.2f}"


def _sum_up(
    plan: Plan, folder: RunFolder, tracker: Tracker, terminal: Terminal, finished: Finished
) -> None:
    clock, validation_itr = plan.config.online.clock, finished.validation_itr
    means, finished.tests = strategy_means(folder.results), paired_tests(folder.results, clock)
    folder.write_tests(finished.tests)
    against_chance = chance_tests(folder.results)
    finished.guessing = guessing_note(against_chance)
    if finished.guessing:
        finished.notes.insert(0, Note(finished.guessing, "guessing"))
    tracker.log_guessing(against_chance)
    tracker.log_figures(means, finished.tests, validation_itr)
    tracker.log_trials(folder, plan.settings.classes, plan.settings.sfreq)
    stored_itr = None if plan.decoder else validation_itr
    folder.note(status="finished", validation_itr=stored_itr, **to_record(finished.notes))
    if means:
        terminal.summary(means, finished.tests, finished.guessing)
        if not (plan.decoder or plan.alignment or plan.config.online.alignment == "none"):
            terminal.say(
                "This run used no Euclidean alignment (EA), like the paper within a subject. "
                "For EA, add split=loso (the paper's EA+FRDW) or online.alignment=running."
            )
    else:
        terminal.say(f"Validation {clock}: {validation_itr:.2f}. No test trial was scored.")
