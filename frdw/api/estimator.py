"""FRDW as a scikit-learn classifier."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from frdw.api.jobs import fit
from frdw.conventions.units import MICROVOLTS_PER, parse_unit
from frdw.dsp.arrays import FloatArray
from frdw.dsp.timing import to_samples
from frdw.errors import FrdwError
from frdw.sources.arrays import from_arrays

_OF_THE_DATA = ("sfreq", "tmin", "unit", "ch_names")


class FRDWClassifier(ClassifierMixin, BaseEstimator):
    """Fits a decoder on epochs, and predicts by playing each epoch to it until it stops.

    X is an array (trials, channels, samples) of unfiltered EEG, or MNE's Epochs. Each call to
    `predict` starts afresh; with a running alignment, a trial is aligned by the earlier ones in X.
    A trial that gives no command has equal probabilities for all classes.

    Parameters
    ----------
    model : str, dict, nn.Module class or factory, or estimator, optional
        As for `frdw.evaluate`. Unset, the recipe's.
    sfreq, tmin, ch_names
        Of arrays: the rate in Hz, and the first sample's time from the cue in seconds. Epochs
        bring their own.
    unit : "V", "mV", "uV" or "nV", optional
        Unset, it is guessed from the training trials' amplitude.
    recipe, aug, filter, window, online, stop, dataset, seed
    trainer, optimizer, scheduler, callbacks
        The config's keys, as for `frdw.evaluate`.

    Attributes
    ----------
    classes_ : array (n_classes,)
    decoder_ : Decoder
        For `save` and for live use. It takes microvolts.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(scale=10, size=(40, 3, 500))
    >>> y = np.arange(40) % 2
    >>> X[y == 1, 0] *= 3
    >>> classifier = frdw.FRDWClassifier(model="filterbank", sfreq=250).fit(X[:30], y[:30])
    >>> classifier.score(X[30:], y[30:])
    1.0
    """

    def __init__(
        self,
        model: Any = None,
        *,
        sfreq: float | None = None,
        tmin: float = 0.0,
        unit: str | None = None,
        ch_names: Sequence[str] | None = None,
        recipe: str | None = None,
        aug: Any = None,
        filter: Any = None,
        window: int | str | None = None,
        online: dict[str, Any] | None = None,
        stop: Any = None,
        dataset: dict[str, Any] | None = None,
        trainer: dict[str, Any] | None = None,
        optimizer: Any = None,
        scheduler: Any = None,
        callbacks: Any = None,
        seed: int = 0,
    ) -> None:
        self.model, self.recipe, self.aug, self.filter = model, recipe, aug, filter
        self.sfreq, self.tmin, self.unit, self.ch_names = sfreq, tmin, unit, ch_names
        self.window, self.online, self.stop, self.dataset = window, online, stop, dataset
        self.trainer, self.optimizer, self.scheduler = trainer, optimizer, scheduler
        self.callbacks, self.seed = callbacks, seed

    def fit(self, X: Any, y: Any = None) -> Self:
        """Train on every trial of X. Without y, the labels are the Epochs' event codes."""
        signals, sfreq, tmin, names = self._unpack(X)
        if y is None and not _epochs_in(X):
            raise FrdwError("fit needs y, a label for each trial.")
        y = np.concatenate([e.events[:, 2] for e in _epochs_in(X)]) if y is None else np.asarray(y)
        data = from_arrays(signals, y, sfreq=sfreq, tmin=tmin, ch_names=names, unit=self.unit)
        given = self.get_params(deep=False).items()
        keys = {key: value for key, value in given if key not in _OF_THE_DATA and value is not None}
        self.decoder_ = fit(data, **keys)
        self.classes_, self.unit_ = np.unique(y), parse_unit(data.unit) or "uV"
        return self

    def predict(self, X: Any) -> Any:
        """Labels (trials,)."""
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    def predict_proba(self, X: Any) -> FloatArray:
        """(trials, classes), as they stood when each trial stopped."""
        return self._play(X)[0]

    def decision_time(self, X: Any) -> FloatArray:
        """(trials,), the length of each trial's window when it stopped, in seconds."""
        return self._play(X)[1]

    def _play(self, X: Any) -> tuple[FloatArray, FloatArray]:
        check_is_fitted(self)
        signals, sfreq, tmin, names = self._unpack(X)
        decoder, described = self.decoder_.with_rule(), self.decoder_.description
        if sfreq != decoder.sfreq or (names is not None and tuple(names) != decoder.ch_names):
            raise FrdwError(
                f"X must be as in fit: at {decoder.sfreq:g} Hz, with {', '.join(decoder.ch_names)}."
            )
        first = described.start_samples - to_samples(tmin, sfreq)
        if signals.ndim != 3 or first < 0 or first + described.window_samples > signals.shape[2]:
            span = np.array([0, described.window_samples]) + described.start_samples
            raise FrdwError(
                f"X must be (trials, channels, samples), from {span[0] / sfreq:g} to "
                f"{span[1] / sfreq:g} s after the cue at least. "
                f"It is {signals.shape}, from {tmin:g} s."
            )
        probabilities = np.full((len(signals), len(self.classes_)), 1 / len(self.classes_))
        seconds = np.empty(len(signals))
        for i, trial in enumerate(signals):
            decoder.reset()
            decoder.cue(samples_ago=to_samples(tmin, sfreq))
            decision = decoder.push(trial * MICROVOLTS_PER[self.unit_])
            assert decision is not None
            seconds[i] = decision.n_samples / sfreq
            if decision.label is not None:
                probabilities[i] = decoder.probabilities
        return probabilities, seconds

    def _unpack(self, X: Any) -> tuple[FloatArray, float, float, Sequence[str] | None]:
        if epochs := _epochs_in(X):
            import mne

            first = epochs[0]
            picks = mne.pick_types(first.info, eeg=True, exclude="bads")
            if not len(picks):
                raise FrdwError("The Epochs have no good EEG channel. See set_channel_types.")
            signals = np.concatenate([part.get_data(picks, verbose="error") for part in epochs])
            return signals, first.info["sfreq"], first.tmin, [first.ch_names[i] for i in picks]
        if self.sfreq is None:
            raise FrdwError("Arrays do not tell their rate. Give it: FRDWClassifier(sfreq=250).")
        return np.asarray(X), self.sfreq, self.tmin, self.ch_names


def _epochs_in(X: Any) -> list[Any]:
    """scikit-learn's splitters turn Epochs into a list of them."""
    parts = X if isinstance(X, list) else [X]
    return parts if parts and all(hasattr(part, "events") for part in parts) else []
