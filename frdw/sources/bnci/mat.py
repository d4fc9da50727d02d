"""BNCI's signal files and the competition's label files: both .mat, and under the same names."""

from pathlib import Path
from typing import Any, Literal

import numpy as np

from frdw.dsp.arrays import IntArray
from frdw.errors import FrdwError
from frdw.sources.bnci.protocol import N_EOG, SFREQ, Protocol, Run
from frdw.sources.files.readers.containers import check_mat

_AGAIN = "Download it again."
_TRUE_LABELS = "Use the file of that name from the competition's true_labels.zip."


def mat_kind(path: Path) -> Literal["signal", "labels"] | None:
    """What a .mat file holds, by the name of its variable. None: neither, or it is unreadable."""
    from scipy.io import whosmat

    with path.open("rb") as file:
        try:
            names = {name for name, _, _ in whosmat(file)}
        except Exception:  # SciPy has no one error for a damaged file
            return None
    if "data" in names:
        return "signal"
    return "labels" if "classlabel" in names else None


def read_mat(path: Path, protocol: Protocol) -> list[Run]:
    """The runs that have trials, in recorded order."""
    content = _variable(path, "data", f"a BNCI {protocol.code} signal file", _AGAIN)
    try:
        structs = [content] if isinstance(content, dict) else list(content)
        runs = [_run(struct, protocol) for struct in structs if np.size(struct["trial"])]
        if not runs:
            raise ValueError("it has no trials")
    except (KeyError, IndexError, TypeError, ValueError) as error:
        cause = error if type(error) is ValueError else "its runs lack X, trial, y or fs"
        raise FrdwError(
            f"{path} is not a BNCI {protocol.code} signal file: {cause}. {_AGAIN}"
        ) from error
    return runs


def read_labels(path: Path, protocol: Protocol) -> IntArray:
    """A label file's classes (n_trials,), as indices into `protocol.classes`."""
    content = _variable(path, "classlabel", "a label file", _TRUE_LABELS)
    try:
        return _labels(content, protocol)
    except (TypeError, ValueError) as error:
        raise FrdwError(
            f"{path} is not this dataset's label file: {error}. {_TRUE_LABELS}"
        ) from error


def _variable(path: Path, name: str, expected: str, fix: str) -> Any:
    from scipy.io import loadmat

    with path.open("rb") as file:
        try:
            check_mat(path)
            content = loadmat(file, simplify_cells=True, variable_names=[name])
        except Exception as error:  # SciPy has no one error for a damaged file
            raise FrdwError(f"{path} is cut short, damaged or not a .mat file. {_AGAIN}") from error
    if name not in content:
        raise FrdwError(f'{path} is not {expected}: it has no variable "{name}". {fix}')
    return content[name]


def _labels(values: Any, protocol: Protocol) -> IntArray:
    labels = np.ravel(values)
    if not np.isin(labels, np.arange(len(protocol.classes)) + 1).all():
        raise ValueError(f"it has labels other than 1 to {len(protocol.classes)}")
    return labels.astype(np.int64) - 1


def _run(struct: dict[str, Any], protocol: Protocol) -> Run:
    n_eeg = len(protocol.ch_names)
    samples = np.asarray(struct["X"])
    if samples.ndim != 2 or samples.shape[1] != n_eeg + N_EOG:
        raise ValueError(f"a run has shape {samples.shape}, not {n_eeg + N_EOG} channels")
    if struct["fs"] != SFREQ:
        raise ValueError(f"a run is at {struct['fs']} Hz, not {SFREQ:g}")
    trial = np.ravel(struct["trial"]).astype(np.float64)
    if not (trial[0] >= 1 and trial[-1] <= len(samples) and (np.diff(trial) > 0).all()):
        raise ValueError("a run's trials are out of order or outside its signal")
    labels = _labels(struct["y"], protocol)
    flagged = np.ravel(struct.get("artifacts", np.zeros(len(trial)))) != 0
    if not len(trial) == len(labels) == len(flagged):
        raise ValueError(
            f"a run has {len(trial)} trials, {len(labels)} labels and {len(flagged)} artifact flags"
        )
    return Run(
        signal=np.ascontiguousarray(samples[:, :n_eeg].T, dtype=np.float64),
        cues=trial.astype(np.int64) - 1 + round(protocol.cue_s * SFREQ),  # MATLAB counts from 1
        labels=labels,
        flagged=flagged,
    )
