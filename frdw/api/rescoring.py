"""Scoring a finished run under another stopping rule, from its tables of probabilities."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from frdw.api import keywords
from frdw.conventions.schema import validated
from frdw.errors import FrdwError
from frdw.evaluation.scores import VALIDATION, FoldResult, class_counts, score_strategy
from frdw.evaluation.settings import SimulationSettings, parse_stop
from frdw.method.chance import imbalance_remark
from frdw.method.stopping import StoppingRule
from frdw.method.table import ProbabilityTable
from frdw.method.tuning import TuningResult, tune
from frdw.notes import about
from frdw.reporting.loading.runs import Run, table_file

# The keys of `online` that change no probability.
KEYS = ("tau", "min_samples", "abstain", "accuracy", "clock", "rest_s")


def online_keys(online: Any, keys: Mapping[str, Any]) -> dict[str, Any]:
    """Join `online={"tau": ...}` and `online__tau=...`."""
    if not isinstance(online, Mapping):
        raise FrdwError('online= takes a dict, as in rescore(online={"tau": 0.8}).')
    joined = dict(online)
    for key, value in keys.items():
        group, _, name = key.replace("__", ".").partition(".")
        if group != "online":
            raise FrdwError(
                f"rescore takes no {key}=. It takes stop= and online's keys, as in online__tau=0.8."
            )
        joined[name] = value
    return joined


def rescored(run: Run, online: Mapping[str, Any], stop: Any) -> Run:
    """Make the run that these changes give, in memory. `Result.rescore` describes them."""
    config = _changed_config(run, online, stop)
    given = {key: config["online"][key] for key in KEYS}
    options = validated(SimulationSettings, given | {"stop": parse_stop(config["stop"])}, "online.")
    rows, decisions = [], []
    files: dict[str, Any] = {}
    notes = [note for note in run.record.notes if note.kind not in ("guessing", "imbalance")]
    notes += options.notes
    for subject, stored in run.results.groupby("subject", sort=False):
        before = {row["strategy"]: row for row in stored.to_dict("records")}
        for dynamic in (name for name in before if name.endswith("frdw")):
            folds, tables = _folds(run, before, dynamic, options)
            files |= {table_file(subject, name): table for name, table in tables.items()}
            for name in ("fw", "fw_short", "frdw"):
                strategy = dynamic.replace("frdw", name)
                scores, trials = score_strategy(name, folds, run.record.classes)
                # Cross-validation's own figure is that of its final decoder, which left no table.
                is_known = name == "frdw" and len(folds) == 1
                scores["validation_itr"] = folds[0].tuned.validation_itr if is_known else math.nan
                rows.append(before[strategy] | scores)
                decisions += [{"subject": subject, "strategy": strategy} | row for row in trials]
            notes += [about(subject, "model", f.tuned.note) for f in folds if f.tuned.note]
        remark = imbalance_remark(class_counts(folds), rows[-1]["decision_s"])
        notes += [about(subject, "imbalance", remark)] if remark else []
    results = pd.DataFrame(rows)
    results = results.where(results.notna(), math.nan).infer_objects()
    record = replace(
        run.record,
        config=keywords.recorded(config),
        notes=tuple(dict.fromkeys(notes)),
        validation_itr=results.groupby("subject").tail(1).validation_itr.mean(),
    )
    files["decisions.csv"] = pd.DataFrame(decisions)
    return Run(None, run.name, record, results, run.modified, files)


def _changed_config(run: Run, online: Mapping[str, Any], stop: Any) -> dict[str, Any]:
    config = run.record.config
    if not config or not run.record.classes:
        raise FrdwError(f"{run.name} has no run.json, so it cannot be rescored.")
    for key in online:
        if key not in KEYS:
            raise FrdwError(
                f"online.{key} cannot be changed by rescoring, only {', '.join(KEYS)}. "
                "Run the job again with it."
            )
    if stop is None and config["stop"].get("_target_"):  # a folder never gets to name code to run
        raise FrdwError("This run had a custom stopping rule. Give that, or another, as stop=.")
    if config.get("decoder") and stop is None and "tau" not in online:
        raise FrdwError(
            "This run took its stopping rule from a saved decoder. Give a whole rule, as in "
            'rescore(online={"tau": 0.8}).'
        )
    new = keywords.compose({"online": online} | ({} if stop is None else {"stop": stop}))
    changed = {key: new["online"][key] for key in online}
    # Each of these three takes the place of the others.
    if {"tau", "accuracy"} & changed.keys() or new["stop"].get("_target_"):
        changed = {"tau": None, "accuracy": None} | changed
    stop = config["stop"] if stop is None else new["stop"]
    return config | {"online": config["online"] | changed, "stop": stop}


def _folds(
    run: Run, before: dict[str, dict[str, Any]], name: str, options: SimulationSettings
) -> tuple[list[FoldResult], dict[str, ProbabilityTable]]:
    """One subject's folds under a dynamic strategy, and its tables with the new clock."""
    subject, full = before[name]["subject"], before[name.replace("frdw", "fw")]
    tables = {}
    for each in (name, name + VALIDATION):
        table = run.table(subject, each)
        if table is not None:
            tables[each] = replace(table, clock=replace(table.clock, rest_s=options.rest_s))
    test, validation = tables.get(name), tables.get(name + VALIDATION)
    window = 0 if test is None else int(test.lengths[-1])
    if test is None or test.score(StoppingRule(window, 0.0)).accuracy != full["accuracy"]:
        raise FrdwError(
            f"Rescoring needs {table_file(subject, name)}, which in {run.name} is missing, damaged "
            "or of another run. Folds that chose different windows leave no table."
        )
    shortest = before[name]["min_samples"]
    if run.record.config["online"]["min_samples"] == "auto" and validation is not None:
        shortest = validation.lengths[0]
    if math.isnan(shortest) and options.given_min_samples is None:
        raise FrdwError("This run's folds chose different minimum lengths. Give min_samples.")
    cross_subject, n_classes = run.record.split == "loso", len(run.record.classes)
    rule = options.rule(
        options.given_min_samples or int(shortest), window, cross_subject, n_classes
    )
    if np.isnan(test.probabilities[:, np.searchsorted(test.lengths, rule.min_samples)]).all():
        raise FrdwError(f"This run classified no prefix as short as {rule.min_samples} samples.")

    trials = pd.DataFrame({"trial": 1 + np.arange(len(test.labels)), "session": math.nan})
    if run.decisions is not None:
        stored = run.decisions[
            (run.decisions.subject == subject) & (run.decisions.strategy == name)
        ]
        trials = stored if len(stored) == len(trials) else trials
    groups = np.zeros(len(trials)) if test.groups is None else test.groups
    parts, folds = [] if validation is None else validation.parts(), []
    for i, group in enumerate(np.unique(groups)):
        # A fold has its own validation trials. Across subjects, all of theirs choose together.
        tuned = _tuned(run, parts if test.groups is None else parts[i : i + 1], rule, options)
        rows = trials[groups == group]
        sessions = rows.session.to_numpy() if rows.session.notna().all() else None
        folds.append(
            FoldResult(test.select(groups == group), tuned, rows.trial.to_numpy(), sessions)
        )
    return folds, tables


def _tuned(
    run: Run, tables: list[ProbabilityTable], rule: StoppingRule, options: SimulationSettings
) -> TuningResult:
    choose_tau = options.tau == "auto" and rule.custom is None
    choose_length = options.min_samples == "auto" and rule.custom is None
    # The validation trials were stored from the run's own minimum length on.
    step = np.diff(tables[0].lengths[:2]).sum() if tables else 0
    if tables and rule.min_samples > tables[0].lengths[0] - max(step, 1):
        return tune(
            tables,
            rule,
            clock=options.clock,
            calibrate=False,
            is_calibrated=run.record.config["online"]["calibrate"],
            choose_tau=choose_tau,
            choose_length=choose_length,
            accuracy=options.accuracy,
        )
    if choose_tau or choose_length or options.accuracy or rule.can_fit:
        raise FrdwError(
            f"This rule is chosen on validation trials, and {run.name} stored none from "
            f"{rule.min_samples} samples on. Give numbers for online's tau and min_samples."
        )
    return TuningResult(rule)
