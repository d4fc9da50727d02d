"""Learning from a user's first labelled trials: a small correction to a trained linear model."""

from dataclasses import dataclass, replace
from typing import Final, Literal

import numpy as np

from frdw.conventions.schema import CountOrZero
from frdw.dsp.arrays import FloatArray, IntArray
from frdw.dsp.filters import Filter

CONTINUAL: Final = "continual"  # each trial is scored, and then learnt from
Calibration = CountOrZero | Literal["continual"]  # or so many first trials, which are not scored

N_WINDOWS = 12  # of each length, spread evenly over a trial
# Directions in which the features hardly vary are treated as if they had this share of the mean.
_VARIANCE_FLOOR = 0.3


@dataclass(frozen=True)
class Prior:
    """How far a few trials may move a model, as standard deviations."""

    correction_sd: float  # of what the correction adds to the log odds of two classes
    gain_sd: float  # of the factor on the trained model's own log odds


# Chosen on development data. A user's own model is nearly right, and a wide prior spoils it.
NEW_USER, NEW_DAY = Prior(1.3, 0.4), Prior(0.65, 0.15)


@dataclass(frozen=True)
class CalibrationTrial:
    """One labelled trial, from the window's first sample to the trial's end."""

    signal: FloatArray  # (..., n_times): what `Filter.apply_to_prefix` takes pieces of
    label: int
    filter: Filter
    whitener: FloatArray | None  # (n_bands, n_channels, n_channels)

    @property
    def n_times(self) -> int:
        return self.signal.shape[-1]

    def first(self, n_seen: int) -> FloatArray:
        """(n_bands, n_channels, n_seen), filtered as a prefix is online, and aligned."""
        window = self.filter.apply_to_prefix(self.signal[..., :n_seen])
        return window if self.whitener is None else self.whitener @ window

    def sources(self, band: int, filters: FloatArray, starts: IntArray, n_seen: int) -> FloatArray:
        """Such windows of one band, through spatial `filters`: (n_windows, n_filters, n_seen).

        All the steps are linear, so the channels are reduced first, which is many times quicker.
        """
        filters = filters.astype(np.float64)
        filters = filters if self.whitener is None else filters @ self.whitener[band]
        signal = filters @ (
            self.signal[band : band + 1] if self.filter.is_stateful else self.signal
        )
        pieces = np.stack([signal[..., start : start + n_seen] for start in starts])
        return replace(self.filter, bands=(self.filter.bands[band],)).apply_to_prefix(pieces)[:, 0]


def n_first(calibration: Calibration) -> int:
    """How many first trials are learnt from and not scored."""
    return 0 if calibration == CONTINUAL else calibration


def prior_spread(features: FloatArray, correction_sd: float) -> FloatArray:
    """A square root (n_features, n_features) of the prior covariance of a correction.

    It is narrow where the training features (n_windows, n_features) vary most. With the same width
    everywhere, a few trials would move the weights mainly along those directions, which hurts.
    """
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(features.T)))
    widths = (variances + _VARIANCE_FLOOR * variances.mean() + 1e-12) ** -0.5
    return directions * widths * correction_sd / np.sqrt(max(widths**2 @ variances, 1e-12))


def fit_correction(
    features: FloatArray, logits: FloatArray, labels: IntArray, spread: FloatArray, gain_sd: float
) -> tuple[float, FloatArray]:
    """The most probable gain and weights (n_features, n_classes) in `gain * logits + x @ weights`.

    `features` is (n_trials, n_windows, n_features), and `logits` the trained model's for them.
    """
    from scipy.optimize import minimize

    n_windows, n_classes = logits.shape[1:]
    # Each class weighs as many trials as the rarest has, or an uneven start would become a bias.
    counts = np.bincount(labels, minlength=n_classes)
    weight = np.repeat(counts.min() / counts[labels], n_windows) / n_windows
    truth = np.eye(n_classes)[:, np.repeat(labels, n_windows)]
    spread = spread / np.sqrt(2)  # log odds are the difference of two logits
    inputs = (features.reshape(len(weight), -1) @ spread).astype(np.float64)
    trained = np.ascontiguousarray(logits.reshape(len(weight), -1).T, dtype=np.float64)

    def cost(values: FloatArray) -> tuple[float, FloatArray]:
        scores = (1 + gain_sd * values[0]) * trained + values[1:].reshape(n_classes, -1) @ inputs.T
        scores -= scores.max(axis=0)
        odds = np.exp(scores)
        total = odds.sum(axis=0)
        errors = (odds / total - truth) * weight
        loss = weight @ (np.log(total) - (truth * scores).sum(axis=0)) + values @ values / 2
        return loss, np.append(gain_sd * (errors * trained).sum(), errors @ inputs) + values

    start = np.zeros(1 + n_classes * len(spread))
    options = {"ftol": 0, "gtol": 1e-5, "maxiter": 100}
    found = minimize(cost, start, jac=True, method="L-BFGS-B", options=options).x
    return 1 + gain_sd * found[0], spread @ found[1:].reshape(n_classes, -1).T
