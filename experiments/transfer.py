"""Score `pretrained:hands` beside its controls: the tables of docs/transfer.md.

python -m experiments.transfer mi3 FOLDER          # sessions 4 and 5
python -m experiments.transfer physionet FOLDER    # each person, by the other eleven's decoder

These are test data: choose no setting by them. Rows go to experiments/transfer_<dataset>.csv.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import butter, sosfiltfilt

import frdw
from experiments import pretrained
from experiments.pretrained import HANDS, SEVEN_CHANNELS, Design, PhysioNet
from frdw.data.prepared import SubjectTrials
from frdw.data.trials import cut_trials, preprocessed
from frdw.decoder.classifier import Part
from frdw.decoder.predictors import TangentPredictor
from frdw.decoder.streaming import Decoder
from frdw.evaluation.transfer import evaluate_decoder
from frdw.method.stopping import StoppingRule
from frdw.sources.base import Recording, Recordings
from frdw.sources.bnci import MI3

Rows = Iterator[pd.DataFrame]
_COLUMNS = ["subject", "strategy", "n_trials", "accuracy", "decision_s", "unanswered"]
_MI3_UNSCORED, _RUNS_4_AND_8 = 80, 30
_SLOW_HZ = 6
# `recipe=accurate`, at the shipped decoder's rate and step.
_OWN = {"recipe": "accurate", "preprocess__sfreq": 100, "online__step": 10}
_QUICK = {"online__timed_trials": 0, "jobs": 1}


def fixed_rule(decoder: Decoder) -> Decoder:
    """The control without training: after alignment, the hand opposite the weaker rhythms.

    It sums the log power at C4 less that at C3 over the bands, and always hears the whole window.
    """
    pipeline, classifier, _ = decoder.copy_parts()
    (part,), n_times = classifier.parts, decoder.description.window_samples
    trained, n_bands = part.predictor, len(part.bands)
    weights = np.zeros((1, 6 * n_bands, 2))
    weights[0, :, 1] = np.tile([-1, 0, 0, 0, 0, 1], n_bands)  # a 3 x 3 matrix's upper triangle
    arrays = np.array([n_times]), weights, np.zeros((1, 2))
    identity = np.tile(np.eye(3), (n_bands, 1, 1))
    rule = TangentPredictor(identity, trained.taper, trained.shrinkage, *arrays)
    parts, at_the_end = (Part(rule, part.bands),), StoppingRule(n_times, 0.0)
    return Decoder(pipeline, replace(classifier, parts=parts, rule=at_the_end))


@dataclass(frozen=True, kw_only=True)
class FirstTestTrials(MI3):
    """Trains on the first `n_trials` of session 4 alone, and tests on those after the 80th."""

    n_trials: int = 10

    def load(self, subject: str) -> Recordings:
        first, *later = super().load(subject).test
        end, start = first.cues[self.n_trials] - 100, first.cues[_MI3_UNSCORED] - 100
        own, rest = slice(self.n_trials), slice(_MI3_UNSCORED, None)
        train = Recording(first.signal[:, :end], first.cues[own], first.labels[own])
        test = Recording(first.signal[:, start:], first.cues[rest] - start, first.labels[rest])
        return Recordings((train,), (test, *later))


def on_mi3(root: str) -> Rows:
    data, hands = frdw.dataset("mi3", root=root), Decoder.load("pretrained:hands")

    def scored(name: str, source: Any, **keys: Any) -> pd.DataFrame:
        return frdw.evaluate(source, **_QUICK, **keys).results[_COLUMNS].assign(condition=name)

    yield scored("no labelled trial", data, decoder=hands)
    yield scored("continual", data, decoder=hands, calibration="continual")
    yield scored("fixed rule", data, decoder=fixed_rule(hands))
    later = {"score_after": _MI3_UNSCORED}
    yield scored("after 80: fixed rule", data, decoder=fixed_rule(hands), **later)
    for k in (0, 10, 20, 40, 80):
        yield scored(f"after 80: K={k}", data, decoder=hands, calibration=k, **later)
        if k:
            own = FirstTestTrials(name="mi3", root=root, n_trials=k)
            yield scored(f"after 80: own {k} alone", own, **_OWN)


def on_physionet(root: str) -> Rows:
    yield from _from_the_others(root, HANDS, "3 channels")
    yield from _from_the_others(root, SEVEN_CHANNELS, "7 channels")
    names = tuple(f"{person}/recorded" for person in pretrained.PEOPLE)
    for design in (HANDS, SEVEN_CHANNELS):
        own = PhysioNet(root=root, names=names, channels=design.channels)
        rows = frdw.evaluate(own, **_OWN, **_QUICK).results[_COLUMNS]
        rows["subject"] = rows.subject.str.removesuffix("/recorded")
        yield rows.assign(condition=f"{len(design.channels)} channels, run 12: own 30 alone")


def _from_the_others(root: str, design: Design, title: str) -> Rows:
    def runs(person: str, reference: str = "recorded", sites: Any = None) -> list[Recording]:
        source = PhysioNet(root=root, names=(), channels=sites or design.channels)
        return list(source.load_whole(f"{person}/{reference}").train)

    data = pretrained.training_data(root, design)
    for person, decoder in pretrained.without_each_person(data, design):
        recorded = runs(person)
        conditions = {
            f"run 12: K={k}": (decoder, recorded, k, _RUNS_4_AND_8) for k in (0, 10, 20, 30)
        }
        if design == HANDS:
            conditions["run 12: fixed rule"] = fixed_rule(decoder), recorded, 0, _RUNS_4_AND_8
            conditions["all runs: fixed rule"] = fixed_rule(decoder), recorded, 0, 0
            references = (*design.references, "Fz", "T9", "FCz", "Cz")
            signals = {f"reference {name}": runs(person, name) for name in references}
            signals["without slow waves"] = _changed(recorded, lambda slow, fast: fast)
            signals["slow waves only in place"] = _changed(recorded, _with_rhythms_displaced)
            for sites in (("AF7", "AFz", "AF8"), ("O1", "Oz", "O2")):
                signals[f"from {' '.join(sites)}"] = runs(person, sites=sites)
            conditions |= {f"all runs: {k}": (decoder, each, 0, 0) for k, each in signals.items()}
        for name, arguments in conditions.items():
            yield _score(person, *arguments).assign(condition=f"{title}, {name}")


def _changed(runs: list[Recording], change: Callable[..., np.ndarray]) -> list[Recording]:
    """Make new signals from the parts below and above _SLOW_HZ."""
    sections = butter(8, _SLOW_HZ, fs=160, output="sos")
    slows = [sosfiltfilt(sections, run.signal) for run in runs]
    return [
        replace(run, signal=change(slow, run.signal - slow))
        for run, slow in zip(runs, slows, strict=True)
    ]


def _with_rhythms_displaced(slow: np.ndarray, fast: np.ndarray) -> np.ndarray:
    return slow + np.roll(fast, fast.shape[1] // 3, axis=1)


def _score(
    person: str, decoder: Decoder, runs: list[Recording], calibration: int, score_after: int
) -> pd.DataFrame:
    """What `decoder= split=all` does, without a job's survey of the data."""
    decoder = decoder.for_stream(decoder.ch_names, 160)
    settings = decoder.description
    trials, _ = cut_trials(preprocessed(runs, settings), settings, for_training=False)
    loaded = SubjectTrials(trials.select(slice(0)), trials, (), np.empty(0, np.int64))
    result = evaluate_decoder(decoder, person, loaded, calibration, score_after, timed_trials=0)
    return pd.DataFrame(result.results)[_COLUMNS]


if __name__ == "__main__":
    datasets = {"mi3": on_mi3, "physionet": on_physionet}
    if len(sys.argv) != 3 or sys.argv[1] not in datasets:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", UserWarning)
    table = pd.concat(datasets[sys.argv[1]](sys.argv[2]))
    table = table[table.strategy == "frdw"][["condition", "subject", *_COLUMNS[2:]]]
    table.to_csv(
        Path(__file__).with_name(f"transfer_{sys.argv[1]}.csv"), index=False, float_format="%.4f"
    )
    print(table.groupby("condition", sort=False).mean(numeric_only=True).round(3).to_string())
