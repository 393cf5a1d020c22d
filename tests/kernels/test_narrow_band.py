"""The bound on what a narrow band misses, against sums over every path."""

import math

import numpy as np
import pytest
from scipy import special

from permsdask.kernels import envelope, narrow_band, recurrence
from permsdask.kernels.compiling import FLOAT, INT, OUT_2D, kernel
from permsdask.kernels.counter import Counter, Paths
from permsdask.kernels.lanes import WIDTH, aligned_zeros, splat, store
from permsdask.kernels.scaled_band import BOTTOM, STRIDE, TOP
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


@kernel(INT, INT, FLOAT, OUT_2D, OUT_2D)
def count_in_a_band(n, ones, lost_share, work, band):
    narrow_band.count_narrow(splat(n), splat(ones), lost_share, work, band)


def ranks_of(x, t, y):
    return [np.searchsorted(np.sort(t[side]), np.sort(x)) for side in (y, ~y)]


@np.errstate(divide="ignore")
def exact_weights(c, b, ones):
    i, k = np.arange(len(c))[:, np.newaxis], np.arange(ones + 1)
    rises, stays = k + 1 - c[:, np.newaxis], k + b[:, np.newaxis] - i
    return through_each_state(np.log(rises.clip(0)), np.log(stays.clip(0)), ones)


def envelope_near(centre, c, b, ones):
    """Its log weights through each state, each step's chance of rising, and the rows filled."""
    n = len(c)
    rows = aligned_zeros(8, WIDTH * (n + 1))
    for row, values in zip(rows, (centre, c, b), strict=False):
        row[: WIDTH * len(values)] = np.repeat(values, WIDTH)
    fill_envelope(n, ones, rows)
    odds = rows[4, :-WIDTH:WIDTH] * rows[7, WIDTH]
    p, q = odds / (1 + odds), 1 / (1 + odds)
    return rows[7, 0] * math.log(2) + through_each_state(np.log(p), np.log(q), ones), p, rows


def only_just_fitting(n, rng):
    """Responses come in stretches, and nearly all values sit on their thresholds. The likely path
    is then hard to guess."""
    t = rng.random(n)
    y = np.sin(rng.uniform(3, 30) * t) > 0
    tight = np.where(y, t, np.nextafter(t, 2))
    loose = np.where(y, t * rng.random(n), t + (1 - t) * rng.random(n))
    return np.where(rng.random(n) < 0.99, tight, loose), t, y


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
def test_the_envelope_lies_above_the_paths_through_every_state(kind, misplaced_by):
    x, t, y = case(kind, 10 * STRIDE, np.random.default_rng(8))
    c, b = ranks_of(x, t, y)
    exact, log_w = exact_weights(c, b, y.sum()), oracles.log_count(x, t, y)
    assert exact[0, 0] == pytest.approx(log_w)

    mean_path = np.exp(exact[::STRIDE] - log_w) @ np.arange(y.sum() + 1)
    bound, p, rows = envelope_near(mean_path + misplaced_by, c, b, y.sum())
    assert (exact <= bound + 1e-9).all()
    means, variances = rows[5:7, WIDTH : 11 * WIDTH : WIDTH]
    np.testing.assert_allclose(means, p.cumsum()[STRIDE - 1 :: STRIDE])
    np.testing.assert_allclose(variances, (p * (1 - p)).cumsum()[STRIDE - 1 :: STRIDE], atol=1e-12)
    if not misplaced_by:
        assert bound[0, 0] < log_w + 4


@pytest.mark.slow
def test_the_envelope_outside_the_last_band_is_within_the_share_of_w():
    """The true loss is far smaller, so no count could show a band that is too narrow to prove."""
    n, rng, slacks = 80 * STRIDE, np.random.default_rng(10), []
    for x, t, y in [case("typical", n, rng)] + [only_just_fitting(n, rng) for _ in range(24)]:
        (c, b), ones = ranks_of(x, t, y), int(y.sum())
        work, band = recurrence.work_for(n), narrow_band.band_for(n)
        work[: recurrence.B + 1, : WIDTH * n] = np.repeat([c, b], WIDTH, axis=1)
        count_in_a_band(n, ones, 1e-10, work, band)
        exact = exact_weights(c, b, ones)
        assert work[recurrence.LOG_W, 0] == pytest.approx(exact[0, 0], abs=1e-9, rel=0)

        bottom, top, centre = band[[BOTTOM, TOP, narrow_band._CENTRE], : 81 * WIDTH : WIDTH]
        k = np.arange(ones + 1)
        is_outside = (k < bottom[:, np.newaxis]) | (k > top[:, np.newaxis])
        is_missed = is_outside & np.isfinite(exact[::STRIDE])
        bound = envelope_near(centre, c, b, ones)[0]
        slacks.append(bound[0, 0] - exact[0, 0])
        if is_missed.any():
            assert special.logsumexp(bound[::STRIDE][is_missed]) < exact[0, 0] + math.log(1e-10)
    assert sum(20 < slack < np.inf for slack in slacks) >= 2, "Too few needed a second band."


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
