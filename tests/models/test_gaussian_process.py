import numpy as np
import pytest
from scipy import special
from sklearn.gaussian_process.kernels import RBF, WhiteKernel

from permsdask import Responses, estimate, models
from tests import oracles
from tests.problems import assert_near

POINTS = np.array([[0.0], [0.5], [0.5], [1.0], [2.0], [2.5], [2.5], [3.0]])
DATA = Responses(y=[1, 1, 1, 0, 0, 0, 1, 0])


def linear(a, b=None):
    return 1 + a @ (a if b is None else b).T


@pytest.mark.parametrize("kernel", [4 * RBF(1.0), 4 * RBF(1.0) + WhiteKernel(2.0), linear])
def test_against_the_averaged_likelihood(kernel):
    new = np.array([[0.25], [1.5], [9.0]])
    covariance = kernel(np.vstack((POINTS, new)))
    p = special.expit(np.random.default_rng(1).multivariate_normal(np.zeros(11), covariance, 10**6))
    log_likelihood = oracles.log_likelihood(p[:, :8], DATA.successes, DATA.trials)
    truth, truth_se = oracles.log_mean(log_likelihood)

    result = estimate(models.GaussianProcess(POINTS, kernel), DATA, samples=300_000, seed=1)
    assert_near(result, truth, 0.02, truth_se)
    predicted = result.posterior.predict(new)["mean"]
    np.testing.assert_allclose(predicted, special.softmax(log_likelihood) @ p[:, 8:], atol=0.015)


def test_the_kernel_is_not_called_while_drawing():
    calls = []
    model = models.GaussianProcess(POINTS, lambda *points: calls.append(1) or RBF()(*points))
    calls.clear()
    assert estimate(model, DATA, seed=1).reliable
    assert not calls
