"""A fill, an alignment and preprocessing. On the command line, from this folder:

python -m frdw.train model=csp_svm online.fill._target_=own_fill_and_alignment.repeat_the_end \
    online.alignment._target_=own_fill_and_alignment.ScaleChannels preprocess.sfreq=125
"""

import numpy as np

import frdw


def repeat_the_end(prefix: np.ndarray, n_times: int) -> np.ndarray:
    """Goes on with the latest half of the samples, from (..., n_seen) to (..., n_times)."""
    n_seen = prefix.shape[-1]
    later = np.resize(np.arange(n_seen // 2, n_seen), n_times - n_seen)
    return np.concatenate([prefix, prefix[..., later]], axis=-1)


class ScaleChannels:
    """Gives each channel unit power, by the trials so far."""

    def __init__(self) -> None:
        self.powers, self.matrix = [], None

    def partial_fit(self, trial: np.ndarray) -> None:  # (channels, samples), filtered
        self.powers.append(np.mean(trial**2, axis=1))
        if len(self.powers) >= 3:
            self.matrix = np.diag(np.mean(self.powers, axis=0) ** -0.5)


if __name__ == "__main__":
    result = frdw.evaluate(
        frdw.dataset("synthetic"),
        model="csp_svm",
        preprocess={"channels": ["C3", "Cz", "C4"], "notch": 50, "sfreq": 125},
        online={"fill": repeat_the_end, "alignment": ScaleChannels},
    )
    print(result.results.groupby("strategy")[["accuracy", "decision_s", "itr"]].mean())
