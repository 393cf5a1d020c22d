"""The checks on stored draws find as much in one large block as in many small ones."""

import warnings

import dask.array as da
import numpy as np
import pytest
from scipy import special

from permsdask import Draws, EvidenceWarning, Responses, estimate, log_perms

ROWS, LEVELS = 80_000, np.linspace(-2, 2, 100)
DATA = Responses(LEVELS, np.random.default_rng(0).random(100) < special.ndtr(LEVELS))


def sound_draws():
    rng = np.random.default_rng(1)
    mu = rng.normal(0, 0.5, ROWS)
    return mu, mu[:, np.newaxis] + rng.normal(size=(ROWS, 100))


def in_chunks(x, rows, **params):
    with warnings.catch_warnings(action="ignore", category=EvidenceWarning):
        return estimate(Draws(da.from_array(x, (rows, 100)), params=params), DATA)


@pytest.mark.parametrize("rows", [5_000, ROWS])
def test_a_stretch_that_repeats_a_draw_of_modest_weight_is_flagged(rows):
    _, x = sound_draws()
    by_weight = log_perms(x, DATA).argsort()
    x[60_000:60_300] = x[by_weight[-400]]
    assert "uneven copies" in [warning.code for warning in in_chunks(x, rows).warnings]


@pytest.mark.parametrize("rows", [5_000, ROWS])
@pytest.mark.parametrize("in_order", [slice(0, 45_000), slice(15_000, 22_000)])
def test_dependence_after_a_sorted_stretch_is_flagged(in_order, rows):
    mu, x = sound_draws()
    new_mu = np.concatenate((mu[:45_000], np.repeat(mu[-7:], 5_000)))
    new_mu[in_order].sort()
    result = in_chunks(x + (new_mu - mu)[:, np.newaxis], rows, mu=new_mu)
    assert [warning.code for warning in result.warnings] == ["dependent draws"]


@pytest.mark.parametrize("rows", [5_000, ROWS])
def test_sorting_each_stretch_by_weight_does_not_hide_that_it_shares_a_parameter(rows):
    mu, x = sound_draws()
    x += (np.repeat(mu[:80], 1_000) - mu)[:, np.newaxis]
    order = np.lexsort((log_perms(x, DATA), np.arange(ROWS) // 1_000))
    assert in_chunks(x[order], rows).se > 3 * in_chunks(sound_draws()[1], rows).se


@pytest.mark.parametrize("rows", [5_000, ROWS])
def test_a_store_that_is_sorted_throughout_is_sound(rows):
    mu, x = sound_draws()
    for order in (mu.argsort(), log_perms(x, DATA).argsort()):
        result = in_chunks(x[order], rows, mu=mu[order])
        assert (result.warnings, result.se) == ((), pytest.approx(in_chunks(x, rows).se))
