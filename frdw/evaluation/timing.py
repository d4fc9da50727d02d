"""What one online update costs, measured on the decoder that would run live."""

import math
import warnings
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from time import perf_counter

import numpy as np

from frdw.decoder.streaming import Decoder
from frdw.dsp.arrays import FloatArray
from frdw.errors import SignalWarning
from frdw.method.settings import Settings
from frdw.method.stopping import StoppingRule


@dataclass(frozen=True)
class UpdateTimes:
    update_ms_mean: float = math.nan
    update_ms_sd: float = math.nan
    update_ms_p99: float = math.nan
    update_over_budget: float = math.nan  # the share that took longer than an update lasts


def time_updates(decoder: Decoder, rule: StoppingRule, raw: FloatArray) -> UpdateTimes:
    """Stream trials (n_trials, n_channels, n_times) and time each update that classifies.

    The trials are preprocessed already, so each is first given the recorded channels and rate.
    """
    if not len(raw):
        return UpdateTimes()
    with warnings.catch_warnings(action="ignore", category=SignalWarning):  # notes say it
        seconds = _update_seconds(decoder.with_rule(rule), rule, raw)
    if not seconds:
        return UpdateTimes()
    ms = 1000 * np.array(seconds)
    over = ms > 1000 * decoder.description.step_samples / decoder.description.sfreq
    return UpdateTimes(*map(float, (ms.mean(), ms.std(), np.percentile(ms, 99), over.mean())))


def _update_seconds(decoder: Decoder, rule: StoppingRule, raw: FloatArray) -> list[float]:
    settings = decoder.description
    step = settings.step_samples
    n_untimed = max(rule.min_samples - 1, 0) // step * step
    ends = [settings.to_input(n) for n in range(n_untimed, settings.trial_samples + step, step)]
    seconds: list[float] = []
    for trial in map(partial(_as_recorded, settings), raw):
        decoder.cue(samples_ago=settings.to_input(settings.start_samples))
        decoder.push(trial[:, : ends[0]])
        for start, end in pairwise(ends):
            chunk, before = trial[:, start:end], decoder.probabilities
            started = perf_counter()
            decision = decoder.push(chunk)
            elapsed = perf_counter() - started
            if decoder.probabilities is not before:
                seconds.append(elapsed)
            if decision is not None:
                break
    return seconds


def _as_recorded(settings: Settings, trial: FloatArray) -> FloatArray:
    steps = settings.preprocessing
    if steps is None:
        return trial
    nearest = np.linspace(0, trial.shape[1] - 1, settings.to_input(trial.shape[1])).astype(int)
    recorded = np.zeros((len(steps.ch_names), len(nearest)))
    recorded[list(steps.picks)] = trial[:, nearest]
    return recorded
