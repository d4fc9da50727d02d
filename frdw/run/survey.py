"""A job's look at its training trials: the artifact check, and what the report draws of them.

Nothing here reaches a model or a decision.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from frdw.data.keys import model_key
from frdw.data.prepared import PreparedData
from frdw.errors import FrdwError
from frdw.evaluation.diagnostics import patterns
from frdw.evaluation.diagnostics.artifacts import probe, warnings_of
from frdw.evaluation.diagnostics.epochs import Epochs
from frdw.evaluation.diagnostics.rhythms import rhythms
from frdw.evaluation.diagnostics.stored import FOLDER, Diagnostics
from frdw.evaluation.subject import SubjectResult
from frdw.notes import Note
from frdw.run.folder import RunFolder
from frdw.run.plan import Plan
from frdw.run.results_io import NoFolder
from frdw.sources.base import Recording
from frdw.storage import safe_name


class SurveyedData(PreparedData):
    """Surveys each subject's recordings while they are in memory: to read them again would cost
    a quick model's run more than the survey does."""

    def survey(self, subject: str) -> Diagnostics:
        if subject not in self._surveys and (path := self._cached_at(subject)):
            with contextlib.suppress(FrdwError):  # absent or damaged: made anew
                return Diagnostics.load(path)
        if subject not in self._surveys:
            self._prepare(subject)
        return self._surveys[subject]

    @cached_property
    def _surveys(self) -> dict[str, Diagnostics]:
        return {}

    def _cached_at(self, subject: str) -> Path | None:
        key = self._cache and model_key("survey", self.key(subject))
        return self._cache.entry("trials", f"{key}.npz") if self._cache and key else None

    def _inspect(self, subject: str, training: Sequence[Recording]) -> None:
        if subject in self._surveys:
            return
        classes, ch_names = self.settings.classes, self.settings.ch_names
        epochs = Epochs.cut(training, self.settings)
        probes = tuple(probe(epochs, ch_names))
        self._surveys[subject] = Diagnostics(
            classes, ch_names, probes, rhythms(epochs, len(classes))
        )
        path = self._cached_at(subject)
        if path:
            with contextlib.suppress(OSError):  # a full or read-only cache only costs time
                self._surveys[subject].save(path)


def look_at(
    plan: Plan, prepared: SurveyedData, result: SubjectResult, folder: RunFolder
) -> list[Note]:
    """Store what was learnt of the result's subjects, and return the artifact check's warnings."""
    at_full_length = [
        row["accuracy"] for row in result.results if row["strategy"] in ("fw", "ea_fw")
    ]
    stores, doubts = not isinstance(folder, NoFolder), []
    filters = _filters(plan, result) if stores else []
    for subject in plan.pool if plan.config.split == "pooled" else [result.subject]:
        learnt = prepared.survey(subject)
        doubts += warnings_of(subject, learnt.probes, max(at_full_length, default=None))
        if filters:
            bands = [(band.low_hz, band.high_hz) for band in plan.settings.filter.bands]
            aligned = plan.alignment is not None
            trials, n_classes = prepared.load(subject).train, len(learnt.classes)
            found = patterns.patterns(filters, trials, bands, n_classes, aligned)
            learnt = replace(learnt, patterns=found)
        if stores:
            learnt.save(folder.path / FOLDER / f"{safe_name(subject)}.npz")
    return doubts


def _filters(plan: Plan, result: SubjectResult) -> list[patterns.SpatialFilter]:
    """The spatial filters of the model that decides, which across subjects is the aligned one."""
    if result.decoder is None or plan.decoder:
        return []
    filters = []
    for part in result.decoder._classifier.parts:
        filters += patterns.predictor_filters(part.predictor, part.bands)
    strategy = "ea_frdw" if plan.kind.cross_subject and plan.alignment else "frdw"
    for component in plan.components:
        for name in (strategy, f"{strategy}_{safe_name(component.spec.name)}"):
            if name in result.weights:
                filters += patterns.network_filters(result.weights[name], component.bands)
    return filters
