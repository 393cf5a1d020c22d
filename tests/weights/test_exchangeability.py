import numpy as np
import pytest
from scipy import stats

from permsdask import models
from permsdask.weights.exchangeability import doubts_about

SIZE = 384
VALID = {
    "independent": lambda rng, n: rng.random((SIZE, n)),
    "shared mean": lambda rng, n: rng.normal(rng.normal(0, 5, (SIZE, 1)), 1, (SIZE, n)),
    "heavy ties": lambda rng, n: rng.integers(0, 2, (SIZE, n)).astype(float),
    "constant": lambda rng, n: np.ones((SIZE, n)),
    "sorted": lambda rng, n: np.sort(rng.random((SIZE, n))),
    "urn": lambda rng, n: models.DirichletProcess(1, stats.norm())(rng, SIZE, n),
}
INVALID = {
    "trend": lambda rng, n: rng.normal(np.linspace(0, 1, n), 1, (SIZE, n)),
    "spread": lambda rng, n: rng.normal(0, np.linspace(1, 4, n), (SIZE, n)),
    "walk": lambda rng, n: rng.normal(0, 1, (SIZE, n)).cumsum(axis=1),
    "covariates in x": lambda rng, n: (
        rng.logistic(size=(SIZE, n)) - rng.normal(size=(SIZE, 3)) @ rng.normal(size=(3, n))
    ),
}


@pytest.mark.parametrize("name", VALID)
def test_valid_draws_pass(name):
    rng = np.random.default_rng(1)
    assert not any(doubts_about(VALID[name](rng, n)) for n in [1, 2, 3, 10, 50, 300] * 8)


@pytest.mark.parametrize("n", [30, 1000])
@pytest.mark.parametrize("name", INVALID)
def test_invalid_draws_are_caught(name, n):
    (doubt,) = doubts_about(INVALID[name](np.random.default_rng(1), n))
    assert "not exchangeable" in doubt


def test_values_that_follow_their_own_thresholds_are_caught():
    rng = np.random.default_rng(1)
    t = rng.normal(size=(SIZE, 40))
    assert doubts_about(t + rng.normal(size=t.shape), t)
    assert not doubts_about(rng.normal(size=t.shape), t)
