"""Filling the table of probabilities: each trial at each prefix length.

`trial_by_trial` is the plain loop, which suits any model. `tabulate` is quicker, for a model that
neither adapts nor depends on its batch. Tests hold all ways equal to the Decoder.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import lru_cache, partial

import numpy as np
import torch
from torch import Tensor

from frdw.decoder.classifier import Classifier, learn_trial
from frdw.decoder.predictors import TangentPredictor
from frdw.dsp.arrays import BoolArray, FloatArray, IntArray
from frdw.dsp.filters import Filter
from frdw.dsp.quality import ANY_SCALE, RmsRange, rms
from frdw.errors import FrdwError
from frdw.method.fill import Fill
from frdw.method.pipeline import Pipeline
from frdw.method.settings import Settings
from frdw.method.trials import Trials
from frdw.models.module import Ensemble, ModelModule, evaluating

# From windows (batch, n_bands, n_channels, n_times) and n_seen to (batch, n_classes).
Classify = Callable[[FloatArray, int], FloatArray]
# For trials without faults: their probabilities (batch, n_lengths, n_classes), their windows' RMS
# (batch, n_lengths) and their channels' powers (batch, n_lengths, n_channels).
Shortcut = Callable[[Pipeline, Trials], tuple[FloatArray, FloatArray, FloatArray]]

_BATCH = 64
# The filters of all lengths are kept on the device up to this many entries: 0.5 GB.
_MAX_MATRIX_ENTRIES = 64_000_000


def trial_by_trial(
    classifier: Classifier, pipeline: Pipeline, trials: Trials, continual: bool = False
) -> tuple[FloatArray, IntArray]:
    """Show a Decoder's classifier one window at a time, and adapt it after each trial.

    Only if `continual` do its adapters get the trial's label. Returns what `tabulate` does.
    """

    def classify(windows: FloatArray, n_seen: int) -> FloatArray:
        return classifier.uncalibrated(windows[0], n_seen)[None]

    rows = []
    for i in range(len(trials)):
        trial = trials.select(slice(i, i + 1))
        rows.append(length_by_length(classify, pipeline, trial, classifier.rms_range))
        adapt_to(classifier, pipeline, trial, continual)
    tables, faults = zip(*rows, strict=True)
    return np.concatenate(tables), np.concatenate(faults)


def learn_in_turn(
    classifier: Classifier, pipeline: Pipeline, trials: Trials, n_labelled: int, continual: bool
) -> tuple[FloatArray, IntArray]:
    """Classify each trial, and only then learn from its label, as a Decoder's `learn` does.

    A filter bank learns from the first `n_labelled` trials, and adapters get labels if `continual`.
    The pipeline takes the trials in. Returns what `tabulate` does.
    """
    signals, rows = trials.online_input(pipeline.settings.filter), []
    for i, label in enumerate(trials.labels.tolist()):
        trial = pipeline.with_online_state(trials.select(slice(i, i + 1)))
        row = _filter_bank_row(classifier, pipeline, trial)
        rows.append(row or trial_by_trial(classifier, pipeline, trial, continual))
        if i < n_labelled and classifier.can_learn:
            learnt = learn_trial(pipeline, classifier, None, signals[i], trials.n_usable[i], label)
            classifier = learnt[0] if learnt else classifier
    tables, faults = zip(*rows, strict=True)
    return np.concatenate(tables), np.concatenate(faults)


def _filter_bank_row(
    classifier: Classifier, pipeline: Pipeline, trial: Trials
) -> tuple[FloatArray, IntArray] | None:
    """A trial's row by running sums, or None if it must go the plain way."""
    settings, (part, *others) = pipeline.settings, classifier.parts
    if others or not isinstance(part.predictor, TangentPredictor):
        return None
    if not (settings.filter.causal and settings.fill.leaves_short):
        return None
    shortcut = partial(_by_running_sums, part.predictor, list(part.bands))
    table, faults, is_faulty = _by_shortcut(shortcut, pipeline, trial, classifier.rms_range)
    return None if is_faulty.any() else (table, faults)


def adapt_to(
    classifier: Classifier, pipeline: Pipeline, trials: Trials, continual: bool = False
) -> None:
    """Show trials that are over to a classifier's adapters, if it has any."""
    signals = trials.online_input(pipeline.settings.filter)
    for i in range(len(trials) if classifier.adapts else 0):
        whitener, limits = (
            None if each is None else each[i] for each in (trials.whiteners, trials.limits)
        )
        label = int(trials.labels[i]) if continual else None
        classifier.adapt(pipeline, signals[i], trials.n_usable[i], whitener, limits, label)


