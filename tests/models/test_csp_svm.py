from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.calibration import _sigmoid_calibration
from sklearn.svm import SVC, _libsvm

from frdw.decoder.predictors import PREDICTORS
from frdw.dsp.coupling import couple
from frdw.models.csp_svm import fit_pipeline, freeze, platt_sigmoid, trial_folds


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
    restored = PREDICTORS[frozen.kind](**frozen.arrays())
    assert np.array_equal(restored(windows, 20), frozen(windows, 20))


def libsvm(features, labels, kernel, c):
    """libsvm's own probabilities, as a function, and its sigmoids (2, n_pairs)."""
    _libsvm.set_verbosity_wrap(0)
    options = {"kernel": kernel, "gamma": 1 / features.var(axis=0).sum()}
    model = _libsvm.fit(features, labels.astype(float), C=c, probability=1, **options)[:7]
    return lambda x: _libsvm.predict_proba(x, *model, **options), np.array(model[5:])


@pytest.mark.parametrize("solver", ["libsvm", "linear", "landmarks"])
@pytest.mark.parametrize("n_classes", [3, 4])
def test_more_classes_get_libsvms_probabilities(n_classes, solver, monkeypatch):
    """The two draw different folds for their sigmoids, which is all that parts them."""
    windows, features, trial_labels, trials = problem(n_classes, n_trials=240)
    if solver == "landmarks":
        monkeypatch.setattr("frdw.models.csp_svm.MAX_LIBSVM_WINDOWS", 0)
    kernel, c = ("linear", 1.0) if solver == "linear" else ("rbf", 0.1)
    ours = freeze(np.eye(4), fit_pipeline(features, trial_labels, trials, kernel, c))(windows, 20)
    theirs = libsvm(features, trial_labels[trials], kernel, c)[0](features)
    assert np.abs(ours - theirs).mean() < 0.005
    assert np.abs(ours - theirs).max() < 0.05
    assert ours.max(axis=1).std() > 0.1


@pytest.mark.parametrize("n_classes", [3, 4])
def test_with_libsvms_sigmoids_only_its_stopping_tolerance_is_left(n_classes):
    windows, features, trial_labels, trials = problem(n_classes)
    predict, (slopes, offsets) = libsvm(features, trial_labels[trials], "rbf", 0.1)
    frozen = freeze(np.eye(4), fit_pipeline(features, trial_labels, trials, "rbf", 0.1))
    # libsvm's scores and sigmoids speak for a pair's first class, ours for its second.
    frozen = replace(frozen, platt=np.array([slopes, -offsets]))
    assert_allclose(frozen(windows, 20), predict(features), atol=0.005)


@pytest.mark.parametrize("n_classes", [2, 3, 4, 7])
def test_coupling_recovers_the_probabilities_behind_consistent_pairs(n_classes):
    truth = np.random.default_rng(0).dirichlet(np.ones(n_classes), size=50)
    first, second = np.triu_indices(n_classes, 1)
    assert_allclose(couple(truth[:, second] / (truth[:, first] + truth[:, second])), truth, 1e-6)


def test_coupling_takes_pairs_that_are_certain_and_contradict_each_other():
    assert_allclose(couple(np.array([[0.0, 1.0, 0.0]])), [[1 / 3] * 3])
    sure = couple(np.array(list(product([0.0, 1.0], repeat=6))))
    assert sure.min() >= 0
    assert_allclose(sure.sum(axis=1), 1)


@pytest.mark.parametrize(("gap", "scale"), [(1, 1), (20, 1), (1, 1e-3)])
def test_the_sigmoid_is_platts(gap, scale):
    rng = np.random.default_rng(0)
    first, second = rng.normal(size=30), rng.normal(gap, size=70)
    expected = _sigmoid_calibration(np.r_[first, second], np.repeat([0, 1], [30, 70]))
    slope, offset = platt_sigmoid(first * scale, second * scale)
    assert_allclose((slope * scale, offset), expected, atol=1e-3)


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
