"""One subject, from prepared trials to an outcome."""

import contextlib
from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np

from frdw.data.datamodules import DATAMODULES
from frdw.data.prepared import PreparedData
from frdw.data.splits import Split, split_off_validation
from frdw.data.trials import Trials
from frdw.decoder.classifier import Classifier
from frdw.decoder.description import Description
from frdw.decoder.streaming import Decoder
from frdw.evaluation.statistics import chance_accuracy
from frdw.evaluation.timing import time_updates
from frdw.method.alignment import Aligner, Alignment
from frdw.method.itr import NO_ANSWER
from frdw.method.stopping import StoppingRule, update_lengths
from frdw.method.table import ProbabilityTable
from frdw.method.tuning import calibrated
from frdw.run.outcome import Outcome, Row
from frdw.run.plan import Plan
from frdw.run.training import Context, Fold, Trained
from frdw.storage import code_digest, digest


def split_trials(plan: Plan, subject: str, trials: Trials) -> Split:
    return split_off_validation(
        subject, trials, plan.layout.classes, plan.config.dataset.validation
    )


def run_subject(context: Context, prepared: PreparedData, subject: str) -> Outcome:
    """Train and test, or take the outcome of the same data, settings and code from the cache."""
    plan, config = context.plan, context.plan.config
    sources = DATAMODULES[config.split].sources(subject, plan.layout.subjects)
    data_key = digest([prepared.key(source) for source in sources], config.dataset.validation)
    key = digest(
        code_digest("data", "dsp", "models", "method", "decoder", "evaluation", "run"),
        (data_key, prepared.key(subject), config.split, config.seed, config.validate_only),
        (config.threads, config.dataset.markers()),
        (plan.components, plan.windows, config.aug, config.online, config.trainer),
    )
    folder = context.cache_dir / "outcomes" / key
    if context.resume and (outcome := Outcome.load(folder)):
        context.terminal.detail("already finished: reused its results")
        return outcome
    splits = [split_trials(plan, source, prepared.load(source).train) for source in sources]
    outcome = _train_and_test(context, subject, splits, data_key, prepared.load(subject).test)
    with contextlib.suppress(OSError):  # a full or read-only cache only costs time
        outcome.save(folder)
    return outcome


def _train_and_test(
    context: Context, subject: str, splits: Sequence[Split], data_key: str, test: Trials
) -> Outcome:
    plan, config = context.plan, context.plan.config

    def fold(alignment: Alignment | None) -> Fold:
        data = DATAMODULES[config.split](
            splits, plan.cut.filter, config.aug, alignment, config.seed
        )
        return Fold(context, subject, data, data_key)

    main = fold(plan.alignment(plan.cut.n_samples))
    trained = main.train(plan.windows)
    outcome = Outcome(subject, trained.validation_itr, list(trained.notes))
    if config.validate_only:
        return outcome

    alignment, prefix, unaligned = plan.alignment(trained.n_times), "", None
    if main.data.cross_subject:
        plain = fold(None)
        unaligned_trained = plain.train((trained.n_times,))
        outcome.tables["frdw"] = _test_table(plan, plain, unaligned_trained, test, None, None)
        unaligned, prefix = _classifier(plan, plain, unaligned_trained), "ea_"
        decoder = Decoder(_description(plan, trained.n_times), unaligned)
        _score(plan, outcome, "", unaligned_trained, test, decoder)
    context.terminal.activity("test")
    fallback = outcome.tables.get("frdw")
    outcome.tables[f"{prefix}frdw"] = _test_table(plan, main, trained, test, alignment, fallback)
    decoder = Decoder(
        _description(plan, trained.n_times),
        _classifier(plan, main, trained),
        Aligner(alignment, main.data.prior) if alignment else None,
        unaligned if alignment and alignment.mode == "initial" else None,
    )
    _score(plan, outcome, prefix, trained, test, decoder)
    if alignment and alignment.mode == "initial" and len(test) <= alignment.n_trials:
        outcome.notes.append(
            f"Subject {subject} has {len(test)} test trials, and the alignment starts after "
            f"online.n_ea={alignment.n_trials}: its ea_ strategies are unaligned."
        )
    return replace(outcome, decoder=decoder)


def _test_table(
    plan: Plan,
    fold: Fold,
    trained: Trained,
    test: Trials,
    alignment: Alignment | None,
    unaligned: ProbabilityTable | None,
) -> ProbabilityTable:
    """Trials that come before the alignment is ready take the unaligned model's probabilities."""
    trials, waiting = fold.data.online_test(test, alignment, trained.n_times)
    probabilities = fold.simulate(trained.modules, trials, trained.n_times)
    lengths = update_lengths(trained.n_times, plan.step)
    table = ProbabilityTable(probabilities, lengths, test.labels[test.scored], waiting, plan.clock)
    table = calibrated(table, trained.sharpness)
    if unaligned is not None:
        table.probabilities[waiting] = unaligned.probabilities[waiting]
    return table


def _classifier(plan: Plan, fold: Fold, trained: Trained) -> Classifier:
    parts = fold.ensemble(trained.modules).frozen_parts(any_length=not plan.replicate)
    sharpness = None if trained.sharpness is None else tuple(trained.sharpness.tolist())
    return Classifier(parts, trained.rule, sharpness)


def _description(plan: Plan, n_times: int) -> Description:
    return Description(
        classes=plan.layout.classes,
        ch_names=plan.layout.ch_names,
        sfreq=plan.layout.sfreq,
        markers=plan.config.dataset.markers(),
        filter=plan.cut.filter,
        start_samples=plan.cut.start_samples,
        window_samples=n_times,
        step_samples=plan.step,
        replicate=plan.replicate,
        rest_s=plan.config.online.rest_s,
    )


def _score(
    plan: Plan, outcome: Outcome, prefix: str, trained: Trained, test: Trials, decoder: Decoder
) -> None:
    """Add the rows of one model's three strategies."""
    table, classes = outcome.tables[f"{prefix}frdw"], plan.layout.classes
    rules = {
        "fw": StoppingRule(trained.n_times, 0.0),
        "fw_short": StoppingRule(plan.min_samples, 0.0),
        "frdw": trained.rule,
    }
    timed = test.raw[test.scored][: plan.config.online.timed_trials]
    for name, rule in rules.items():
        names: Row = {"subject": outcome.subject, "strategy": prefix + name}
        outcome.results.append(
            names
            | asdict(table.score(rule))
            | asdict(time_updates(decoder.with_rule(rule), timed))
            | {
                "chance_accuracy": chance_accuracy(np.bincount(table.labels).tolist()),
                "validation_itr": trained.validation_itr if name == "frdw" else None,
                "window": trained.n_times,
                "min_samples": rule.min_samples,
                "tau": rule.tau if name == "frdw" else None,
            }
        )
        decided = table.decide(rule)
        for i, prediction in enumerate(decided.predictions):
            outcome.decisions.append(
                names
                | {
                    "trial": i + 1,
                    "label": classes[table.labels[i]],
                    "prediction": None if prediction == NO_ANSWER else classes[prediction],
                    "confidence": float(decided.confidences[i]),
                    "n_samples": int(decided.n_samples[i]),
                }
            )