def tabulate(
    model: ModelModule,
    bands: list[int],
    pipeline: Pipeline,
    trials: Trials,
    rms_range: RmsRange = ANY_SCALE,
) -> tuple[FloatArray, IntArray]:
    """Classify every prefix of every trial.

    Parameters
    ----------
    model : ModelModule
    bands : list of int
        Those of the filter's bands that the model reads.
    pipeline : Pipeline
    trials : Trials
        From `Pipeline.with_online_state`. Their labels are not read.
    rms_range : tuple
        The sizes of window that the model can read.

    Returns
    -------
    probabilities : array (n_trials, n_lengths, n_classes)
        NaN where a window cannot be read.
    faults : array (n_trials, n_channels)
        Each channel's first fault from the minimum length on, or 0.
    """
    classify = partial(classify_bands, model, bands)
    shortcut = _shortcut(model, bands, pipeline, rms_range)
    tables, faults = [], []
    with evaluating(model):
        for at in range(0, len(trials), _BATCH):
            batch = trials.select(slice(at, at + _BATCH))
            if shortcut is None:
                table, found = length_by_length(classify, pipeline, batch, rms_range)
            else:
                table, found, is_faulty = _by_shortcut(shortcut, pipeline, batch, rms_range)
                if is_faulty.any():
                    again = length_by_length(classify, pipeline, batch.select(is_faulty), rms_range)
                    table[is_faulty], found[is_faulty] = again
            tables.append(table)
            faults.append(found)
    return np.concatenate(tables).astype(np.float64), np.concatenate(faults)


def classify_bands(
    model: ModelModule, bands: list[int], windows: FloatArray, n_seen: int
) -> FloatArray:
    signals = windows[:, bands].reshape(len(windows), -1, windows.shape[-1])
    return model.predict_proba(signals, n_seen)


def length_by_length(
    classify: Classify, pipeline: Pipeline, trials: Trials, rms_range: RmsRange = ANY_SCALE
) -> tuple[FloatArray, IntArray]:
    """Classify a batch of trials at each length in turn. Returns what `tabulate` does."""
    settings, (low, high) = pipeline.settings, rms_range
    signals = trials.online_input(settings.filter)
    table = np.full((len(trials), len(settings.lengths), len(settings.classes)), np.nan)
    first_faults = np.zeros(trials.n_usable.shape, dtype=np.int64)
    for at, n_seen in enumerate(settings.lengths.tolist()):
        windows, readable, faults = pipeline.windows(
            signals[..., :n_seen], trials.n_usable, trials.whiteners, trials.limits
        )
        sizes = rms(windows)
        readable &= (low <= sizes) & (sizes <= high)
        # A model need not cope with what the decoder never shows it.
        found = None
        if readable.any():
            with _if_long_enough(settings, n_seen):
                found = classify(windows if readable.all() else windows[readable], n_seen)
        if found is not None:
            if found.shape[-1] != len(settings.classes):
                raise FrdwError(
                    f"The model scores {found.shape[-1]} classes, and the data have "
                    f"{len(settings.classes)}: {', '.join(settings.classes)}."
                )
            table[readable, at] = found
        if n_seen >= settings.min_samples:
            first_faults = np.where(first_faults > 0, first_faults, faults)
    return table, first_faults


def _if_long_enough(settings: Settings, n_seen: int) -> AbstractContextManager[None]:
    """A model need not take bare prefixes below the minimum length. It gets NaN where it fails."""
    is_optional = settings.fill.leaves_short and n_seen < settings.min_samples
    return suppress(Exception) if is_optional else nullcontext()


def _shortcut(
    model: ModelModule, bands: list[int], pipeline: Pipeline, rms_range: RmsRange
) -> Shortcut | None:
    settings = pipeline.settings
    parts = model.parts if isinstance(model, Ensemble) else [model]
    predictor = getattr(parts[0], "fitted", None) if len(parts) == 1 else None
    if isinstance(predictor, TangentPredictor):
        if not (settings.filter.causal and settings.fill.leaves_short):
            return None
        read = [bands[b] for b in model.bands[0]] if isinstance(model, Ensemble) else bands
        return partial(_by_running_sums, predictor, read)
    is_on_device = model.device.type != "cpu" and any(part.trains_by_epoch for part in parts)
    if is_on_device and settings.fill.positions(2, 3) is not None:
        return partial(_on_device, model, bands, rms_range)
    return None


def _by_shortcut(
    shortcut: Shortcut, pipeline: Pipeline, trials: Trials, rms_range: RmsRange
) -> tuple[FloatArray, IntArray, BoolArray]:
    """The table, no faults, and the trials that have faults and must go the plain way."""
    (low, high), lengths = rms_range, pipeline.settings.lengths
    probabilities, sizes, powers = shortcut(pipeline, trials)
    is_finite = np.isfinite(powers.sum(axis=-1))
    limits = None if trials.limits is None else trials.limits[:, None]
    powers = np.where(is_finite[..., None], powers, 0)
    faults = pipeline.faults(powers, trials.n_usable[:, None], limits, lengths[:, None])
    readable = (low <= sizes) & (sizes <= high)
    table = np.where(readable[..., None], probabilities, np.nan)
    return table, np.zeros_like(trials.n_usable), (faults.sum(axis=-1) + ~is_finite).sum(axis=1) > 0


