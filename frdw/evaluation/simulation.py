"""The online simulation, as a Lightning callback."""

import math
import warnings
from dataclasses import replace
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer

from frdw.conventions.schema import validated
from frdw.data.datamodules import FoldData
from frdw.decoder.streaming import Decoder
from frdw.errors import FrdwError
from frdw.evaluation.fold import tune
from frdw.evaluation.settings import SimulationSettings, parse_stop
from frdw.evaluation.subject import SubjectResult, evaluate_subject
from frdw.evaluation.summary import MEASURES
from frdw.method.fill import Fill
from frdw.method.tuning import TuningResult
from frdw.models.module import supply_steps
from frdw.models.network_module import as_model


class OnlineSimulation(Callback):
    """Plays the test trials to a model as they would arrive, aligns them, stops, and scores.

    `trainer.test(module, data)` logs `test/STRATEGY/MEASURE`, such as `test/frdw/itr`, for `fw`,
    `fw_short` and `frdw`, and across subjects also for `ea_fw`, `ea_fw_short` and `ea_frdw`.
    Every validation logs `val/itr`, also during `fit`. Whatever is chosen is chosen on validation
    trials. With the DataModule's `calibration`, a copy of the model first learns from those trials.

    The module needs only a `forward` that gives logits. Once this callback has seen it in `fit`, it
    needs no `validation_step` or `test_step`.

    Parameters
    ----------
    stop : str, dict or callable, optional
        "threshold" (the default), "margin", "streak" or `{"name": "streak", "updates": 2}`. Or a
        custom `rule(probabilities, lengths) -> bool`, which is shown one trial's updates so far,
        (n_updates, n_classes) and (n_updates,).
    unaligned : LightningModule, optional
        Across subjects, Algorithm 2's second model, fitted on `data.but(alignment=None)`. Unset,
        the tested module stands in for it, behind the training subjects' mean reference.
    **settings
        `tau`, `min_samples`, `accuracy`, `calibrate`, `abstain`, `adapt`, `fill`, `replicate`,
        `clock`, `rest_s` and `timed_trials`, as under the config's `online`. Unset, `fill` and
        `min_samples` are the DataModule's.

    Attributes
    ----------
    outcome : object or None
        After `test`: its `results` and `decisions` are the rows of the CSV files, and its `notes`
        say what else there is to know.

    Examples
    --------
    >>> data = frdw.WithinSubject(frdw.dataset("synthetic"), subject=1, aug="none")
    >>> module = frdw.make_module("csp_svm", data)
    >>> Trainer(barebones=True).fit(module, data)
    >>> trainer = Trainer(enable_progress_bar=False, callbacks=[frdw.OnlineSimulation(tau=0.8)])
    >>> trainer.test(module, data, verbose=False)[0]["test/frdw/accuracy"] > 0.5
    True
    """

    def __init__(
        self, *, stop: Any = None, unaligned: LightningModule | None = None, **settings: Any
    ) -> None:
        given = settings | {"stop": parse_stop(stop)}
        self.settings: SimulationSettings = validated(SimulationSettings, given, "online.")
        self._has_fill = "fill" in settings or not self.settings.replicate
        self.unaligned = unaligned
        self.tuned: TuningResult | None = None  # what the last `validate` or `test` chose
        self.outcome: SubjectResult | None = None
        self._tuned_on: tuple[Any, ...] = ()
        for note in self.settings.notes:
            warnings.warn(str(note), stacklevel=2)

    @property
    def decoder(self) -> Decoder:
        """After `test`, the Decoder that decides as the simulation did."""
        if self.outcome is None or self.outcome.decoder is None:
            raise FrdwError("There is no decoder yet. Call trainer.test first.")
        return self.outcome.decoder

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        supply_steps(pl_module)

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        has_trials = isinstance(getattr(trainer, "datamodule", None), FoldData)
        if trainer.state.fn == "validate":
            pl_module.log("val/itr", self._tune(pl_module, self._data(trainer)).validation_itr)
        elif has_trials and not trainer.sanity_checking:
            tuned = tune(as_model(pl_module), self._data(trainer), self.settings)
            pl_module.log("val/itr", tuned.validation_itr)

    def on_test_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._data(trainer)

    def on_test_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        data, tuned = self._data(trainer), self.tuned
        # A retrained model has no validation trials, and takes over what was chosen before.
        if not (tuned and data.options.retrain and self._tuned_on == _trials_of(data)):
            tuned = self._tune(pl_module, data)
        unaligned = as_model(self.unaligned.to(pl_module.device)) if self.unaligned else None
        with torch.inference_mode(False):  # an adapter trains its copy of the model
            model = as_model(pl_module)
            self.outcome = evaluate_subject(model, data, tuned, self.settings, unaligned)
        for note in self.outcome.notes:
            warnings.warn(str(note), stacklevel=1)
        for row in self.outcome.results:
            for name in MEASURES:
                if not math.isnan(row[name]):
                    pl_module.log(f"test/{row['strategy']}/{name}", row[name])

    def _tune(self, module: LightningModule, data: FoldData) -> TuningResult:
        self.tuned, self._tuned_on = tune(as_model(module), data, self.settings), _trials_of(data)
        return self.tuned

    def _data(self, trainer: Trainer) -> FoldData:
        """The Trainer's DataModule, under those of this callback's settings that bear on it."""
        data, given = getattr(trainer, "datamodule", None), self.settings
        if not isinstance(data, FoldData):
            raise FrdwError(
                "OnlineSimulation needs unfiltered trials in their order, which a loader of "
                "windows does not have. Give the Trainer a frdw.WithinSubject or "
                "frdw.LeaveOneSubjectOut; frdw.from_arrays makes a dataset of arrays."
            )
        shortest = min(given.given_min_samples or data.n_times, data.settings.min_samples)
        fill = Fill.chosen(given.chosen_fill) if self._has_fill else data.settings.fill
        return data.with_settings(
            replace(data.settings, min_samples=shortest, fill=fill, rest_s=given.rest_s)
        )


def _trials_of(data: FoldData) -> tuple[Any, ...]:
    """What must be the same for a tuning to hold."""
    settings = data.settings
    timing = settings.window_samples, settings.step_samples, settings.min_samples
    trial = settings.start_samples, settings.filter, settings.preprocessing, settings.fill.name
    return data.prepared.key(data.subject), data.split, data.alignment, data.bands, timing, trial
