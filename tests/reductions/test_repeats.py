"""The parts of the checks on draws, against plain Python."""

import collections

import numpy as np
import pytest

from permsdask import Draws, Responses
from permsdask.kernels import rank_sums, repeats
from permsdask.reductions.batch_means import BatchMeans
from permsdask.reductions.copies import Copies
from permsdask.reductions.ranks import scores_in_rows
from permsdask.reductions.weighing import Weights

DATA = Responses.grouped([0.0], [3], [8])
# On both sides of the size from which kernels take over from NumPy.
SMALL, LARGE = (5, 16), (301, 500)


def up_and_down(x):
    """Scores that are the rank from the lowest value, and that from the highest."""
    places = np.arange(x.shape[1], dtype=np.float32)
    return np.array([places, places[::-1]])


def true_ranks(x):
    return [side.argsort(axis=1).argsort(axis=1) for side in (x, -x)]


@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray])
def test_the_heaviest_draws_are_counted_exactly_across_blocks(layout):
    rng = np.random.default_rng(1)
    distinct, which = rng.standard_normal((300, 8)), rng.integers(300, size=1000)
    x, log_w = layout(distinct[which]), distinct[which, 0]
    first, second = (
        Copies.of(Draws(x[rows]), Weights.of(log_w[rows]), DATA, [0, len(x[rows])])
        for rows in (slice(400), slice(400, None))
    )
    merged, counts = first.merge(second), sorted(collections.Counter(log_w).items())[-64:]
    assert list(zip(merged.log_w, merged.counts, strict=True)) == counts
    assert merged.most >= merged.counts.max() > 1


def test_shared_values_are_those_in_two_rows_that_are_not_reorderings():
    x = np.array([[1, 2, 2], [2, 1, 2], [2, 3, 0.0], [-0.0, np.inf, 2], [5, 5, 5]])
    found = repeats.count_shared(x, np.arange(5), np.arange(3), repeats.table_for(20))
    assert found == (4, len({0, 1, 2, 3, 5, np.inf}), len({0, 2}))


def test_batch_means_are_sums_over_aligned_batches():
    rng = np.random.default_rng(2)
    w = rng.random(700) * (rng.random(700) < 0.6)
    with np.errstate(divide="ignore"):
        found = BatchMeans.of(Weights.of(np.log(w)), 301, 0)
    w /= w.max()
    assert found.totals == pytest.approx(np.bincount(np.arange(301, 1001) // 4 - 75, w))
    assert (found.squares, found.neighbours) == pytest.approx((w @ w, w[1:] @ w[:-1]))


@pytest.mark.parametrize(
    "odd", [[np.inf, -np.inf], [1, np.nextafter(1, 0)], [1 + 2**-52, 1], [5e-324, 0]]
)
@pytest.mark.parametrize("shape", [SMALL, LARGE, (9_000, 16), (3, 60_000)])
def test_ranks_are_those_of_the_values_however_close(odd, shape):
    rng = np.random.default_rng(3)
    x = rng.standard_normal(shape)
    x[2, 3:5] = odd
    assert np.array_equal(scores_in_rows(x, up_and_down(x), rng), true_ranks(x))


def test_values_with_the_same_key_are_put_in_order_without_falling_back():
    x = np.random.default_rng(5).lognormal(0, 3, LARGE)
    assert np.array_equal(rank_sums.untied_scores(x, up_and_down(x)), true_ranks(x))


@pytest.mark.parametrize("shape", [SMALL, LARGE])
@pytest.mark.parametrize("tie", [[0.25, 0.25], [-0.0, 0.0], [-np.inf, -np.inf], [np.inf, np.inf]])
def test_one_tie_is_noticed(shape, tie):
    x = np.random.default_rng(6).standard_normal(shape)
    x[-1, [1, 9]] = tie
    assert rank_sums.untied_scores(x, up_and_down(x)) is None


def test_zeros_of_either_sign_tie():
    x = np.tile([-0.0, 0.0], (400, 1))
    ranks, _ = scores_in_rows(x, up_and_down(x), np.random.default_rng(4))
    assert 150 < ranks[:, 0].sum() < 250


@pytest.mark.parametrize("shape", [SMALL, LARGE])
def test_sums_between_edges(shape):
    rng, n = np.random.default_rng(7), shape[1]
    scores, order = rng.standard_normal(shape, np.float32), rng.permutation(2 * n) % n
    edges = np.array([0, 1, 5, n, n + 3, 2 * n])
    sums = np.add.reduceat(scores[:, order].astype(float), edges[:-1], axis=1)
    expected = [sums.sum(axis=0), (sums**2).sum(axis=0)]
    np.testing.assert_allclose(rank_sums.sums_between(scores, order, edges), expected, rtol=1e-5)


@pytest.mark.parametrize(("start", "rows"), [(0, 100), (0, 5_000), (777, 5_000), (40_000, 3_000)])
def test_the_scatter_between_batches_of_each_length(start, rows):
    log_w = np.random.default_rng(8).normal(size=rows)
    w, found = np.exp(log_w - log_w.max()), BatchMeans.of(Weights.of(log_w), start, 0)
    finest = max((start + rows - 1).bit_length() - 8, 0)
    for bits, scatter in enumerate(found._scatters(w.mean(), rows * w.var()), finest):
        batch = (np.arange(start, start + rows) >> bits) - (start >> bits)
        overlap = ((np.bincount(batch) / rows) ** 2).sum()
        squares = (np.bincount(batch, w - w.mean()) ** 2).sum()
        expected = (
            (1, 0)
            if overlap == 1
            else (squares / (rows * w.var() * (1 - overlap)), 1 / overlap - 1)
        )
        assert scatter == pytest.approx(expected)
