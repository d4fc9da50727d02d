"""The online simulation, as a Lightning callback."""

import math
from collections.abc import Sequence
from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer

from frdw.conventions.schema import validated
from frdw.data.datamodules import FoldData
from frdw.decoder.streaming import Decoder
from frdw.errors import FrdwError
from frdw.evaluation.batches import BATCH_NOTE
from frdw.evaluation.faults import fault_notes
from frdw.evaluation.outcome import Outcome, Played
from frdw.evaluation.replay import replay
from frdw.evaluation.settings import SimulationSettings, Stop, parse_stop
from frdw.evaluation.summary import MEASURES
from frdw.evaluation.trained import Trained
from frdw.method.calibration import CalibrationTrial
from frdw.method.stopping import CustomRule
from frdw.method.tuning import TuningResult
from frdw.models.module import ModelModule
from frdw.models.network_module import NetworkModule


class OnlineSimulation(Callback):
    """Plays the test trials to a model as they would arrive, aligns them, stops, and scores.

    `trainer.test(module, data)` logs `test/STRATEGY/MEASURE`, such as `test/frdw/itr`, for `fw`,
    `fw_short` and `frdw`, and across subjects also for `ea_fw`, `ea_fw_short` and `ea_frdw`.
    Afterwards `decoder` is the Decoder that decides the same, and `outcome` has each trial.
    `trainer.validate` logs `val/itr`. Whatever is chosen is chosen on validation trials.
    With the DataModule's `calibration`, a copy of the model first learns from those test trials.

    Parameters
    ----------
    stop : str, dict or callable, optional
        "threshold" (the default), "margin", "streak" or `{"name": "streak", "updates": 2}`. Or a
        rule of one's own, `rule(probabilities, lengths) -> bool`, which is shown one trial's
        updates so far, (n_updates, n_classes) and (n_updates,).
    unaligned : LightningModule, optional
        Across subjects, Algorithm 2's second model, fitted on `data.but(alignment=None)`. Unset,
        the tested module stands in for it, behind the training subjects' mean reference.
    **settings
        `tau`, `min_samples`, `accuracy`, `calibrate`, `abstain`, `replicate`, `clock`, `rest_s` and
        `timed_trials`, as under the config's `online`.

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
        self.settings: SimulationSettings = validated(SimulationSettings, settings, "online.")
        chosen = parse_stop(stop)
        self._stop: Stop | CustomRule = (
            chosen if isinstance(chosen, Stop) else chosen.make_function()
        )
        self.own_rule = None if isinstance(self._stop, Stop) else self._stop
        if self.own_rule is not None:
            self.settings.check_own_rule()
        self.unaligned = unaligned
        self.tuned: TuningResult | None = None  # what the last validation settled
        self.outcome: Outcome | None = None
        self._validated: LightningModule | None = None

    @property
    def decoder(self) -> Decoder:
        if self.outcome is None or self.outcome.decoder is None:
            raise FrdwError("There is no decoder yet. Call trainer.test first.")
        return self.outcome.decoder

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._validated = None

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.state.fn == "validate":
            self.tuned = self._trained(pl_module, _data_of(trainer)).tune()
            self._validated = pl_module
            pl_module.log("val/itr", self.tuned.validation_itr)

    def on_test_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        _data_of(trainer)
        if trainer.ckpt_path is not None:  # other weights than were validated
            self._validated = None

    def on_test_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        for row in self.conclude(pl_module, _data_of(trainer)).results:
            for name in MEASURES:
                if not math.isnan(row[name]):
                    pl_module.log(f"test/{row['strategy']}/{name}", row[name])

    def play(self, module: LightningModule, data: FoldData) -> Played:
        """One fold of a cross-validation: its test trials, and no decoder."""
        main = self._trained(module, data)
        return main.play(self._tuned(main, module))

    def conclude(
        self, module: LightningModule, data: FoldData, folds: Sequence[Played] = ()
    ) -> Outcome:
        """Make the decoder, and score the data's test trials if it has any, or else `folds`."""
        trained = self._trained(module, data)
        tuned, main = self._tuned(trained, module), trained.adapted()
        outcome = self.outcome = Outcome.begun(data.subject, tuned)
        outcome.remark(data.order_note())
        for split in data.training_set.splits:
            for note in split.notes:
                outcome.remark(note)
        if main.depends_on_batch:
            outcome.remark(BATCH_NOTE)
        pipeline, classifier = main.pipeline(), main.classifier(tuned)
        aligner, calibration = pipeline.aligner, data.options.calibration if data.tests else 0
        lessons = data.lessons(pipeline) if calibration else []
        outcome.decoder = Decoder(pipeline, classifier)

        # Across subjects there are two models: Algorithm 2's f, here `plain`, and its f_EA.
        plain, plain_tuned, plain_decoder = main, tuned, None
        if aligner and data.kind.cross_subject and self.unaligned is None:
            plain = trained.adapted(fixed=True) if calibration else main
            plain_decoder = Decoder(plain.pipeline(fixed=True), plain.classifier(tuned))
        elif aligner and data.kind.cross_subject and self.unaligned is not None:
            plain = self._trained(self.unaligned.to(module.device), data.but(alignment=None))
            plain_tuned, plain = plain.tune(), plain.adapted()
            plain_decoder = Decoder(plain.pipeline(), plain.classifier(plain_tuned))
            if aligner.spec.mode == "initial":
                outcome.decoder = Decoder(pipeline, classifier, plain.classifier(plain_tuned))
        if not data.tests:
            if folds:
                timed = data.training_set.splits[0].trials().raw[: self.settings.timed_trials]
                outcome.add_strategies("", folds, outcome.decoder, tuned, timed)
                outcome.remark_on_chance(folds)
                outcome.remark(*fault_notes(data.subject, folds, data.layout.ch_names))
            return outcome

        test = data.test_trials
        timed = test.raw[data.scored_trials()][: self.settings.timed_trials]
        played, prefix = main.play(tuned), ""
        table = played.table
        if plain_decoder is not None:
            first, prefix = plain.play(plain_tuned, fixed=True), "ea_"
            outcome.add_strategies("", [first], plain_decoder, plain_tuned, timed, calibration)
            for ours, theirs in ((table, first.table), (played.stream, first.stream)):
                ours.probabilities[ours.full_length] = theirs.probabilities[ours.full_length]
        outcome.add_strategies(prefix, [played], outcome.decoder, tuned, timed, calibration)
        outcome.remark_on_chance([played])
        outcome.remark(*fault_notes(data.subject, [played], data.layout.ch_names))
        fresh = outcome.decoder.with_rule()
        fresh.reset_alignment()
        opening = data.prepared.load(data.subject).opening
        outcome.remark(replay(data.subject, fresh, opening, played.stream.decide(tuned.rule)))
        if calibration:
            outcome.remark(_lessons_note(data, lessons))
        if aligner and table.full_length.all():
            outcome.remark(
                f"Subject {data.subject} has {len(test)} test trials, and the alignment starts "
                f"after online.n_ea={aligner.spec.n_trials}: its ea_ strategies are unaligned."
            )
        return outcome

    def _tuned(self, trained: Trained, module: LightningModule) -> TuningResult:
        if self.tuned is not None and (trained.data.options.retrain or self._validated is module):
            return self.tuned
        return trained.tune()

    def _trained(self, module: LightningModule, data: FoldData) -> Trained:
        # Any other LightningModule needs only a `forward` that gives logits.
        model = (
            module if isinstance(module, ModelModule) else NetworkModule(module).to(module.device)
        )
        return Trained(model, data, self.settings, self._stop)


def _lessons_note(data: FoldData, lessons: Sequence[CalibrationTrial]) -> str | None:
    labels, wanted = [lesson.label for lesson in lessons], data.options.calibration
    if absent := [name for label, name in enumerate(data.classes) if label not in labels]:
        return (
            f'Subject {data.subject}: no usable calibration trial is of the class "{absent[0]}", '
            "so little or nothing was learnt. Raise calibration, or record the classes in turn."
        )
    if len(labels) < wanted:
        return (
            f"Subject {data.subject}: {wanted - len(labels)} of the {wanted} calibration trials "
            "have a gap or a signal that cannot be read, and were not learnt from."
        )
    return None


def _data_of(trainer: Trainer) -> FoldData:
    if not isinstance(data := getattr(trainer, "datamodule", None), FoldData):
        raise FrdwError(
            "OnlineSimulation needs unfiltered trials in their order, which a loader of windows "
            "does not have. Give the Trainer a frdw.WithinSubject or frdw.LeaveOneSubjectOut; "
            "frdw.from_arrays makes a dataset of arrays."
        )
    return data
