import numpy as np
import pytest

import frdw
from frdw.evaluation.tabulation import length_by_length, tabulate
from frdw.models.filterbank import fit_filterbank
from frdw.models.task import Task

KEYS = {"n_components": 4, "shrinkage": 0.05, "c": 0.2, "half_life": None, "onset_s": 1.21}


def unchanged(X, y):
    return X, y


def bank(restart, transforms=()):
    source = frdw.dataset("synthetic", n_subjects=1, n_train=20, n_test=6)
    aug = {"name": "prefix", "transforms": list(transforms)}
    design = {"name": "bank", "restart": restart}
    return frdw.WithinSubject(source, aug=aug, filter=design, step=50, alignment="running")


@pytest.mark.parametrize("restart", [False, True])
def test_reducing_whole_trials_first_gives_the_same_model(restart):
    # A transform has to be shown every window, with all its channels.
    quick, plain = (
        fit_filterbank(data.train_dataloader(), Task.of(data), **KEYS)
        for data in (bank(restart), bank(restart, [{"_target_": f"{__name__}.unchanged"}]))
    )
    np.testing.assert_allclose(quick.weights, plain.weights, atol=2e-3)


@pytest.mark.parametrize("restart", [False, True])
def test_running_sums_fill_the_same_table_also_of_spoilt_trials(restart):
    data = bank(restart)
    module = frdw.make_module("filterbank", data)
    module.fitted = fit_filterbank(data.train_dataloader(), Task.of(data), **KEYS)
    pipeline = data.but(fill="none").pipeline()
    trials, scale = pipeline.with_online_state(data.test_trials), (1 / 200, 200)
    signals = trials.online_input(pipeline.settings.filter)
    signals[1] *= 1e25
    signals[2] *= 1e-6
    trials.n_usable[3] = 70
    quick, _ = tabulate(module, data.bands, pipeline, trials, scale)
    plain, _ = length_by_length(module.predict_proba, pipeline, trials, scale)
    assert np.isnan(quick[..., 0]).sum(axis=1).tolist() == [0, 3, 3, 2, 0, 0]
    np.testing.assert_allclose(quick, plain, atol=1e-5)
