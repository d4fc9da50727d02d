"""One job: check everything, then train and test subject by subject."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from frdw.data.datamodules import DATAMODULES
from frdw.data.prepared import PreparedData
from frdw.errors import FrdwError
from frdw.run.folder import RunFolder
from frdw.run.outcome import Outcome
from frdw.run.plan import Plan
from frdw.run.quiet import quiet_libraries
from frdw.run.subject import run_subject, split_trials
from frdw.run.summary import paired_tests, strategy_means
from frdw.run.terminal import Terminal
from frdw.run.tracking import Tracker
from frdw.run.trainers import make_trainer
from frdw.run.training import Context


def run_job(plan: Plan, plain: dict[str, Any], folder: RunFolder, sweep: str | None) -> float:
    """Returns the mean validation ITR. `plain` is the config as given; `sweep` names its sweep."""
    config, terminal = plan.config, Terminal()
    cache_dir = config.cache_dir or Path(os.environ.get("FRDW_CACHE") or user_cache_path("frdw"))
    cache_dir = cache_dir.expanduser()
    prepared = PreparedData(config.dataset, plan.layout, plan.cut, cache_dir / "trials")
    terminal.say(" ".join(f"{key}={value}" for key, value in folder.identity.items()))
    with quiet_libraries(config.threads):
        make_trainer(config.trainer)
        plan = _with_buildable_windows(plan)
        notes = list(plan.notes)
        for note in notes:
            terminal.say(note)
        notes += _check_data(plan, prepared, terminal)
        layout = plan.layout
        folder.start(
            subjects=plan.subjects, classes=layout.classes, sfreq=layout.sfreq, notes=notes
        )
        tracker = _tracker(plan, plain, folder, sweep)
        resume = sweep is not None if config.resume is None else config.resume
        context, failed = Context(plan, terminal, tracker, cache_dir, resume), True
        try:
            validation_itr = _run_subjects(context, prepared, folder, notes)
            failed = False
        finally:
            if where := tracker.close(failed):
                terminal.say(where)
    terminal.say(f"Output: {folder.path}")
    return validation_itr


def _with_buildable_windows(plan: Plan) -> Plan:
    """Some networks know only when built whether a window suits them."""
    fitting, errors = [], []
    for window in plan.windows:
        try:
            for component in plan.components:
                component.spec.build(plan.task(component, window), plan.config.seed)
            fitting.append(window)
        except FrdwError as error:
            errors.append(error)
    if not fitting:
        raise errors[-1]
    return replace(plan, windows=tuple(fitting))


def _check_data(plan: Plan, prepared: PreparedData, terminal: Terminal) -> list[str]:
    """Read and split all that will be needed, so that a bad file stops the job before it trains."""
    sources = DATAMODULES[plan.config.split].sources
    training = {s for subject in plan.subjects for s in sources(subject, plan.layout.subjects)}
    needed = [s for s in plan.layout.subjects if s in training or s in plan.subjects]
    notes: list[str] = []
    for subject in needed:
        trials = prepared.load(subject)
        for note in trials.notes:
            if note not in notes:
                terminal.say(note)
                notes.append(note)
        if subject in training:
            split_trials(plan, subject, trials.train)
    return notes


def _tracker(plan: Plan, plain: dict[str, Any], folder: RunFolder, sweep: str | None) -> Tracker:
    if plan.config.logger.name == "csv":
        return Tracker(folder.path)
    from frdw.run.wandb_tracking import WandbTracker

    return WandbTracker(plan.config.logger, folder, plain, sweep)


def _run_subjects(
    context: Context, prepared: PreparedData, folder: RunFolder, notes: list[str]
) -> float:
    plan, terminal, tracker = context.plan, context.terminal, context.tracker
    clock, validation_itrs = plan.config.online.clock, []
    for number, subject in enumerate(plan.subjects, 1):
        with terminal.subject(subject, number, len(plan.subjects)):
            outcome = run_subject(context, prepared, subject)
        _keep(plan, folder, outcome)
        validation_itrs.append(outcome.validation_itr)
        for note in outcome.notes:
            terminal.say(note)
        notes += outcome.notes
        for row in outcome.results[-1:]:
            terminal.detail(
                f"{row['strategy']} accuracy {row['accuracy']:.3f} (chance reaches "
                f"{row['chance_accuracy']:.2f} in {row['n_trials']} trials), "
                f"{clock} {row[clock]:.2f}"
            )
    validation_itr = sum(validation_itrs) / len(validation_itrs)
    means, tests = strategy_means(folder.results), paired_tests(folder.results, clock)
    folder.write_tests(tests)
    tracker.log_figures(means, tests, validation_itr)
    tracker.log_trials(folder, plan.layout.classes, plan.layout.sfreq)
    folder.note(status="finished", validation_itr=validation_itr, notes=notes)
    if means:
        terminal.summary(means, tests)
    else:
        terminal.say(f"Validation {clock}: {validation_itr:.2f}. No test trial was scored.")
    return validation_itr


def _keep(plan: Plan, folder: RunFolder, outcome: Outcome) -> None:
    """The rows come last: a subject that results.csv names has all of its files."""
    for name, table in outcome.tables.items():
        table.save(folder.subject_path("tables", outcome.subject) / f"{name}.npz")
    if outcome.decoder is not None:
        outcome.decoder.save(folder.subject_path("decoders", outcome.subject))
    shared = {"replicate": plan.config.online.replicate, "members": plan.members}
    folder.add([row | shared for row in outcome.results], outcome.decisions)
