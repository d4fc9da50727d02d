"""A stopping rule that is fitted on the validation trials. On the command line, from this folder:

python -m frdw.train stop=custom stop._target_=own_stopping_rule.ByLength +stop.quantile=0.9
"""

import numpy as np

import frdw


class ByLength:
    """At each length, stops above the confidence of most wrong answers in validation."""

    def __init__(self, quantile: float = 0.8) -> None:
        self.quantile = quantile

    def fit(self, probabilities: np.ndarray, lengths: np.ndarray, labels: np.ndarray) -> None:
        # (n_trials, n_lengths, n_classes), (n_lengths,) and (n_trials,). This method is optional.
        is_wrong = probabilities.argmax(axis=2) != labels[:, None]
        self.taus = [
            np.quantile(confidences[wrong], self.quantile) if wrong.any() else 0
            for confidences, wrong in zip(probabilities.max(axis=2).T, is_wrong.T, strict=True)
        ]

    def __call__(self, probabilities: np.ndarray, lengths: np.ndarray) -> bool:
        # One trial's updates so far: (n_updates, n_classes) and (n_updates,).
        return probabilities[-1].max() > self.taus[len(lengths) - 1]


if __name__ == "__main__":
    data = frdw.dataset("synthetic")
    result = frdw.evaluate(data, model="csp_svm", aug="none", stop=ByLength(quantile=0.9))
    print(result.results.groupby("strategy")[["accuracy", "decision_s", "itr"]].mean())
