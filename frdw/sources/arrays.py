"""Trials in NumPy arrays, or in MNE's objects, as a source."""

from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from frdw.conventions.channels import channel_key
from frdw.conventions.units import choose_unit
from frdw.dsp.arrays import BoolArray, FloatArray
from frdw.dsp.timing import to_samples
from frdw.errors import FrdwError
from frdw.sources.base import Layout, Recording
from frdw.sources.in_memory import (
    UNIT_TRIALS,
    InMemory,
    check_rate_and_unit,
    epoch_recording,
    held_out_share,
    in_microvolts,
)
from frdw.sources.mne_objects import from_mne

__all__ = ["InMemory", "from_arrays", "from_mne"]


def from_arrays(
    X: ArrayLike,
    y: Iterable[Any],
    *,
    sfreq: float,
    tmin: float = 0.0,
    ch_names: Sequence[str] | None = None,
    subjects: Iterable[Any] | None = None,
    unit: str | None = None,
    test: Any = None,
    name: str = "arrays",
) -> InMemory:
    """A dataset from trials in an array. The arrays are copied and never changed.

    Parameters
    ----------
    X : array (n_trials, n_channels, n_times)
        Unfiltered EEG, each subject's trials in recorded order. NaN marks lost samples.
    y : array (n_trials,)
        Labels of any type. The classes are named `str(label)`, in the labels' sorted order.
    sfreq : float
        The sampling rate in Hz.
    tmin : float
        The time of each trial's first sample, in seconds from the cue. The span that is decoded
        is the returned source's own `tmin` to `tmax`.
    ch_names : list of str, optional
        Unset, `Channel 1`, `Channel 2` and so on.
    subjects : array (n_trials,), optional
        Each trial's subject. Unset, all are of subject `1`.
    unit : "V", "mV", "uV" or "nV", optional
        Unset, it is guessed from the amplitude, with a note.
    test : float, boolean array (n_trials,), (X, y) or (X, y, subjects), optional
        A share of each subject's trials, the last in time (unset, 0.2); a mask that is true for
        the test trials; or later trials. Of trials sorted by class, a share is the last of each.
    name : str
        The `dataset` column of the results.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(scale=10, size=(40, 3, 1000))
    >>> source = from_arrays(X, ["left", "right"] * 20, sfreq=250, ch_names=["C3", "Cz", "C4"])
    >>> layout = source.layout(())
    >>> layout.classes, layout.available_s
    (('left', 'right'), (0.0, 4.0))
    """
    sfreq, tmin = _scalar(sfreq), _scalar(tmin)
    check_rate_and_unit(sfreq, unit)
    if not isinstance(tmin, Real) or not abs(float(tmin)) <= 60:
        raise FrdwError(f"tmin={tmin!r} is not a time in seconds from the cue, of at most 60.")
    share = held_out_share(test)
    trials, labels, owners = _trials("", X, y, subjects)
    names = _channel_names(ch_names, trials.shape)
    arrays, is_test = {"X": trials}, np.zeros(len(trials), dtype=bool)
    if isinstance(test, tuple | list) and len(test) in (2, 3) and not np.isscalar(test[0]):
        later, later_labels, later_owners = _later_trials(test, trials.shape, owners)
        arrays["the test's X"], labels, owners = later, labels + later_labels, owners + later_owners
        is_test = np.arange(len(labels)) >= len(trials)
    elif share is None:
        is_test = _mask(test, len(trials))
    classes = _classes(labels, is_test)

    by_subject: dict[Any, list[int]] = {subject: [] for subject in _in_order("subjects", owners)}
    for index, subject in enumerate(owners):
        by_subject[subject].append(index)
    for subject, own in by_subject.items():
        if is_test[own].all() or (share is None and not is_test[own].any()):
            lacking = "training" if is_test[own].any() else "test"
            raise FrdwError(f"test= leaves subject {subject} no {lacking} trial. It needs both.")
    training = [index for index in next(iter(by_subject.values())) if not is_test[index]]
    choice = choose_unit(np.hstack(list(trials[training[:UNIT_TRIALS]])), sfreq, forced=unit)

    start = to_samples(float(tmin), sfreq)
    recordings: list[Recording] = []
    for where, array in arrays.items():
        for signal in in_microvolts(array, choice.to_microvolts, where):
            label = classes[labels[len(recordings)]]
            recordings.append(epoch_recording(signal, label, start, where))
    shared = Layout(
        subjects=tuple(map(str, by_subject)),
        classes=tuple(map(str, classes)),
        ch_names=tuple(names),
        sfreq=float(sfreq),
        available_s=(max(start, 0) / float(sfreq), (start + trials.shape[2]) / float(sfreq)),
        notes=(f"{choice.note} unit= sets it.",) if choice.note else (),
    )
    return InMemory(
        name=name,
        unit=choice.unit,
        test_share=share,
        shared=shared,
        recordings={str(s): tuple(recordings[i] for i in own) for s, own in by_subject.items()},
        tested=frozenset(recordings[index] for index in np.flatnonzero(is_test)),
    )


def _scalar(value: Any) -> Any:
    """`np.load` and `loadmat` give a number as an array."""
    return value.item() if isinstance(value, np.ndarray) and value.size == 1 else value


