"""The paper's settings and figures, and which of our results may stand beside them.

The settings are spelled out, not read from conf/, so that an edited default cannot pass for the
paper's. They are in the first release's terms, which `upgraded` turns into today's.
"""

import csv
import math
from functools import cache, lru_cache
from pathlib import Path
from statistics import fmean
from typing import Any

from frdw.method.paper import STEP, TRIAL_S, stopping_constants
from frdw.reporting.loading.settings import Settings, settings_in
from frdw.reporting.loading.variants import Variant
from frdw.reporting.wording import MODELS
from frdw.run.upgrade import upgraded

# The window, and the validation trials of each class.
DATASETS = {"mi1": (100, 12), "mi2": (100, 12), "mi3": (150, 0.2)}
_NETWORK = {"lr": 0.001, "batch_size": 64, "dropout": 0.25}
_MODELS: dict[str, tuple[str, dict[str, Any]]] = {
    "eegnet": ("EEGNetSpec", _NETWORK | {"f1": 8, "depth": 2, "kernel": 64}),
    "csp_transformer": ("CSPTransformerSpec", _NETWORK | {"blocks": 3, "encoder_dropout": 0.5}),
    "csp_svm": ("CSPSVMSpec", {"n_components": 4}),
}
_AUGS: dict[str, dict[str, Any]] = {
    "none": {},
    "overlap": {"stride": 25},
    "fr": {"stride": 25, "share": 0.7},
}
_SVMS = {"within": ("rbf", "0.1"), "loso": ("linear", "1")}
CHOICES = {"split": tuple(_SVMS), "model": tuple(_MODELS), "aug": tuple(_AUGS)}
# Inside the package once installed, and beside it in a clone.
_PACKAGE = Path(__file__).resolve().parents[2]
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


def paper_settings(dataset: str, split: str, model: str, aug: str) -> Settings:
    window, validation = DATASETS[dataset]
    min_samples, tau = stopping_constants(split == "loso", 4 if dataset == "mi1" else 2)
    spec, options = _MODELS[model]
    config = {
        "recipe": "paper",
        "split": split,
        "window": window,
        "validate_only": False,
        "dataset": {
            "_target_": f"frdw.data.bnci.{dataset.upper()}",
            "name": dataset,
            "drop_artifacts": False,
            "tmin": TRIAL_S[0],
            "tmax": TRIAL_S[1],
            "validation": validation,
        },
        "model": {"_target_": f"frdw.models.specs.{spec}", "name": model, **options},
        "aug": {"_target_": "frdw.data.augment.Sliding", "name": aug, **_AUGS[aug]},
        "filter": {"causal": False, "bands": [[8, 26]], "order": 5},
        "online": {
            "tau": tau,
            "min_samples": min_samples,
            "n_ea": 10,
            "alignment": "initial",
            "calibrate": False,
            "clock": "itr",
            "abstain": False,
            "replicate": True,
        },
        "trainer": {"precision": "32-true"},
    }
    return settings_in(upgraded(config))


def implied_settings(split: str, model: str) -> dict[str, str]:
    """The paper's values of the keys that take them when left unset, and that no result records."""
    implied = {"online.step": str(STEP)}
    if model == "csp_svm":
        implied["model.kernel"], implied["model.C"] = _SVMS[split]
    return implied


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
    unknown = [key for key, known in CHOICES.items() if own[key] not in known]
    if unknown:
        return [f"{key}={own[key]}" for key in unknown]
    paper = paper_settings(own["dataset"], own["split"], own["model"], own["aug"])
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
    """The paper's figure for one subject or, without one, its mean over the variant's subjects.

    It is NaN where the paper has none, as for most measures on fewer than its nine subjects.
    """
    if not has_papers_settings(variant):
        return math.nan
    names = [variant.settings[key] for key in ("dataset", "split", "model", "aug")]
    subjects = [subject] if subject or variant.subjects == SUBJECTS else variant.subjects
    return fmean(figures().get((*names, strategy, s, measure), math.nan) for s in subjects)


@lru_cache(maxsize=1)  # a table asks for one variant's figures in a row
def has_papers_settings(variant: Variant) -> bool:
    # A name alone could be anyone's data.
    is_known = variant.settings["dataset"] in DATASETS and "dataset._target_" in variant.settings
    return is_known and not departures(variant)


def on_papers_terms(variant: Variant) -> bool:
    """Whether it was scored on the paper's trials by its rules, whatever the model."""
    own = variant.settings
    if own["dataset"] not in DATASETS or own["split"] not in CHOICES["split"]:
        return False
    paper = paper_settings(own["dataset"], own["split"], "eegnet", "none")
    trials = ("dataset._target_", "dataset.drop_artifacts", "dataset.tmin")
    same_trials = all(own.get(key) == paper[key] for key in trials)
    sound = variant.strict and not (variant.calibrated or variant.unscored or "frdw" in own)
    return same_trials and sound and not variant.transferred and variant.subjects == SUBJECTS


def best_published(dataset: str, split: str) -> tuple[float, str] | None:
    """The paper's highest mean ITR, and whose it is."""
    found = [
        (value, f"{MODELS[model]}, aug={aug}" + ", EA" * strategy.startswith("ea_"))
        for (*study, model, aug, strategy, subject, measure), value in figures().items()
        if (*study, subject, measure) == (dataset, split, "", "itr")
    ]
    return max(found, default=None)
