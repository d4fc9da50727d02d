"""What every model and every part must hold to, built-in or custom.

1. The simulation equals the Decoder, also after saving it, in chunks of any size.
2. No future sample and no scored label changes a decision.
3. Changing the part changes the result.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import frdw
from frdw.sources.synthetic import Synthetic
from tests import mine
from tests.run.sources import stream

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

MODELS = {
    "eegnet": {"model": "eegnet", "model__members": 2},
    "csp_transformer": {"model": "csp_transformer", "model__members": 1, "model__blocks": 1},
    "braindecode": {"model": "braindecode", "model__name": "ShallowFBCSPNet", "model__members": 1},
    "csp_svm": {"model": "csp_svm"},
    "filterbank": {"model": "filterbank", "filter": "causal"},
    "ensemble": {"model": "ensemble", "model__members": 1, "filter": "causal"},
    "network": {"model": mine.Plain},
    "lightning": {"model": mine.Adversarial, "batch_info": True},
    "estimator": {"model": mine.Nearest()},
}
CAN_ADAPT = set(MODELS) - {"csp_svm", "filterbank"}
PARTS = {
    "zero": {"online__fill": "zero"},
    "reflect": {"online__fill": "reflect"},
    "no fill": {"online__fill": "none"},
    "custom fill": {"online__fill": mine.pad_with_noise_level},
    "running": {"online__alignment": "running"},
    "riemann": {"online__alignment": "riemann"},
    "no alignment": {"online__alignment": "none"},
    "custom alignment": {"online__alignment": mine.Scale},
    "fitted alignment": {"online__alignment": mine.FittedScale()},
    "margin": {"stop": "margin", "online__tau": 0.05},
    "streak": {"stop": "streak", "online__tau": 0.5},
    "custom stop": {"stop": mine.Twice(0.5)},
    "fitted stop": {"stop": mine.Quantile()},
    "adapt": {},  # each kind of model has its adapter
    "channels": {"preprocess__channels": ["C4", "C3", "Cz"]},
    "average": {"preprocess__reference": "average"},
    "reference": {"preprocess__reference": "Cz"},
    "notch": {"preprocess__notch": 20},
    "downsample": {"preprocess__sfreq": 160},
    "upsample": {"preprocess__sfreq": 256},
}
# Every model meets every kind of part, and two models meet every part.
TOGETHER = ("custom fill", "riemann", "fitted stop", "channels", "notch", "downsample")
CASES = [
    *(("estimator", split, (part,)) for part in PARTS for split in ("within", "loso")),
    *(("eegnet", "within", (part,)) for part in ("zero", "reflect", "fitted alignment", "average")),
    *((model, "within", ("no fill",)) for model in ("csp_transformer", "csp_svm", "network")),
    *((model, "within", TOGETHER) for model in MODELS),
    *((model, "loso", ("custom alignment", "adapt")) for model in sorted(CAN_ADAPT)),
    *((model, "loso", ("custom alignment",)) for model in ("csp_svm", "filterbank")),
]
CASES.remove(("estimator", "within", ("no alignment",)))  # which is the paper's there
LAST = 7  # the trial after whose decision the recording is changed


@dataclass(frozen=True, kw_only=True)
class Data(Synthetic):
    """From `changed_from` on, subject 1's test is other signal, and all its labels are swapped."""

    changed_from: int | None = None

    def load(self, subject):
        loaded = super().load(subject)
        if self.changed_from is None or subject != "1":
            return loaded
        (test,) = loaded.test
        signal, at = test.signal.copy(), self.changed_from
        signal[:, at:] = np.random.default_rng(0).normal(0, 30, signal[:, at:].shape)
        return replace(loaded, test=(replace(test, signal=signal, labels=1 - test.labels),))


DATA = Data(n_subjects=3, n_train=20, n_test=10, n_channels=4)


@cache
def run(model, split, parts, data=DATA):
    keys = {"aug__stride": 150, "window": 100, "online__step": 20, "online__timed_trials": 1}
    keys |= {"online__n_ea": 3, "trainer__max_epochs": 1} | MODELS[model]
    for part in parts:
        keys |= PARTS[part]
    if "adapt" in parts:
        keys["online__adapt"] = mine.recentre if model == "estimator" else mine.MinimiseEntropy
    result = frdw.evaluate(data, split=split, subjects=[1], **keys)
    assert not [note for note in result.notes if "disagrees" in note]
    rows = result.decisions[result.decisions.strategy == result.results.strategy.iloc[-1]]
    return rows, result.decoders["1"]


def outcomes(rows):
    return list(zip(rows.prediction.fillna(""), rows.n_samples, strict=True))


@pytest.mark.parametrize(("model", "split", "parts"), CASES, ids=str)
def test_contract(model, split, parts, tmp_path):
    rows, decoder = run(model, split, parts)
    if "adapt" in parts and model != "estimator":
        with pytest.raises(frdw.FrdwError, match=r"online\.adapt changes needs torch"):
            decoder.save(tmp_path)
        decoder = decoder.with_rule()
    else:
        decoder.save(tmp_path)
        decoder = frdw.Decoder.load(tmp_path, trust=["tests"])
    (test,) = DATA.load("1").test
    live = stream(decoder, [test], (1, 97, 0, 13, 700))
    assert [(each.label or "", each.n_samples) for each in live] == outcomes(rows)
    assert_allclose([each.confidence for each in live], rows.confidence, atol=1e-4)
    assert rows.prediction.notna().all()

    settings = decoder.description
    stop = test.cues[LAST] + settings.to_input(settings.start_samples + live[LAST].n_samples)
    changed, _ = run(model, split, parts, replace(DATA, changed_from=int(stop)))
    assert outcomes(changed)[: LAST + 1] == outcomes(rows)[: LAST + 1]
    assert_allclose(changed.confidence[: LAST + 1], rows.confidence[: LAST + 1], atol=1e-6)
    assert not np.allclose(changed.confidence[LAST + 1 :], rows.confidence[LAST + 1 :], atol=1e-4)

    without, _ = run(model, split, parts[:-1] if "adapt" in parts else ())
    assert not np.allclose(without.confidence, rows.confidence, rtol=0, atol=1e-6)


@pytest.mark.parametrize("model", ["csp_svm", "filterbank"])
def test_a_model_that_cannot_adapt_is_refused(model):
    with pytest.raises(frdw.FrdwError, match=r"online\.adapt needs a network"):
        run(model, "within", ("adapt",))
