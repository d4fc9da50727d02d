"""The paper's figures, and which of our results may stand beside them."""

import csv
import math
from functools import cache
from pathlib import Path

from frdw.reporting.faults import faults
from frdw.reporting.paper import CHOICES, DATASETS, implied_settings, paper_config
from frdw.reporting.settings import settings_in
from frdw.reporting.variants import Variant
from frdw.reporting.wording import MODELS

# Inside the package once installed, and beside it in a clone.
_PACKAGE = Path(__file__).resolve().parents[1]
_HOME = _PACKAGE if (_PACKAGE / "experiments").is_dir() else _PACKAGE.parent
PATH = _HOME / "experiments" / "published.csv"

SUBJECTS = [str(number) for number in range(1, 10)]
# Any other setting that differs from the paper's, also one added later, is a departure.
_HARMLESS = (
    # Shown beside the figures.
    *("model.members", "trainer.max_epochs", "trainer.max_steps", "trainer.limit_train_batches"),
    "frdw",
    "dataset.window",  # only the default of `window`
    "online.rest_s",  # the paper has no figure on that clock
    "online.ea_memory",  # of the running alignment alone
)


@cache
def figures() -> dict[tuple[str, ...], float]:
    """By dataset, split, model, aug, strategy, subject and measure."""
    lines = PATH.read_text(encoding="utf-8").splitlines()
    _, *rows = csv.reader(line for line in lines if not line.startswith("#"))
    return {tuple(row[:-1]): float(row[-1]) for row in rows}


def departures(variant: Variant) -> list[str]:
    """Each setting in which a run on one of the paper's datasets differs from the paper."""
    own = variant.settings
    if own["dataset"] not in DATASETS or "dataset._target_" not in own:
        return []
    if unknown := [key for key, known in CHOICES.items() if own[key] not in known]:
        return [f"{key}={own[key]}" for key in unknown]
    paper = settings_in(paper_config(own["dataset"], own["split"], own["model"], own["aug"]))
    implied = implied_settings(own["split"], own["model"])
    own, paper = implied | own, implied | paper
    if own.get("trainer.precision") == "32":
        own["trainer.precision"] = "32-true"
    # The paper came by its own window as `auto` does. The clock only serves such a choice.
    harmless: tuple[str, ...] = (
        *_HARMLESS,
        "window" if own.get("window") == "auto" else "online.clock",
    )
    if not variant.stops_at_tau:  # the rule is the departure, and it need have no tau
        harmless += ("online.tau",)
    differing = [key for key in paper | own if own.get(key) != paper.get(key)]
    return [f"{key}={own.get(key, 'null')}" for key in differing if key not in harmless]


def published(variant: Variant, strategy: str, measure: str, subject: str = "") -> float:
    """NaN where the paper has no such figure. Without a subject, the mean of all nine."""
    # A name alone could be anyone's data.
    if "dataset._target_" not in variant.settings or departures(variant):
        return math.nan
    names = (variant.settings[key] for key in ("dataset", "split", "model", "aug"))
    return figures().get((*names, strategy, subject, measure), math.nan)


def has_published(variant: Variant) -> bool:
    return not math.isnan(published(variant, "frdw", "itr"))


def on_papers_terms(variant: Variant) -> bool:
    """Whether it was scored on the paper's trials by its rules, whatever the model."""
    own = variant.settings
    if own["dataset"] not in DATASETS or own["split"] not in CHOICES["split"]:
        return False
    paper = settings_in(paper_config(own["dataset"], own["split"], "eegnet", "none"))
    trials = ("dataset._target_", "dataset.drop_artifacts", "dataset.tmin")
    same_trials = all(own.get(key) == paper[key] for key in trials)
    sound = variant.strict and not variant.unscored and not any(map(faults, variant.runs))
    return same_trials and sound and variant.subjects == SUBJECTS


def best_published(dataset: str, split: str) -> tuple[float, str] | None:
    """The paper's highest mean ITR, and whose it is."""
    found = [
        (value, f"{MODELS[model]}, aug={aug}" + ", EA" * strategy.startswith("ea_"))
        for (*study, model, aug, strategy, subject, measure), value in figures().items()
        if (*study, subject, measure) == (dataset, split, "", "itr")
    ]
    return max(found, default=None)
