"""With strata, a count is the product of each stratum's own."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from permsdask import Draws, Responses, changepoint, log_perms, study
from tests import oracles
from tests.problems import uniform
from tests.stores.reading.test_strata import DATA, LOG_ML, two_spreads

VALUES = st.sampled_from([-np.inf, 0.0, 0.5, 1.0, 2.0, 3.0, np.inf])
ROWS = st.tuples(st.integers(0, 3), st.integers(0, 2), st.integers(0, 1), st.sampled_from("abc"))


@settings(max_examples=200)
@given(
    st.lists(ROWS, min_size=1, max_size=4).filter(lambda r: 0 < sum(s + f for _, s, f, _ in r) < 9),
    st.data(),
)
def test_counts_are_products_of_brute_force_counts(rows, choices):
    levels, successes, failures, labels = map(np.array, zip(*rows, strict=True))
    trials = successes + failures
    t, strata = np.repeat(levels, trials), np.repeat(labels, trials)
    y = np.concatenate([[1] * s + [0] * f for _, s, f, _ in rows]).astype(int)
    # Few random draws fit, so the second is made to.
    x = np.array([[choices.draw(VALUES) for _ in t], t + np.where(y, -0.5, 1.5)])
    products = [
        math.prod(oracles.brute_force(*(v[strata == s] for v in (row, t, y))) for s in set(strata))
        for row in x
    ]
    for draws, data in [
        (x, Responses.grouped(levels, successes, trials, strata=labels)),
        (x, Responses(t, y, strata)),
        (Draws(x, t=np.tile(t, (2, 1))), Responses(y=y, strata=strata)),
    ]:
        assert np.exp(log_perms(draws, data)) == pytest.approx(products, rel=1e-12)


def test_a_study():
    table = study({"spreads": (two_spreads, DATA)}, 3, samples=8000, seed=1)
    assert table["reliable"].all()
    assert ((table["log_ml"] - LOG_ML).abs() < 4 * table["se"]).all()


def test_a_changepoint_scan_refuses_them():
    data = Responses(np.linspace(0, 1, 20), np.arange(20) % 2, np.arange(20) // 10)
    with pytest.raises(ValueError, match="have strata"):
        changepoint(uniform, data)
