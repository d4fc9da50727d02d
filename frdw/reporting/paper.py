"""The configuration that stands for the paper's.

It is spelled out, not read from conf/, so that an edited default cannot pass for the paper's. It is
in the first release's terms, which `upgraded` turns into today's.
"""

from typing import Any

from frdw.method.paper import STEP, TRIAL_S, stopping_constants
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


def paper_config(dataset: str, split: str, model: str, aug: str) -> dict[str, Any]:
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
    return upgraded(config)


def implied_settings(split: str, model: str) -> dict[str, str]:
    """The paper's values of the keys that take them when left unset, and that no result records."""
    implied = {"online.step": str(STEP)}
    if model == "csp_svm":
        implied["model.kernel"], implied["model.C"] = _SVMS[split]
    return implied
