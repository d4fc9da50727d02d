"""The paper's figures, and which of our results may stand beside them."""

import csv
import math
from functools import cache
from pathlib import Path

from frdw.reporting.variants import Variant

# Inside the package once installed, and beside it in a clone.
_PACKAGE = Path(__file__).resolve().parents[1]
_HOME = _PACKAGE if (_PACKAGE / "experiments").is_dir() else _PACKAGE.parent
PATH = _HOME / "experiments" / "published.csv"

SUBJECTS = [str(number) for number in range(1, 10)]
_WINDOWS = {"mi1": "100", "mi2": "100", "mi3": "150"}
# (minimum length, tau) by split and by whether there are four classes.
_RULES = {
    ("within", False): ("60", "0.7"),
    ("within", True): ("60", "0.6"),
    ("loso", False): ("60", "0.6"),
    ("loso", True): ("50", "0.4"),
}
_PROTOCOL = {
    "recipe": "paper",
    "online.step": "10",
    "online.n_ea": "10",
    "online.alignment": "initial",
    "online.calibrate": "false",
    "online.accuracy": None,
    "online.abstain": "false",
    "online.replicate": "true",
    "dataset.tmin": "1",
    "dataset.tmax": "4",
    "filter.causal": "false",
    "filter.bands": "[[8,26]]",
}


@cache
def figures() -> dict[tuple[str, ...], float]:
    """By dataset, split, model, aug, strategy, subject and measure."""
    lines = PATH.read_text(encoding="utf-8").splitlines()
    _, *rows = csv.reader(line for line in lines if not line.startswith("#"))
    return {tuple(row[:-1]): float(row[-1]) for row in rows}


def departures(variant: Variant) -> list[str]:
    """How a run on one of the paper's datasets was tested otherwise than in the paper.

    How long it trained is shown beside its figures instead.
    """
    settings = {"online.step": "10"} | variant.settings
    dataset, split = settings["dataset"], settings["split"]
    if dataset not in _WINDOWS or "dataset._target_" not in settings:
        return []
    min_samples, tau = _RULES.get((split, dataset == "mi1"), (None, None))
    wanted = _PROTOCOL | {"online.min_samples": min_samples, "online.tau": tau}
    if settings.get("window") != "auto":  # which is how the paper came by its own
        wanted["window"] = _WINDOWS[dataset]
    differing = [key for key, value in wanted.items() if settings.get(key) != value]
    return [f"{key}={settings.get(key, 'null')}" for key in differing]


def published(variant: Variant, strategy: str, measure: str, subject: str = "") -> float:
    """NaN where the paper has no such figure. Without a subject, the mean of all nine."""
    reader = f".{variant.settings['dataset'].upper()}"  # a name alone could be anyone's data
    if not variant.settings.get("dataset._target_", "").endswith(reader) or departures(variant):
        return math.nan
    names = (variant.settings[key] for key in ("dataset", "split", "model", "aug"))
    return figures().get((*names, strategy, subject, measure), math.nan)


def has_published(variant: Variant) -> bool:
    return not math.isnan(published(variant, "frdw", "itr"))
