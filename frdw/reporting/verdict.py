"""A study's answer in plain sentences."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

from frdw.evaluation.diagnostics.artifacts import WARNING
from frdw.evaluation.statistics import ALPHA
from frdw.method.chance import GUESSING
from frdw.reporting.loading.runs import Run
from frdw.reporting.loading.studies import Study, is_synthetic
from frdw.reporting.statistics.published import (
    SUBJECTS,
    best_published,
    on_papers_terms,
    published,
)
from frdw.reporting.statistics.ranking import Ranking, against_controls
from frdw.reporting.wording import MEASURES, count, listed, natural_order

_CONTROLS = {
    "fw": "at full length",
    "fw_short": "at the shortest",
    "best_fixed": "at the length that validated best",
}


def headline(ranking: Ranking) -> str:
    best, n_subjects = ranking.best, len(ranking.subjects)
    doubt = f"The accuracy {GUESSING} ({ranking.guess.test}). "
    lead = f"Best: {best.label}, with" if ranking.ranked[1:] else f"{best.label} has"
    whom = f"over {n_subjects} subjects" if n_subjects > 1 else "for one subject"
    return (
        f"{doubt if ranking.guess.explains_accuracy else ''}{lead} an {MEASURES[ranking.clock]} of "
        f"{best.mean(ranking.clock):.1f} bits/min {whom}: {best.mean('accuracy'):.0%} right after "
        f"{best.mean('decision_s'):.2f} s."
    )


def sentences(ranking: Ranking) -> list[str]:
    parts = (_trials, _left_out, _lead, _training, _unranked, _other_clock, _controls, _paper)
    return [sentence for part in parts for sentence in part(ranking)]


def caveats(study: Study) -> list[str]:
    """What the page says once, and what a table must say when it is copied out of the report."""
    variants, notes = study.every_variant, []
    if not all(variant.strict for variant in variants):
        notes.append(
            "Not strict: a causal filter, notch or resampler uses samples from before the window, "
            "which the ITR does not count. For the filter, filter.restart=true keeps them out."
        )
    if any(variant.calibrated for variant in variants):
        notes.append(
            "A calibrated or continual variant learnt from labels of test trials, which the paper "
            "never does."
        )
    if any(variant.transferred for variant in variants):
        notes.append(
            "A transferred variant is a saved decoder that this run did not train. Its figures "
            "hold only if it never saw these trials."
        )
    if study.split == "cv":
        notes.append(
            "Cross-validation trains on later trials too, which flatters a signal that drifts. A "
            "later recording is the better test."
        )
    unequal = {note.subject: note for variant in variants for note in variant.notes("imbalance")}
    notes += list(unequal.values())[:1]
    if len(unequal) > 1:
        notes.append(f"The classes are also unequal for {_subjects(list(unequal)[1:])}.")
    if is_synthetic(variants[0]):
        notes.append(
            "The data are synthetic: this shows that the code runs, not how it does on EEG."
        )
    return notes


def doubts(runs: Iterable[Run]) -> list[str]:
    """The artifact check's warnings, as one for each kind of feature."""
    subjects = defaultdict(set)
    for note in (note for run in runs for note in run.record.notes):
        if note.kind == "artifacts":
            subjects[note.details["features"], note.details["advice"]].add(str(note.subject))
    return [
        f"{WARNING}, {_subjects(names)}: the classes can be told from {what} about as well as by "
        f"the model. {advice}"
        for (what, advice), names in subjects.items()
    ]


def _left_out(ranking: Ranking) -> Iterator[str]:
    others = {s for variant in ranking.study.variants for s in variant.subjects}
    others -= set(ranking.subjects)
    if others:
        yield (
            f"The variants are compared on {_subjects(ranking.subjects)}. Left out, because not "
            f"all of them have results there: {_subjects(others)}."
        )


def _trials(ranking: Ranking) -> Iterator[str]:
    n_trials, guess = ranking.best.scores("n_trials"), ranking.guess
    if n_trials.notna().all():
        text = f"There are {count(round(n_trials.sum()), 'test trial')}"
        each = " to ".join(f"{n:.0f}" for n in n_trials.agg(["min", "max"]).unique())
        text += f", {each} a subject." if ranking.subjects[1:] else "."
        if guess.test:
            text += (
                f" Guessing gets {guess.accuracy:.0%} right on average, and at most "
                f"{guess.test.n_lucky / max(guess.test.n_answers, 1):.0%} in 19 tries of 20."
            )
        yield text
    if guess.explains_accuracy or guess.itr > 0.05 * ranking.best.mean(ranking.clock):
        yield (
            f"Few trials inflate an ITR: guessing scores {guess.itr:.1f} bits/min on average, and "
            f"at most {guess.itr_high:.1f} in 19 tries of 20."
        )


