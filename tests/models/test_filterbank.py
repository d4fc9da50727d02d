import numpy as np

import frdw
from frdw.data.windows import WindowLoader
from frdw.models.filterbank import fit_filterbank
from frdw.models.task import Task


def test_reducing_whole_trials_first_gives_the_same_model(monkeypatch):
    source = frdw.dataset("synthetic", n_subjects=1, n_train=20, n_test=4)
    data = frdw.WithinSubject(source, aug="prefix", filter="bank", step=50, alignment="running")
    keys = {"n_components": 4, "shrinkage": 0.05, "c": 0.2, "half_life": None, "onset_s": 1.2}
    assert data.train_dataloader().through(np.ones((6, 4, 8))) is not None
    quick = fit_filterbank(data.train_dataloader(), Task.of(data), **keys)
    monkeypatch.setattr(WindowLoader, "through", lambda *_: None)
    plain = fit_filterbank(data.train_dataloader(), Task.of(data), **keys)
    np.testing.assert_allclose(quick.weights, plain.weights, atol=2e-3)
