"""Every counting path against the oracles, on both sides of the size at which it takes over."""

import math
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from permsdask import Draws, Responses, log_perms
from permsdask.kernels.counter import PATHS, Counter, Paths
from permsdask.kernels.full_band import LARGEST_N, LARGEST_UNSCALED_N
from permsdask.kernels.placing import LONGEST_UNSORTED
from permsdask.kernels.screening import screen
from tests import oracles
from tests.kernels.per_trial_cases import KINDS, case
from tests.problems import CHECKOUT

NEVER = 10**9
EVERY_PATH = [
    PATHS,
    Paths(narrow_from=NEVER, lost_share=0, tally_to=0, convolve_from=NEVER),
    Paths(narrow_from=0, tally_to=NEVER, convolve_from=NEVER),
]
FULL_BAND = Paths(lost_share=0, convolve_from=NEVER)


def assert_every_path_gives(expected, x, t, y):
    x, t, y = np.atleast_2d(x).astype(float), np.asarray(t, float), np.asarray(y, np.int64)
    for paths in EVERY_PATH:
        counter = Counter(y, 1 - y, t, paths)
        per_draw = Counter(y, 1 - y, None, paths)(x, np.tile(t, (len(x), 1)))
        for log_w in (counter(x), counter.from_cells(counter.at_most(x)), per_draw):
            np.testing.assert_allclose(log_w, expected, rtol=1e-10, atol=0, err_msg=str(paths))


tied_values = st.sampled_from([-math.inf, -1.0, -0.0, 0.0, 1.0, 2.0, math.inf])


@settings(max_examples=400)
@given(st.lists(st.tuples(tied_values, tied_values, st.booleans()), min_size=1, max_size=7))
def test_matches_brute_force(trials):
    x, t, y = zip(*trials, strict=True)
    for responses in (y, np.less_equal(x, t)):
        w = oracles.brute_force(x, t, responses)
        assert_every_path_gives(math.log(w) if w else -math.inf, x, t, responses)


@pytest.mark.slow
@settings(max_examples=200)
@given(st.sampled_from(KINDS), st.integers(2, 400), st.integers(0, 2**32), st.integers(0, 2))
def test_matches_the_integer_oracle(kind, n, seed, flips):
    rng = np.random.default_rng(seed)
    x, t, y = case(kind, n, rng)
    y[rng.integers(0, n, flips)] ^= True
    assert_every_path_gives(oracles.log_count(x, t, y), x, t, y)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "n",
    [
        170,
        171,
        LARGEST_UNSCALED_N,
        LARGEST_UNSCALED_N + 1,
        LONGEST_UNSORTED,
        LONGEST_UNSORTED + 1,
        PATHS.narrow_from - 1,
        PATHS.narrow_from,
        LARGEST_N,
        LARGEST_N + 1,
    ],
)
def test_where_a_path_takes_over(kind, n):
    x, t, y = case(kind, n, np.random.default_rng(n))
    assert_every_path_gives(oracles.log_count(x, t, y), x, t, y)


@pytest.mark.parametrize("levels", [1, 4, 5, PATHS.tally_to, PATHS.tally_to + 1])
def test_grouped_data_where_tallying_takes_over(levels):
    rng = np.random.default_rng(levels)
    t, trials = rng.permutation(levels) + 1.0, rng.integers(0, 9, levels) + (np.arange(levels) == 0)
    successes = rng.binomial(trials, t / (levels + 1))
    x = rng.integers(1, levels + 2, (40, trials.sum()))
    y = np.concatenate([np.arange(m) < s for s, m in zip(successes, trials, strict=True)])
    expected = [oracles.log_count(row, np.repeat(t, trials), y) for row in x]
    assert np.isfinite(expected).any()
    for draws, data in [
        (x, Responses.grouped(t, successes, trials)),
        (Draws(x, np.tile(t, (40, 1))), Responses.grouped(None, successes, trials)),
    ]:
        np.testing.assert_allclose(log_perms(draws, data), expected, rtol=1e-10)


@pytest.mark.parametrize("kind", KINDS)
def test_the_narrow_band_agrees_with_the_full_one(kind):
    rng = np.random.default_rng(2)
    for n in (3_000, 7_001, 20_000):
        x, t, y = case(kind, n, rng)
        full = Counter(y * 1, 1 - y, t, FULL_BAND)(x[np.newaxis])
        np.testing.assert_allclose(log_perms([x], Responses(t, y)), full, rtol=1e-13)


