import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from permsdask import Responses, estimate, models
from tests import oracles
from tests.problems import IRIS_LOG_ML, LARVAE, assert_near, iris, public_bioassay

CURVES = {
    "logit": special.expit,
    "probit": stats.norm.cdf,
    "cloglog": lambda t: 1 - np.exp(-np.exp(t)),
}
LOG_DOSE = np.log(LARVAE.levels)


@pytest.mark.parametrize("link", CURVES)
def test_each_link_against_quadrature(link):
    grid = stats.norm.ppf((np.arange(600) + 0.5) / 600)
    a, b = (axis.ravel() for axis in np.meshgrid(-1 + grid, 1 + 0.5 * grid))
    p = CURVES[link](a[:, None] + b[:, None] * LOG_DOSE)
    log_likelihood = oracles.log_likelihood(p, LARVAE.successes, LARVAE.trials)

    model = models.Regression(LOG_DOSE, link, prior_mean=[-1, 1], prior_sd=[1, 0.5])
    result = estimate(model, LARVAE, samples=300_000, seed=1)
    assert_near(result, oracles.log_mean(log_likelihood)[0], 0.015)

    w = special.softmax(log_likelihood)
    np.testing.assert_allclose(result.posterior.predict()["mean"], w @ p, atol=0.005)
    median = result.posterior.effective_dose(0.9).median
    assert w @ (CURVES[link](a + b * median) >= 0.9) == pytest.approx(0.5, abs=0.025)


@pytest.mark.slow
def test_iris():
    assert_near(estimate(*iris(), target_se=0.1, seed=1), IRIS_LOG_ML, 0.1)


def test_racine():
    data = public_bioassay("racine_bioassay.csv")
    result = estimate(models.Regression(data.levels, prior_sd=10), data, samples=3e5, seed=1)
    assert_near(result, -5.88514, 0.02)


def test_without_an_intercept_zero_covariates_give_even_odds():
    model = models.Regression(np.zeros(4), intercept=False)
    assert_near(estimate(model, Responses(y=[1, 1, 1, 0]), seed=1), 4 * np.log(0.5), 0.01)


def test_new_covariates_are_matched_by_name():
    table = pd.DataFrame({"a": LOG_DOSE, "b": [0, 1, 0, 1, 0]})
    posterior = estimate(models.Regression(table), LARVAE, adapt=True, seed=1).posterior
    pd.testing.assert_frame_equal(posterior.predict(table[["b", "a"]]), posterior.predict())
    with pytest.raises(ValueError, match="lacks the covariates"):
        posterior.predict(table[["a"]])
    with pytest.raises(ValueError, match="one covariate"):
        posterior.effective_dose(0.5)
