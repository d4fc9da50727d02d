"""The rule and the measures, against hand calculations."""

import numpy as np
import pytest

from frdw.data.self_paced import window_label
from frdw.dsp.filters import Filter
from frdw.method.self_paced import Scorer, Tasks, Trace
from frdw.method.settings import Settings
from frdw.method.stopping import StoppingRule


def settings(refractory=40):
    """At 10 Hz, with an update at every sample. A task lasts from 0.5 to 4 s after its cue."""
    return Settings(
        classes=("a", "b", "rest"),
        ch_names=("C3",),
        sfreq=10.0,
        filter=Filter((), 10.0, True),
        start_samples=5,
        trial_samples=35,
        window_samples=20,
        step_samples=1,
        refractory_samples=refractory,
    )


def scorer(sure, cues=(), labels=(), dwell=1, refractory=40, unreadable=()):
    """A minute in which the model is sure of rest, except at the samples in `sure`."""
    ends, p = np.arange(1, 601), np.tile([0.01, 0.0, 0.99], (600, 1))
    for sample, (label, confidence) in sure.items():
        p[sample - 1] = np.eye(3)[label] * confidence + [0, 0, 1 - confidence]
    p[np.array(unreadable, int) - 1] = np.nan
    tasks = Tasks.of(settings(), np.array(cues, int), np.array(labels, int), 600)
    rule = StoppingRule(20, np.nan, streak=dwell)
    return Scorer([Trace(ends, p, tasks)], rule, settings(refractory))


def test_each_measure():
    given = {104: 0, 145: 0, 205: 0, 230: 1, 346: 0, 420: 1, 520: 0, 530: 0}
    sure = {sample: (label, 0.9) for sample, label in given.items()}
    scored = scorer(sure, [100, 200, 300, 400, 500], [0, 1, 0, 2, 0], refractory=0)
    outcomes = [command.outcome for command in scored.commands(0.5)]
    assert outcomes == ["false", "hit", "wrong", "repeat", "false", "false", "hit", "repeat"]
    scores, rest_minutes = scored.scores(0.5), (600 - 4 * 41) / 600
    assert (scores["n_trials"], scores["hits"], scores["wrong"]) == (4, 0.5, 0.25)
    assert scores["false_per_min"] == pytest.approx(3 / rest_minutes)
    assert scores["median_delay_s"] == pytest.approx((4.5 + 2.0) / 2)
    assert scores["rest_cue_commands"] == 1


def test_a_command_needs_its_dwell_and_then_keeps_silent():
    sure = dict.fromkeys([10, 11, 30, 32, *range(100, 190), 300, 301, 303, 304], (0, 0.9))
    sure |= {31: (1, 0.9), 302: (0, 0.9)}
    commands = scorer(sure, dwell=3, unreadable=[302]).commands(0.5)
    assert [command.time_s for command in commands] == [10.2, 14.3, 18.4]


def test_time_that_cannot_be_read_is_no_rest():
    scores = scorer({50: (0, 0.9)}, unreadable=range(301, 601)).scores(0.5)
    assert scores["false_per_min"] == pytest.approx(2)


def test_the_threshold_is_the_lowest_that_keeps_to_the_rate():
    sure = {100: (0, 0.9), 200: (0, 0.8), 300: (0, 0.7), 400: (0, 0.6)}
    scored = scorer(sure)
    assert 0.7 < scored.threshold_for(2.01) <= 0.8
    assert scored.threshold_for(0) > 0.9


def test_the_control_equals_the_hits_of_commands_that_ignore_the_cues():
    cues = [50, 170, 260, 390, 500]
    regular = scorer(dict.fromkeys(range(1, 601), (0, 0.9)), cues, [0] * 5).scores(0.5)
    assert regular["hits"] == 1 and regular["shifted_hits"] > 0.95 and regular["shifted_p"] > 0.5
    timed = scorer({cue + 20: (0, 0.9) for cue in cues}, cues, [0] * 5).scores(0.5)
    assert timed["hits"] == 1 and timed["shifted_p"] < 0.05
    # Five commands, each in one of five spans of 41 samples, less the shifts that are left out.
    assert timed["shifted_hits"] == pytest.approx((5 * 41 - 41) / 450, abs=0.04)


@pytest.mark.parametrize(
    ("end", "label"),
    [(100, 2), (101, None), (119, None), (120, 1), (140, 1), (149, None), (150, 2), (230, 2)],
)
def test_a_window_trains_the_class_that_fills_it(end, label):
    tasks = Tasks.of(settings(), np.array([100, 200]), np.array([1, 2]), 600)
    assert window_label(end, tasks, settings()) == label


def test_a_block_lasts_as_long_as_its_marker():
    tasks = Tasks.of(settings(), np.array([0, 300]), np.array([0, 0]), 600, np.array([200, 341]))
    assert tasks.stops.tolist() == [200, 340]
