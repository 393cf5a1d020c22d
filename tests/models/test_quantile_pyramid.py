import numpy as np
import pytest
from scipy import special

from permsdask import estimate, models
from tests import oracles
from tests.problems import LARVAE, assert_near


@pytest.mark.slow
@pytest.mark.parametrize(("c", "depth"), [(2.5, 8), (0.3, 3)])
def test_against_the_likelihood_averaged_over_whole_pyramids(c, depth):
    p = oracles.pyramid_cdfs(np.random.default_rng(1), 60_000, c, depth, (LARVAE.levels + 2) / 22)
    log_likelihood = oracles.log_likelihood(p, LARVAE.successes, LARVAE.trials)
    truth, truth_se = oracles.log_mean(log_likelihood)

    result = estimate(models.QuantilePyramid(-2, 20, c, depth), LARVAE, samples=3e5, seed=1)
    assert_near(result, truth, 0.015, truth_se)
    mean_curve = special.softmax(log_likelihood) @ p
    np.testing.assert_allclose(result.posterior.predict()["mean"], mean_curve, atol=0.006)
    assert result.posterior.predict([-3, 21])["mean"].tolist() == pytest.approx([0, 1])
    median = result.posterior.quantile("median", 0.5)
    assert result.posterior.effective_dose(0.5).median == pytest.approx(median)
