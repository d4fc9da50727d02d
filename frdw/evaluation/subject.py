"""Evaluating one subject: its strategies' rows, its Decoder, and what the user should be told."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field

from frdw.data.datamodules import FoldData
from frdw.decoder.streaming import Decoder
from frdw.evaluation.batches import BATCH_NOTE, depends_on_batch
from frdw.evaluation.faults import fault_notes
from frdw.evaluation.fold import after_calibration, build_decoder, freeze, simulate_fold, tune
from frdw.evaluation.replay import replay
from frdw.evaluation.scores import (
    FoldResult,
    Row,
    class_counts,
    score_strategy,
    stored_tables,
    strategy_rules,
)
from frdw.evaluation.settings import SimulationSettings
from frdw.evaluation.timing import time_updates
from frdw.method.chance import imbalance_remark
from frdw.method.table import ProbabilityTable
from frdw.method.tuning import TuningResult
from frdw.models.module import ModelModule
from frdw.notes import Note, about


@dataclass
class SubjectResult:
    """Everything that one subject leaves behind."""

    subject: str
    validation_itr: float
    notes: list[Note] = field(default_factory=list)
    results: list[Row] = field(default_factory=list)  # of results.csv, less the run's own columns
    decisions: list[Row] = field(default_factory=list)
    # These two by the name of the dynamic strategy: `frdw`, and across subjects `ea_frdw`.
    tables: dict[str, ProbabilityTable] = field(default_factory=dict)
    weights: dict[str, bytes] = field(default_factory=dict)  # the networks' checkpoints
    decoder: Decoder | None = None

    @classmethod
    def validated(cls, subject: str, tuned: TuningResult) -> "SubjectResult":
        """Start with what the validation trials gave."""
        notes = [about(subject, "model", tuned.note)] if tuned.note else []
        return cls(subject, tuned.validation_itr, notes)


def evaluate_subject(
    model: ModelModule,
    data: FoldData,
    tuned: TuningResult,
    options: SimulationSettings,
    unaligned: ModelModule | None = None,
    folds: Sequence[FoldResult] = (),
) -> SubjectResult:
    """Build the Decoder, and score the data's test trials if there are any, or else `folds`.

    With alignment across subjects, Algorithm 2 has a second model, which gives the rows without
    `ea_`. That is `unaligned`; or else `model`, behind the training subjects' mean reference.
    """
    result, adapter = SubjectResult.validated(data.subject, tuned), options.adapt
    result.notes += data.notes()
    if depends_on_batch(model, data):
        result.notes.append(BATCH_NOTE)

    first_rows = unaligned_classifier = None
    if data.alignment and data.kind.cross_subject:
        plain_data = data.but(alignment="none") if unaligned else data.but(freeze_alignment=True)
        plain_tuned = tune(unaligned, plain_data, options) if unaligned else tuned
        plain = after_calibration(unaligned or model, plain_data)
        plain_classifier = freeze(plain, plain_data, plain_tuned, adapter)
        unaligned_classifier = plain_classifier if unaligned else None
        if data.tests:
            first_rows = simulate_fold(plain, plain_data, plain_tuned, adapter)
            plain_decoder = Decoder(plain_data.pipeline(), plain_classifier)
            _add_rows(result, "", [first_rows], plain_decoder, plain_tuned, data, options)

    model = after_calibration(model, data)
    classifier = freeze(model, data, tuned, adapter)
    result.decoder = build_decoder(data, classifier, unaligned_classifier)
    if data.tests:
        folds = [simulate_fold(model, data, tuned, adapter)]
        # A model that learns as it goes is the same one before its alignment is ready, and after.
        if first_rows and (unaligned or not data.is_continual):
            _take_warm_up_trials(folds[0], first_rows)
        at_start = build_decoder(data.but(calibration=0), classifier, unaligned_classifier)
        at_start.continual = data.is_continual
        result.notes += [*replay(at_start, data, folds[0]), *_test_notes(data, folds[0])]
    if folds:
        _add_rows(result, "ea_" if first_rows else "", folds, result.decoder, tuned, data, options)
        result.notes += fault_notes(data.subject, folds, data.settings.ch_names)
        remark = imbalance_remark(class_counts(folds), result.results[-1]["decision_s"])
        if remark:
            result.notes.append(about(data.subject, "imbalance", remark))
    return result


def _take_warm_up_trials(aligned: FoldResult, unaligned: FoldResult) -> None:
    """Until the alignment is ready, Algorithm 2 decides with the unaligned model."""
    for ours, theirs in ((aligned.table, unaligned.table), (aligned.stream, unaligned.stream)):
        assert ours and theirs
        ours.probabilities[ours.full_length] = theirs.probabilities[ours.full_length]


def _add_rows(
    result: SubjectResult,
    prefix: str,
    folds: Sequence[FoldResult],
    decoder: Decoder,
    tuned: TuningResult,
    data: FoldData,
    options: SimulationSettings,
) -> None:
    """Add one model's three strategies. Updates are timed on `decoder`, under `tuned`."""
    if data.tests:
        timed = data.test_trials.raw[data.scored_trials()][: options.timed_trials]
    else:
        timed = data.training_set.splits[0].trials().raw[: options.timed_trials]
    for name, rule in strategy_rules(tuned, data.n_times).items():
        names = {"subject": result.subject, "strategy": prefix + name}
        scores, decisions = score_strategy(name, folds, data.classes)
        scores["validation_itr"] = tuned.validation_itr if name == "frdw" else None
        scores |= {"calibration": data.n_calibration, "continual": data.is_continual}
        result.results.append(names | scores | asdict(time_updates(decoder, rule, timed)))
        result.decisions += [names | row for row in decisions]
    result.tables |= stored_tables(folds, f"{prefix}frdw")


def calibration_notes(
    subject: str, classes: Sequence[str], labels: Sequence[int], n_wanted: int
) -> Iterator[Note]:
    """Say if too few calibration trials were usable. `labels` are those of the usable ones."""
    absent = [name for label, name in enumerate(classes) if label not in labels]
    if n_wanted and absent:
        yield about(
            subject,
            "data",
            f'no usable calibration trial is of the class "{absent[0]}", so little or nothing was '
            "learnt. Raise calibration, or record the classes in turn.",
        )
    elif len(labels) < n_wanted:
        yield about(
            subject,
            "signal",
            f"{n_wanted - len(labels)} of the {n_wanted} calibration trials have a gap or a signal "
            "that cannot be read, and were not learnt from.",
        )


def _test_notes(data: FoldData, fold: FoldResult) -> Iterator[Note]:
    labels = [trial.label for trial in data.calibration_trials()] if data.n_calibration else []
    yield from calibration_notes(data.subject, data.classes, labels, data.n_calibration)
    if fold.table.full_length.all():
        yield about(
            data.subject,
            "data",
            f"the alignment is not ready by the last of the {len(data.test_trials)} test trials, "
            "so they are all decided at full length, and without it. The paper's alignment starts "
            f"after online.n_ea={data.options.n_ea} trials.",
        )
