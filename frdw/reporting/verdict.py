"""A study's answer in plain sentences."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from statistics import fmean

from frdw.evaluation.diagnostics.artifacts import WARNING
from frdw.method.chance import GUESSING
from frdw.reporting.columns import CROSS_VALIDATED
from frdw.reporting.inference import compare
from frdw.reporting.published import SUBJECTS, best_published, on_papers_terms, published
from frdw.reporting.ranking import ALPHA, Ranking
from frdw.reporting.runs import Run
from frdw.reporting.wording import MEASURES, count, listed, natural_order


def headline(ranking: Ranking) -> str:
    best, clock = ranking.best, MEASURES[ranking.clock]
    lead = (
        f"Best: {best.variant.title}, with" if ranking.ranked[1:] else f"{best.variant.title} has"
    )
    n_subjects = len(best.variant.subjects)
    whom = f"over {n_subjects} subjects" if n_subjects > 1 else "for one subject"
    doubt = f"The accuracy {GUESSING} ({best.guess.test}). " if best.guess.explains_accuracy else ""
    return (
        f"{doubt}{lead} an {clock} of {best.score:.1f} bits/min {whom}: "
        f"{best.mean('accuracy'):.0%} right after {best.mean('decision_s'):.2f} s."
    )


def sentences(ranking: Ranking) -> list[str]:
    parts = (_guessing, _terms, _lead, _unranked, _other_clock, _controls, _paper)
    return [sentence for part in parts for sentence in part(ranking)]


def doubts(runs: Iterable[Run]) -> list[str]:
    """The artifact check's warnings, as one for each kind of feature."""
    subjects = defaultdict(set)
    for note in (note for run in runs for note in run.record.notes):
        if note.kind == "artifacts":
            subjects[note.details["features"], note.details["advice"]].add(str(note.subject))
    return [
        f"{WARNING}, subject{'s' * (len(names) > 1)} {listed(sorted(names, key=natural_order))}: "
        f"the classes can be told from {what} about as well as by the model. {advice}"
        for (what, advice), names in subjects.items()
    ]


def _guessing(ranking: Ranking) -> Iterator[str]:
    best, guess = ranking.best, ranking.best.guess
    if guess.explains_accuracy:
        yield (
            f"That is no better than guessing, which scores {guess.itr:.1f} on so few trials, and "
            f"{guess.itr_high:.1f} one time in 20."
        )
    elif guess.itr > 0.05 * best.score:
        yield (
            f"Few test trials inflate it: guessing would score {guess.itr:.1f} on them, and "
            f"{guess.itr_high:.1f} one time in 20."
        )


def _terms(ranking: Ranking) -> Iterator[str]:
    if coverage := ranking.best.variant.coverage:
        yield f"It is {coverage}."
    if not ranking.best.variant.strict and ranking.clock == "itr":
        strict = (entry for entry in ranking.ranked if entry.variant.strict)
        rivals = [f" The best strict one is {e.variant.title}, with {e.score:.1f}." for e in strict]
        yield (
            "It is not strict: its filter brings in samples from before the window, which this ITR "
            f"does not charge (filter.restart=true keeps them out).{''.join(rivals[:1])}"
        )
    if n_trials := ranking.best.variant.calibration:
        yield f"It is calibrated: it learnt from the first {count(n_trials, 'test trial')}."
    if ranking.study.split == "cv":
        yield CROSS_VALIDATED
    if ranking.study.synthetic:
        yield "The data are synthetic: this shows that the code runs, not how it does on EEG."


def _lead(ranking: Ranking) -> Iterator[str]:
    if not (pairs := [pair for e, pair in ranking.against_best.items() if not e.aside]):
        return
    test = pairs[0].test
    lead = f"It leads {pairs[0].second.variant.title} by {test.mean_difference:.1f}"
    if test.n_subjects < 2:
        yield f"{lead}; one subject cannot show whether that is more than noise."
    elif test.undefined:
        yield f"{lead}; that cannot be tested, as {test.undefined}."
    else:
        verdict = "is more than noise" if pairs[0].holm_p <= ALPHA else "may be noise"
        text = f"{lead}, which {verdict} (Holm-corrected {_p(pairs[0].holm_p)})."
        if n_beaten := sum(pair.holm_p <= ALPHA for pair in pairs):
            text += f" It clearly beats {n_beaten} of the other {len(pairs)}." * (len(pairs) > 1)
        elif len(pairs) > 1:
            text += " So may its lead over any other."
        yield text


def _unranked(ranking: Ranking) -> Iterator[str]:
    if top := ranking.higher:
        pair = ranking.against_best.get(top)
        tested = f" (Holm-corrected {_p(pair.holm_p)})" if pair and not pair.test.undefined else ""
        yield f"{top.variant.title} scores {top.score:.1f}{tested}, but has no rank: {top.aside}."


def _other_clock(ranking: Ranking) -> Iterator[str]:
    top = max(ranking.ranked, key=lambda entry: entry.mean("itr_with_rest"))
    if ranking.clock == "itr" and top.mean("itr_with_rest") > 1.05 * ranking.best.mean(
        "itr_with_rest"
    ):
        yield (
            f"Counting the time between trials too, {top.variant.title} is ahead: "
            f"{top.mean('itr_with_rest'):.1f} against {ranking.best.mean('itr_with_rest'):.1f}."
        )


def _controls(ranking: Ranking) -> Iterator[str]:
    """Beside the strongest of the same model's fixed windows."""
    best, clock = ranking.best, ranking.clock
    variant, prefix = best.variant, best.strategy.removesuffix("frdw")
    controls = {
        words: variant.by_subject(strategy, measure)
        for words, strategy, measure in (
            ("full length", f"{prefix}fw", clock),
            ("the shortest", f"{prefix}fw_short", clock),
            ("the length that validated best", best.strategy, f"best_fixed_{clock}"),
        )
        if strategy in variant.strategies
    }
    means = {words: fmean(each.values()) for words, each in controls.items()}
    if not (means := {words: mean for words, mean in means.items() if not math.isnan(mean)}):
        return
    strongest = max(means, key=means.__getitem__)
    p = compare(variant.by_subject(best.strategy, clock), controls[strongest]).test.p
    tested = "" if math.isnan(p) else f" ({_p(p)} against FRDW)"
    parts = [f"{x:.1f} at {words}{tested * (words == strongest)}" for words, x in means.items()]
    yield f"With a fixed window it scores {', '.join(parts)}."


def _paper(ranking: Ranking) -> Iterator[str]:
    study, best = ranking.study, ranking.best
    top = best_published(study.dataset, study.split)
    if top is None:
        yield "The paper has no figures for these data and this split."
        return
    if ranking.clock != "itr" or not on_papers_terms(best.variant):
        whole = best.variant.subjects == SUBJECTS
        why = "it was scored on other terms" if whole else "these are not its nine subjects"
        yield f"It is not set beside the paper's figures: {why}."
        return
    text = f"The paper's best is {top[0]:.1f} ({top[1]})"
    if not math.isnan(own := published(best.variant, best.strategy, "itr")):
        text = f"The paper gives {own:.1f} for the same model; its best is {top[0]:.1f} ({top[1]})"
    side = "above" if best.score > top[0] else "below"
    yield f"{text}, and this is {abs(best.score - top[0]):.1f} {side} that."


def _p(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"
