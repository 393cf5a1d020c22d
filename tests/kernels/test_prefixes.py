import numpy as np
import pytest

from permsdask.kernels.counter import PATHS, Counter
from permsdask.kernels.prefixes import SIDE_BY_SIDE_TO, prefix_log_perms
from tests import oracles
from tests.kernels.grouped_cases import PLAIN
from tests.kernels.per_trial_cases import KINDS, case


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("n", [7, 60, SIDE_BY_SIDE_TO + 3])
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


@pytest.mark.parametrize("kind", KINDS)
def test_long_prefixes_match_the_plain_recurrence(kind):
    """The first draw fits the whole, and the second every prefix."""
    rng, n = np.random.default_rng(5), 900
    x, t, y = case(kind, n, rng)
    fitting = np.empty(n)
    fitting[np.lexsort((t, ~y))] = np.sort(x)
    order = rng.permutation(n)
    x, t, y = np.stack((x, fitting))[:, order], t[order], y[order].astype(np.int64)
    lengths = np.r_[250:290, 500:700:7, n - 40 : n + 1]
    expected = np.transpose([Counter(y[:m], 1 - y[:m], t[:m], PLAIN)(x[:, :m]) for m in lengths])
    assert np.isfinite(expected[1]).all()
    for paths in (PATHS, PATHS._replace(narrow_from=0)):
        log_w = prefix_log_perms(x, t, y, lengths, paths)
        np.testing.assert_allclose(log_w, expected, rtol=0, atol=1e-9)
