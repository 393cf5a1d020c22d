"""`log_weight` must be log(prior / proposal), whose exponential has mean 1."""

import numpy as np
import pytest

from examples.sound_simulators import proposing, rarely_defensive
from permsdask import Draws, EvidenceWarning, estimate
from tests.checks.test_independence import DATA, TRUTH, stored
from tests.problems import assert_near


def off_by(shift):
    def model(rng, size, n):
        draws = proposing(0.5, 2)(rng, size, n)
        return Draws(draws.x, log_weight=draws.log_weight + shift)

    return model


@pytest.mark.parametrize("shift", [-800, -np.log(2), -0.15, 0.15, 0.92, 800])
def test_weights_whose_mean_is_far_from_one_are_flagged(shift):
    model = off_by(shift)
    for source, options in [
        (model, {"seed": 1}),
        (model, {"seed": 1, "adapt": True}),
        (stored(model, 20_000), {}),
    ]:
        with pytest.warns(EvidenceWarning, match="not normalised") as caught:
            assert not estimate(source, DATA, samples=20_000, **options).reliable
        (said,) = (float(str(w.message).split("off by ")[1].split(". ")[0]) for w in caught)
        assert said == pytest.approx(shift, abs=0.03)


@pytest.mark.parametrize("adapt", [False, True])
def test_proper_weights_give_the_right_answer(adapt):
    assert_near(estimate(off_by(0), DATA, samples=20_000, seed=1, adapt=adapt), TRUTH, 0.03)


@pytest.mark.slow
def test_a_rare_part_of_the_proposal_is_waited_for():
    for skip in range(6):

        def model(rng, size, n, skip=skip):
            rng.random(skip * size)
            return rarely_defensive(rng, size, n)

        assert estimate(model, DATA, samples=20_000, seed=1).reliable
