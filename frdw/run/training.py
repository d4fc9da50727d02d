"""Training for one held-out test set: fit, validate, choose the settings, retrain."""

import contextlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch

from frdw.data.datamodules import FoldData, Serving
from frdw.data.streams import OnlineTrials
from frdw.dsp.arrays import FloatArray
from frdw.evaluation.simulation import OnlineSimulation
from frdw.method import tuning
from frdw.method.stopping import StoppingRule, update_lengths
from frdw.method.table import ProbabilityTable
from frdw.models.module import Ensemble, ModelModule
from frdw.run import trainers
from frdw.run.plan import Component, Plan
from frdw.run.progress import EpochReport
from frdw.run.terminal import Terminal
from frdw.run.tracking import Tracker
from frdw.storage import code_digest, digest, read_arrays, write_arrays


@dataclass(frozen=True)
class Context:
    """What all subjects of a job share."""

    plan: Plan
    terminal: Terminal
    tracker: Tracker
    cache_dir: Path
    resume: bool


@dataclass(frozen=True)
class Trained:
    modules: tuple[ModelModule, ...]
    n_times: int
    rule: StoppingRule
    sharpness: FloatArray | None
    validation_itr: float
    notes: tuple[str, ...]


class Fold:
    """The training data for one subject's model. Test trials do not come here until it is done."""

    def __init__(self, context: Context, subject: str, data: FoldData, data_key: str) -> None:
        self._context, self._plan, self._subject = context, context.plan, subject
        self.data, self._data_key = data, data_key

    def train(self, windows: tuple[int, ...]) -> Trained:
        """The best of the windows by validation ITR; the shortest, in a tie."""
        best = max(map(self._validated, windows), key=lambda trained: trained.validation_itr)
        if self.data.cross_subject or self._plan.config.validate_only:
            return best
        pairs = zip(self._plan.components, best.modules, strict=True)
        return replace(best, modules=tuple(self._fit(c, best.n_times, done) for c, done in pairs))

    def ensemble(self, modules: tuple[ModelModule, ...]) -> Ensemble:
        return Ensemble(modules, [component.bands for component in self._plan.components])

    def simulate(
        self, modules: tuple[ModelModule, ...], trials: OnlineTrials, n_times: int
    ) -> FloatArray:
        plan = self._plan
        lengths = update_lengths(n_times, plan.step)
        simulation = OnlineSimulation(plan.cut.filter, lengths, plan.replicate)
        model = self.ensemble(modules)
        return trainers.run_simulation(model, trials, simulation, plan.config.trainer)

    def _validated(self, n_times: int) -> Trained:
        plan, online = self._plan, self._plan.config.online
        modules = tuple(self._fit(component, n_times, None) for component in plan.components)
        tables = [
            ProbabilityTable(
                self.simulate(modules, trials, n_times),
                update_lengths(n_times, plan.step),
                labels,
                np.zeros(len(labels), dtype=bool),
                plan.clock,
            )
            for trials, labels in self.data.online_validation(n_times)
        ]
        sharpness = tuning.fit_sharpness(tables, plan.min_samples) if online.calibrate else None
        tables = [tuning.calibrated(table, sharpness) for table in tables]
        rule, notes = StoppingRule(plan.min_samples, plan.tau or 0.0, online.abstain), []
        if online.accuracy is not None:
            tau, reached = tuning.tau_for_accuracy(tables, rule, online.accuracy)
            rule = replace(rule, tau=tau)
            if not reached:
                notes.append(
                    f"Subject {self._subject}: no threshold gives online.accuracy="
                    f"{online.accuracy:g} on the validation trials; {tau:g} comes nearest."
                )
        elif plan.tau is None:
            tau = tuning.tau_for_itr(tables, rule, online.clock, by_confidence=online.calibrate)
            rule = replace(rule, tau=tau)
        validation_itr = tuning.mean_score(tables, rule, online.clock)
        return Trained(modules, n_times, rule, sharpness, validation_itr, tuple(notes))

    def _fit(
        self, component: Component, n_times: int, validated: ModelModule | None
    ) -> ModelModule:
        context, config = self._context, self._plan.config
        task = self._plan.task(component, n_times)
        # Augmentations that do not draw prefixes are the same for any minimum length.
        shown = tuple(n for n in task.lengths if n >= self._plan.min_samples)
        serving = Serving(
            component.bands,
            shown if config.aug.as_online else (n_times,),
            component.spec.batch_size,
            retraining=validated is not None,
        )
        module = component.spec.build(task, config.seed)
        options = config.trainer
        if validated is not None and (n_epochs := module.repeat(validated)):
            options = options | {"max_epochs": n_epochs, "max_steps": -1}
        key = digest(
            code_digest("data", "dsp", "models", "method", "decoder", "run"),
            self._data_key,
            (component.spec, task, serving, config.aug, self.data.alignment, config.seed),
            (config.trainer, config.threads) if module.trains_by_epoch else None,
        )
        path = context.cache_dir / "models" / f"{key}.npz"
        label = self._label(component, n_times, serving.retraining)
        if context.resume:
            with contextlib.suppress(OSError, ValueError):  # absent or damaged: trained anew
                module.restore(read_arrays(path))
                context.terminal.detail(f"{label}: reused a trained model")
                return module
        context.terminal.activity(label)
        self.data.serve(serving)
        torch.manual_seed(config.seed)
        report = EpochReport(context.terminal, self._subject, label)
        trainers.fit(module, self.data, options, [report], context.tracker.logger)
        with contextlib.suppress(OSError):  # a full or read-only cache only costs time
            write_arrays(path, module.learnt())
        return module

    def _label(self, component: Component, n_times: int, retraining: bool) -> str:
        """Tells this fit from the subject's others, in the terminal and in the logged curves."""
        words = ["retrain" if retraining else "fit"]
        if self.data.cross_subject and self.data.alignment is not None:
            words.append("ea")
        if len(self._plan.components) > 1:
            words.append(component.spec.name)
        if len(self._plan.windows) > 1:
            words.append(f"n{n_times}")
        return "_".join(words)
