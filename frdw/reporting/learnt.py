"""What was learnt, and whether it is the brain: from the runs' `learnt/` folders."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from urllib.parse import unquote

from frdw.errors import FrdwError
from frdw.evaluation.diagnostics.artifacts import FOLDS
from frdw.evaluation.diagnostics.stored import FOLDER, Diagnostics
from frdw.reporting.figure import Drawing, Plot
from frdw.reporting.learnt_plots import draw_learnt
from frdw.reporting.ranking import Ranking
from frdw.reporting.runs import Run
from frdw.reporting.table import Column, Row, Table
from frdw.reporting.variants import unique_slug
from frdw.reporting.wording import natural_order
from frdw.storage import safe_name

_MOST_MODELS = 3
_CAPTION = (
    "From training trials. Imagery weakens mu and beta power (below 0 is ERD), for a hand most on "
    "the opposite side: C3 for the right, C4 for the left. Shown are C3, C4 and the channels whose "
    "spectra differ most."
)
_ON_PATTERNS = (
    " A pattern is where a source that the model listens to shows on the scalp, not its filter's "
    "weights; red and blue are opposite signs. Expect it over the motor cortex, not at the rim."
    " Those that differ most between the classes are shown, so a poor model has some too."
)
_PROBES = {
    "rhythms": "Mu and beta (brain)",
    "muscle": "Above beta (muscle)",
    "eyes": "Slow frontal (eyes)",
    "slow": "Slow, not frontal",
    "before": "Before the cue",
}


@dataclass(frozen=True)
class Found:
    model: str  # the variant's title
    run: Run
    learnt: Diagnostics


def of_study(ranking: Ranking, problems: list[str]) -> dict[str, list[Found]]:
    """For each subject, what the best variant of each of the best few models stored."""
    found: dict[str, dict[str, Found]] = {}
    for entry in ranking.entries:
        variant, model = entry.variant, entry.variant.settings["model"]
        for repeat in variant.repeats:
            own = found.setdefault(repeat.subject, {})
            for run in repeat.runs:
                wanted = model not in own and len(own) < _MOST_MODELS
                if wanted and (learnt := _read(run, repeat.subject, problems)):
                    own[model] = Found(variant.title, run, learnt)
    return {subject: list(own.values()) for subject, own in found.items() if own}


def of_run(run: Run, problems: list[str]) -> dict[str, list[Found]]:
    """The same for a run that only made decoders. A pooled one has its training subjects'."""
    subjects = [unquote(path.stem) for path in (run.path / FOLDER).glob("*.npz")]
    stored = {subject: _read(run, subject, problems) for subject in subjects}
    return {s: [Found(str(run.record.model), run, each)] for s, each in stored.items() if each}


def learnt_items(slug: str, title: str, found: dict[str, list[Found]]) -> Iterator[Table | Plot]:
    subjects = sorted(found, key=natural_order)
    yield _probes_table(slug, title, [(subject, found[subject][0]) for subject in subjects])
    names: list[str] = []
    for subject in subjects:
        names.append(unique_slug(f"learnt_{slug}_{subject[:40]}", names))
        learnt = found[subject][0].learnt
        models = [
            (each.model, patterns)
            for each in found[subject]
            if (patterns := each.learnt.patterns) is not None and len(patterns.values)
            if (each.learnt.classes, each.learnt.ch_names) == (learnt.classes, learnt.ch_names)
        ]
        heading = f"Subject {subject}: {title}"
        draw = partial(draw_learnt, title=heading, learnt=learnt, models=models)
        yield Drawing(names[-1], heading, _CAPTION + _ON_PATTERNS * bool(models), draw).plot()


def _probes_table(slug: str, title: str, subjects: Sequence[tuple[str, Found]]) -> Table:
    rows = []
    untried: dict[str, None] = {}
    for subject, found in subjects:
        warned = [
            note.details["features"]
            for note in found.run.record.notes
            if note.kind == "artifacts" and note.subject == subject
        ]
        scores = found.run.scores.get(subject, {})
        model = max((scores[s]["accuracy"] for s in ("fw", "ea_fw") if s in scores), default=None)
        row = Row({"subject": subject, "model": model, "warning": "; ".join(warned)})
        for probe in found.learnt.probes:
            row.values[probe.name] = probe.accuracy
            if probe.name == "rhythms":
                row.values |= {"n_trials": probe.n_trials or None, "guessing": probe.guessing}
            if not probe.n_trials:
                row.instead[probe.name] = "not tried"
                untried[f"{_PROBES[probe.name]}: not tried, as {probe.what}."] = None
            if probe.what in warned:
                row.bold.add(probe.name)
        row.warning = bool(warned)
        rows.append(row)
    columns = [Column("subject", "Subject"), Column("n_trials", "Training trials", 0)]
    columns += [Column("guessing", "Guessing", 2), Column("model", "The model, on test trials", 2)]
    columns += [Column(key, heading, 2) for key, heading in _PROBES.items()]
    note = (
        f"The accuracy of a simple classifier on each kind of feature, {FOLDS}-fold within the "
        "training trials. Only the mu and beta rhythms should tell the classes apart. A warning "
        "says that something else does too, not that the model uses it: see its patterns."
    )
    columns.append(Column("warning", "About as well as the model"))
    return Table(f"artifacts_{slug}", f"Is it the brain? {title}", columns, rows, [note, *untried])


def _read(run: Run, subject: str, problems: list[str]) -> Diagnostics | None:
    file = f"{FOLDER}/{safe_name(subject)}.npz"
    try:
        return Diagnostics.load(run.path / file) if (run.path / file).exists() else None
    except FrdwError as error:
        problems.append(f"{run.name}: {str(error).replace(str(run.path / file), file)}")
        return None
