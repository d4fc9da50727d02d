"""Finding out whether a model's answer for one window depends on the others in its batch."""

import numpy as np

from frdw.data.datamodules import FoldData
from frdw.models.module import ModelModule
from frdw.notes import Note

BATCH_NOTE = Note(
    "The model's answer for a window depends on the other windows in its batch, which online would "
    "be the future. So it is scored one window at a time, as its decoder runs it.",
    "model",
)
_N_WINDOWS = 8
# Rounding differs with the size of a batch, and on a GPU more so.
_TOLERANCE, _GPU_TOLERANCE = 1e-4, 3e-3


def depends_on_batch(model: ModelModule, data: FoldData) -> bool:
    """Classify training windows alone and together, also beside louder ones, and compare."""
    trials = data.train_dataloader().trials.select(np.arange(min(_N_WINDOWS, data.n_outputs * 2)))
    windows = np.array([trial.signal[:, : data.n_times] for trial in trials], dtype=np.float32)
    alone = np.concatenate([model.predict_proba(one[None], data.n_times) for one in windows])
    louder = windows * np.linspace(1, 4, data.n_chans, dtype=np.float32)[:, None]
    together = model.predict_proba(np.concatenate([windows, louder]), data.n_times)
    tolerance = _TOLERANCE if model.device.type == "cpu" else _GPU_TOLERANCE
    return bool(np.abs(together[: len(windows)] - alone).max() > tolerance)
