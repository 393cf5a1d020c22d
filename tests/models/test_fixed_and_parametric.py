import math

import numpy as np
import pytest
from scipy import integrate, stats

from permsdask import Responses, estimate, models
from tests import oracles
from tests.problems import LARVAE, TOY, TOY_LOG_ML, assert_near


def shifted_normal(rng, params, n):
    return rng.normal(params["mu"][:, None], 6, (len(params["mu"]), n))


def shifted_cdf(params, levels):
    return stats.norm.cdf(levels, params["mu"][:, None], 6)


@pytest.mark.parametrize("distribution", [stats.uniform(), stats.Uniform(a=0, b=1)])
def test_the_toy_problem(distribution):
    assert_near(estimate(models.Fixed(distribution), TOY, seed=1), TOY_LOG_ML, 0.03)


@pytest.mark.parametrize("distribution", [stats.lognorm(1.2, scale=5), stats.geom(0.15)])
def test_fixed_matches_the_likelihood_even_with_values_on_the_levels(distribution):
    result = estimate(models.Fixed(distribution), LARVAE, seed=1)
    p = distribution.cdf(LARVAE.levels)
    assert_near(result, oracles.log_likelihood(p, LARVAE.successes, LARVAE.trials), 0.01)
    np.testing.assert_allclose(result.posterior.predict().T, [p, p, p])
    assert result.posterior.effective_dose(0.9).median == distribution.ppf(0.9)


def test_a_uniform_success_probability():
    def simulate(rng, params, n):
        return rng.random((len(params["p"]), n)) - params["p"][:, None]

    model = models.Parametric({"p": stats.uniform()}, simulate)
    result = estimate(model, Responses.grouped([0], [2], [10]), samples=2e5, seed=1)
    assert_near(result, math.log(1 / 11), 0.01)


def test_a_parametric_bioassay_against_quadrature():
    prior, mu = stats.gamma(3, scale=2), np.linspace(0, 30, 6001)
    curves = shifted_cdf({"mu": mu}, LARVAE.levels)
    density = prior.pdf(mu) * np.exp(
        oracles.log_likelihood(curves, LARVAE.successes, LARVAE.trials)
    )
    cumulative = integrate.cumulative_trapezoid(density, mu, initial=0)

    result = estimate(models.Parametric({"mu": prior}, shifted_normal, shifted_cdf), LARVAE, seed=1)
    assert_near(result, math.log(cumulative[-1]), 0.015)
    mean_curve = density @ curves / density.sum()
    np.testing.assert_allclose(result.posterior.predict()["mean"], mean_curve, atol=0.003)
    dose = result.posterior.effective_dose(stats.norm.cdf(1))
    truth = np.interp([0.05, 0.5, 0.95], cumulative / cumulative[-1], mu) + 6
    np.testing.assert_allclose([dose.lower, dose.median, dose.upper], truth, atol=0.1)


def test_without_a_cdf_the_curve_is_approximate():
    result = estimate(models.Parametric({"mu": stats.norm(6, 2)}, shifted_normal), LARVAE, seed=1)
    with pytest.warns(UserWarning, match="approximate"):
        rates = result.posterior.predict()["mean"]
    mu = np.linspace(-6, 18, 2001)
    curves = stats.norm.cdf(LARVAE.levels, mu[:, None], 6)
    w = stats.norm.pdf(mu, 6, 2) * stats.binom.pmf(LARVAE.successes, 12, curves).prod(axis=1)
    np.testing.assert_allclose(rates, w @ curves / w.sum(), atol=0.03)
