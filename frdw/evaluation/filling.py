"""Quicker ways to fill the table of probabilities. Tests hold each equal to the plain one."""

from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np
import torch
from torch import Tensor

from frdw.decoder.predictors import TangentPredictor
from frdw.dsp.arrays import FloatArray, IntArray
from frdw.dsp.filters import Filter
from frdw.method.table import Fill, OnlineTrials, length_by_length
from frdw.models.module import Ensemble, ModelModule

# The filters of all lengths are kept on the device up to this many entries: 0.5 GB.
_MAX_MATRIX_ENTRIES = 64_000_000


def quickest_fill(model: ModelModule, design: Filter, bands: list[int], replicate: bool) -> Fill:
    """For a model that reads these of the filter's `bands`."""
    parts = model.parts if isinstance(model, Ensemble) else [model]
    predictor = getattr(parts[0], "fitted", None) if len(parts) == 1 else None
    if isinstance(predictor, TangentPredictor) and design.causal and not replicate:
        own = [bands[b] for b in model.bands[0]] if isinstance(model, Ensemble) else bands
        return partial(_by_running_sums, predictor, own)
    if model.device.type != "cpu" and any(part.trains_by_epoch for part in parts):
        return partial(_on_device, model, bands, replicate)

    def classify(windows: FloatArray, n_seen: int) -> FloatArray:
        signals = windows[:, bands].reshape(len(windows), -1, windows.shape[-1])
        return model.predict_proba(signals, n_seen)

    return length_by_length(classify, replicate)


def _by_running_sums(
    predictor: TangentPredictor, bands: list[int], trials: OnlineTrials, lengths: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Behind a causal filter each window is the last one and a little more."""
    n_times = int(lengths[-1])
    windows = trials.windows(n_times, n_times)
    power = np.einsum("ibct,ibct->it", windows, windows).cumsum(axis=1, dtype=np.float64)
    sizes = np.sqrt(power[:, lengths - 1] / lengths / windows[0, ..., 0].size)
    # What cannot be read must still give finite numbers.
    tame = np.nan_to_num(windows[:, bands].clip(-1e15, 1e15), copy=False)
    return predictor.at_lengths(tame, lengths), sizes


def _on_device(
    model: ModelModule, bands: list[int], replicate: bool, trials: OnlineTrials, lengths: IntArray
) -> tuple[FloatArray, FloatArray]:
    """The trials and their whiteners go to the device, and one table comes back."""
    device, n_times, design = model.device, int(lengths[-1]), trials.filter
    gaps = ~np.isfinite(signal := trials.signal[..., :n_times])  # `n_usable` marks them already
    there = torch.as_tensor(np.where(gaps, np.float32(0), signal), device=device)
    whiteners = None
    if trials.whiteners is not None:
        whiteners = torch.as_tensor(np.array(trials.whiteners, np.float32), device=device)
    # A causal filter gives a prefix what it gives the whole window.
    filtered_at = () if design.runs_on else (n_times,) if design.causal else tuple(lengths.tolist())
    matrices = _filter_matrices(design, filtered_at, device)
    if design.restart:
        there = _filtered(there, design, matrices)
    (low, high), columns = trials.rms_range, []
    for n_seen in lengths.tolist():
        windows = there[..., :n_seen]
        windows = windows if design.causal else _filtered(windows, design, matrices)
        if replicate:
            windows = windows.index_select(-1, torch.arange(n_times, device=device) % n_seen)
        windows = windows if whiteners is None else whiteners @ windows
        size = windows.flatten(1).square().mean(dim=1, keepdim=True).sqrt()
        signals = torch.cat([windows[:, band] for band in bands], dim=1)
        # A model need not cope with what the decoder never shows it.
        stand_in = torch.arange(signals[0].numel(), device=device).square().view_as(signals[0])
        readable = ((low <= size) & (size <= high))[..., None]
        signals = torch.where(readable, signals, stand_in.float().sin())
        columns.append(torch.cat([model.probabilities(signals, n_seen), size], dim=1))
    table = torch.stack(columns, dim=1).cpu().numpy()
    return table[..., :-1], table[..., -1]


def _filtered(raw: Tensor, design: Filter, matrices: dict[int, Tensor]) -> Tensor:
    """From (batch, n_channels, n_seen) to (batch, n_bands, n_channels, n_seen)."""
    if (matrix := matrices.get(raw.shape[-1])) is None:
        filtered = design.afresh(raw.cpu().numpy()).astype(np.float32)
        return torch.as_tensor(filtered, device=raw.device)
    return (raw[:, None].to(matrix.dtype) @ matrix).float()


@lru_cache(maxsize=1)
def _filter_matrices(
    design: Filter, lengths: Sequence[int], device: torch.device
) -> dict[int, Tensor]:
    """Filtering is linear: (n_bands, n, n) for as many lengths as there is room for."""
    sizes = np.cumsum([len(design.bands) * n**2 for n in lengths])
    kept = [n for n, size in zip(lengths, sizes, strict=True) if size <= _MAX_MATRIX_ENTRIES]
    if not kept:
        return {}
    flat = np.concatenate([design.afresh(np.eye(n)).ravel() for n in kept])
    dtype = np.float32 if device.type == "mps" else np.float64  # which Apple's GPUs lack
    pieces = torch.as_tensor(flat.astype(dtype), device=device).tensor_split(sizes.tolist())
    return {n: piece.view(-1, n, n) for n, piece in zip(kept, pieces, strict=False)}
