"""FRDW as a scikit-learn classifier."""

import inspect
import warnings
from collections.abc import Sequence
from copy import copy
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from frdw.api.jobs import fit
from frdw.conventions.units import MICROVOLTS_PER, parse_unit
from frdw.dsp.arrays import FloatArray
from frdw.dsp.timing import to_samples
from frdw.errors import FrdwError, SignalWarning
from frdw.sources.arrays import from_arrays

_OF_THE_DATA = ("sfreq", "tmin", "unit", "ch_names")
_GROUPS: tuple[str, ...] = (
    "model",
    "aug",
    "preprocess",
    "filter",
    "online",
    "stop",
    "dataset",
    "trainer",
)
_GROUPS += ("optimizer", "scheduler", "callbacks")


class _BadValue(FrdwError, ValueError):
    """scikit-learn expects a ValueError."""


class FRDWClassifier(ClassifierMixin, BaseEstimator):
    """Fits a decoder on epochs, and predicts by playing each epoch to it until it stops.

    X is an array (trials, channels, samples) of unfiltered EEG, or MNE's Epochs. Each call to
    `predict` starts afresh; with a running alignment, a trial is aligned by the earlier ones in X.
    A trial that gives no command has equal probabilities for all classes. `predict` refuses it if
    the cause is NaN, and otherwise warns.

    Parameters
    ----------
    model : str, dict, nn.Module class or factory, or estimator, optional
        As for `frdw.evaluate`. Unset, the recipe's.
    sfreq, tmin, ch_names
        Of arrays: the rate in Hz, and the first sample's time from the cue in seconds. Epochs
        bring their own.
    unit : "V", "mV", "uV" or "nV", optional
        Unset, it is guessed from the training trials' amplitude.
    recipe, aug, preprocess, filter, window, online, stop, dataset, seed
    trainer, optimizer, scheduler, callbacks, batch_info
        The config's keys, as for `frdw.evaluate`. `set_params` also takes nested ones, such as
        `online__tau`, `model__members`, and `model__net__width` for your network's argument.

    Attributes
    ----------
    classes_ : array (n_classes,)
    n_features_in_ : int
        The number of channels.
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
        preprocess: dict[str, Any] | None = None,
        batch_info: bool = False,
    ) -> None:
        self.model, self.recipe, self.aug, self.filter = model, recipe, aug, filter
        self.sfreq, self.tmin, self.unit, self.ch_names = sfreq, tmin, unit, ch_names
        self.window, self.online, self.stop, self.dataset = window, online, stop, dataset
        self.trainer, self.optimizer, self.scheduler = trainer, optimizer, scheduler
        self.callbacks, self.seed = callbacks, seed
        self.preprocess, self.batch_info = preprocess, batch_info

    def set_params(self, **params: Any) -> Self:
        """Set parameters, as scikit-learn's searches do.

        Parameters
        ----------
        **params
            The constructor's, or nested keys such as `online__tau=0.8`.

        Returns
        -------
        self
        """
        known = self.get_params(deep=False)
        for key in sorted(params, key=lambda key: "__" in key):
            name, _, nested = key.partition("__")
            given = getattr(self, name) if name in known else None
            if nested and name in _GROUPS and not hasattr(given, "set_params"):
                keys = {"name": given} if isinstance(given, str) else given
                if name == "model" and callable(given):  # as `model=torch` holds it
                    keys = {"name": "torch", "net": {"_target_": given}}
                setattr(self, name, _with_key(keys, nested.split("__"), params[key]))
            else:
                super().set_params(**{key: params[key]})
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        tags.input_tags.allow_nan = True  # a training trial with a gap is left out
        return tags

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
        self.n_features_in_ = signals.shape[1]
        return self

    def predict(self, X: Any) -> Any:
        """Labels (trials,)."""
        probabilities = self.predict_proba(X)
        silent = np.flatnonzero(np.ptp(probabilities, axis=1) == 0)
        has_gap = ~np.isfinite(self._unpack(X)[0][silent]).all(axis=(1, 2))
        if has_gap.any():
            raise _BadValue(
                f"{has_gap.sum()} trials of X cannot be classified because of NaN or infinity, the "
                f"first at index {silent[has_gap][0]}. Leave them out, or use predict_proba."
            )
        if len(silent):
            warnings.warn(
                f"{len(silent)} of {len(probabilities)} trials gave no command, the first at index "
                f"{silent[0]}. predict names the first class for them: see predict_proba.",
                SignalWarning,
                stacklevel=2,
            )
        return self.classes_[probabilities.argmax(axis=1)]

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
        ends = described.start_samples, described.start_samples + described.window_samples
        span = [described.to_input(n_samples) for n_samples in ends]
        first, stop = (n_samples - to_samples(tmin, sfreq) for n_samples in span)
        if signals.ndim != 3 or first < 0 or stop > signals.shape[2]:
            raise _BadValue(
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
            seconds[i] = decision.n_samples / described.sfreq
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


def _with_key(node: Any, path: list[str], value: Any) -> Any:
    """A copy of nested dicts, or of a user's part within them, with one value set."""
    if not path:
        return value
    key, *rest = path
    if inspect.isclass(node) or inspect.isroutine(node) or isinstance(node, str):
        node = {"_target_": node}
    if node is None or isinstance(node, dict):
        keys = node or {}
        return keys | {key: _with_key(keys.get(key), rest, value)}
    if not hasattr(node, key):
        raise _BadValue(f"{type(node).__name__} has no attribute {key} to set.")
    changed = copy(node)
    setattr(changed, key, _with_key(getattr(node, key), rest, value))
    return changed


def _epochs_in(X: Any) -> list[Any]:
    """scikit-learn's splitters turn Epochs into a list of them."""
    parts = X if isinstance(X, list) else [X]
    return parts if parts and all(hasattr(part, "events") for part in parts) else []
