"""The future, the test labels and the held-out subject influence nothing."""

from dataclasses import replace

import numpy as np
import pytest

from tests.run.launch import TINY, read_rows, train
from tests.run.sources import on_side, tiny_source

SETUPS = {
    "paper": ("model=eegnet", "split=loso", "online.n_ea=4", "online.tau=0.51"),
    "paper-auto": ("model=csp_svm", "aug=none", "window=auto", "dataset.tmax=1.6"),
    "fast": ("recipe=fast",),
}


def outcomes(folder, strategy=None):
    rows = read_rows(folder / "decisions.csv", **({"strategy": strategy} if strategy else {}))
    return [(row["prediction"], row["confidence"], row["n_samples"]) for row in rows]


@pytest.fixture(scope="module", params=SETUPS.values(), ids=SETUPS)
def setup(request, tmp_path_factory):
    overrides = (*TINY, "subjects=[1]", *request.param)
    return overrides, train(tmp_path_factory.mktemp("plain"), *overrides)


def test_samples_after_the_decision_change_nothing(setup, tmp_path):
    overrides, plain = setup
    strategy = "ea_frdw" if "split=loso" in overrides else "frdw"
    before = outcomes(plain, strategy)
    trial = min(range(6, 15), key=lambda i: int(before[i][2]))
    (original,) = tiny_source().load("1").test
    decided_at = original.cues[trial] + 250 + int(before[trial][2])

    def overwrite(recording):
        signal = recording.signal.copy()
        signal[:, decided_at:] = (
            500 * np.random.default_rng(0).normal(size=signal.shape)[:, decided_at:]
        )
        return replace(recording, signal=signal)

    after = outcomes(train(tmp_path, *overrides, on_side("test", overwrite)), strategy)
    assert int(before[trial][2]) < 150
    assert after[: trial + 1] == before[: trial + 1]
    assert after[trial + 1] != before[trial + 1]


def with_noise_outside(spans):
    """The test recording, with noise wherever no span (start, stop) lies."""

    def overwrite(recording):
        signal = np.random.default_rng(0).normal(scale=50, size=recording.signal.shape)
        for start, stop in spans:
            signal[:, start:stop] = recording.signal[:, start:stop]
        return replace(recording, signal=signal)

    return on_side("test", overwrite, "1")


@pytest.mark.parametrize(
    "keys",
    [
        ("recipe=fast", "filter.restart=true"),
        ("recipe=fast", "filter.restart=true", "split=loso"),
        ("model=csp_svm", "aug=none", "online.alignment=running"),
        ("model=csp_svm", "aug=none", "split=loso", "online.n_ea=4"),
    ],
    ids=["strict", "strict-loso", "zero-phase", "paper-loso"],
)
def test_a_strict_figure_uses_only_the_samples_that_itr_charges(keys, tmp_path):
    overrides, strategy = (*TINY, "subjects=[1]", *keys), "ea_" * ("split=loso" in keys) + "frdw"
    before = outcomes(train(tmp_path, *overrides), strategy)
    starts = tiny_source().load("1").test[0].cues + 250
    spans = [(start, start + int(n)) for start, (*_, n) in zip(starts, before, strict=True)]
    assert min(int(n) for *_, n in before) < 150
    assert outcomes(train(tmp_path, *overrides, with_noise_outside(spans)), strategy) == before


def test_a_filter_that_runs_on_hears_what_came_before_but_nothing_after_a_decision(tmp_path):
    overrides = (*TINY, "subjects=[1]", "recipe=fast")
    before = outcomes(train(tmp_path, *overrides), "frdw")
    cues = tiny_source().load("1").test[0].cues
    for lead, is_same in ((600, True), (0, False)):
        spans = [
            (c + 250 - lead, c + 250 + int(n)) for c, (*_, n) in zip(cues, before, strict=True)
        ]
        after = outcomes(train(tmp_path, *overrides, with_noise_outside(spans)), "frdw")
        confidences = ([float(confidence) for _, confidence, _ in each] for each in (before, after))
        assert np.allclose(*confidences, atol=1e-4) == is_same


def test_shuffled_test_labels_change_no_prediction(setup, tmp_path):
    overrides, plain = setup
    shuffle = on_side("test", lambda r: replace(r, labels=np.roll(r.labels, 3)))
    shuffled = train(tmp_path, *overrides, shuffle)
    assert outcomes(shuffled) == outcomes(plain)
    assert read_rows(shuffled / "decisions.csv") != read_rows(plain / "decisions.csv")


@pytest.mark.parametrize("recipe", ["paper", "fast"])
def test_loso_never_trains_on_the_held_out_subject(recipe, tmp_path):
    overrides = (*TINY, "subjects=[1]", "split=loso", f"recipe={recipe}")

    def spoil(recording):
        return replace(recording, signal=9 * recording.signal[::-1], labels=1 - recording.labels)

    plain = outcomes(train(tmp_path / "plain", *overrides))
    assert outcomes(train(tmp_path / "own", *overrides, on_side("train", spoil, "1"))) == plain
    assert outcomes(train(tmp_path / "other", *overrides, on_side("train", spoil, "2"))) != plain


def test_the_value_for_a_sweeper_ignores_the_test_set(tmp_path):
    overrides = (*TINY, "subjects=[1]", "model=csp_svm", "aug=none")
    spoil = on_side("test", lambda r: replace(r, signal=r.signal[::-1], labels=1 - r.labels))
    plain, spoilt = (
        read_rows(train(tmp_path / name, *overrides, *more) / "results.csv", strategy="frdw")[0]
        for name, more in (("plain", ()), ("spoilt", (spoil,)))
    )
    assert plain["validation_itr"] == spoilt["validation_itr"]
    assert plain["decision_s"] != spoilt["decision_s"]
