import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.svm import SVC

from frdw.models.csp_svm import fit_pipeline, freeze, trial_folds


def problem(n_classes, n_trials=120):
    rng = np.random.default_rng(0)
    trial_labels = np.arange(n_trials) % n_classes
    trials = np.repeat(np.arange(n_trials), 4)
    windows = rng.normal(size=(len(trials), 1, 4, 20))
    windows[np.arange(len(trials)), 0, trial_labels[trials]] *= 1.4
    return windows, np.log((windows[:, 0] ** 2).mean(axis=-1)), trial_labels, trials


@pytest.mark.parametrize("kernel", ["rbf", "linear"])
@pytest.mark.parametrize("n_classes", [2, 3, 4])
def test_frozen_svm_equals_scikit_learn(n_classes, kernel):
    windows, features, trial_labels, trials = problem(n_classes)
    pipeline = fit_pipeline(features, trial_labels, trials, kernel, 1.0)
    frozen = freeze(np.eye(4), pipeline)
    assert_allclose(frozen(windows, 20), pipeline.predict_proba(features), atol=1e-7)


def test_linear_solver_finds_libsvms_plane():
    _, features, trial_labels, trials = problem(2)
    frozen = freeze(np.eye(4), fit_pipeline(features, trial_labels, trials, "linear", 1.0))
    libsvm = SVC(kernel="linear", C=1).fit(features, trial_labels[trials])
    ours = (features - frozen.centre) @ frozen.weights[:, 0] + frozen.intercepts
    assert_allclose(ours, libsvm.decision_function(features), atol=0.05)


@pytest.mark.parametrize("n_classes", [2, 4])
def test_landmarks_give_libsvms_probabilities(n_classes, monkeypatch):
    windows, features, trial_labels, trials = problem(n_classes, n_trials=800)
    pipeline = fit_pipeline(features, trial_labels, trials, "rbf", 0.1)
    frozen = freeze(np.eye(4), pipeline)(windows, 20)
    assert_allclose(frozen, pipeline.predict_proba(features), atol=1e-6)
    monkeypatch.setattr("frdw.models.csp_svm.MAX_LIBSVM_WINDOWS", len(features))
    exact = fit_pipeline(features, trial_labels, trials, "rbf", 0.1).predict_proba(features)
    assert 0 < np.abs(frozen - exact).mean() < 0.003
    assert np.mean(frozen.argmax(axis=1) == exact.argmax(axis=1)) > 0.99


def test_platt_folds_keep_trials_whole():
    _, features, trial_labels, trials = problem(3)
    for fitted, held in fit_pipeline(features, trial_labels, trials, "linear", 1.0)[-1].cv:
        assert not set(trials[fitted]) & set(trials[held])
    assert trial_folds(np.array([0, 0, 0, 1, 1])).tolist() == [0, 1, 0, 0, 1]