def _trials(
    owner: str, X: Any, y: Any, subjects: Any = None
) -> tuple[FloatArray, list[Any], list[Any]]:
    """The trials, with each one's label and subject."""
    wanted = f"{owner}X must be real numbers of shape (trials, channels, samples)"
    if hasattr(X, "info") and hasattr(X, "get_data"):
        raise FrdwError(f"{wanted}. For MNE's objects, use from_mne.")
    try:
        X = np.asarray(X)
    except ValueError:
        raise FrdwError(f"{wanted}, but its trials differ in shape. Cut them alike.") from None
    if X.ndim != 3 or X.dtype.kind not in "fiu" or not X.size or X.shape[2] < 2:
        raise FrdwError(f"{wanted}, not {X.dtype} of shape {X.shape}.")
    if not np.isfinite(X).any():
        raise FrdwError(f"{wanted}, but none of it is finite.")
    owners = (
        ["1"] * len(X) if subjects is None else _per_trial(f"{owner}subjects", subjects, len(X))
    )
    return X, _per_trial(f"{owner}y", y, len(X)), owners


def _per_trial(what: str, given: Any, n_trials: int) -> list[Any]:
    wanted = f"{what} needs one value for each of the {n_trials} trials"
    if hasattr(given, "__array__"):
        given = np.asarray(given)
        if given.ndim == 0 or given.size != len(given):
            raise FrdwError(f"{wanted}, but has shape {given.shape}.")
        given = given.ravel()
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        raise FrdwError(f"{wanted}, not {given!r}.")
    values = list(given)
    if len(values) != n_trials:
        raise FrdwError(f"{wanted}, but has {len(values)}.")
    for trial, value in enumerate(values):
        if isinstance(value, list | dict | set | np.ndarray):
            raise FrdwError(f"{wanted}, but has {value!r} at index {trial}.")
        blanks = ("",) if isinstance(value, str) else ("nan", "None", "<NA>", "NaT")
        if str(value).strip() in blanks:
            raise FrdwError(
                f'{what} has no value at index {trial} ("{value}"). Leave such trials out.'
            )
    return values


def _later_trials(
    test: Sequence[Any], shape: tuple[int, ...], subjects: list[Any]
) -> tuple[FloatArray, list[Any], list[Any]]:
    """The trials of `test=(X, y)`, given the shape and the subjects of those that train."""
    X, y, owners = _trials("The test's ", *test)
    if X.shape[1:] != shape[1:]:
        raise FrdwError(
            f"The test's X has shape {X.shape}, and X {shape}. "
            "They need the same channels and samples."
        )
    if len(test) == 3:
        return X, y, owners
    if len(set(subjects)) > 1:
        raise FrdwError("With several subjects, give test=(X, y, subjects) or a mask.")
    return X, y, subjects[:1] * len(y)


def _mask(test: Any, n_trials: int) -> BoolArray:
    mask = np.asarray(test, dtype=object)
    if mask.shape != (n_trials,) or not all(isinstance(m, bool | np.bool_) for m in mask):
        raise FrdwError(
            f"test= must be a share, a pair (X, y), or {n_trials} booleans, one for each "
            f"trial. It is a {type(test).__name__} of shape {mask.shape}."
        )
    return mask.astype(bool)


def _classes(labels: list[Any], is_test: BoolArray) -> dict[Any, int]:
    """Each label's index among the classes."""
    training = [label for label, tests in zip(labels, is_test, strict=True) if not tests]
    classes = {label: index for index, label in enumerate(_in_order("y", training))}
    listed = ", ".join(map(str, classes)) or "none"
    if len(classes) < 2:
        raise FrdwError(f"The training trials need two classes or more. Their labels: {listed}.")
    unknown = [label for label in labels if label not in classes]
    if unknown:
        raise FrdwError(
            f'The label "{unknown[0]}" is only in the test. The training trials have: {listed}.'
        )
    return classes


def _in_order(what: str, values: list[Any]) -> list[Any]:
    distinct = list(dict.fromkeys(values))
    if len(set(map(str, distinct))) < len(distinct):
        raise FrdwError(f'{what} has different values that read alike, as 1 and "1". Use one type.')
    try:
        return sorted(distinct)
    except TypeError:
        return sorted(distinct, key=str)


def _channel_names(ch_names: Sequence[str] | None, shape: tuple[int, ...]) -> list[str]:
    order = "X must be (trials, channels, samples)"
    if ch_names is None:
        if shape[1] > shape[2]:
            raise FrdwError(
                f"{order}, but {shape} has more channels than samples. "
                "Pass X.transpose(0, 2, 1), or give ch_names if the shape is right."
            )
        return [f"Channel {number + 1}" for number in range(shape[1])]
    names = [ch_names] if isinstance(ch_names, str) else [str(name) for name in ch_names]
    if len(names) != shape[1]:
        raise FrdwError(f"ch_names has {len(names)} names for an X of shape {shape}. {order}.")
    keys = [channel_key(name) for name in names]
    if twins := [name for name, key in zip(names, keys, strict=True) if keys.count(key) > 1]:
        raise FrdwError(f"ch_names names a channel twice: {', '.join(twins)}. Rename one.")
    return names
