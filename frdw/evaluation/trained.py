"""A trained model with the data that it was trained on: validating, testing and freezing it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from frdw.data.datamodules import FoldData
from frdw.decoder.classifier import Classifier, Part
from frdw.dsp.arrays import IntArray
from frdw.dsp.quality import ANY_SCALE, RmsRange
from frdw.errors import FrdwError
from frdw.evaluation.batches import depends_on_batch
from frdw.evaluation.outcome import Played
from frdw.evaluation.settings import SimulationSettings, Stop
from frdw.evaluation.tabulation import tabulate
from frdw.method import paper
from frdw.method.fill import Fill
from frdw.method.pipeline import Pipeline
from frdw.method.settings import Settings
from frdw.method.stopping import CustomRule, StoppingRule, margin_at
from frdw.method.table import ProbabilityTable
from frdw.method.trials import Trials
from frdw.method.tuning import TuningResult, calibrated, tune
from frdw.models.module import ModelModule
from frdw.models.task import Task


@dataclass(frozen=True)
class Trained:
    model: ModelModule
    data: FoldData
    settings: SimulationSettings
    stop: Stop | CustomRule

    def tune(self) -> TuningResult:
        """Settle the calibration and the stopping rule, on validation trials only."""
        data, settings, rule = self.data, self.settings, self._given_rule()
        choose_tau = settings.tau == "auto" and rule.own is None
        choose_length = settings.min_samples == "auto" and rule.own is None
        if data.options.retrain:
            if choose_tau or choose_length or settings.calibrate or settings.accuracy is not None:
                raise FrdwError(
                    "With retrain=True no trial is left to calibrate or to choose a rule on. Call "
                    "trainer.validate with this OnlineSimulation before retraining."
                )
            return TuningResult(rule)
        tables = [
            self._table(self.pipeline(), trials)[0]
            for trials in data.training_set.online_validation(data.alignment, data.settings)
        ]
        return tune(
            tables,
            rule,
            clock=settings.clock,
            calibrate=settings.calibrate,
            choose_tau=choose_tau,
            choose_length=choose_length,
            accuracy=settings.accuracy,
        )

    def adapted(self, fixed: bool = False) -> "Trained":
        """After the data's calibration trials, if it has any. The rule stays as it was chosen."""
        if not (self.data.tests and self.data.options.calibration):
            return self
        self.data.scored_trials()  # or it is refused before the work
        lessons = self.data.lessons(self.pipeline(fixed))
        return replace(self, model=self.model.adapted(lessons, self.data)) if lessons else self

    def play(self, tuned: TuningResult, fixed: bool = False) -> Played:
        data = self.data
        pipeline, scale = self.pipeline(fixed), data.training_set.rms_range(data.alignment)
        trials = pipeline.follow(data.test_trials)
        table, faults = self._table(pipeline, trials, scale)
        table, scored = calibrated(table, tuned.inverse_temperature), data.scored_trials()
        numbers = np.cumsum(data.test_trials.scored.astype(np.int64))
        return Played(table.select(scored), tuned, numbers[scored], faults[scored], table)

    def classifier(self, tuned: TuningResult) -> Classifier:
        inverse_temperature = (
            None if tuned.inverse_temperature is None else tuple(tuned.inverse_temperature.tolist())
        )
        scale = self.data.training_set.rms_range(self.data.alignment)
        return Classifier(self._parts, tuned.rule, inverse_temperature, scale)

    def description(self) -> Settings:
        data, settings = self.data, self.settings
        return replace(
            data.settings,
            min_samples=min(settings.given_min_samples or data.min_samples, data.min_samples),
            fill=Fill("replicate" if settings.replicate else "none"),
            rest_s=settings.rest_s,
        )

    def pipeline(self, fixed: bool = False) -> Pipeline:
        return self.data.pipeline(fixed, self.description())

    @cached_property
    def depends_on_batch(self) -> bool:
        return depends_on_batch(self.model, self.data)

    @cached_property
    def _parts(self) -> tuple[Part, ...]:
        parts = self.model.frozen_parts(Task.of(self.data), not self.settings.replicate)
        return tuple(replace(p, bands=tuple(self.data.bands[b] for b in p.bands)) for p in parts)

    def _given_rule(self) -> StoppingRule:
        data, settings = self.data, self.settings
        shortest = settings.given_min_samples or data.min_samples
        if shortest > data.n_times:
            raise FrdwError(f"min_samples={shortest} is more than the window's {data.n_times}.")
        alignment, first = data.alignment, data.lengths[data.lengths >= shortest][0]
        if alignment and alignment.mode == "running" and first < data.shown_lengths[0]:
            raise FrdwError(
                f"The running alignment takes {data.shown_lengths[0]} samples of each trial, so "
                f"no trial may stop before that. Give min_samples={shortest} to the DataModule."
            )
        if not isinstance(stop := self.stop, Stop):
            return StoppingRule(shortest, math.nan, settings.abstain, stop)
        _, tau = paper.stopping_constants(data.kind.cross_subject, data.n_outputs)
        if margin := stop.name == "margin":
            tau = margin_at(tau, data.n_outputs)
        tau = settings.tau if isinstance(settings.tau, float) else tau
        return StoppingRule(shortest, tau, settings.abstain, margin=margin, streak=stop.streak)

    def _table(
        self, pipeline: Pipeline, trials: Trials, scale: RmsRange = ANY_SCALE
    ) -> tuple[ProbabilityTable, IntArray]:
        settings = pipeline.settings
        probabilities, faults = tabulate(
            self.model, self.data.bands, pipeline, trials, scale, self.depends_on_batch
        )
        waiting = np.zeros(len(trials), bool) if trials.warming_up is None else trials.warming_up
        table = ProbabilityTable(
            probabilities, settings.lengths, trials.labels, waiting, settings.clock
        )
        return table, faults