def _lead(ranking: Ranking) -> Iterator[str]:
    tests = [ranking.against_best[variant.name] for variant in ranking.ranked[1:]]
    if not tests:
        return
    text = f"The best leads {ranking.ranked[1].name} by {tests[0]['mean_difference']:.1f} bits/min."
    n_beaten = sum(test["holm_p"] <= ALPHA for test in tests)
    if len(ranking.subjects) < 2:
        yield f"{text} One subject is too few to test that."
    elif tests[0]["undefined"]:
        yield f"{text} That cannot be tested, as {tests[0]['undefined']}."
    else:
        verdict = "significant" if tests[0]["holm_p"] <= ALPHA else "not significant"
        text += f" That is {verdict} ({_p(tests[0]['holm_p'])})."
        if tests[1:] and n_beaten:
            text += f" It is significantly better than {n_beaten} of the other {len(tests)}."
        elif tests[1:]:
            text += " None of its leads is significant."
        yield text


def _training(ranking: Ranking) -> Iterator[str]:
    names = defaultdict(list)
    for variant in (variant for variant in ranking.ranked if variant.training):
        names[variant.training].append(variant.name)
    if len(names) > 1:
        parts = [
            f"{each[0] if len(each) == 1 else count(len(each), 'variant')} had {training}"
            for training, each in names.items()
        ]
        yield f"The networks were not trained equally: {'; '.join(parts)}."


def _unranked(ranking: Ranking) -> Iterator[str]:
    best, clock = ranking.best, ranking.clock
    higher = [v for v in ranking.comparable if v.mean(clock) > best.mean(clock)]
    for top in sorted(higher, key=lambda variant: -variant.mean(clock))[:1]:
        why = ranking.unranked[top.name]
        yield f"{top.name} scores {top.mean(clock):.1f}, but has no rank: {why}."
    for variant in ranking.variants[len(ranking.comparable) :][:3]:
        text = f"{variant.name} has no rank, as it was tested on {_subjects(variant.subjects)}."
        test = ranking.against_best.get(variant.name)
        if test and test["n_subjects"]:
            side = "behind" if test["mean_difference"] >= 0 else "ahead of"
            text += f" There it is {abs(test['mean_difference']):.1f} bits/min {side} the best."
        yield text


def _other_clock(ranking: Ranking) -> Iterator[str]:
    rivals = [variant for variant in ranking.ranked if not variant.has_other_rest(ranking.best)]
    top = max(rivals, key=lambda variant: variant.mean("itr_with_rest"))
    its, bests = top.mean("itr_with_rest"), ranking.best.mean("itr_with_rest")
    if ranking.clock == "itr" and its > 1.05 * bests:
        yield f"With the rest between trials, {top.name} is ahead: {its:.1f} against {bests:.1f}."


def _controls(ranking: Ranking) -> Iterator[str]:
    """Beside the same model's fixed windows, and tested against the strongest."""
    best, prefix = ranking.best, ranking.best.strategy.removesuffix("frdw")
    means = best.summary[ranking.clock].filter([prefix + name for name in _CONTROLS])
    parts = [f"{mean:.1f} {_CONTROLS[name.removeprefix(prefix)]}" for name, mean in means.items()]
    text = f"With a fixed window the same model scores {', '.join(parts)}."
    test = against_controls(best, ranking.clock)[means.idxmax()]
    if not test["undefined"]:
        side = "better" if test["mean_difference"] > 0 else "worse"
        verdict = "significantly" if test["holm_p"] <= ALPHA else "not significantly"
        text += f" The dynamic window is {verdict} {side} than the highest ({_p(test['holm_p'])})."
    yield text


def _paper(ranking: Ranking) -> Iterator[str]:
    best = ranking.best
    top = best_published(ranking.study.dataset, ranking.study.split)
    if top is None:
        return
    same_model = published(best, best.strategy, "itr")
    if not math.isnan(same_model):
        text = f"On the same subjects, the paper gives an ITR of {same_model:.1f} for this model"
        if best.training not in ("", "11 members, max 100 epochs"):
            text += f" with other training: 11 members, max 100 epochs, and here {best.training}"
        yield f"{text}."
    if ranking.clock == "itr" and on_papers_terms(best):
        yield f"The paper's best is {top[0]:.1f} ({top[1]})."
    elif math.isnan(same_model):
        is_whole = best.subjects == SUBJECTS
        why = "it was scored on other terms" if is_whole else "these are not its nine subjects"
        yield f"This is not set beside the paper's figures: {why}."


def _subjects(names: Iterable[str]) -> str:
    names = sorted(names, key=natural_order)
    return f"subject{'s' if names[1:] else ''} {listed(names)}"


def _p(p: float) -> str:
    return "corrected p < 0.001" if p < 0.001 else f"corrected p = {p:.2g}"
