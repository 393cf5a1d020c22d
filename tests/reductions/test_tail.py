"""Of the runs marked reliable, about 95% lie within 2 se, and advice on draws is enough."""

import re

import numpy as np
import pytest
from scipy import special, stats

from permsdask import EvidenceWarning, Responses, estimate, models
from permsdask.checks import monte_carlo
from permsdask.reductions.partial import Partial
from permsdask.reductions.tail import Tail
from permsdask.reductions.weighing import Weighted
from tests.problems import SMALL, SMALL_LOG_ML, assert_near, uniform

# Log weights, and the exact log of their mean.
LAWS = {
    "lognormal": (lambda rng, size: rng.normal(0, 1.9, size), 1.9**2 / 2),
    "tied": (lambda rng, size: 1.0 * rng.poisson(0.8, size), 0.8 * np.expm1(1)),
    "sparse": (lambda rng, size: np.where(rng.random(size) < 0.06, 0, -np.inf), np.log(0.06)),
}


def partial_of(log_w):
    return Partial.of(Weighted(log_w, {}))


@pytest.mark.slow
@pytest.mark.parametrize("size", [2500, 8000])
@pytest.mark.parametrize("name", LAWS)
def test_reliable_runs_cover(name, size):
    (law, truth), rng = LAWS[name], np.random.default_rng(1)
    runs = [partial_of(law(rng, size)) for _ in range(800)]
    within = [abs(r.log_mean() - truth) < 2 * r.se for r in runs if monte_carlo.is_settled(r)]
    assert len(within) >= 50
    assert np.mean(within) >= 0.93


def test_an_ess_of_a_thousand_with_a_light_tail_is_settled():
    rng = np.random.default_rng(1)
    for _ in range(100):
        for log_w in (rng.normal(0, 0.5, 1300), np.log(rng.binomial(10, 0.5, 1100) + 1.0)):
            assert monte_carlo.is_settled(partial_of(log_w))


def test_a_k_that_is_high_by_chance_does_not_spoil_a_large_run():
    rng = np.random.default_rng(1)
    runs = [partial_of(np.log(1 + stats.genpareto(0.5).rvs(10_000, rng))) for _ in range(200)]
    chance = [run for run in runs if run.ess >= 1000 and 0.7 < run.tail.shape < 0.8]
    assert chance
    assert all(map(monte_carlo.is_settled, chance))


def test_ties_do_not_hide_a_heavy_tail():
    steps = np.random.default_rng(1).geometric(1 - np.exp(-2), 50_000)
    assert partial_of(2.0 * steps).tail.shape > 0.7  # P(w > v) falls as 1 / v.


def test_ties_are_counted_however_the_draws_are_split():
    log_w = 1.0 * np.random.default_rng(1).poisson(1, 5000)
    whole, merged = Tail.of(log_w), Tail.of(log_w[:70]).merge(Tail.of(log_w[70:]))
    assert whole.ties == merged.ties == np.count_nonzero(log_w >= whole.largest[0]) - 101


def test_advice_that_says_it_should_do_is_enough():
    data = Responses.grouped([0.5], [14], [20])
    with pytest.warns(EvidenceWarning, match="should do") as caught:
        estimate(uniform, data, samples=1500, seed=1)
    samples = int(re.search(r"samples=([\d_]+)", str(caught[0].message))[1])
    truth = np.log(special.comb(20, 14) / 2**20)
    assert_near(estimate(uniform, data, samples=samples, seed=1), truth, 0.05)


def test_advice_from_an_ess_near_one_says_at_least():
    data = Responses.grouped([-1, 1], [0, 80], [80, 80])
    with pytest.warns(EvidenceWarning, match="at least .* adapt=True"):
        estimate(models.Fixed(stats.norm()), data, samples=200, seed=3)


def test_the_cap_that_is_advised_reaches_the_target():
    with pytest.warns(EvidenceWarning, match="raise samples") as caught:
        estimate(uniform, SMALL, samples=3000, target_se=0.01, seed=1)
    samples = int(re.search(r"about ([\d_]+)", str(caught[0].message))[1])
    result = estimate(uniform, SMALL, samples=samples, target_se=0.01, seed=1)
    assert_near(result, SMALL_LOG_ML, 0.01)


@pytest.mark.parametrize("size", [1, 101, 511, 512, 5_000])
@pytest.mark.parametrize("arrange", [np.asarray, np.sort, np.round, lambda v: v[::-1] * 1e-10])
def test_the_largest_weights_and_their_ties_are_those_of_a_full_sort(size, arrange):
    log_w = arrange(np.random.default_rng(size).normal(size=size))
    largest, rest = np.sort(log_w)[-101:], np.sort(log_w)[:-101]
    tail = Tail.of(log_w)
    np.testing.assert_array_equal(tail.largest, largest)
    assert tail.ties == (rest >= largest[0] - 1e-9).sum()
