"""Each move leaves its target as it is, however badly it is tuned."""

import numpy as np
import pytest
from scipy import stats

from permsdask.sampling import moves
from permsdask.sampling.mixture import Component
from permsdask.sampling.moves import KINDS, Population, Tuning
from permsdask.sampling.target import Target, folded
from permsdask.support.parallel import here

DRAWS, POWER = 20_000, 0.6
CENTRE, PRECISION = np.array([1.5, -0.5, 0.0]), np.array([5.0, 1.0, 0.0])
# Unlike the target, and unlike each other.
MISFITTED = (
    Component(0.7, np.array([0.5, 0.0, 0.5]), np.array([[0.6, 0.8, 0.0]]), np.array([0.5])),
    Component(0.3, np.array([2.0, -1.0, 0.0]), np.eye(3)[:2], np.array([0.4, 1.3])),
)


class Normal:
    dimension = 3

    def score(self, u):
        return -((u - CENTRE) ** 2) @ PRECISION / 2


def exact_draws(rng, floor):
    precision = 1 + POWER * PRECISION
    u = rng.normal(POWER * PRECISION * CENTRE / precision, precision**-0.5, (DRAWS, 3))
    return u[Normal().score(u) >= floor]


@pytest.mark.parametrize("floor", [-np.inf, -1.0])
@pytest.mark.parametrize(
    ("share", "size", "jumps"),
    [(1, 1, 0), (1, 0.7, 0), (1 / 4, 1, 0), (1 / 32, 0.4, 0), (1, 1, 1)],
    ids=["fresh", "about the mixture", "some afresh", "one a little", "jumps"],
)
def test_a_sweep_leaves_the_tempered_posterior(share, size, jumps, floor, monkeypatch):
    monkeypatch.setattr(moves, "_JUMPS", jumps)
    rng = np.random.default_rng(1)
    start = exact_draws(rng, floor)
    draws = Population(start.copy(), Normal().score(start))
    tuning = Tuning(MISFITTED, 1.0 * np.equal(KINDS, (share, size)).all(axis=1))
    for _ in range(20):
        here(moves.sweep(Target(None, Normal()), rng, draws, tuning, POWER, floor))

    assert (draws.u != start).any(axis=1).mean() > (0.5 if jumps else 0.9)  # A jump may be undone.
    assert draws.scores == pytest.approx(Normal().score(draws.u))
    for moved, exact in zip(draws.u.T, exact_draws(rng, floor).T, strict=True):
        assert stats.ks_2samp(moved, exact).pvalue > 1e-4


def test_a_folded_coordinate_with_a_random_sign_has_its_prior():
    rng = np.random.default_rng(1)
    target, u = Target(None, Normal(), mirrored=(1,)), rng.normal(size=(DRAWS, 3))
    assert stats.kstest(target.unfolded(u, rng)[:, 1], "norm").pvalue > 1e-4
    assert stats.kstest(target.unfolded(u)[:, 1], "halfnorm").pvalue > 1e-4
    assert folded(target.unfolded(u, rng), (1,)) == pytest.approx(u, abs=1e-7)
