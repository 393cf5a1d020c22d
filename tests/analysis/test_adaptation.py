import numpy as np
import pytest
from scipy import integrate, stats

from permsdask import Responses, estimate, models
from tests import oracles
from tests.problems import (
    BIOASSAY,
    IRIS_LOG_ML,
    assert_near,
    bits,
    iris,
    public_table,
)


def pima(*columns):
    table = public_table("pima.csv")
    covariates = stats.zscore(table[["npreg", "glu", "bmi", "ped", *columns]], ddof=1)
    return models.Regression(covariates, prior_sd=10), Responses(y=table["y"])


def nodal(*columns):
    table = public_table("nodal.csv").assign(acid=lambda table: np.log(table["acid"]))
    return models.Regression(table[list(columns)], "probit", 0.75, 5), Responses(y=table["y"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "columns", "truth"),
    [
        (pima, [], -257.23),
        (pima, ["age"], -259.86),
        (nodal, ["xray"], -35.324),
        (nodal, ["acid", "size"], -36.130),
        (nodal, ["acid", "xray", "size"], -34.549),
    ],
)
def test_public_data_on_ten_seeds(problem, columns, truth):
    model, data = problem(*columns)
    for seed in range(10):
        result = estimate(model, data, adapt=True, target_se=0.02, seed=seed)
        assert result.reliable
        assert result.log_ml == pytest.approx(truth, abs=0.08)


def test_iris_with_the_same_bits_on_a_cluster(client):
    result = estimate(*iris(), adapt=True, seed=1)
    assert_near(result, IRIS_LOG_ML, 0.01, truth_se=0.0005)
    assert bits(estimate(*iris(), adapt=True, seed=1, scheduler=client)) == bits(result)


def test_a_bounded_prior_whose_pilot_draws_are_all_zero():
    def simulate(rng, params, n):
        return rng.normal(params["mu"][:, None], 1, (len(params["mu"]), n))

    data, mu = Responses.grouped([0, 1, 2], [18, 30, 39], [40] * 3), np.linspace(0, 5, 5001)
    p = stats.norm.cdf(data.levels - mu[:, None])
    likelihood = np.exp(oracles.log_likelihood(p, data.successes, data.trials))
    model = models.Parametric({"mu": stats.uniform(0, 1e6)}, simulate)
    result = estimate(model, data, adapt=True, target_se=0.02, seed=1)
    assert_near(result, np.log(integrate.trapezoid(likelihood, mu) / 1e6), 0.02)


@pytest.mark.slow
def test_covariates_on_very_different_scales():
    rng = np.random.default_rng(1)
    covariates = rng.normal([5e4, 0], [1e4, 1e-3], (150, 2))
    y = rng.logistic(size=150) <= (covariates[:, 0] - 5e4) / 1e4
    design = np.c_[np.ones(150), covariates]

    # The oracle: importance sampling with the likelihood, about its mode by Newton's method.
    mode = np.zeros(3)
    for _ in range(30):
        p = stats.logistic.cdf(design @ mode)
        precision = design.T * (p * (1 - p)) @ design + np.eye(3) / 9
        mode += np.linalg.solve(precision, design.T @ (y - p) - mode / 9)
    root, u = np.linalg.cholesky(np.linalg.inv(precision)), stats.t(6).rvs((50_000, 3), rng)
    coef = mode + u @ root.T
    log_ratio = (
        stats.norm(0, 3).logpdf(coef) - stats.t(6).logpdf(u) + np.log(root.diagonal())
    ).sum(1)
    likelihood = oracles.log_likelihood(
        stats.logistic.cdf(coef @ design.T), y * 1, np.ones(150, int)
    )
    truth, truth_se = oracles.log_mean(log_ratio + likelihood)

    result = estimate(models.Regression(covariates, prior_sd=3), Responses(y=y), adapt=True, seed=1)
    assert_near(result, truth, 0.02, truth_se)


def test_stored_draws_are_refused():
    with pytest.raises(ValueError, match="stored draws are fixed"):
        estimate(np.zeros((5, 500)), BIOASSAY, adapt=True)
