import numpy as np
import pytest

from permsdask.kernels.counter import PATHS
from permsdask.kernels.prefixes import prefix_log_perms
from tests import oracles


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("n", [7, 60, PATHS.side_by_side_to + 3])
def test_every_prefix_matches_the_oracle(n, ties):
    rng = np.random.default_rng(n)
    x, t = rng.random((11, n)) * 6, rng.random(n) * 6
    if ties:
        x, t = np.floor(x), np.floor(t)
    y = x[0] <= t
    lengths = np.unique(np.r_[1:8, 8:n:9, n - 4 : n + 1])
    expected = [[oracles.log_count(row[:m], t[:m], y[:m]) for m in lengths] for row in x]
    assert np.isneginf(expected).any()
    np.testing.assert_allclose(prefix_log_perms(x, t, y, lengths), expected, rtol=1e-10)
