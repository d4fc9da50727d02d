"""Keeping artifacts and faulty channels out of a subject's training trials."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from frdw.dsp.arrays import BoolArray, FloatArray, IntArray
from frdw.dsp.covariance import covariance
from frdw.method.channels import (
    NOISY,
    NOISY_RATIO,
    UNTRAINED,
    ChannelCheck,
    channel_powers,
    count_faults,
    list_channels,
    lower_median,
)
from frdw.method.trials import Trials

# A trial is an outlier if a channel has this many times the power of the neighbouring trials.
_OUTLIER_RATIO = 8.0
_N_NEIGHBOURS = 9
# A mean over more trials bears more. The limits rise to where one trial has this share of it.
_SHARE_OF_ALL = 0.1
# All channels of a run may be this much stronger than the other runs', as at another gain.
_MAX_GAIN = 1000.0
# A channel is ignored if it is flat in most trials, unless it has a signal in this many.
_ENOUGH_TRIALS = 50


@dataclass(frozen=True)
class Screening:
    """What was found in one subject's training trials.

    Attributes
    ----------
    kept : array (n_trials,)
    interpolations : dict
        For a kept trial with faulty channels, the matrix that predicts them from the others.
    levels : array (2, n_channels)
        For a `ChannelCheck`.
    findings : tuple of str
        What the user should be told.
    """

    kept: BoolArray
    interpolations: dict[int, FloatArray]
    levels: FloatArray
    findings: tuple[str, ...] = ()

    def repaired(self, trials: Trials) -> Trials:
        """All the trials, with the faulty channels of the kept ones interpolated."""
        if not self.interpolations:
            return trials
        raw, filtered, n_usable = trials.raw.copy(), trials.filtered.copy(), trials.n_usable.copy()
        for i, matrix in self.interpolations.items():
            raw[i], filtered[i] = matrix @ raw[i], matrix @ filtered[i]
            n_usable[i] = raw.shape[-1]
        return replace(trials, raw=raw, filtered=filtered, n_usable=n_usable)


def screen(trials: Trials, ch_names: Sequence[str]) -> Screening:
    """Find the faulty channels of each trial. Interpolate them if possible, else drop the trial."""
    n_trials, n_bands, n_channels, _ = trials.filtered.shape
    if not n_bands:
        return Screening(np.ones(n_trials, dtype=bool), {}, np.ones((2, n_channels)))
    powers = channel_powers(trials.filtered)
    is_flat = _is_mostly_still(trials) | (powers <= 1e-8 * np.median(powers))
    is_dead = (~is_flat).sum(axis=0) < min(n_trials / 2, _ENOUGH_TRIALS)
    if is_dead.all():
        return Screening(np.zeros(n_trials, dtype=bool), {}, np.ones((2, n_channels)))
    levels = _levels(powers, trials.labels, ~is_flat & ~is_dead)
    faults = _faults(powers, is_flat, levels)

    kept = ~((faults > 0) & ~is_dead).any(axis=1)
    interpolations = {}
    if faults.any() and kept.sum() > 1:
        moments = sum(covariance(trials.filtered[i]).sum(axis=0) for i in np.flatnonzero(kept))
        check = ChannelCheck(levels, np.outer(~is_dead, ~is_dead) * moments / kept.sum())
        for i in np.flatnonzero(faults.any(axis=1)).tolist():
            matrix = check.interpolation(faults[i])
            if matrix is not None:
                interpolations[i], kept[i] = matrix, True
    faults[faults == UNTRAINED] = 0
    return Screening(kept, interpolations, levels, _findings(faults, kept, is_dead, ch_names))


def _is_mostly_still(trials: Trials) -> BoolArray:
    """For each trial and channel. One that clips only briefly is still worth training on."""
    is_still = trials.n_usable < trials.raw.shape[-1]
    is_still[is_still] = (np.diff(trials.raw[is_still]) == 0).mean(axis=-1) > 0.5
    return is_still


def _levels(powers: FloatArray, labels: IntArray, is_live: BoolArray) -> FloatArray:
    """Each channel's median power in its weakest and its strongest class: (2, n_channels)."""
    levels = np.zeros((2, powers.shape[1]))
    for channel in np.flatnonzero(is_live.any(axis=0)):
        live = is_live[:, channel]
        medians = [lower_median(powers[live & (labels == k), channel]) for k in set(labels[live])]
        levels[:, channel] = np.min(medians), np.max(medians)
    return levels


def _faults(powers: FloatArray, is_flat: BoolArray, levels: FloatArray) -> IntArray:
    bearable = _SHARE_OF_ALL * len(powers)
    limits = np.log([[max(NOISY_RATIO, bearable)], [_MAX_GAIN]])
    faults = ChannelCheck(levels, np.empty(0)).faults(powers, is_flat, limits)
    neighbours = median_filter(powers, size=(_N_NEIGHBOURS, 1), mode="mirror")
    is_outlier = powers > max(_OUTLIER_RATIO, bearable) * np.maximum(neighbours, levels[1])
    return np.where((faults == 0) & is_outlier & (levels[1] > 0), NOISY, faults)


def _findings(
    faults: IntArray, kept: BoolArray, is_dead: BoolArray, ch_names: Sequence[str]
) -> tuple[str, ...]:
    findings = []
    if is_dead.any():
        names = list_channels([ch_names[channel] for channel in np.flatnonzero(is_dead).tolist()])
        findings.append(f"ignored channels that are flat or railed in training: {names}.")
    for which, done in (
        (~kept, "dropped"),
        (kept & faults[:, ~is_dead].any(axis=1), "interpolated channels in"),
    ):
        if which.any():
            counts = count_faults(faults[which] * ~is_dead, ch_names).replace(
                "in training", "usual"
            )
            findings.append(f"{done} {which.sum()} of {len(kept)} training trials ({counts}).")
    return tuple(findings)
