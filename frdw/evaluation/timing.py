"""What one online update costs, measured on the decoder that would run live."""

import math
import warnings
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from frdw.decoder.streaming import Decoder
from frdw.dsp.arrays import FloatArray
from frdw.errors import SignalWarning
from frdw.method.stopping import StoppingRule


@dataclass(frozen=True)
class UpdateTimes:
    update_ms_mean: float = math.nan
    update_ms_sd: float = math.nan
    update_ms_p99: float = math.nan
    update_over_budget: float = math.nan  # the share that took longer than an update lasts


def time_updates(decoder: Decoder, rule: StoppingRule, raw: FloatArray) -> UpdateTimes:
    """Stream trials (n_trials, n_channels, n_times) and time each update that classifies."""
    with warnings.catch_warnings(action="ignore", category=SignalWarning):  # notes say it
        seconds = _update_seconds(decoder.with_rule(rule), rule, raw)
    if not seconds:
        return UpdateTimes()
    ms = 1000 * np.array(seconds)
    over = ms > 1000 * decoder.description.step_samples / decoder.description.sfreq
    return UpdateTimes(*map(float, (ms.mean(), ms.std(), np.percentile(ms, 99), over.mean())))


def _update_seconds(decoder: Decoder, rule: StoppingRule, raw: FloatArray) -> list[float]:
    described = decoder.description
    step = described.step_samples
    n_untimed = max(rule.min_samples - 1, 0) // step * step
    seconds: list[float] = []
    for trial in raw:
        decoder.cue(samples_ago=described.start_samples)
        decoder.push(trial[:, :n_untimed])
        for at in range(n_untimed, described.window_samples, step):
            chunk, before = trial[:, at : at + step], decoder.probabilities
            started = perf_counter()
            decision = decoder.push(chunk)
            elapsed = perf_counter() - started
            if decoder.probabilities is not before:
                seconds.append(elapsed)
            if decision is not None:
                break
    return seconds
