"""The bound on what a narrow band misses, against sums over every path."""

import math

import numpy as np
import pytest
from scipy import special

from permsdask.kernels import envelope
from permsdask.kernels.compiling import INT, OUT_2D, kernel
from permsdask.kernels.counter import Counter, Paths
from permsdask.kernels.lanes import WIDTH, aligned_zeros, splat, store
from permsdask.kernels.scaled_band import STRIDE
from tests import oracles
from tests.kernels.per_trial_cases import KINDS, case


@kernel(INT, INT, OUT_2D)
def fill_envelope(n, ones, rows):
    centre, c, b, path, odds = rows[0], rows[1], rows[2], rows[3], rows[4]
    envelope.path_near(centre, c, b, n, splat(ones), path)
    envelope.tangent_at(path, c, b, n, splat(n), splat(ones), odds)
    factor = envelope.common_factor(odds, n, splat(ones))
    store(rows[7], 0, envelope.log_total(path, c, b, n, odds, factor, rows[5], rows[6]))
    store(rows[7], WIDTH, factor)


def through_each_state(log_rises, log_stays, ones):
    """The log weight of the paths to (n, ones) that pass (i, k), given each step's factors."""
    n, never = len(log_rises), [-np.inf]
    before, after = np.full((2, n + 1, ones + 1), -np.inf)
    before[0, 0] = after[n, ones] = 0
    for i in range(n):
        risen = np.r_[never, (before[i] + log_rises[i])[:-1]]
        before[i + 1] = np.logaddexp(risen, before[i] + log_stays[i])
        j = n - 1 - i
        risen = np.r_[after[j + 1, 1:], never] + log_rises[j]
        after[j] = np.logaddexp(risen, after[j + 1] + log_stays[j])
    return before + after


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("misplaced_by", [0, 3, -8])
@np.errstate(divide="ignore")
def test_the_envelope_lies_above_the_paths_through_every_state(kind, misplaced_by):
    n = 10 * STRIDE
    x, t, y = case(kind, n, np.random.default_rng(8))
    c, b = (np.searchsorted(np.sort(t[side]), np.sort(x))[:, np.newaxis] for side in (y, ~y))
    i, k = np.arange(n)[:, np.newaxis], np.arange(y.sum() + 1)
    factors = np.log(np.maximum(k + 1 - c, 0)), np.log(np.maximum(k + b - i, 0))
    exact = through_each_state(*factors, y.sum())
    log_w = oracles.log_count(x, t, y)
    assert exact[0, 0] == pytest.approx(log_w)

    mean_path = np.exp(exact[::STRIDE] - log_w) @ k
    rows = aligned_zeros(8, WIDTH * (n + 1))
    for row, values in zip(rows, (mean_path + misplaced_by, c, b), strict=False):
        row[: WIDTH * len(values)] = np.repeat(values, WIDTH)
    fill_envelope(n, y.sum(), rows)
    odds, (means, variances) = rows[4, :-WIDTH:WIDTH] * rows[7, WIDTH], rows[5:7, ::WIDTH]
    p, q = odds / (1 + odds), 1 / (1 + odds)
    bound = rows[7, 0] * math.log(2) + through_each_state(np.log(p), np.log(q), y.sum())

    assert (exact <= bound + 1e-9).all()
    np.testing.assert_allclose(means[1:11], p.cumsum()[STRIDE - 1 :: STRIDE])
    np.testing.assert_allclose(variances[1:11], (p * q).cumsum()[STRIDE - 1 :: STRIDE])
    if not misplaced_by:
        assert special.logsumexp(bound[0]) < log_w + 4


@pytest.mark.parametrize("lost_share", [0.5, 1e-4])
def test_a_band_loses_something_but_no_more_than_its_share(lost_share):
    """A share so large is only for this test: with it, the loss shows in a double."""
    rng, n, losses = np.random.default_rng(9), 3_000, []
    for slope in (0.3, 1, 30):
        t = rng.normal(size=n)
        y = (rng.normal(0, 1 / slope, n) <= t).astype(np.int64)
        x = rng.normal(rng.normal(0, 0.5, (40, 1)), rng.lognormal(0, 0.7, (40, 1)) / slope, (40, n))
        narrow, full = (Counter(y, 1 - y, t, Paths(lost_share=s))(x) for s in (lost_share, 0))
        fits = np.isfinite(full)
        assert (np.isfinite(narrow) == fits).all()
        losses += list(-np.expm1(narrow[fits] - full[fits]))
    assert min(losses) > -1e-10
    assert lost_share * 1e-7 < max(losses) < lost_share
