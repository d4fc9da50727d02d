"""A stopping rule of one's own. On the command line, from this folder:

python -m frdw.train stop=custom stop._target_=own_stopping_rule.Falling +stop.start=0.95
"""

import numpy as np

import frdw


class Falling:
    """A threshold that falls as the trial goes on."""

    def __init__(self, start: float = 0.9, per_sample: float = 0.002) -> None:
        self.start, self.per_sample = start, per_sample

    def __call__(self, probabilities: np.ndarray, lengths: np.ndarray) -> bool:
        # One trial's updates so far: (n_updates, n_classes) and (n_updates,).
        return probabilities[-1].max() >= self.start - self.per_sample * lengths[-1]


if __name__ == "__main__":
    data = frdw.dataset("synthetic")
    result = frdw.evaluate(data, model="csp_svm", aug="none", stop=Falling(start=0.95))
    print(result.results.groupby("strategy")[["accuracy", "decision_s", "itr"]].mean())
