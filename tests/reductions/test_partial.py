import functools
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from permsdask.checks import monte_carlo
from permsdask.kernels.lanes import hashed_uniform
from permsdask.reductions import moments
from permsdask.reductions.partial import Partial
from permsdask.reductions.reservoir import Reservoir
from permsdask.reductions.weighing import Weighted


def partial_of(log_w, values=None, first_row=0):
    params = {} if values is None else {"v": values[log_w > -np.inf]}
    return Partial.of(Weighted(log_w, params), first_row)


@given(st.lists(st.integers(0, 300), max_size=6), st.sampled_from([0.1, 3.0, 500.0]))
def test_any_split_merges_to_the_plain_formulas(cuts, spread):
    rng = np.random.default_rng(len(cuts))
    log_w = np.where(rng.random(300) < 0.3, -np.inf, rng.normal(9000, spread, 300))
    values = rng.normal(1e6, 1, (300, 2))
    edges = [0, *sorted(cuts), 300]
    parts = [partial_of(log_w[a:b], values[a:b], a) for a, b in itertools.pairwise(edges)]
    merged = functools.reduce(Partial.merge, parts, Partial())

    w = special.softmax(log_w)
    sd = np.sqrt(w @ (values - w @ values) ** 2)
    assert (merged.draws, merged.nonzero) == (300, np.isfinite(log_w).sum())
    assert merged.log_mean() == pytest.approx(special.logsumexp(log_w) - np.log(300), rel=1e-14)
    assert merged.se == pytest.approx(np.sqrt(w @ w - 1 / 300), rel=1e-9)
    np.testing.assert_array_equal(merged.largest, np.sort(log_w)[-101:])
    np.testing.assert_allclose(merged.moments["v"][0], w @ values, rtol=1e-13)
    np.testing.assert_allclose(moments.sd(merged.moments["v"], merged.total), sd, atol=1e-8)


def test_the_reservoir_is_bounded_weighted_and_blind_to_chunking():
    values = np.random.default_rng(1).normal(0, 1, 400_000)
    whole = partial_of(values, values)  # Weights exp(v) tilt N(0, 1) to N(1, 1).
    parts = (
        partial_of(values[i : i + 7001], values[i : i + 7001], i) for i in range(0, 400_000, 7001)
    )
    params, w = functools.reduce(Partial.merge, parts).reservoir.sample()
    assert len(w) == 16_384
    np.testing.assert_array_equal(params["v"], whole.reservoir.sample()[0]["v"])
    assert abs(w @ params["v"] - 1) < 4 * np.sqrt(w @ w)


@pytest.mark.parametrize("k", [0.0, 0.5, 1.0])
def test_pareto_k_recovers_the_shape(k):
    rng = np.random.default_rng(2)
    tails = np.sort(np.log(stats.genpareto(k).rvs((200, 2000), rng)))[:, -101:]
    shrunk = (100 * k + 10 * 0.5) / 110
    assert np.mean([monte_carlo.pareto_k(tail) for tail in tails]) == pytest.approx(
        shrunk, abs=0.04
    )


@pytest.mark.parametrize(
    "tail", [np.zeros(101), np.repeat([1.0, 2.0], 50), np.zeros(1), np.zeros(0)]
)
def test_a_tail_of_ties_is_bounded(tail):
    assert monte_carlo.pareto_k(tail) == 0


def test_a_heavy_tail_is_unsettled_even_with_a_high_ess():
    rng = np.random.default_rng(3)
    partial = partial_of(np.log1p(1e-4 * stats.genpareto(1.2).rvs(5000, rng)))
    assert partial.ess > 100
    assert not monte_carlo.is_settled(partial)
    assert "heavy tail" in monte_carlo.why_unsettled(partial, "it", could_adapt=False)


def test_priorities_are_those_that_earlier_checkpoints_hold():
    rows = np.array([0, 1, 77, 2**40])
    kept = Reservoir.of(np.zeros(4), {}, rows, -np.inf)
    u = hashed_uniform(np.ones(1), rows.astype(float))
    np.testing.assert_allclose(kept.log_priority, -np.log(u), rtol=1e-14)
