"""Which method is chosen, and how its islands are sized."""

from types import SimpleNamespace

import numpy as np
import pytest

from permsdask import Draws
from permsdask.reductions.weighing import Weighted
from permsdask.sampling import choice, islands
from permsdask.sampling.choice import Choice
from permsdask.sampling.importance import Trial
from permsdask.support.parallel import here
from tests.problems import BIOASSAY
from tests.sampling.cases import FAR, shifted


def with_sample_mean(rng, size, n):
    x = shifted(rng, size, n)
    return Draws(x, params={"sample mean": x.mean(axis=1)})


def test_draws_that_could_grow_are_steered_if_their_coordinates_decide_the_fit():
    plan = here(Choice(with_sample_mean, FAR, seed=1).plan())
    assert (plan.method, plan.times) == ("importance", 1)


@pytest.mark.slow
def test_a_rugged_posterior_gets_islands():
    def sticks(rng, size, n):
        ends = 1 - np.cumprod(rng.random((size, 1, 11)), axis=2)
        chosen = (rng.random((size, n, 1)) > ends).sum(axis=2)
        return np.take_along_axis(rng.normal(size=(size, 12)), chosen, axis=1)

    plan = here(Choice(sticks, BIOASSAY, seed=1).plan())
    assert (plan.method, plan.fault) == ("tempering", "")


@pytest.mark.parametrize(
    ("log_evidence", "variance", "serves"),
    [(-2, 3, True), (0, 30, True), (0, 500, False), (-2, 30, False), (20, 500, True)],
    ids=["good", "fair", "poor", "poorer than it looks", "a peak that tempering misses"],
)
def test_whether_a_proposal_serves(log_evidence, variance, serves):
    pilot = SimpleNamespace(log_evidence=0, steps=[None] * 5, u=np.zeros(256))
    assert choice._serves(Trial((), log_evidence, variance, 8192), pilot) == serves


@pytest.mark.parametrize("needed", [40, 5000])
def test_islands_are_sized_by_their_scatter(needed):
    """Below `needed` members most islands die, and tell nothing of the size that would do."""

    def island(rng, size):
        is_dead = rng.random() < np.exp(-5 * size / needed)
        return Weighted(
            np.array([-np.inf if is_dead else rng.normal(0, (needed / size) ** 0.5)]), {}
        )

    size, variance = here(islands.size_for(SimpleNamespace(island=island), 1, largest=10**6))
    assert needed < size < 25 * needed
    assert variance < 0.2
