"""One job: check everything, then train and test subject by subject."""

import gc
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch

from frdw.data.cache import Cache
from frdw.data.splits import split_off_validation
from frdw.data.transforms import Transforms
from frdw.decoder.streaming import Decoder
from frdw.errors import FrdwError
from frdw.evaluation.summary import paired_tests, strategy_means
from frdw.method.stopping import StoppingRule
from frdw.run import kept
from frdw.run.folder import RunFolder
from frdw.run.plan import Plan
from frdw.run.quiet import quiet_libraries
from frdw.run.subject import make_simulation, run_subject
from frdw.run.survey import SurveyedData, forget_learnt, look_at
from frdw.run.terminal import Terminal
from frdw.run.tracking import FirstPlot, make_tracker
from frdw.run.trainers import make_trainer
from frdw.run.training import Context, make_callbacks


@dataclass
class Finished:
    """What a job gives besides the rows in its RunFolder."""

    notes: list[str]
    validation_itr: float = float("nan")  # the mean over subjects
    tests: list[dict[str, Any]] = field(default_factory=list)
    decoders: dict[str, Decoder] = field(default_factory=dict)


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
    config, layout = plan.config, plan.layout
    prepared = SurveyedData(config.dataset, layout, plan.pool, plan.cut, cache, not plan.kind.tests)
    terminal.say(" ".join(f"{key}={value}" for key, value in folder.identity.items()))
    with quiet_libraries(config.threads):
        plan = _rehearsed(plan)
        finished = Finished([])
        _tell(terminal, finished, plan.notes)
        _check_data(plan, prepared, terminal, finished)
        facts = {"classes": layout.classes, "sfreq": layout.sfreq, "notes": finished.notes}
        forget_learnt(folder)
        folder.start(subjects=plan.subjects, **facts)
        tracker = make_tracker(config.logger, folder, plain, sweep)
        resume = sweep is not None if config.resume is None else config.resume
        failed = True
        try:
            _run_subjects(
                Context(plan, terminal, tracker, cache, resume), prepared, folder, finished
            )
            if not isinstance(folder, kept.NoFolder):
                tracker.log_files(first_plot)
            failed = False
        finally:
            if where := tracker.close(failed):
                terminal.say(where)
    return finished


def _rehearsed(plan: Plan) -> Plan:
    """Try every part on made-up data. Some networks know only then whether a window suits them."""
    config, fitting, errors = plan.config, [], []
    make_trainer(config.trainer, make_callbacks(config))
    for window in plan.windows:
        try:
            for component in plan.components:
                component.spec.rehearse(plan.task(component, window), config.seed)
            fitting.append(window)
        except FrdwError as error:
            errors.append(error)
    if not fitting:
        raise errors[-1]
    task = plan.task(plan.components[0], fitting[0])
    Transforms(config.aug.transforms)(*map(torch.as_tensor, task.made_up(8)))
    if rule := make_simulation(plan).own_rule:
        lengths = np.array(task.lengths)
        unsure = np.random.default_rng(0).dirichlet(np.full(task.n_classes, 99), (1, len(lengths)))
        StoppingRule(plan.min_samples, np.nan, own=rule).sure_at(unsure, lengths)
    return replace(plan, windows=tuple(fitting))


def _check_data(plan: Plan, prepared: SurveyedData, terminal: Terminal, finished: Finished) -> None:
    """Read and split all that will be needed, so that a bad file stops the job before it trains."""
    training = {s for subject in plan.subjects for s in plan.kind.sources(subject, plan.pool)}
    for subject in plan.pool:
        trials = prepared.load(subject)
        _tell(terminal, finished, trials.notes)
        if subject in training:
            validation = plan.config.dataset.validation
            split_off_validation(subject, trials.train, plan.layout.classes, validation)


def _tell(terminal: Terminal, finished: Finished, notes: Any) -> None:
    for note in notes:
        if note not in finished.notes:
            terminal.say(note)
            finished.notes.append(note)


def _run_subjects(
    context: Context, prepared: SurveyedData, folder: RunFolder, finished: Finished
) -> None:
    plan, terminal, tracker = context.plan, context.terminal, context.tracker
    clock, validation_itrs = plan.config.online.clock, []
    shared = {"replicate": plan.config.online.replicate, "members": plan.members}
    for number, subject in enumerate(plan.subjects, 1):
        if number > 1:
            gc.collect()  # a Trainer and its data refer to each other, and outlive their fold
        with terminal.subject(subject, number, len(plan.subjects)):
            outcome = run_subject(context, prepared, subject)
        kept.write_files(outcome, folder)
        doubts = look_at(plan, prepared, outcome, folder)
        # The rows come last: a subject that results.csv names has all of its files.
        folder.add([row | shared for row in outcome.results], outcome.decisions)
        if outcome.decoder is not None:
            finished.decoders[subject] = outcome.decoder
        validation_itrs.append(outcome.validation_itr)
        _tell(terminal, finished, [*outcome.notes, *doubts])
        for row in outcome.results[-1:]:
            terminal.detail(
                f"{row['strategy']} accuracy {row['accuracy']:.3f} (chance reaches "
                f"{row['chance_accuracy']:.2f} in {row['n_trials']} trials), "
                f"{clock} {row[clock]:.2f}"
            )
    validation_itr = finished.validation_itr = sum(validation_itrs) / len(validation_itrs)
    means, finished.tests = strategy_means(folder.results), paired_tests(folder.results, clock)
    folder.write_tests(finished.tests)
    tracker.log_figures(means, finished.tests, validation_itr)
    tracker.log_trials(folder, plan.layout.classes, plan.layout.sfreq)
    folder.note(status="finished", validation_itr=validation_itr, notes=finished.notes)
    if means:
        terminal.summary(means, finished.tests)
    else:
        terminal.say(f"Validation {clock}: {validation_itr:.2f}. No test trial was scored.")