@pytest.mark.parametrize(
    ("n", "p", "log_w"),
    [
        (3_000, 1, 20045.078937),
        (3_000, 0.3, 18707.607485),
        (8_000, 1, 61290.870111),
        (8_000, 3, 57514.549241),
        (8_000, 0.3, 57721.410680),
        (20_000, 3, 162100.185827),
    ],
)
def test_cases_that_break_one_scale_a_step(n, p, log_w):
    i = np.arange(n)
    t, x = i / (n - 1), ((i + 0.5) / n) ** p
    np.testing.assert_allclose(log_perms([x], Responses(t, t > 0.5)), log_w, rtol=1e-10)
    full = Counter((t > 0.5) * 1, (t <= 0.5) * 1, t, FULL_BAND)(x[np.newaxis])
    np.testing.assert_allclose(full, log_w, rtol=1e-10)


@pytest.mark.parametrize("p", [0.3, 1, 3])
def test_one_scale_serves_up_to_its_largest_n(p):
    """In these draws, the states that matter lie furthest below the largest."""
    i = np.arange(LARGEST_N)
    t, x = i / i[-1], ((i + 0.5) / len(i)) ** p
    assert_every_path_gives(oracles.log_count(x, t, t > 0.5), x, t, t > 0.5)


def test_the_papers_example():
    x, t = [0.5, 1.5, 1.5, 1.5, 2.5, 3.5, 4.5], [2, 3, 3, 4, 1, 2, 3]
    assert_every_path_gives(math.log(222), x, t, [1, 1, 1, 1, 0, 0, 0])


@pytest.mark.parametrize("n", [1, 2, LARGEST_UNSCALED_N, 256, 257, LARGEST_N, 5_000])
@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_the_ends_of_the_range(n, share):
    """w = n! when anything goes, and w = 1 when each value fits one trial only."""
    y = np.arange(n) < share * n
    x = np.arange(n, dtype=float)
    assert_every_path_gives(math.lgamma(n + 1), x, np.where(y, np.inf, -np.inf), y)
    assert_every_path_gives(0.0, x, np.where(y, x, x - 0.5), y)
    assert_every_path_gives(-math.inf, x, np.where(y, x - 0.5, x), y)


