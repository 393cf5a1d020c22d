"""Ordinary priors under which a pilot can lose the posterior, or a part of it."""

from functools import partial

import numpy as np
import pytest
from scipy import special, stats

from permsdask import Draws, Responses, estimate, next_level
from permsdask.sampling import importance, mixture, peaks, pilot
from permsdask.sampling.choice import Choice
from permsdask.sampling.mixture import Component
from permsdask.sampling.moves import Population
from permsdask.sampling.target import Target
from permsdask.support.parallel import here
from tests import oracles
from tests.problems import assert_near, bits
from tests.sampling.cases import FAR, FAR_LOG_ML, GRID, on_the_grid, shifted

QUICK = {"adapt": True, "target_se": 0.05, "scheduler": "synchronous"}
CLEAN = Responses.grouped(np.log([1, 2, 4, 8, 16]), [2, 8, 21, 37, 46], [50] * 5)


def by_quadrature(data, mean_prior, log_sd_density):
    """For normal values, whose posterior lies within this box."""
    means, log_sds = np.linspace(-1, 3, 401)[:, None], np.linspace(-2, 2, 201)
    z = (data.t - means[..., None]) / np.exp(log_sds)[:, None]
    logs = special.log_ndtr(z) @ data.successes
    logs += special.log_ndtr(-z) @ (data.trials - data.successes)
    prior = mean_prior.pdf(means) * log_sd_density(log_sds) * 0.01 * 0.02
    return special.logsumexp(logs, b=prior) + data.log_binomials()


def of_gamma_precision(shape, log_sd):
    precision = np.exp(-2 * log_sd)
    return 2 * precision * stats.gamma.pdf(precision, shape, scale=1 / shape)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("mean_sd", "shape"), [(31.6, 0.001), (1000, 0.001), (1e5, 1e-5)])
def test_a_vague_prior_on_a_precision(mean_sd, shape, seed):
    def model(rng, size, n):
        mean = rng.normal(0, mean_sd, (size, 1))
        precision = rng.gamma(shape, 1 / shape, (size, 1))
        with np.errstate(divide="ignore"):
            return mean + rng.normal(size=(size, n)) / np.sqrt(precision)

    truth = by_quadrature(CLEAN, stats.norm(0, mean_sd), partial(of_gamma_precision, shape))
    assert_near(estimate(model, CLEAN, seed=seed, **QUICK), truth, 0.05)


@pytest.mark.parametrize("seed", range(3))
def test_a_vague_prior_on_a_log_sd(seed):
    def model(rng, size, n):
        mean = rng.normal(0, 10, (size, 1))
        with np.errstate(over="ignore"):
            return mean + np.exp(rng.normal(0, 1000, (size, 1))) * rng.normal(size=(size, n))

    # Its strata have 57 unstretched points each, and one of them must not be exactly zero.
    data = Responses.grouped(
        [*CLEAN.t] * 2, [1, 2, 6, 11, 14] * 2, [15] * 10, strata=[0] * 5 + [1] * 5
    )
    truth = by_quadrature(data, stats.norm(0, 10), stats.norm(0, 1000).pdf)
    assert_near(estimate(model, data, seed=seed, **QUICK), truth, 0.05)


@pytest.mark.parametrize("seed", range(6))
def test_a_joint_mirror_keeps_both_modes(seed):
    def model(rng, size, n):
        mean = rng.choice([-1, 1], (size, 1)) * rng.normal(0, 30, (size, 1))
        with np.errstate(divide="ignore"):
            sd = rng.gamma(0.001, 1000, (size, 1)) ** -0.5
        return mean - 40 + sd * rng.normal(size=(size, n))

    truth = by_quadrature(CLEAN, stats.norm(-40, 30), partial(of_gamma_precision, 0.001))
    assert_near(estimate(model, CLEAN, seed=seed, **QUICK), truth, 0.05)


