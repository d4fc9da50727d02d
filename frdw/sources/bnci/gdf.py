"""The competition's .gdf files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from frdw.dsp.arrays import FloatArray, IntArray
from frdw.errors import FrdwError
from frdw.sources.bnci.mat import read_labels
from frdw.sources.bnci.protocol import N_EOG, SFREQ, Protocol, Run

_FIRST_CLASS = 769
_UNKNOWN_CLASS = 783
_ARTIFACT = 1023
# Runs are parted by 100 missing samples. The competition also marks a few saturated ones missing.
_MIN_GAP = 50


def read_gdf(path: Path, label_files: Sequence[Path], protocol: Protocol) -> list[Run]:
    """The runs that have trials. `label_files` holds the session's label file, if there is one."""
    signal, samples, codes = _read(path, protocol)
    known = (codes >= _FIRST_CLASS) & (codes < _FIRST_CLASS + len(protocol.classes))
    is_cue = known | (codes == _UNKNOWN_CLASS)
    cues = samples[is_cue]
    if not len(cues):
        raise FrdwError(
            f"{path} has no cues, so it is cut short or not the competition's file. "
            "Download it again."
        )
    labels = _labels(path, codes[is_cue], label_files, protocol)
    flagged = np.zeros(len(cues), dtype=bool)
    # A flag stands at its trial's start, give or take a sample.
    starts = cues - round((protocol.cue_s + 0.1) * SFREQ)
    owners = np.searchsorted(starts, samples[codes == _ARTIFACT], side="right") - 1
    flagged[owners[owners >= 0]] = True

    bounds = _run_bounds(signal)
    # A cue inside a gap stays with the run before it, to be dropped and counted as cut off.
    owners = np.maximum(np.searchsorted(bounds[:, 0], cues, side="right") - 1, 0)
    return [
        Run(signal[:, start:stop], cues[own] - start, labels[own], flagged[own])
        for index, (start, stop) in enumerate(bounds)
        if (own := owners == index).any()
    ]


def _read(path: Path, protocol: Protocol) -> tuple[FloatArray, IntArray, IntArray]:
    """The EEG (n_channels, n_times) in microvolts, and each event's sample and code."""
    import mne

    try:
        raw = mne.io.read_raw_gdf(path, preload=True, verbose="error")
        # By code: MNE's own numbering shifts in files that lack a kind of event.
        events, _ = mne.events_from_annotations(raw, event_id=int, verbose="error")
    except PermissionError:
        raise
    except Exception as error:  # MNE has no one error for a damaged file
        raise FrdwError(
            f"{path} is cut short, damaged or not a .gdf file. Download it again."
        ) from error
    n_eeg = len(protocol.ch_names)
    if len(raw.ch_names) != n_eeg + N_EOG or raw.info["sfreq"] != SFREQ:
        raise FrdwError(
            f"{path} has {len(raw.ch_names)} channels at {raw.info['sfreq']:g} Hz, but this "
            f"dataset has {n_eeg + N_EOG} at {SFREQ:g} Hz. Read other files with dataset=files."
        )
    signal = raw.get_data(picks=np.arange(n_eeg))  # by position: most names are duplicates
    if not np.isfinite(signal).any():
        raise FrdwError(f"{path} holds no signal. Download it again.")
    # MNE scales to volts only if it knows how the header spells the unit. No EEG nears 10 mV.
    if np.nanmedian(np.abs(signal[:, :: max(1, signal.shape[1] // 5000)])) < 0.01:
        signal *= 1e6
    return signal, events[:, 0], events[:, 2]


def _labels(
    path: Path, codes: IntArray, label_files: Sequence[Path], protocol: Protocol
) -> IntArray:
    if _UNKNOWN_CLASS not in codes:
        return codes - _FIRST_CLASS
    if not label_files:
        raise FrdwError(
            f"{path} does not say which class each cue was. Put its label file {path.stem}.mat, "
            "from the competition's true_labels.zip, in that folder or in a subfolder."
        )
    labels = read_labels(label_files[0], protocol)
    if len(labels) != len(codes):
        raise FrdwError(
            f"{label_files[0]} has {len(labels)} labels, but {path.name} has {len(codes)} cues. "
            "Use the label file of that name from the competition's true_labels.zip."
        )
    return labels


def _run_bounds(signal: FloatArray) -> IntArray:
    """(n_runs, 2): where each run starts and stops.

    A missing sample reads as NaN or as the lowest value of the range, by the file's number type.
    """
    lowest = np.fmin.reduce(signal, axis=1, keepdims=True)
    missing = (np.isnan(signal) | (signal == lowest)).all(axis=0)
    gaps = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)
    gaps = gaps[gaps[:, 1] - gaps[:, 0] >= _MIN_GAP]
    return np.concatenate([[0], gaps.ravel(), [signal.shape[1]]]).reshape(-1, 2)