def test_the_largest_n():
    n = 200_000
    x, data = np.arange(n)[np.newaxis], Responses.grouped([n / 2 - 0.5], [n // 2], [n])
    np.testing.assert_allclose(log_perms(x, data), 2 * math.lgamma(n / 2 + 1), rtol=1e-10)


def test_many_draws_have_the_same_bits_with_other_neighbours():
    """Without fused multiplying, a difference would show in one draw of a thousand."""
    rng, t = np.random.default_rng(1), np.linspace(0.01, 0.99, 100)
    data, x, order = (
        Responses(t, rng.random(100) < t),
        rng.random((20_000, 100)),
        rng.permutation(20_000),
    )
    np.testing.assert_array_equal(log_perms(x[order], data), log_perms(x, data)[order])


@pytest.mark.parametrize("n", [9, 100, 256, 300, 2_000])
def test_a_draws_bits_do_not_depend_on_its_neighbours(n):
    """The draws' bands lie far apart, and those that fit wait for others to fill the lanes."""
    rng = np.random.default_rng(n)
    t = np.linspace(0.01, 0.99, n)
    data = Responses(t, rng.random(n) < t)
    x = rng.random((61, n)) ** rng.lognormal(0, 0.7, (61, 1))
    alone = [log_perms([row], data)[0] for row in x]
    assert 0 < np.isfinite(alone).sum() < len(x)
    np.testing.assert_array_equal(log_perms(x, data), alone)
    own_thresholds = Draws(x, np.tile(t, (len(x), 1)))
    np.testing.assert_array_equal(log_perms(own_thresholds, Responses(y=data.y)), alone)


@pytest.mark.parametrize("column", [0, 9, 18])
@pytest.mark.parametrize("strata", [None, [0] * 10 + [1] * 9])
def test_a_missing_threshold_is_refused_whether_or_not_its_draw_fits(column, strata):
    x, t = np.random.default_rng(1).random((2, 30, 19))
    for shift in (0, 5):
        own = t + shift
        own[21, column] = np.nan
        with pytest.raises(ValueError, match=rf"t\[21, {column}\] is NaN"):
            log_perms(Draws(x, own), Responses(y=t[0] > 0.5, strata=strata))


WRONG_PATH = """
import numpy as np
from permsdask.kernels import mean_field
from permsdask.kernels.counter import Counter, Paths
from tests import oracles
def along_the_bottom(c, b, n, ones, centre, work):
    centre[:] = 0
mean_field.likely_path = along_the_bottom
x, t = np.random.default_rng(3).random((2, 120))
y = x <= t
counter = Counter(y * 1, 1 - y, t, Paths(narrow_from=0))
for draws in (1, 5):
    np.testing.assert_allclose(counter(np.tile(x, (draws, 1))), oracles.log_count(x, t, y), 1e-12)
"""


@pytest.mark.slow
def test_a_band_in_the_wrong_place_is_widened():
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, "-c", WRONG_PATH]
    done = subprocess.run(command, env=environment, cwd=CHECKOUT, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


@pytest.mark.parametrize(
    "stretch",
    [
        lambda v: np.exp(600 * v),
        lambda v: np.sinh(60 * v - 30),
        lambda v: v * 1e-310,
        lambda v: (v - 0.5) * 1.7e308 * 2,
        lambda v: np.where(v < 0.1, -np.inf, np.where(v > 0.9, np.inf, v)),
    ],
)
@pytest.mark.parametrize("n", [230, LONGEST_UNSORTED + 9])
def test_thresholds_of_any_spacing(stretch, n):
    rng = np.random.default_rng(6)
    x, t = stretch(rng.random((2, n)))
    x[:40] = t[40:80]
    assert_every_path_gives(oracles.log_count(x, t, x <= t), x, t, x <= t)


@pytest.mark.parametrize("n", [5, 30, 300])
def test_a_nan_spoils_only_its_own_draw(n):
    x, t, y = case("typical", n, np.random.default_rng(n))
    draws, expected = np.tile(x, (11, 1)), np.full(11, oracles.log_count(x, t, y))
    draws[[0, 4, 10], [0, n // 2, n - 1]] = expected[[0, 4, 10]] = np.nan
    assert_every_path_gives(expected, draws, t, y)


@pytest.mark.parametrize("infinite", [0, 0.02])
def test_screening_drops_only_zeros(infinite):
    """Draws with thresholds of their own, which lie on either side of fitting them."""
    rng, trials = np.random.default_rng(4), np.tile([1, 0, 2, 1], 7)
    successes = rng.binomial(trials, 0.4)
    y = np.concatenate([np.arange(m) < s for s, m in zip(successes, trials, strict=True)])
    t = np.round(rng.normal(size=(300, 28)) + rng.normal(0, 1, (300, 1)) * (successes > 0), 1)
    t[rng.random(t.shape) < infinite] = np.inf
    t[rng.random(t.shape) < infinite] = -np.inf
    x = np.round(rng.normal(rng.normal(0, 0.5, (300, 1)), 2, (300, len(y))), 1)
    expected = np.array([oracles.log_count(x[i], np.repeat(t[i], trials), y) for i in range(300)])
    assert 30 < np.isfinite(expected).sum() < 270
    x[::50, 5] = expected[::50] = np.nan
    log_w = Counter(successes, trials - successes, None)(x, t)
    np.testing.assert_allclose(log_w, expected, rtol=1e-10)
    screen(x, t, 1.0 * successes, 1.0 * (trials - successes), log_w)
    assert np.isneginf(log_w).sum() > np.isneginf(expected).sum() / 3


PLAIN_RUN = """
import numpy as np
from permsdask import Draws, Responses, log_perms
from permsdask.kernels.counter import Counter, Paths
from permsdask.kernels.prefixes import prefix_log_perms
from tests import oracles
rng = np.random.default_rng(3)
for n, levels in [(1, 1), (13, 3), (40, 99), (256, 99), (270, 99), (300, 5), (700, 60)]:
    x, t = rng.random(n), rng.choice(rng.random(levels), n)
    log_w = log_perms([x], Responses(t, x <= t))
    np.testing.assert_allclose(log_w, oracles.log_count(x, t, x <= t), rtol=1e-10)
    if n == 300:
        narrow = Counter((x <= t) * 1, (x > t) * 1, t, Paths(narrow_from=0, convolve_from=n))
        np.testing.assert_allclose(narrow(x[np.newaxis]), log_w, rtol=1e-10)
    if n < 300:
        assert log_perms(Draws([x], [t]), Responses(y=x <= t)) == log_w
    if n == 270:
        prefixes = prefix_log_perms(x[np.newaxis], t, x <= t, np.array([269, 270]))
        np.testing.assert_allclose(prefixes[:, -1], log_w, rtol=1e-10)
"""


@pytest.mark.slow
@pytest.mark.parametrize("setting", [{"NUMBA_DISABLE_JIT": "1"}, {"NUMBA_CPU_NAME": "generic"}])
def test_without_the_jit_and_without_wide_vectors(setting):
    """With the JIT off, NumPy checks every index that the compiled code does not."""
    command = [sys.executable, "-c", PLAIN_RUN]
    done = subprocess.run(command, env=os.environ | setting, cwd=CHECKOUT, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