@pytest.mark.parametrize(("chance", "others"), [(1e-4, 0.0), (1e-6, 1.1)], ids=["all", "little"])
@pytest.mark.filterwarnings("ignore:The curve fits badly:permsdask.EvidenceWarning")
def test_a_rare_peak_that_holds_all_or_little_of_the_evidence(chance, others):
    """The first must be found though the rest is not flat. The second must not set the width."""
    shares = [0.5 - chance, chance, 0.5] if chance > 1e-5 else [chance, 0.5, 0.5 - chance]
    centres = np.where(np.equal(shares, chance), 1.55, others)

    def model(rng, size, n):
        mean = rng.choice(centres, (size, 1), p=shares) + 0.02 * rng.normal(size=(size, 1))
        return mean + rng.normal(size=(size, n))

    curves = (special.ndtr(CLEAN.t - centre - 0.02 * GRID[:, None]) for centre in centres)
    truth = special.logsumexp([on_the_grid(each, CLEAN)[0] for each in curves], b=shares)
    for seed in range(3):
        assert_near(estimate(model, CLEAN, seed=seed, samples=50_000, **QUICK), truth, 0.05)


def test_a_plateau_does_not_crowd_the_climbers():
    plateau = Population(np.arange(200.0)[:, None], np.zeros(200))
    slope = Population(np.zeros((3, 1)), np.array([-2.0, -1, 5]))
    assert peaks._best(plateau, slope).scores.tolist() == [5, 0, -1, -2]


def half_normal(rng, size, n):
    sd = stats.halfnorm.rvs(size=(size, 1), random_state=rng)
    return rng.normal(1.5, 2, (size, 1)) + sd * rng.normal(size=(size, n))


def test_a_half_normal_sd_is_folded_and_keeps_both_modes():
    assert here(Choice(half_normal, CLEAN, seed=1).plan()).mirrored == (0,)
    truth = by_quadrature(
        CLEAN, stats.norm(1.5, 2), lambda s: np.exp(s) * stats.halfnorm.pdf(np.exp(s))
    )
    assert_near(estimate(half_normal, CLEAN, seed=1, **QUICK), truth, 0.05)


