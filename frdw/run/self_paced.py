"""The subjects of a job with `recipe=self_paced`, and its summary."""

import math
import random
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from rich.table import Table

from frdw.data.self_paced import (
    LabelledWindows,
    SubjectRecordings,
    WindowData,
    load_subject,
    make_pipeline,
)
from frdw.decoder.classifier import Classifier, Part
from frdw.decoder.own_parts import CannotSave
from frdw.dsp.quality import rms_range
from frdw.errors import SignalWarning
from frdw.evaluation.self_paced import SelfPacedResult, evaluate_subject
from frdw.evaluation.settings import Stop
from frdw.evaluation.statistics import ALPHA
from frdw.method.self_paced import STRATEGY
from frdw.method.stopping import StoppingRule
from frdw.notes import Note, to_record
from frdw.run import trainers
from frdw.run.folder import CURVE_COLUMNS, SELF_PACED_MEASURES, RunFolder
from frdw.run.loggers.tracking import Tracker
from frdw.run.plan import Plan
from frdw.run.progress import EpochReport
from frdw.run.results_io import NoFolder
from frdw.run.terminal import Terminal
from frdw.run.training import Context, make_callbacks
from frdw.storage import csv_text, safe_name, write_text


def check_data(plan: Plan) -> Iterator[Note]:
    """Read every subject, so that a bad file or a lack of rest stops the job before it trains."""
    if any(getattr(each, "monitor", None) for each in make_callbacks(plan.config)):
        text = (
            "Callbacks that monitor a score have no effect: recipe=self_paced validates no epoch."
        )
        yield Note(text, "no_effect")
    for subject in plan.subjects:
        yield from _load(plan, subject).notes


def _load(plan: Plan, subject: str) -> SubjectRecordings:
    source = plan.config.dataset
    classes = source.layout(plan.pool).classes
    return load_subject(source, subject, classes, plan.settings, plan.kind.tests)


def run_subjects(context: Context, folder: RunFolder) -> list[SelfPacedResult]:
    """Train and test each subject in turn, and write its files and rows."""
    results = []
    for subject in context.plan.subjects:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SignalWarning)  # a note sums them up
            result = _run_subject(context, subject)
        context.progress.end(subject)
        if not isinstance(folder, NoFolder):
            with folder.staging() as staged:
                _write_files(result, staged)
        folder.curves[subject] = result.curve
        folder.add(result.results, result.decisions)
        for note in result.notes:
            context.progress.say(note)
        row = (result.results or [result.validation])[0]
        context.progress.detail(
            subject,
            f"{'' if result.results else 'validation '}hits {row['hits']:.2f} (shifted control "
            f"{row['shifted_hits']:.2f}), {row['false_per_min']:.1f} false commands a minute",
        )
        results.append(result)
    return results


def _run_subject(context: Context, subject: str) -> SelfPacedResult:
    plan, config, online = context.plan, context.plan.config, context.plan.config.online
    assert isinstance(online.stop, Stop)
    tau = online.tau if isinstance(online.tau, float) else math.nan
    rule = StoppingRule(plan.settings.window_samples, tau, streak=online.stop.streak)
    recordings = _load(plan, subject)
    pipeline, notes = make_pipeline(subject, recordings.train, plan.settings, plan.alignment)
    result = evaluate_subject(
        subject,
        recordings.train,
        recordings.test,
        pipeline,
        partial(_fit, context, subject, rule),
        rule,
        n_folds=config.folds,
        false_per_min=online.false_per_min,
        validate_only=config.validate_only,
    )
    result.notes[:0] = notes
    return result


def _fit(
    context: Context, subject: str, rule: StoppingRule, windows: LabelledWindows, name: str
) -> Classifier:
    """Each of the job's models on its own bands, in the form in which a Decoder runs it."""
    plan, config, settings = context.plan, context.plan.config, context.plan.settings
    parts = []
    for component in plan.components:
        spec, bands = component.spec, component.bands
        label = f"{name}_{safe_name(spec.name)}" if len(plan.components) > 1 else name
        context.progress.activity(subject, label)
        task = replace(plan.task(component, settings), lengths=settings.classified_lengths)
        module = spec.build(task, config.seed)
        for seed in (torch.manual_seed, np.random.seed, random.seed):
            seed(config.seed)
        callbacks = [each for each in make_callbacks(config) if not getattr(each, "monitor", None)]
        callbacks.append(EpochReport(context.progress, subject, label))
        data = WindowData(windows, settings, bands, config.aug, spec.batch_size, config.seed)
        logger = context.tracker.for_fit(f"{safe_name(subject)}/{label}")
        trainers.fit_without_validation(module, data, plan.trainer, callbacks, logger)
        parts += [Part(part.predictor, bands) for part in module.frozen_parts(task)]
    return Classifier(tuple(parts), rule, None, rms_range(float(np.median(windows.sizes))))


def _write_files(result: SelfPacedResult, folder: RunFolder) -> None:
    if result.curve:
        path = folder.subject_path("tables", result.subject) / "thresholds.csv"
        write_text(path, csv_text(CURVE_COLUMNS, result.curve))
    try:
        if result.decoder is not None:
            result.decoder.save(folder.subject_path("decoders", result.subject))
    except CannotSave as error:
        result.notes.append(Note(f"No decoder is saved, though the scores stand. {error}", "model"))


def sum_up(
    results: list[SelfPacedResult],
    notes: list[Note],
    folder: RunFolder,
    tracker: Tracker,
    terminal: Terminal,
) -> dict[str, Any]:
    """Log and print the means over subjects, and return the fields of the job's `Finished`."""
    notes = list(dict.fromkeys([*notes, *(note for each in results for note in each.notes)]))
    validation = {key: _mean([r.validation[key] for r in results]) for key in SELF_PACED_MEASURES}
    means = {key: _mean([row[key] for row in folder.results]) for key in SELF_PACED_MEASURES}
    doubted = [row["subject"] for row in folder.results if row["shifted_p"] > ALPHA]
    guessing = None
    if doubted:
        guessing = (
            f"The hits of subject{'s' if doubted[1:] else ''} {', '.join(doubted)} cannot be told "
            "from those of the same commands at other times (the shifted control)."
        )
        notes.insert(0, Note(guessing, "guessing"))
    figures = {f"val/{key}": value for key, value in validation.items()}
    figures |= {f"test/{STRATEGY}/{key}": value for key, value in means.items()}
    if tracker.logger:
        tracker.logger.log_metrics({k: v for k, v in figures.items() if not math.isnan(v)})
    tracker.log_trials(folder, (), math.nan)
    folder.note(status="finished", validation_hits=validation["hits"], **to_record(notes))
    table = Table("", box=None, pad_edge=False)
    for key in SELF_PACED_MEASURES:
        table.add_column(key, justify="right")
    for name, row in {
        "validation": validation,
        **({"test": means} if folder.results else {}),
    }.items():
        table.add_row(
            name, *("" if math.isnan(value) else f"{value:.2f}" for value in row.values())
        )
    terminal.console.print("", table, "")
    if guessing:
        terminal.say(guessing)
    decoders = {result.subject: result.decoder for result in results if result.decoder}
    return {
        "notes": notes,
        "validation_hits": validation["hits"],
        "guessing": guessing,
        "decoders": decoders,
    }


def _mean(values: list[float]) -> float:
    """Of those that are defined."""
    defined = [value for value in values if not math.isnan(value)]
    return sum(defined) / len(defined) if defined else math.nan
