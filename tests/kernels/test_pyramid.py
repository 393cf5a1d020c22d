import numpy as np
import pytest
from scipy import stats

from permsdask.kernels import pyramid
from tests import oracles


def keys(size):
    return 1 + np.random.default_rng(1).random(size)


def shapes(c, depth):
    return c * np.arange(1.0, depth + 1) ** 3 / 2


@pytest.mark.parametrize("shape", [0.2, 1.25, 10.0, 2160.0, 1e7])
def test_a_split_is_beta(shape):
    medians = pyramid.quantiles(keys(100_000), np.array([shape]), np.full((100_000, 1), 0.5))
    assert stats.kstest(medians[:, 0], stats.beta(shape, shape).cdf).pvalue > 1e-3


def test_splits_are_independent_and_have_their_own_shapes():
    size, depth = 40_000, 5
    edges = pyramid.quantiles(
        keys(size), shapes(2.5, depth), np.tile(np.arange(32) / 32, (size, 1))
    )
    edges = np.pad(edges, ((0, 0), (0, 1)), constant_values=1)
    scores = []
    for m, shape in enumerate(shapes(2.5, depth)):
        level = edges[:, :: 16 >> m]
        splits = (level[:, 1::2] - level[:, :-1:2]) / np.diff(level[:, ::2])
        scores.append(stats.beta.cdf(splits, shape, shape))
        assert stats.kstest(scores[-1].ravel(), "uniform").pvalue > 1e-3
    for values in (np.hstack(scores), np.abs(np.hstack(scores) - 0.5)):
        assert np.abs(np.corrcoef(values.T) - np.eye(31)).max() < 5 / np.sqrt(size)


def test_quantiles_match_pyramids_built_whole():
    size, depth, places = 8_000, 9, np.array([1, 77, 256, 257, 500])
    lazy = pyramid.quantiles(keys(size), shapes(0.5, depth), np.tile(places / 512, (size, 1)))
    whole = oracles.whole_pyramids(np.random.default_rng(2), size, 0.5, depth)[:, places]
    for ours, theirs in [(lazy, whole), (np.diff(lazy), np.diff(whole))]:
        assert stats.ks_2samp(ours, theirs).pvalue.min() > 1e-3


@pytest.mark.parametrize("depth", [1, 4, 12, 20])
def test_one_key_gives_one_pyramid_however_it_is_read(depth):
    u = np.random.default_rng(3).random((1, 300))
    together = pyramid.quantiles(keys(1), shapes(2.5, depth), u)[0]
    singly = pyramid.quantiles(np.repeat(keys(1), 300), shapes(2.5, depth), u.T)[:, 0]
    np.testing.assert_allclose(together, singly, rtol=1e-13)
    np.testing.assert_allclose(pyramid.cdf(keys(1), shapes(2.5, depth), together), u, atol=1e-12)
