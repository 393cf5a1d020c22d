import numpy as np
import pytest
from scipy import stats

from permsdask import EvidenceWarning, Responses, estimate, models
from tests import oracles
from tests.problems import (
    BIOASSAY,
    BIOASSAY_LOG_ML,
    DIRICHLET,
    LARVAE,
    LARVAE_LOG_ML,
    LARVAE_PRIOR,
    assert_near,
    public_bioassay,
)


@pytest.mark.slow
def test_the_papers_bioassay():
    assert_near(estimate(DIRICHLET, BIOASSAY, target_se=0.08, seed=1), BIOASSAY_LOG_ML, 0.08)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "alpha", "base", "truth"),
    [
        ("racine_bioassay.csv", 1, stats.norm(0, 1), -5.29510),
        ("bliss_beetles.csv", 10, stats.norm(1.78, 0.1), -23.41964),
    ],
)
def test_public_bioassays(name, alpha, base, truth):
    model = models.DirichletProcess(alpha, base)
    assert_near(estimate(model, public_bioassay(name), target_se=0.03, seed=1), truth, 0.03)


def test_menarche_is_flagged():
    model, data = models.DirichletProcess(10, stats.norm(13, 2)), public_bioassay("menarche.csv")
    with pytest.warns(EvidenceWarning, match="unreliable"):
        assert not estimate(model, data, samples=20_000, seed=1).reliable


def test_cell_counts_and_whole_draws_agree_with_the_exact_answer():
    assert_near(estimate(LARVAE_PRIOR, LARVAE, samples=2e6, seed=1), LARVAE_LOG_ML, 0.015)
    whole = estimate(lambda *request: LARVAE_PRIOR(*request), LARVAE, samples=2e6, seed=1)
    assert_near(whole, LARVAE_LOG_ML, 0.015)


@pytest.mark.parametrize("alpha", [0.01, 1, 1e5])
def test_cells_of_tiny_mass(alpha):
    table = [-7.0, 0.0, 1e-9, 0.5, 7.0], [0, 2, 3, 3, 5], [5] * 5
    result = estimate(
        models.DirichletProcess(alpha, stats.norm()), Responses.grouped(*table), samples=1e6, seed=1
    )
    assert_near(result, oracles.dirichlet_log_ml(alpha, stats.norm(), *table), 0.03)


def test_cells_of_no_mass():
    model = models.DirichletProcess(2, stats.uniform())
    data = Responses.grouped([-2, -1, 0.5, 1, 2], [0, 0, 2, 4, 4], [4, 4, 10, 4, 4])
    assert_near(estimate(model, data, samples=2e5, seed=1), np.log(1 / 11), 0.01)
    with pytest.warns(EvidenceWarning, match="cannot produce these data"):
        impossible = estimate(model, Responses.grouped([-1, 0.5], [1, 2], [4, 4]), seed=1)
    assert impossible.log_ml == -np.inf


def test_between_levels_the_curve_follows_its_prior():
    """After one success at 0.5, F(u) is a mixture of two Betas, by where that value lies."""
    model = models.DirichletProcess(2, stats.uniform())
    posterior = estimate(model, Responses(t=[0.5], y=[1]), seed=1).posterior

    def below(p, u):
        share = min(u / 0.5, 1)
        a, b = 2 * u, 2 * (1 - u)
        return share * stats.beta.cdf(p, a + 1, b) + (1 - share) * stats.beta.cdf(p, a, b + 1)

    for u in (0.2, 0.5, 0.8):
        mean, lower, upper = posterior.predict([u], interval=0.5).iloc[0]
        assert mean == pytest.approx((2 * u + min(2 * u, 1)) / 3, abs=0.005)
        np.testing.assert_allclose([below(lower, u), below(upper, u)], [0.25, 0.75], atol=0.015)
    dose = posterior.effective_dose(0.6)
    reached = [1 - below(0.6, u) for u in (dose.lower, dose.median, dose.upper)]
    np.testing.assert_allclose(reached, [0.05, 0.5, 0.95], atol=0.015)
    assert dose.outside == pytest.approx(1)
