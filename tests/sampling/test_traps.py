"""Simulators that a pilot, or a replay of one draw at a time, could get wrong without a sign."""

import numpy as np
import pytest
from scipy import special, stats

from permsdask import Draws, EvidenceWarning, Responses, estimate
from permsdask.sampling import importance
from tests import oracles
from tests.problems import assert_near
from tests.sampling.cases import FAR, FAR_LOG_ML, shifted

MU = (np.arange(20_000) + 0.5) / 1000 - 10


def around(centre, sd):
    return Responses.grouped(centre + sd * np.arange(-1.5, 2), [2, 9, 21, 28], [30] * 4)


def log_ml(data, density, sd):
    curves = special.ndtr((data.levels - MU[:, None]) / sd)
    log_likelihood = oracles.log_likelihood(curves, data.successes, data.trials)
    return special.logsumexp(log_likelihood, b=density / 1000)


def a_tenth_shifted(rng, size, n):
    mu = rng.normal(size=size) + 4 * rng.permutation(np.arange(size) < size // 10)
    return mu[:, None] + rng.normal(size=(size, n))


def self_normalised(rng, size, n):
    mu = rng.normal(0, 3, size)
    log_weight = stats.norm.logpdf(mu) - stats.norm.logpdf(mu, 0, 3)
    log_weight -= special.logsumexp(log_weight, b=1 / size)
    return Draws(mu[:, None] + rng.normal(size=(size, n)), log_weight=log_weight)


@pytest.mark.parametrize(
    ("model", "density"),
    [
        (a_tenth_shifted, 0.9 * stats.norm.pdf(MU) + 0.1 * stats.norm.pdf(MU, 4)),
        (self_normalised, stats.norm.pdf(MU)),
    ],
)
def test_rows_that_depend_on_the_size_of_the_call_get_prior_draws(model, density):
    data = around(2, 1)
    with pytest.warns(EvidenceWarning, match="distributed otherwise"):
        result = estimate(model, data, adapt=True, samples=50_000, seed=1)
    assert result.method == "prior"
    assert_near(result, log_ml(data, density, 1), 0.05)


@pytest.mark.slow
def test_a_rare_component_that_holds_most_of_the_evidence():
    def model(rng, size, n):
        mu = np.where(rng.random(size) < 0.001, rng.normal(0, 10, size), rng.normal(size=size))
        return mu[:, None] + 0.5 * rng.normal(size=(size, n))

    data, density = around(4.5, 0.5), 0.999 * stats.norm.pdf(MU) + 0.001 * stats.norm.pdf(MU, 0, 10)
    for seed in range(40):
        result = estimate(model, data, adapt=True, target_se=0.05, seed=seed, scheduler="sync")
        assert_near(result, log_ml(data, density, 0.5), 0.05)


def test_a_pilot_that_finds_the_posterior_late_still_gives_a_proposal():
    def model(rng, size, n):
        mu = stats.truncnorm(0, np.inf).rvs((size, 1), random_state=rng)
        return mu + 0.5 * rng.normal(size=(size, n))

    result = estimate(model, data := around(6, 0.5), adapt=True, seed=1)
    assert result.method == "importance"
    assert_near(result, log_ml(data, stats.halfnorm.pdf(MU), 0.5), 0.02)


def with_trial(monkeypatch, **claims):
    fitted_to = importance.fitted_to

    def altered(*arguments):
        return (yield from fitted_to(*arguments))._replace(**claims)

    monkeypatch.setattr(importance, "fitted_to", altered)
    monkeypatch.setattr("permsdask.sampling.choice._serves", lambda *_: True)


def test_an_se_that_the_pilot_widens_past_the_limit_is_unreliable(monkeypatch):
    with_trial(monkeypatch, variance=500.0)
    with pytest.warns(EvidenceWarning, match="far larger weights"):
        result = estimate(shifted, FAR, adapt=True, samples=5000, seed=1)
    assert result.se > 0.15
    assert not result.reliable


def test_a_run_far_below_the_pilots_own_evidence_is_unreliable(monkeypatch):
    with_trial(monkeypatch, log_evidence=FAR_LOG_ML - FAR.log_binomials() + 4)
    with pytest.warns(EvidenceWarning, match="part of the posterior must have been missed"):
        assert not estimate(shifted, FAR, adapt=True, samples=20_000, seed=1).reliable
