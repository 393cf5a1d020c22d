"""The slope and the far doses of a user's own probit, against quadrature."""

import functools

import numpy as np
import pytest
from scipy import special, stats

from permsdask import Responses, load, models
from tests.lab.fit.assays import quick

LEVELS, DEAD = np.array([1.0, 2, 4, 8, 16]), [1, 4, 10, 16, 19]
DATA = Responses.grouped(LEVELS, DEAD, [20] * 5)
MU, LOG_SIGMA = stats.norm(1.4, 0.2), stats.norm(-0.2, 0.3)
ONE_CANDIDATE = {"links": "probit", "lapse": False, "scatter": False, "chance": 0}


def simulator(rng, size, n):
    sigma = rng.lognormal(-0.2, 0.3, (size, 1))
    return rng.lognormal(rng.normal(1.4, 0.2, (size, 1)), sigma, (size, n))


def simulate(rng, params, n):
    mu, sigma = params["mu"][:, None], np.exp(params["log_sigma"][:, None])
    return rng.lognormal(mu, sigma, (len(mu), n))


def cdf(params, levels):
    mu, sigma = params["mu"][:, None], np.exp(params["log_sigma"][:, None])
    return special.ndtr((np.log(levels.clip(1e-300)) - mu) / sigma)


FORMULA = models.Parametric({"mu": MU, "log_sigma": LOG_SIGMA}, simulate, cdf)


def exact(quantity):
    """The median and quartiles of a function of mu and sigma."""
    grid = np.meshgrid(np.linspace(0.4, 2.4, 200), np.linspace(-1.7, 1.3, 400))
    mu, log_sigma = (axis.ravel() for axis in grid)
    rates = cdf({"mu": mu, "log_sigma": log_sigma}, LEVELS)
    log_prior = MU.logpdf(mu) + LOG_SIGMA.logpdf(log_sigma)
    weights = special.softmax(stats.binom.logpmf(DEAD, 20, rates).sum(axis=1) + log_prior)
    values = quantity(mu, np.exp(log_sigma))
    return np.quantile(values, [0.5, 0.25, 0.75], weights=weights, method="inverted_cdf")


@functools.cache
def fitted(model, log_level=None):
    """The candidate keeps a twentieth of the weight, which hardly moves a quartile."""
    result = quick(DATA, extra={"mine": model}, log_level=log_level, **ONE_CANDIDATE)
    assert result.models.loc["mine", "probability"] > 0.9
    return result


def numbers(table):
    return table[["median", "lower", "upper"]].iloc[0].to_numpy(float)


@pytest.mark.slow
@pytest.mark.parametrize("model", [simulator, FORMULA])
def test_the_slope_varies_as_the_posterior_does(model):
    # The quartiles lie 10% from the median, and each has a Monte Carlo error under 1%.
    truth = exact(lambda mu, sigma: np.log(10) / sigma)
    assert numbers(fitted(model).slope(0.5)) == pytest.approx(truth, rel=0.035)


@pytest.mark.slow
@pytest.mark.parametrize("absolute", [False, True])
def test_a_simulator_gives_doses_only_as_far_out_as_it_has_values(absolute, tmp_path):
    result = fitted(simulator)
    truth = exact(lambda mu, sigma: np.exp(mu + sigma * special.ndtri(0.95)))
    assert numbers(result.effective_dose(0.95, 0.5, absolute)) == pytest.approx(truth, rel=0.06)
    result.save(tmp_path / "fit")
    for each in (result, load(tmp_path / "fit")):
        for p in (1e-4, 0.999999):
            with pytest.raises(ValueError, match="too few values for an ED"):
                each.effective_dose(p, absolute=absolute)


@pytest.mark.slow
@pytest.mark.parametrize("log_level", [True, False])
def test_a_formula_gives_far_doses_on_either_scale(log_level):
    truth = exact(lambda mu, sigma: mu + sigma * special.ndtri(0.999999))
    for absolute in (False, True):
        doses = fitted(FORMULA, log_level).effective_dose(0.999999, 0.5, absolute)
        # The log dose has a posterior sd of 0.6.
        assert np.log(numbers(doses)) == pytest.approx(truth, abs=0.15)


@pytest.mark.slow
def test_a_simulator_with_next_to_no_weight_refuses_nothing():
    def shifted(rng, size, n):
        return rng.lognormal(rng.normal(2.05, 0.01, (size, 1)), 0.85, (size, n))

    result = quick(DATA, extra={"mine": shifted}, **ONE_CANDIDATE)
    assert len(result.curves.parts) == 2
    alone = quick(DATA, **ONE_CANDIDATE).effective_dose(0.9999, 0.5)
    assert numbers(result.effective_dose(0.9999, 0.5)) == pytest.approx(numbers(alone), rel=0.1)
