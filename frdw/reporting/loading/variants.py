"""Runs with equal settings as one variant, whose seeds are averaged within each subject."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from frdw.evaluation.summary import by_subject, summarize
from frdw.reporting import wording
from frdw.reporting.loading.runs import Run
from frdw.reporting.loading.settings import (
    Settings,
    data_marks,
    name_of,
    settings_of,
    without,
)
from frdw.reporting.wording import count, known_first, listed, natural_order

Repeat = tuple[str, str]  # a subject and a seed


@dataclass(frozen=True, eq=False)
class Variant:
    """One experiment: the runs that differ at most in their subjects and seed."""

    name: str
    changes: str  # the settings that are not its recipe's, model's or augmentation's defaults
    settings: Settings
    runs: tuple[Run, ...]
    repeats: dict[Repeat, list[Run]]  # the runs that hold each one's figures; the first counts
    gaps: tuple[Repeat, ...]  # what some run planned and none delivered
    coverage: str  # the gaps in words

    @cached_property
    def results(self) -> pd.DataFrame:
        """The rows of results.csv: one for each subject, seed and strategy."""
        return self._rows({repeat: runs[0] for repeat, runs in self.repeats.items()}, "results")

    @cached_property
    def decisions(self) -> pd.DataFrame | None:
        """The rows of decisions.csv, with their `seed`. None unless all of them are there."""
        holders = {
            repeat: run
            for repeat, runs in self.repeats.items()
            for run in runs
            if run.decisions is not None
        }
        return self._rows(holders, "decisions") if len(holders) == len(self.repeats) else None

    def _rows(self, holders: dict[Repeat, Run], which: str) -> pd.DataFrame:
        parts = []
        for run in dict.fromkeys(holders.values()):
            rows = getattr(run, which)
            subjects = [subject for (subject, _), holder in holders.items() if holder is run]
            parts.append(rows[rows.subject.isin(subjects)].assign(seed=run.record.seed))
        return pd.concat(parts, ignore_index=True)

    @cached_property
    def trials(self) -> pd.DataFrame | None:
        """The saved decoder's decisions, if they and the classes are on record."""
        rows = self.decisions if self.classes else None
        return None if rows is None else rows[rows.strategy == self.strategy]

    @cached_property
    def _test_labels(self) -> dict[str, tuple[str, ...]]:
        if self.decisions is None or "trial" not in self.decisions or self.runs[0].is_self_paced:
            return {}
        trials = self.decisions.drop_duplicates(["subject", "trial"]).sort_values("trial")
        return {subject: tuple(rows.label) for subject, rows in trials.groupby("subject")}

    def has_other_labels(self, other: "Variant") -> bool:
        """Whether their decisions show that a subject of both was tested on different trials."""
        theirs = other._test_labels
        return any(theirs.get(subject, own) != own for subject, own in self._test_labels.items())

    def has_other_rest(self, other: "Variant") -> bool:
        """Whether "itr_with_rest" charges them different pauses."""
        return len({v.settings.get("online.rest_s") for v in (self, other)} - {None}) > 1

    @cached_property
    def by_subject(self) -> dict[str, pd.DataFrame]:
        """For each strategy, a row for each subject."""
        scores = by_subject(self.results)
        return {name: scores.loc[name].reindex(self.subjects) for name in scores.index.unique(0)}

    @cached_property
    def summary(self) -> pd.DataFrame:
        return summarize(self.results)

    def scores(self, measure: str, strategy: str | None = None) -> pd.Series:
        """Each subject's, with the seeds averaged. The default strategy is the saved decoder's."""
        return self.by_subject[strategy or self.strategy][measure]

    def mean(self, measure: str, strategy: str | None = None) -> float:
        return float(self.scores(measure, strategy).mean())

    def only(self, repeats: Iterable[Repeat]) -> "Variant":
        """Cut down to these subjects and seeds."""
        kept = {repeat: self.repeats[repeat] for repeat in repeats if repeat in self.repeats}
        return self if len(kept) == len(self.repeats) else replace(self, repeats=kept)

    @cached_property
    def subjects(self) -> list[str]:
        return sorted({subject for subject, _ in self.repeats}, key=natural_order)

    @property
    def seeds(self) -> list[str]:
        return sorted({seed for _, seed in self.repeats}, key=natural_order)

    @property
    def classes(self) -> tuple[str, ...]:
        return self.runs[0].record.classes

    @cached_property
    def strategies(self) -> list[str]:
        """Those of results.csv."""
        return self.results.strategy.unique().tolist()

    @property
    def dynamic(self) -> list[str]:
        """The strategies that have a table of probabilities."""
        return [name for name in self.strategies if name.endswith("frdw")]

    @property
    def strategy(self) -> str:
        """That of the saved decoder."""
        return self.dynamic[-1]

    @property
    def clock(self) -> str:
        return self.settings.get("online.clock", "itr")

    @property
    def stops_at_tau(self) -> bool:
        return self.settings.get("stop.name", "threshold") == "threshold"

    @property
    def strict(self) -> bool:
        """Whether a decision rests on its window's samples alone, as in the paper."""
        if self.transferred:
            return all(run.record.decoder_is_strict for run in self.runs)
        causal, restart = (self.settings.get(f"filter.{key}") for key in ("causal", "restart"))
        runs_on = {"preprocess.notch", "preprocess.sfreq"} & self.settings.keys()
        return not runs_on and (causal != "true" or restart == "true")

    @property
    def calibrated(self) -> bool:
        """Whether it learnt from the labels of test trials."""
        return self.settings.get("calibration", "0") != "0"

    @property
    def continual(self) -> bool:
        """Whether it learnt from each test trial, after scoring it."""
        return self.settings.get("calibration") == "continual"

    @property
    def transferred(self) -> bool:
        """Whether it scored a saved decoder, and trained nothing."""
        return "decoder" in self.settings

    @property
    def unscored(self) -> int:
        """How many first test trials its figures leave out."""
        values = (self.settings.get(key, "0") for key in ("calibration", "score_after"))
        return max(int(value) if value.isdecimal() else 0 for value in values)

    @property
    def training(self) -> str:
        """What it was allowed, for a model that trains by epochs."""
        return ", ".join(self.training_by_key.values())

    @cached_property
    def training_by_key(self) -> dict[str, str]:
        settings = self.settings
        if "trainer.max_epochs" not in settings:
            return {}
        members = self.results.members.mean() if "members" in self.results else math.nan
        parts = {} if math.isnan(members) else {"model.members": count(round(members), "member")}
        parts["trainer.max_epochs"] = f"max {settings['trainer.max_epochs']} epochs"
        if settings.get("trainer.max_steps", "-1") != "-1":
            parts["trainer.max_steps"] = f"max {settings['trainer.max_steps']} steps"
        key = "trainer.limit_train_batches"
        if key in settings:
            parts[key] = f"batch limit {settings[key]}"
        return parts

    def notes(self, kind: str) -> list[Any]:
        """Its runs' notes of one kind, on the subjects that it has."""
        notes = (note for runs in self.repeats.values() for note in runs[0].record.notes)
        found = (note for note in notes if note.kind == kind and note.subject in self.subjects)
        return list(dict.fromkeys(found))

    @property
    def noted_guessing(self) -> str | None:
        """What its runs said of scores that cannot be told from guessing."""
        notes = (note for run in self.runs for note in run.record.notes if note.kind == "guessing")
        return " ".join(dict.fromkeys(notes)) or None

    @cached_property
    def remarks(self) -> list[str]:
        """In a few words each, why its figures cannot be taken as they stand."""
        remarks = {
            self.coverage: bool(self.gaps),
            f"frdw {self.settings.get('frdw')}: run it again": "frdw" in self.settings,
            "not strict": not self.strict and not self.runs[0].is_self_paced,
            "calibrated": self.calibrated and not self.continual,
            "continual": self.continual,
            "transferred": self.transferred,
            "unequal classes": bool(self.notes("imbalance")),
        }
        return [remark for remark, applies in remarks.items() if applies]

    @property
    def label(self) -> str:
        """The name, with the remarks."""
        return f"{self.name} ({'; '.join(self.remarks)})" if self.remarks else self.name


