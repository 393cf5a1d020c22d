"""The checks on stored draws find as much in enlarged blocks as in even ones."""

import warnings

import numpy as np
import pytest
from scipy import special

from permsdask import Draws, EvidenceWarning, Responses, estimate, log_perms

# In C order, the rows from about 105,000 on are one block of five pieces.
ROWS, LEVELS = 131_000, np.linspace(-2, 2, 100)
DATA = Responses(LEVELS, np.random.default_rng(0).random(100) < special.ndtr(LEVELS))
pytestmark = pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray])


def sound_draws():
    rng = np.random.default_rng(1)
    mu = rng.normal(0, 0.5, ROWS)
    return mu, mu[:, np.newaxis] + rng.normal(size=(ROWS, 100))


def doubts_about(x, **params):
    with warnings.catch_warnings(action="ignore", category=EvidenceWarning):
        return [doubt.code for doubt in estimate(Draws(x, params=params), DATA).warnings]


def test_a_stretch_that_repeats_a_draw_of_modest_weight_is_flagged(layout):
    _, x = sound_draws()
    x[122_000:122_300] = x[log_perms(x, DATA).argsort()[-900]]
    assert "uneven copies" in doubts_about(layout(x))


def test_dependence_after_a_sorted_stretch_is_flagged(layout):
    mu, x = sound_draws()
    new_mu = np.concatenate((mu[:111_000], np.repeat([-0.5, 0.1, 0.4, 0, -0.1], 4_000)))
    new_mu[:111_000].sort()
    x += (new_mu - mu)[:, np.newaxis]
    assert doubts_about(layout(x), mu=new_mu) == ["dependent draws"]


def test_a_store_that_is_sorted_throughout_is_sound(layout):
    mu, x = sound_draws()
    for order in (mu.argsort(), log_perms(x, DATA).argsort()):
        assert doubts_about(layout(x[order]), mu=mu[order]) == []
