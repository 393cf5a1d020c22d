"""Urns, whose curve lives in their noise."""

import numpy as np
import pytest
from scipy import special, stats

from permsdask import Draws, EvidenceWarning, Responses, estimate, load, models, next_level
from permsdask.sampling.choice import Choice
from permsdask.sampling.growing import Growing
from permsdask.simulators import sequences
from permsdask.support.parallel import here
from tests.problems import LARVAE, assert_near, bits
from tests.sampling.cases import RARE, RARE_LOG_ML, probed, shifted, urn

STEEP = Responses.grouped([2, 4, 6, 8, 10], [4, 12, 20, 28, 36], [40] * 5)
QUICK = {"adapt": True, "target_se": 0.1, "seed": 1, "scheduler": "synchronous"}


def summed(alpha, data=STEEP):
    model = models.DirichletProcess(alpha, stats.norm(6, 5))
    return estimate(model, data, adapt=True, seed=1).log_ml


def urn_by_loops(rng, size, n):
    rows = []
    for _ in range(size):
        row = []
        for j in range(n):
            is_new = rng.random() < 2 / (j + 2)
            row.append(rng.normal(6, 5) if is_new else row[rng.integers(j)])
        rows.append(row)
    return np.array(rows)


@pytest.mark.parametrize(
    ("model", "data"), [(urn, LARVAE), (urn_by_loops, Responses.grouped([3, 9], [2, 1], [3, 3]))]
)
def test_tiny_islands_are_unbiased(model, data):
    sampler, rng = Growing(*probed(model, data), times=2), np.random.default_rng(1)
    logs = [special.logsumexp(sampler.island(rng, 8).log_w) for _ in range(200)]
    ratios = np.exp(np.add(logs, data.log_binomials() - summed(2, data)))
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) < 0.7


@pytest.fixture(scope="module")
def grown():
    return estimate(urn, STEEP, **QUICK)


def test_an_urn_has_the_evidence_of_its_dirichlet_process(grown):
    assert (grown.method, grown.width) == ("growing", 2 * STEEP.n)
    assert grown.samples < 100_000
    assert_near(grown, summed(2), 0.1)


@pytest.mark.slow
def test_the_same_bits_on_a_cluster(grown, client):
    assert bits(estimate(urn, STEEP, **QUICK | {"scheduler": client})) == bits(grown)


@pytest.mark.slow
def test_an_urn_with_a_prior_on_alpha():
    alphas = np.array([0.5, 2, 8])

    def model(rng, size, n):
        alpha = rng.choice(alphas, size)
        x, picks, rows = rng.normal(6, 5, (size, n)), rng.random((size, n)), np.arange(size)
        for j in range(1, n):
            x[:, j] = x[rows, np.minimum(picks[:, j] * (j + alpha), j).astype(int)]
        return Draws(x, params={"alpha": alpha})

    logs = [summed(alpha) for alpha in alphas]
    result = estimate(model, STEEP, **QUICK | {"target_se": 0.03})
    assert_near(result, special.logsumexp(logs, b=1 / 3), 0.03)
    error = result.posterior.mean("alpha") - special.softmax(logs) @ alphas
    assert abs(error) < 4 * result.posterior.mcse("alpha") < 0.5


@pytest.mark.slow
def test_an_urn_whose_base_is_vague_is_not_left_on_its_plateau():
    def model(rng, size, n):
        with np.errstate(divide="ignore"):
            sd = rng.gamma(0.001, 1000, (size, 1)) ** -0.5
        return rng.normal(0, 1000, (size, 1)) + sd * (urn(rng, size, n) - 6)

    plan = here(Choice(model, STEEP, seed=1).plan())
    on_the_plateau = STEEP.n * np.log(0.5)
    assert plan.method == "importance"
    assert plan.log_evidence > on_the_plateau + 8


def test_a_rare_event_whose_draws_cannot_be_wide():
    def with_mean(rng, size, n):
        x = rng.random((size, n))
        return Draws(x, params={"sample mean": x.mean(axis=1)})

    result = estimate(with_mean, RARE, **QUICK)
    assert (result.method, result.width) == ("growing", RARE.n)
    assert_near(result, RARE_LOG_ML, 0.1)


def sorted_urn(rng, size, n):
    return np.sort(urn(rng, size, n))


@pytest.mark.parametrize(("model", "grows"), [(urn, True), (shifted, True), (sorted_urn, False)])
def test_growing_needs_the_first_values_to_stay(model, grows):
    subject, layout = probed(model, LARVAE)
    assert sequences.keeps_first_values(layout, subject, [3, 10, 60]) == grows


def test_the_user_is_told_why_draws_were_not_grown():
    with pytest.warns(EvidenceWarning) as caught:
        result = estimate(sorted_urn, STEEP, adapt=True, samples=2000, seed=1)
    assert not result.reliable
    assert "a larger n does not keep the first of them" in str(caught[-1].message)


def assert_has_the_exact_dose(result, exact):
    with pytest.warns(UserWarning, match="approximate"):
        dose = result.posterior.effective_dose(0.5)
    width = exact.upper - exact.lower
    assert 0.8 < (dose.upper - dose.lower) / width < 1.35
    assert abs(dose.median - exact.median) < 0.12 * width


def test_a_grown_urn_has_the_curve_of_its_dirichlet_process(grown, tmp_path):
    process = models.DirichletProcess(2, stats.norm(6, 5))
    exact = estimate(process, STEEP, adapt=True, seed=1).posterior
    grown.save(tmp_path / "grown")
    assert_has_the_exact_dose(load(tmp_path / "grown"), exact.effective_dose(0.5))
    with pytest.warns(UserWarning, match="approximate"):
        np.testing.assert_allclose(grown.posterior.predict(), exact.predict(), atol=0.03)


def test_so_has_one_whose_location_is_importance_sampled():
    def model(rng, size, n):
        return rng.normal(0, 100, (size, 1)) + sorted_urn(rng, size, n)

    data = Responses.grouped([2, 6, 10], [1, 3, 5], [6] * 3)
    result = estimate(model, data, **QUICK | {"target_se": 0.04})
    assert result.method == "importance"
    plain = estimate(model, data, samples=500_000, seed=1)
    with pytest.warns(UserWarning, match="approximate"):
        assert_has_the_exact_dose(result, plain.posterior.effective_dose(0.5))


def test_such_a_curve_chooses_no_level():
    with pytest.raises(ValueError, match="For an urn, use"):
        next_level(Responses([2, 9, 5], [0, 1, 1]), 0, 12, model=urn, seed=1)