def make_variants(runs: Iterable[Run], self_paced: bool = False) -> list[Variant]:
    """Group the runs that scored test trials, in the order of the paper's tables.

    It takes either the cued runs or the self-paced ones, whose variants have no strategies or ITR.
    """
    grouped: dict[Any, list[Run]] = defaultdict(list)
    tested = [run for run in runs if run.tested and run.is_self_paced == self_paced]
    marks = data_marks(tested)
    for run in tested:
        if run.subjects:
            grouped[without(settings_of(run) | marks[run]), run.record.classes].append(run)
    for run in tested:
        if not run.subjects:  # its defaults are not on record, so it joins what it could have been
            for (key, _), members in grouped.items():
                if any(settings_of(run, like) | marks[run] == dict(key) for like in members):
                    members.append(run)
    return sorted((_variant(dict(key), runs) for (key, _), runs in grouped.items()), key=_order)


def _variant(settings: Settings, runs: list[Run]) -> Variant:
    repeats: dict[Repeat, list[Run]] = {}
    for run in sorted(runs, key=lambda run: -run.modified):
        for subject in run.subjects:
            holders = repeats.setdefault((subject, str(run.record.seed)), [])
            if not holders or _agree(run, holders[0], subject):
                holders.append(run)
            else:
                run.warn(
                    f"{holders[0].name} has the same settings and seed but other figures, so the "
                    "data, the code or the machine differed. Of a subject in both, only the newer, "
                    f"{holders[0].name}, counts."
                )
    for holders in repeats.values():  # they differ in their timings alone
        holders.sort(key=lambda run: -run.record.config.get("online", {}).get("timed_trials", 0))
    planned = {(subject, str(run.record.seed)) for run in runs for subject in run.lacking}
    gaps = tuple(sorted(planned - repeats.keys()))
    n_done, n_planned = len(dict(list(repeats))), len(dict([*repeats, *gaps]))
    coverage = f"incomplete: {n_done} of {n_planned} subjects"
    if n_done == n_planned:
        coverage = f"incomplete: seed {listed(sorted({s for _, s in gaps}, key=natural_order))}"
    name, changes = min((name_of(run, settings) for run in runs), key=lambda pair: len(pair[0]))
    return Variant(name, changes, settings, tuple(runs), repeats, gaps, coverage if gaps else "")


def _agree(first: Run, second: Run, subject: str) -> bool:
    scores = ["hits", "n_commands"] if first.is_self_paced else ["accuracy", "decision_s"]
    a, b = (run.results.loc[run.results.subject == subject, scores] for run in (first, second))
    return a.shape == b.shape and np.allclose(a, b, rtol=1e-9, atol=0)


def _order(variant: Variant) -> tuple:
    settings = variant.settings
    return (
        known_first(settings["recipe"], ["paper"]),
        known_first(settings["model"], wording.MODELS),
        known_first(settings["aug"], wording.AUGS),
        natural_order(variant.changes),
    )
