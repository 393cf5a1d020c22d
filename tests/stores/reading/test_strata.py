"""Stored draws whose values are exchangeable only within each stratum."""

import dask.array as da
import numpy as np
import pytest
from scipy import stats

from permsdask import Draws, EvidenceWarning, Responses, estimate, log_perms, save_draws
from tests.problems import assert_near

TABLE = [-1, -1, 0, 0, 1, 1], [1, 2, 2, 3, 4, 3], [4, 5, 4, 5, 4, 5]
STRAIN = np.array(["a", "b"] * 3)
DATA, POOLED = Responses.grouped(*TABLE, strata=STRAIN), Responses.grouped(*TABLE)
SPREAD = np.where(STRAIN == "a", 0.7, 3.0)
LOG_ML = stats.binom.logpmf(TABLE[1], TABLE[2], stats.norm.cdf(TABLE[0], 0, SPREAD)).sum()


def two_spreads(rng, size, n):
    return rng.normal(size=(size, n)) * np.repeat(SPREAD, TABLE[2])


def with_thresholds(rng, size, n):
    shift = rng.normal(size=(size, 1))
    return Draws(two_spreads(rng, size, n) + shift, t=DATA.t + shift)


@pytest.mark.parametrize("model", [two_spreads, with_thresholds])
def test_saved_draws_give_the_evidence(model, tmp_path, client):
    group = save_draws(model, DATA, tmp_path, samples=8000, seed=1, scheduler=client)
    direct = estimate(model, DATA, samples=8000, seed=1)
    assert_near(direct, LOG_ML, 0.05)
    x, t = group["x"][:], group["t"][:] if "t" in group else None
    for source in (tmp_path, Draws(x, t), Draws(da.from_array(x, (3000, 10)), t)):
        result = estimate(source, DATA, scheduler=client)
        assert result.reliable
        assert result.log_ml == pytest.approx(direct.log_ml, abs=1e-12)
    np.testing.assert_array_equal(log_perms(tmp_path, DATA), log_perms(Draws(x, t), DATA))


def test_draws_saved_for_strata_are_flagged_without_them(tmp_path):
    save_draws(two_spreads, DATA, tmp_path, samples=8000, seed=1)
    with pytest.warns(EvidenceWarning, match="exchangeable"):
        assert not estimate(tmp_path, POOLED).reliable


def test_a_checkpoint_knows_the_strata(tmp_path):
    x = np.random.default_rng(1).normal(size=(4000, DATA.n))
    estimate(x, DATA, checkpoint=tmp_path)
    for other in (POOLED, Responses.grouped(*TABLE, strata=np.sort(STRAIN))):
        with pytest.raises(ValueError, match="differs is the data"):
            estimate(x, other, checkpoint=tmp_path)
