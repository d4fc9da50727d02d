import pickle

import mne
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.utils import estimator_checks

import frdw
from tests import mine

X, Y = mine.arrays(40)
SVM = frdw.FRDWClassifier("csp_svm", sfreq=250, aug="none", online={"tau": 0.8})


@pytest.fixture(scope="module")
def fitted():
    return clone(SVM).fit(X[:30], Y[:30])


def epochs(tmin=0.0):
    events = np.c_[np.arange(40) * 600, np.zeros(40, int), 1 + (Y == "b")]
    info = mne.create_info(["C3", "Cz", "C4"], 250, "eeg")
    return mne.EpochsArray(X * 1e-6, info, events, tmin, verbose="error")


def test_it_predicts_the_callers_labels_and_stops_early(fitted):
    assert fitted.predict(X[30:]).tolist() == Y[30:].tolist()
    probabilities, seconds = fitted.predict_proba(X[30:]), fitted.decision_time(X[30:])
    assert probabilities.sum(axis=1) == pytest.approx(1)
    assert seconds.min() == 0.24 and (probabilities.max(axis=1)[seconds < 0.6] >= 0.8).all()
    assert (pickle.loads(pickle.dumps(fitted)).predict_proba(X[30:]) == probabilities).all()


def test_samples_after_a_decision_change_nothing(fitted):
    spoilt = X[30:].copy()
    for trial, seconds in zip(spoilt, fitted.decision_time(X[30:]), strict=True):
        trial[:, 250 + round(250 * seconds) :] = np.nan
    assert (fitted.predict_proba(spoilt) == fitted.predict_proba(X[30:])).all()


def test_epochs_in_volts_give_what_arrays_in_microvolts_give(fitted):
    other = frdw.FRDWClassifier("csp_svm", aug="none", online={"tau": 0.8}).fit(epochs()[:30])
    assert other.classes_.tolist() == [1, 2]
    np.testing.assert_allclose(
        other.predict_proba(epochs()[30:]), fitted.predict_proba(X[30:]), 1e-3
    )


def test_it_runs_in_cross_val_score():
    own = frdw.FRDWClassifier(mine.pipeline(), aug="none")
    assert cross_val_score(own, epochs(tmin=-0.2), Y, cv=2, error_score="raise").min() > 0.9
    assert cross_val_score(SVM, X, Y, cv=2, scoring="roc_auc", error_score="raise").min() > 0.9


def test_bad_input_names_the_fix(fitted):
    with pytest.raises(NotFittedError):
        SVM.predict(X)
    with pytest.raises(frdw.FrdwError, match="sfreq=250"):
        frdw.FRDWClassifier().fit(X, Y)
    with pytest.raises(frdw.FrdwError, match=r"from 1 to 1.6 s after the cue"):
        fitted.predict(X[..., :300])
    with pytest.raises(frdw.FrdwError, match=r"shape \(3, n_samples\)"):
        fitted.predict(X[:, :2])


def test_a_grid_search_sets_nested_keys():
    X, y = mine.arrays()
    given = {"abstain": False}
    classifier = frdw.FRDWClassifier("csp_svm", aug="none", sfreq=250, online=given)
    grid = {"online__tau": [0.55, 0.9], "model__n_components": [2]}
    search = GridSearchCV(classifier, grid, cv=2, error_score="raise").fit(X, y)
    best = search.best_estimator_
    assert best.decoder_.tau == search.best_params_["online__tau"] and best.n_features_in_ == 3
    assert best.model == {"name": "csp_svm", "n_components": 2} and given == {"abstain": False}


def test_a_trial_without_a_command_is_not_passed_off_as_the_first_class():
    X, y = mine.arrays()
    classifier = frdw.FRDWClassifier("csp_svm", aug="none", sfreq=250).fit(X, y)
    X[1] = 0
    with pytest.warns(UserWarning, match="1 of 3 trials gave no command, the first at index 1"):
        classifier.predict(X[:3])
    X[2] = np.nan
    with pytest.raises(ValueError, match="NaN or infinity, the first at index 2"):
        classifier.predict(X[:3])


@pytest.mark.parametrize(
    "check",
    [
        *("estimator_cloneable", "estimator_repr", "estimator_tags_renamed", "valid_tag_types"),
        *("no_attributes_set_in_init", "parameters_default_constructible", "mixin_order"),
        *("do_not_raise_errors_in_init_or_set_params", "get_params_invariance", "set_params"),
        "estimators_unfitted",
    ],
)
def test_scikit_learns_checks_that_need_no_table_of_features(check):
    """The others fit on two-dimensional arrays."""
    getattr(estimator_checks, f"check_{check}")("FRDWClassifier", frdw.FRDWClassifier(sfreq=250))


def test_a_fitted_classifier_can_be_pickled_and_ignores_the_order_of_trials():
    X, y = mine.arrays()
    classifier = frdw.FRDWClassifier("csp_svm", aug="none", sfreq=250).fit(X, y)
    again = pickle.loads(pickle.dumps(classifier))
    np.testing.assert_allclose(again.predict_proba(X[::-1])[::-1], classifier.predict_proba(X))


def test_nested_keys_reach_a_users_parts():
    rule, online = mine.Twice(0.6), {"adapt": mine.MinimiseEntropy, "alignment": mine.Scale()}
    classifier = frdw.FRDWClassifier(mine.Net, stop=rule, online=online)
    classifier.set_params(stop__tau=0.9, online__alignment__n_first=5, online__adapt__lr=1)
    classifier.set_params(model__net__width=8)
    assert (classifier.stop.tau, rule.tau, classifier.online["alignment"].n_first) == (0.9, 0.6, 5)
    assert classifier.online["adapt"] == {"_target_": mine.MinimiseEntropy, "lr": 1}
    assert classifier.model["net"] == {"_target_": mine.Net, "width": 8}
    with pytest.raises(ValueError, match="Twice has no attribute q"):
        classifier.set_params(stop__q=1)
