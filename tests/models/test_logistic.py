import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit

from frdw.models.logistic import logistic_regression


@pytest.mark.filterwarnings(
    "error::FutureWarning", "error::UserWarning", "error::DeprecationWarning"
)
@pytest.mark.parametrize("c", [0.1, 10])
def test_c_is_the_inverse_penalty_and_no_release_warns(c):
    model = logistic_regression(c, tol=1e-10).fit(np.array([[-1.0], [1.0]]), [0, 1])
    # The minimum of w^2 / 2 + 2 c log(1 + exp(-w)).
    weight = brentq(lambda w: w - 2 * c * expit(-w), 0, 100)
    assert model.coef_[0, 0] == pytest.approx(weight, rel=1e-4)
