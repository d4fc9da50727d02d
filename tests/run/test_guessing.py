"""Where accuracy cannot be told from guessing, every output says that first."""

import itertools

import numpy as np
import pytest
from scipy import stats

import frdw
from frdw.method.chance import chance_test
from frdw.reporting.contents import make_report
from tests.run.launch import TINY, read_rows, train
from tests.run.sources import on_signals
from tests.run.wandb_files import read_offline_run

WORDS = "cannot be told from guessing"


def row(n_right, n_trials, largest_class=0.5, n_unanswered=0):
    shares = {"accuracy": n_right / n_trials, "unanswered": n_unanswered / n_trials}
    return {"n_trials": n_trials, "largest_class": largest_class, **shares}


@pytest.mark.parametrize(("n_trials", "share"), [(4, 0.5), (8, 0.5), (8, 0.875), (288, 0.25)])
def test_for_one_subject_it_is_the_binomial_test(n_trials, share):
    for n_right in range(n_trials + 1):
        p = stats.binom.sf(n_right - 1, n_trials, share)
        assert chance_test([row(n_right, n_trials, share)]).beats_guessing == (p <= 0.05)


def test_subjects_are_summed_each_with_its_own_classes():
    shares = np.array([0.5] * 6 + [0.75] * 4)
    ways = np.array(list(itertools.product([False, True], repeat=10)))
    chances = np.where(ways, shares, 1 - shares).prod(axis=1)
    for n_right in range(7):
        p = chances[ways.sum(axis=1) >= n_right + 4].sum()
        assert chance_test([row(n_right, 6), row(4, 4, 0.75)]).beats_guessing == (p <= 0.05)


def test_abstaining_is_not_guessing():
    assert chance_test([row(19, 100, n_unanswered=80)]).beats_guessing
    assert not chance_test([row(0, 100, n_unanswered=100)]).beats_guessing


def test_on_noise_the_terminal_wandb_and_the_report_say_it_first(tmp_path, capsys):
    rng = np.random.default_rng(0)
    noise = on_signals(lambda signal: rng.normal(0, 10, signal.shape))
    train(tmp_path, *TINY, "model=csp_svm", "aug=none", "logger=wandb", noise)
    subjects, _, summary = capsys.readouterr().out.partition("\n\n")
    assert subjects.index(WORDS) < subjects.index("itr")
    assert summary.startswith(f"The accuracy of fw, fw_short and frdw {WORDS}")
    trials = read_rows(tmp_path / "decisions.csv", strategy="frdw")
    n_right = sum(trial["label"] == trial["prediction"] for trial in trials)
    counts = f"{n_right} of 32 answers right; guessing reaches {stats.binom.ppf(0.95, 32, 0.5):.0f}"
    logged = read_offline_run(tmp_path)
    assert logged.run.notes == summary.splitlines()[0] and counts in logged.run.notes
    assert "guessing" in logged.run.tags and logged.last("test/frdw/beats_guessing") == 0
    headline = make_report(tmp_path).sections[0].headline
    assert headline.startswith(f"The accuracy {WORDS} ({counts})")


def test_a_result_says_it_first_and_only_where_it_is_true():
    keys = {"model": "csp_svm", "aug": "none", "online__timed_trials": 0}
    X, y = np.random.default_rng(0).normal(0, 10, (40, 4, 750)), np.arange(40) % 2
    with pytest.warns(UserWarning) as caught:
        result = frdw.evaluate(frdw.from_arrays(X, y, sfreq=250, unit="uV"), **keys)
    assert WORDS in result.guessing and repr(result).startswith(result.guessing)
    assert result.notes[0] == result.guessing
    assert result.guessing in [str(warning.message) for warning in caught]
    X[y == 1, 0] *= 3
    result = frdw.evaluate(frdw.from_arrays(X, y, sfreq=250, unit="uV"), verbose=True, **keys)
    assert result.guessing is None and not any(WORDS in note for note in result.notes)
