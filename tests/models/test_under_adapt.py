"""Built-in models use what they know: a curve in closed form, or an exact sum."""

from dataclasses import astuple

import numpy as np
import pytest
from scipy import special, stats

from permsdask import EvidenceWarning, Responses, estimate, models
from tests import oracles
from tests.problems import (
    BIOASSAY,
    BIOASSAY_LOG_ML,
    DIRICHLET,
    SMALL,
    TOY,
    TOY_LOG_ML,
    assert_near,
    public_bioassay,
)

FEW = Responses.grouped([0.2, 0.4, 0.7], [1, 4, 7], [8] * 3)


def squared_exponential(a, b=None):
    return np.exp(-(((a - (a if b is None else b).T) / 0.4) ** 2))


def test_the_dirichlet_process_is_summed():
    result = estimate(DIRICHLET, BIOASSAY, adapt=True, seed=1)
    assert (result.method, result.counted, result.se, result.reliable) == ("exact", False, 0, True)
    assert result.log_ml == pytest.approx(BIOASSAY_LOG_ML, abs=1e-5)
    curve = [0.25713, 0.35584, 0.35853, 0.37803, 0.39271, 0.41138, 0.53161, 0.54504, 0.59528]
    errors = result.posterior.mean("cdf") - [*curve, 0.61638]
    assert (np.abs(errors) < 4 * result.posterior.mcse("cdf")).all()


def test_menarche_is_summed():
    model = models.DirichletProcess(10, stats.norm(13, 2))
    result = estimate(model, public_bioassay("menarche.csv"), adapt=True, seed=1)
    assert result.log_ml == pytest.approx(-64.85499, abs=1e-5)


@pytest.mark.filterwarnings(
    "ignore:(The responses|The curve|Replicates|The ED50)"
)  # They are random.
@pytest.mark.parametrize("seed", range(8))
def test_the_sum_on_random_tables(seed):
    rng = np.random.default_rng(seed)
    levels, trials = np.sort(rng.normal(size=5)), rng.integers(0, 40, 5)
    successes, alpha = rng.binomial(trials, rng.random(5)), 10 ** rng.uniform(-2, 5)
    data, order = (levels, successes, trials), rng.permutation(5)
    shuffled = Responses.grouped(*(column[order] for column in data))
    result = estimate(models.DirichletProcess(alpha, stats.norm()), shuffled, adapt=True, seed=1)
    expected = oracles.dirichlet_log_ml(alpha, stats.norm(), *data)
    assert result.log_ml == pytest.approx(expected, abs=1e-7)


def test_cells_of_no_mass():
    model = models.DirichletProcess(2, stats.bernoulli(0.25))
    # Only the mass at zero is free: it is Beta(1.5, 0.5), and both middle rows see it.
    data = Responses.grouped([-1, 0.2, 0.7, 1], [0, 3, 2, 5], [5, 4, 4, 5])
    expected = np.log(4 * 6) + special.betaln(1.5 + 5, 0.5 + 3) - special.betaln(1.5, 0.5)
    assert estimate(model, data, adapt=True, seed=1).log_ml == pytest.approx(expected)
    with pytest.warns(EvidenceWarning, match="probability of zero"):
        impossible = estimate(model, Responses.grouped([-1], [1], [5]), adapt=True, seed=1)
    assert (impossible.log_ml, impossible.reliable) == (-np.inf, False)


def test_a_fixed_curve_has_no_error():
    result = estimate(models.Fixed(stats.uniform()), TOY, adapt=True, seed=1)
    assert (result.counted, result.reliable) == (False, True)
    assert (result.log_ml, result.se) == pytest.approx((TOY_LOG_ML, 0), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "data"),
    [
        (models.QuantilePyramid(0, 1, depth=3), FEW),
        (models.QuantilePyramid(0, 1, c=0.05, depth=10), FEW),
        (models.Regression(FEW.levels, "cloglog", 0.5, 2), FEW),
        (models.Regression(SMALL.t, "probit", intercept=False), SMALL),
        (models.GaussianProcess(SMALL.t, squared_exponential), SMALL),
    ],
)
@pytest.mark.filterwarnings("ignore:The ED50 probably lies outside")
def test_a_closed_form_agrees_with_counting(model, data):
    adapted = estimate(model, data, adapt=True, target_se=0.015, seed=1)
    counted = estimate(model, data, samples=100_000, seed=2)
    assert (adapted.counted, counted.counted, counted.reliable) == (False, True, True)
    assert_near(adapted, counted.log_ml, 0.02, counted.se)
    ours, theirs = (result.posterior.predict()["mean"] for result in (adapted, counted))
    assert list(ours) == pytest.approx(list(theirs), abs=0.02)


def test_the_doses_of_a_deep_pyramid():
    model = models.QuantilePyramid(0, 1, c=1)
    doses = [
        estimate(model, FEW, adapt=adapt, samples=50_000, seed=1).posterior.effective_dose(0.3)
        for adapt in (True, False)
    ]
    assert astuple(doses[0]) == pytest.approx(astuple(doses[1]), abs=0.015)


def test_a_thousand_covariates():
    rng = np.random.default_rng(1)
    covariates = rng.normal(size=(3, 1000)) / 10
    model = models.Regression(covariates, "probit", intercept=False)
    # Three probit trials: the evidence is a normal orthant probability.
    signs = np.array([1, -1, 1])
    covariance = (covariates @ covariates.T + np.eye(3)) * np.outer(signs, signs)
    correlations = (covariance / np.sqrt(np.outer(*[covariance.diagonal()] * 2)))[
        [0, 0, 1], [1, 2, 2]
    ]
    truth = np.log(1 / 8 + np.arcsin(correlations).sum() / (4 * np.pi))
    result = estimate(model, Responses(y=signs > 0), adapt=True, samples=5000, seed=1)
    assert_near(result, truth, 0.1)


@pytest.mark.filterwarnings("ignore:(The ED50 probably|The curve fits)")  # It is a poor model.
def test_a_subclass_is_counted_since_it_may_draw_something_else():
    class Shifted(models.Fixed):
        def __call__(self, rng, size, n):
            return rng.uniform(0, 2, (size, n))

    result = estimate(Shifted(stats.uniform()), FEW, adapt=True, target_se=0.05, seed=1)
    assert result.counted
    assert_near(result, oracles.log_likelihood(FEW.levels / 2, FEW.successes, FEW.trials), 0.05)
