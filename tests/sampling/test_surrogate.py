"""Frozen noise makes a simulator's likelihood a smooth function that is near the true one."""

import numpy as np
import pytest
from scipy import special, stats

from permsdask import Draws, Responses
from permsdask.kernels import empirical
from permsdask.sampling.likelihoods import Counting
from permsdask.sampling.surrogate import Surrogate
from permsdask.simulators import frozen
from tests import oracles
from tests.sampling.cases import probed, shifted

DATA = Responses.grouped([-1.0, 0.0, 1.0], [4, 9, 18], [20] * 3)
STRATA = Responses.grouped([-1.0, 0.0, 1.0], [4, 9, 18], [20] * 3, strata=list("aba"))
MEANS = np.linspace(-0.5, 0.5, 11)[:, None]


def surrogate_of(model, data, fineness=1):
    subject, layout = probed(model, data)
    return Surrogate(subject, layout, frozen.freeze(subject, layout, fineness))


def exact(data, spread=1):
    curves = special.ndtr((data.t - MEANS) / spread)
    return oracles.log_likelihood(curves, data.successes, data.trials) - data.log_binomials()


def by_rows(rng, size, n):
    return np.array([rng.normal(rng.normal(), 1, n) for _ in range(size)])


def two_noises(rng, size, n):
    return rng.normal(size=(size, 1)) + rng.normal(size=(size, n, 2)) @ [0.6, 0.8]


def own_thresholds(rng, size, n):
    return Draws(rng.normal(size=(size, n)), t=DATA.t - rng.normal(size=(size, 1)))


def by_stratum(rng, size, n):
    spread = np.where(STRATA.trial_strata == "a", 1, 2)
    return rng.normal(size=(size, 1)) + spread * rng.normal(size=(size, n))


def child_noise(rng, size, n):
    mean = rng.normal(size=(size, 1))
    return mean + np.random.default_rng(rng.integers(2**63)).normal(size=(size, n))


@pytest.mark.parametrize(
    ("model", "data", "spread"),
    [
        (shifted, DATA, 1),
        (by_rows, DATA, 1),
        (own_thresholds, DATA, 1),
        (by_stratum, STRATA, np.array([1, 2, 1])),
        (two_noises, DATA, 1),
        (child_noise, DATA, 1),
    ],
)
def test_its_posterior_is_near_the_true_one(model, data, spread):
    """So near that importance sampling from one to the other would keep half of its draws."""
    surrogate = surrogate_of(model, data)
    scores = surrogate.score(MEANS)
    truth, rough = special.softmax(exact(data, spread)), special.softmax(scores)
    assert (truth**2 / rough).sum() < 2
    assert surrogate.score(MEANS[3:7]).tolist() == scores[3:7].tolist()


@pytest.mark.parametrize(("sds", "fineness"), [(3.5, 1), (15, 8)])
def test_stretched_points_give_it_tails(sds, fineness):
    """Points of equal weight would give about -4, whatever the distance."""
    data = Responses([-sds, 0], [1, 1])
    truth = special.log_ndtr(data.t - MEANS).sum(axis=1)
    assert surrogate_of(shifted, data, fineness).score(MEANS) == pytest.approx(truth, rel=0.15)


def test_it_foretells_the_noise_of_counting():
    misfit = Responses.grouped([-1.0, 1.0], [12, 18], [30] * 2)
    surrogate, u = surrogate_of(shifted, misfit), np.zeros((2000, 1))
    counting = Counting(surrogate.subject, surrogate.layout, times=64)
    variance = counting.weigh(np.random.default_rng(1), u).log_w.var()
    assert surrogate.noise(u[:2]) / 64 == pytest.approx(variance, rel=0.15)


def test_the_weighted_curve_lies_between_its_steps():
    rng = np.random.default_rng(1)
    x, weights = rng.normal(size=(50, 40)), rng.dirichlet(np.ones(40))
    t = np.sort(rng.uniform(-1, 1, (50, 9)))
    below, above = empirical.tails(x, weights, t, 0.0)
    steps = (x[:, None] <= t[..., None]) @ weights
    assert below + above == pytest.approx(1)
    assert np.abs(below - steps).max() <= weights.max() / 2
    assert (np.diff(below) > 0).all()


def test_beyond_every_value_the_curve_still_slopes():
    x = stats.norm.ppf([[0.25, 0.5, 0.75]])
    below, above = empirical.tails(x, np.full(3, 1 / 3), np.array([[-9.0, -5, 5, 9]]), 0.01)
    assert 0 < below[0, 0] < below[0, 1] < 0.01
    assert 0 < above[0, 3] < above[0, 2] < 0.01


def test_a_nan_among_the_values_shows():
    below, _ = empirical.tails(
        np.array([[np.nan, -1, 0, 1]]), np.full(4, 0.25), np.zeros((1, 1)), 0.01
    )
    assert np.isnan(below).all()
