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
def test_dependence_after_a_sorted_stretch_is_flagged(rows):
    mu, x = sound_draws()
    new_mu = np.concatenate((np.sort(mu[:45_000]), np.repeat(mu[-7:], 5_000)))
    result = in_chunks(x + (new_mu - mu)[:, np.newaxis], rows, mu=new_mu)
    assert [warning.code for warning in result.warnings] == ["dependent draws"]


@pytest.mark.parametrize("rows", [5_000, ROWS])
@pytest.mark.parametrize("stretch", [2_000, 27_000, 43_000])
def test_stretches_that_were_each_sorted_by_weight_are_sound(stretch, rows):
    _, x = sound_draws()
    order = np.lexsort((log_perms(x, DATA), np.arange(ROWS) // stretch))
    result, unsorted = in_chunks(x[order], rows), in_chunks(x, rows)
    assert (result.warnings, result.se) == ((), pytest.approx(unsorted.se))