def _by_running_sums(
    predictor: TangentPredictor, bands: list[int], pipeline: Pipeline, trials: Trials
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Behind a causal filter each window is the last one and a little more."""
    filter, lengths = pipeline.settings.filter, pipeline.settings.lengths
    windows = filter.apply_to_prefix(trials.online_input(filter)[..., : lengths[-1]])
    _, n_bands, n_channels, _ = windows.shape
    energy = np.einsum("ibct,ibct->ict", windows, windows).cumsum(axis=-1, dtype=np.float64)
    powers = energy[..., lengths - 1].mT / (n_bands * lengths[:, None])
    if trials.whiteners is not None:
        windows = trials.whiteners @ windows
    energy = np.einsum("ibct,ibct->it", windows, windows).cumsum(axis=1, dtype=np.float64)
    sizes = np.sqrt(energy[:, lengths - 1] / (n_bands * n_channels * lengths))
    # What cannot be read must still give finite numbers.
    tame = np.nan_to_num(windows[:, bands].clip(-1e15, 1e15), copy=False)
    return predictor.at_lengths(tame, lengths), sizes, powers


def _on_device(
    model: ModelModule, bands: list[int], rms_range: RmsRange, pipeline: Pipeline, trials: Trials
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The trials and their whiteners go to the device, and one table comes back."""
    settings, device = pipeline.settings, model.device
    filter, lengths, n_times = settings.filter, settings.lengths.tolist(), settings.window_samples
    signal = trials.online_input(filter)[..., :n_times]
    gaps = ~np.isfinite(signal)  # `n_usable` marks them already
    there = torch.as_tensor(np.where(gaps, np.float32(0), signal), device=device)
    whiteners = None
    if trials.whiteners is not None:
        whiteners = torch.as_tensor(np.array(trials.whiteners, np.float32), device=device)
    # A causal filter gives a prefix what it gives the whole window.
    filtered_at = () if filter.is_stateful else (n_times,) if filter.causal else tuple(lengths)
    matrices = _filter_matrices(filter, filtered_at, device)
    if filter.restart:
        there = _filtered(there, filter, matrices)
    positions = _fill_positions(settings.fill, tuple(lengths), device)
    (low, high), columns = rms_range, []
    for n_seen, at in zip(lengths, positions, strict=True):
        windows = there[..., :n_seen]
        windows = windows if filter.causal else _filtered(windows, filter, matrices)
        powers = windows.square().mean(dim=(1, 3))
        windows = windows.index_select(-1, at.clamp_min(0)) * (at >= 0)
        windows = windows if whiteners is None else whiteners @ windows
        size = windows.flatten(1).square().mean(dim=1, keepdim=True).sqrt()
        signals = torch.cat([windows[:, band] for band in bands], dim=1)
        # A model need not cope with what the decoder never shows it.
        stand_in = torch.arange(signals[0].numel(), device=device).square().view_as(signals[0])
        readable = ((low <= size) & (size <= high))[..., None]
        signals = torch.where(readable, signals, stand_in.float().sin())
        found = size.new_full((len(size), len(settings.classes)), torch.nan)
        with _if_long_enough(settings, n_seen):
            found = model.probabilities(signals, n_seen)
        columns.append(torch.cat([found, size, powers], dim=1))
    table, n_classes = torch.stack(columns, dim=1).cpu().numpy(), len(settings.classes)
    return table[..., :n_classes], table[..., n_classes], table[..., n_classes + 1 :]


@lru_cache(maxsize=1)
def _fill_positions(fill: Fill, lengths: Sequence[int], device: torch.device) -> Sequence[Tensor]:
    positions = [np.asarray(fill.positions(n_seen, lengths[-1])) for n_seen in lengths]
    sent = torch.as_tensor(np.concatenate(positions), device=device)
    return sent.split([len(each) for each in positions])


def _filtered(raw: Tensor, filter: Filter, matrices: dict[int, Tensor]) -> Tensor:
    """From (batch, n_channels, n_seen) to (batch, n_bands, n_channels, n_seen)."""
    matrix = matrices.get(raw.shape[-1])
    if matrix is None:
        filtered = filter.apply_from_rest(raw.cpu().numpy()).astype(np.float32)
        return torch.as_tensor(filtered, device=raw.device)
    return (raw[:, None].to(matrix.dtype) @ matrix).float()


@lru_cache(maxsize=1)
def _filter_matrices(
    filter: Filter, lengths: Sequence[int], device: torch.device
) -> dict[int, Tensor]:
    """Filtering is linear: (n_bands, n, n) for as many lengths as there is room for."""
    sizes = np.cumsum([len(filter.bands) * n**2 for n in lengths])
    kept = [n for n, size in zip(lengths, sizes, strict=True) if size <= _MAX_MATRIX_ENTRIES]
    if not kept:
        return {}
    flat = np.concatenate([filter.apply_from_rest(np.eye(n)).ravel() for n in kept])
    dtype = np.float32 if device.type == "mps" else np.float64  # which Apple's GPUs lack
    pieces = torch.as_tensor(flat.astype(dtype), device=device).tensor_split(sizes.tolist())
    return {n: piece.view(-1, n, n) for n, piece in zip(kept, pieces, strict=False)}
