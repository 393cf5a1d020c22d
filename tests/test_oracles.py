"""The oracles, against each other and against published values."""

import numpy as np
import pytest
from scipy import stats

from tests import oracles
from tests.problems import BIOASSAY, BIOASSAY_LOG_ML


def test_integer_count_matches_brute_force():
    rng = np.random.default_rng(1)
    for n in rng.integers(1, 7, 300):
        x, t, y = rng.integers(0, 4, n), rng.integers(0, 4, n), rng.integers(0, 2, n)
        assert oracles.integer_count(x, t, y) == oracles.brute_force(x, t, y)


def test_dirichlet_recursion_gives_the_known_answer():
    table = BIOASSAY.levels, BIOASSAY.successes.tolist(), BIOASSAY.trials.tolist()
    log_ml = oracles.dirichlet_log_ml(1, stats.norm(0, 1), *table)
    assert log_ml == pytest.approx(BIOASSAY_LOG_ML, abs=5e-6)
