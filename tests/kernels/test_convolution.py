"""One convolution a cell, against the integer oracle and the plain recurrence."""

import math
import warnings

import numpy as np
import pytest

from permsdask import Responses, estimate, log_perms, perms
from permsdask.kernels.counter import PATHS, Counter
from tests import oracles
from tests.kernels.grouped_cases import (
    CONVOLVING,
    PLAIN,
    both_counts,
    fitting_cells,
    random_table,
    values_in,
)


def test_small_tables_match_the_integer_oracle():
    rng = np.random.default_rng(1)
    for _ in range(300):
        levels, n = rng.integers(1, 9), rng.integers(1, 60)
        table, t = random_table(rng, levels, n), np.arange(levels, dtype=float)
        fitting = values_in(rng, fitting_cells(rng, *table, 3), t, n)
        x = np.vstack((fitting, rng.integers(0, levels + 1, n)))
        thresholds = np.concatenate([np.repeat(t, side) for side in table])
        expected = [oracles.log_count(row, thresholds, np.arange(n) < table[0].sum()) for row in x]
        np.testing.assert_allclose(Counter(*table, t, CONVOLVING)(x), expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize(("n", "tables"), [(300, 150), (3_000, 40), (20_000, 3)])
def test_large_tables_match_the_plain_recurrence(n, tables):
    rng = np.random.default_rng(n)
    for _ in range(tables):
        convolved, plain = both_counts(rng, int(rng.choice([2, 3, 6, 12, 40, 100])), n, 6)
        assert np.isfinite(plain).all()
        np.testing.assert_allclose(convolved, plain, rtol=0, atol=2e-10)


def test_a_sum_too_small_for_a_double_goes_to_the_recurrence():
    """Every level pins the path, which costs P a factor each time."""
    successes = failures = np.full(1_500, 4)
    t, at_most = np.arange(1_500.0), np.cumsum(successes + failures)[np.newaxis] - 4.0
    at_most = np.vstack((at_most, np.cumsum(successes), at_most * 0))
    convolved, plain = (
        Counter(successes, failures, t, paths).from_cells(at_most) for paths in (CONVOLVING, PLAIN)
    )
    np.testing.assert_allclose(convolved, plain, rtol=0, atol=2e-10)


def test_a_draws_bits_do_not_depend_on_its_neighbours():
    rng = np.random.default_rng(2)
    table = random_table(rng, 12, 2_000)
    counter, at_most = Counter(*table, np.arange(12.0)), fitting_cells(rng, *table, 50)
    alone = [counter.from_cells([row])[0] for row in at_most]
    np.testing.assert_array_equal(counter.from_cells(at_most), alone)


def test_every_caller_convolves(monkeypatch):
    """With the recurrence taken away, each still gets the recurrence's answer."""
    rng, t, trials = np.random.default_rng(4), np.linspace(0.1, 0.9, 30), np.full(30, 40)
    successes = rng.binomial(trials, t)
    x = rng.random((20, 2_400), dtype=np.float32)
    plain = Counter(successes, trials - successes, t, PLAIN)
    left, right = plain(x[:, :1_200]), plain(x[:, 1_200:])
    assert np.isfinite(left + right).all()
    monkeypatch.delattr("permsdask.kernels.waiting.count")

    table = Responses.grouped(t, successes, trials)
    each_t, each_y = np.repeat(t, 40), (np.arange(40) < successes[:, np.newaxis]).ravel()
    taking_turns = Responses(np.repeat(each_t, 2), np.repeat(each_y, 2), strata=[0, 1] * 1_200)
    for log_w in (
        log_perms(x[:, :1_200], table),
        log_perms(x[:, :1_200], Responses(each_t[::-1], each_y[::-1])),
        log_perms(x.reshape(20, 2, -1).transpose(0, 2, 1).reshape(20, -1), taking_turns) - right,
        perms.get_log_perms_bioassay(x[:, :1_200], t, successes, trials),
    ):
        np.testing.assert_allclose(log_w, left, rtol=0, atol=1e-9)
    with warnings.catch_warnings(action="ignore"):  # Twenty draws are too few to rely on.
        log_ml = estimate(x[:, :1_200], table, scheduler="sync").log_ml
    assert log_ml == pytest.approx(perms.get_log_ML_bioassay(left, successes, trials), abs=1e-9)


@pytest.mark.parametrize("buckets_from", [0, 10**9])
@pytest.mark.parametrize(
    "levels",
    [
        [0.0],
        [math.inf],
        [-math.inf, -1.0, 0.0, 5e-324, math.inf],
        [-1.7e308, 0.0, 1.7e308],
        [0.0, 5e-324],
        np.geomspace(1e-9, 1e9, 70),
        np.linspace(-1, 1, 33),
    ],
)
def test_values_at_most_each_level(levels, buckets_from):
    rng, levels = np.random.default_rng(3), np.asarray(levels)
    near = [levels, np.nextafter(levels, -np.inf), np.nextafter(levels, np.inf)]
    x = rng.choice(np.concatenate([*near, [-np.inf, -0.0, 0.3, np.inf]]), (9, 301))
    x[4, 17] = x[5, 300] = np.nan
    expected = (x[:, :, np.newaxis] <= levels).sum(axis=1).astype(float)
    expected[4:6] = np.nan
    trials = np.bincount(rng.integers(0, len(levels), 301), minlength=len(levels))
    paths = PATHS._replace(buckets_from=buckets_from)
    counter = Counter(trials // 2, trials - trials // 2, levels, paths)
    np.testing.assert_array_equal(counter.at_most(x), expected)
    np.testing.assert_array_equal(np.isnan(counter.from_cells(expected)), np.isnan(expected[:, 0]))