def test_many_mirrors_are_all_kept():
    """Six strata have a mean |a| each, which makes 64 modes."""
    one = Responses.grouped([1.3, 1.7], [5, 15], [20] * 2)
    data = Responses.grouped([1.3, 1.7] * 6, [5, 15] * 6, [20] * 12, strata=np.arange(12) // 2)

    def model(rng, size, n):
        means = np.abs(rng.normal(size=(size, 6))).repeat(40, axis=1)
        return means + 0.3 * rng.normal(size=(size, n))

    truth, _ = on_the_grid(special.ndtr((one.t - np.abs(GRID)[:, None]) / 0.3), one)
    result = estimate(model, data, seed=1, **QUICK)
    assert result.method == "importance"
    assert_near(result, 6 * truth, 0.05)


def test_a_coordinate_that_is_folded_by_mistake_does_no_harm():
    plan = here(Choice(shifted, FAR, seed=1).plan())
    target = plan.target(shifted, FAR)
    proposal = (Component(1.0, np.array([3.6]), np.eye(1), np.array([0.5])),)
    mistaken = Target(target.likelihood, target.surrogate, mirrored=(0,))
    log_w, _ = importance.weighed(mistaken, proposal, np.random.default_rng(1), 8000)
    log_ml, se = oracles.log_mean(log_w + FAR.log_binomials())
    assert abs(log_ml - FAR_LOG_ML) < 4 * se < 0.15


class Needle:
    """A peak far out in the prior has nine tenths of the evidence. Until the power is near 1, it
    has too little mass to hold a single draw."""

    dimension = 1

    def score(self, u):
        near = stats.norm.logpdf(u[:, 0], -1, 0.01) + np.log(0.1)
        far = stats.norm.logpdf(u[:, 0], 3.9, 0.02) + np.log(0.9)
        return np.logaddexp(near, far) - stats.norm.logpdf(u[:, 0])


@pytest.mark.parametrize("seed", range(4))
def test_a_scout_brings_back_a_mode_that_early_stages_dropped(seed):
    target, rng = Target(None, Needle()), np.random.default_rng(seed)
    _, state = here(pilot.scouted(target, rng))
    while state.power < 1:
        state = here(pilot.advanced(target, rng, state))
    assert np.mean(state.u > 3) > 0.3


@pytest.mark.filterwarnings("ignore:The curve fits badly:permsdask.EvidenceWarning")
def test_a_response_eight_sds_out():
    data = Responses.grouped([-3, -0.4, -0.2, 0, 0.2, 0.4], [1, 2, 12, 50, 88, 98], [100] * 6)

    def model(rng, size, n):
        sd = 0.5 * rng.lognormal(size=(size, 1))
        return rng.normal(size=(size, 1)) + sd * rng.normal(size=(size, n))

    truth = by_quadrature(data, stats.norm(), stats.norm(np.log(0.5)).pdf)
    assert_near(estimate(model, data, seed=1, **QUICK), truth, 0.05)


def test_a_bent_ridge_gets_several_components():
    class Bent:
        dimension = 2

        def score(self, u):
            return stats.norm.logpdf(u[:, 1], np.exp(u[:, 0]) / 2 - 1, 0.03)

    target, rng = Target(None, Bent()), np.random.default_rng(1)
    _, state = here(pilot.scouted(target, rng))
    while state.power < 1:
        state = here(pilot.advanced(target, rng, state))
    trial = here(importance.fitted_to(target, rng, state, None))
    u = mixture.draw(trial.proposal, rng, 50_000)
    w = special.softmax(target.score(u) - mixture.log_ratio(trial.proposal, u))
    assert len(w) * (w @ w) < 6


def test_a_dear_simulator_spreads_its_pilot_and_keeps_its_bits(monkeypatch):
    cheap = estimate(half_normal, CLEAN, seed=1, **QUICK)
    monkeypatch.setattr("permsdask.sampling.choice._DEAR_SECONDS", 0)
    assert bits(estimate(half_normal, CLEAN, seed=1, **QUICK | {"scheduler": "threads"})) == bits(
        cheap
    )


def two_at_once(rng, size, n):
    theta = rng.normal([1.5, -0.3], [1.5, 0.6], (size, 2))
    return rng.normal(theta[:, :1], np.exp(theta[:, 1:]), (size, n))


@pytest.mark.parametrize(
    "data",
    [
        Responses.grouped([*CLEAN.t, 3.5], [*CLEAN.successes, 2], [50] * 5 + [2]),
        Responses([1.0, 2.0], [0, 1]),
        Responses([1.0], [0]),
    ],
    ids=["a row of two", "two trials", "one trial"],
)
def test_parameters_are_not_taken_for_noise_by_their_number(data):
    layout = here(Choice(two_at_once, data, seed=1).plan()).layout
    assert (layout.shared, layout.is_independent) == (2, True)


@pytest.mark.parametrize("shots", range(3))
def test_a_simulator_advises_on_the_first_shots(shots):
    def model(rng, size, n):
        return rng.normal(
            rng.normal(50, 20, (size, 1)), np.exp(rng.normal(2, 0.7, (size, 1))), (size, n)
        )

    t, y = np.array([50, 30])[:shots], np.array([1, 0])[:shots]
    means, sds = 50 + 20 * GRID[::4], np.exp(2 + 0.7 * GRID[::20])
    z = (t - means[:, None, None]) / sds[:, None]
    w = special.ndtr((2 * y - 1) * z).prod(axis=2) @ stats.norm.pdf(GRID[::20])
    truth = np.quantile(means, 0.5, weights=w * stats.norm.pdf(GRID[::4]), method="inverted_cdf")
    advice = next_level(Responses(t, y) if shots else None, 0, 100, model=model, seed=2)
    assert advice.doses["median"][0] == pytest.approx(truth, abs=2)


def test_a_simulator_that_fails_far_out_in_its_prior_is_spared():
    def model(rng, size, n):
        mean = rng.normal(size=(size, 1))
        if (mean > 5.1).any():
            raise ValueError("out of range")
        return Draws(mean + rng.normal(size=(size, n)))

    result = estimate(model, FAR, seed=1, **QUICK)
    assert result.method == "importance"
    assert_near(result, FAR_LOG_ML, 0.05)
