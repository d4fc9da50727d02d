"""scikit-learn's logistic regression, whose `C` became `alpha = 1 / C` in its release 1.10."""

from typing import Any

from sklearn.linear_model import LogisticRegression


def logistic_regression(c: float, **options: Any) -> LogisticRegression:
    """An unfitted model with the inverse penalty `c`, under any release."""
    if "alpha" in LogisticRegression().get_params():
        return LogisticRegression(alpha=1 / c, **options)
    return LogisticRegression(C=c, **options)
