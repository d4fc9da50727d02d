"""A trained model with the data that it was trained on: validating, testing and freezing it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from frdw.data.datamodules import FoldData
from frdw.decoder.classifier import Classifier, Part
from frdw.decoder.description import Description
from frdw.dsp.arrays import BoolArray, IntArray
from frdw.errors import FrdwError
from frdw.evaluation.filling import quickest_fill
from frdw.evaluation.outcome import Played
from frdw.evaluation.settings import SimulationSettings, Stop
from frdw.method import paper
from frdw.method.stopping import OwnRule, StoppingRule, margin_at
from frdw.method.table import OnlineTrials, ProbabilityTable, tabulate
from frdw.method.tuning import Tuned, calibrated, tune
from frdw.models.module import ModelModule
from frdw.models.task import Task


@dataclass(frozen=True)
class Trained:
    model: ModelModule
    data: FoldData
    settings: SimulationSettings
    stop: Stop | OwnRule

    def tune(self) -> Tuned:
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
            return Tuned(rule)
        tables = [
            self._table(trials, labels, np.zeros(len(labels), dtype=bool))
            for trials, labels in data.training_set.online_validation(data.alignment)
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

    def taught(self, fixed: bool = False) -> "Trained":
        """After the data's calibration trials, if it has any. The rule stays as it was chosen."""
        if not (self.data.tests and self.data.options.calibration):
            return self
        self.data.scored_trials()  # or it is refused before the work
        lessons, _ = self.data.lessons(fixed)
        return replace(self, model=self.model.taught(lessons, self.data)) if lessons else self

    def play(self, tuned: Tuned, fixed: bool = False) -> Played:
        data = self.data
        table = calibrated(self._table(*data.online_test(fixed)), tuned.sharpness)
        numbers = np.cumsum(data.test_trials.scored.astype(np.int64))
        return Played(table, tuned, numbers[data.scored_trials()])

    def classifier(self, tuned: Tuned) -> Classifier:
        sharpness = None if tuned.sharpness is None else tuple(tuned.sharpness.tolist())
        scale = self.data.training_set.rms_range(self.data.alignment)
        return Classifier(self._parts, tuned.rule, sharpness, scale)

    def description(self) -> Description:
        data = self.data
        return Description(
            classes=data.classes,
            ch_names=data.layout.ch_names,
            sfreq=data.sfreq,
            markers=data.prepared.source.markers(),
            filter=data.design,
            start_samples=data.prepared.cut.start_samples,
            window_samples=data.n_times,
            step_samples=data.step,
            trial_samples=data.prepared.cut.n_samples,
            replicate=self.settings.replicate,
            rest_s=self.settings.rest_s,
        )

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
        if alignment and alignment.mode == "running" and first < alignment.n_samples:
            raise FrdwError(
                f"The running alignment takes {alignment.n_samples} samples of each trial, so no "
                f"trial may stop before that. Give min_samples={shortest} to the DataModule."
            )
        if not isinstance(stop := self.stop, Stop):
            return StoppingRule(shortest, math.nan, settings.abstain, stop)
        _, tau = paper.stopping_constants(data.kind.cross_subject, data.n_outputs)
        if margin := stop.name == "margin":
            tau = margin_at(tau, data.n_outputs)
        tau = settings.tau if isinstance(settings.tau, float) else tau
        return StoppingRule(shortest, tau, settings.abstain, margin=margin, streak=stop.streak)

    def _table(
        self, trials: OnlineTrials, labels: IntArray, waiting: BoolArray
    ) -> ProbabilityTable:
        data = self.data
        fill = quickest_fill(self.model, data.design, data.bands, self.settings.replicate)
        probabilities = tabulate(fill, trials, data.lengths)
        if probabilities.shape[-1] != data.n_outputs:
            raise FrdwError(
                f"The model scores {probabilities.shape[-1]} classes, and the data have "
                f"{data.n_outputs}: {', '.join(data.classes)}."
            )
        clock = data.clock(self.settings.rest_s)
        return ProbabilityTable(probabilities, data.lengths, labels, waiting, clock)
