"""`fit` says where a figure is the prior's, how to bound it, and no more than is true."""

import math

import numpy as np
import pytest

from permsdask import Responses, fit, read_table
from permsdask.checks.fitted import Series
from tests.problems import TABLES

pytestmark = pytest.mark.filterwarnings("ignore::permsdask.EvidenceWarning")

ALL_FIRE = {"links": "probit", "lapse": False, "chance": 0, "log_level": False, "seed": 1}


def hard(name):
    return read_table(TABLES / "hard" / f"{name}.csv")


def codes(data, **keywords):
    return [doubt.code for doubt in fit(data, **keywords).warnings]


def test_shots_with_no_overlap_are_said_to_leave_the_slope_to_the_prior():
    shots = hard("no_overlap")
    assert codes(shots, **ALL_FIRE) == ["no overlap"]
    assert codes(Responses(shots.t, 1 - shots.y), **ALL_FIRE) == ["no overlap"]
    assert codes(Responses([*shots.t, 47, 38], [*shots.y, 0, 1]), **ALL_FIRE) == []


@pytest.mark.parametrize(("middle", "expected"), [(0, ["no overlap"]), (9, [])])
def test_counts_are_placed_by_a_level_with_both_outcomes(middle, expected):
    data = Responses.grouped([1, 2, 3, 4, 5], [0, 0, middle, 20, 20], [20] * 5)
    assert codes(data, **ALL_FIRE) == expected


@pytest.mark.parametrize(
    ("successes", "p", "way", "keywords"),
    [
        ([1, 3, 5, 6, 6, 6], 0.95, "lapse=False", {"lapse": False}),
        ([5, 3, 1, 0, 0, 0], 0.05, "lapse=False", {"lapse": False}),
        ([0, 0, 0, 1, 3, 5], 0.05, "chance=0", {"chance": 0}),
    ],
)
def test_the_way_to_a_finite_bound_is_named_and_works(successes, p, way, keywords):
    data = Responses.grouped(hard("small_detection").t, successes, [6] * 6)
    assert way in fit(data, seed=1).text(p, 0.95, absolute=True)
    result = fit(data, seed=1, **keywords)
    dose = result.effective_dose(p, 0.95, absolute=True).iloc[0]
    assert 0 < dose["lower"] < dose["upper"] < math.inf
    assert way not in result.text(p, 0.95, absolute=True)


def test_a_rise_that_ends_early_is_a_trend():
    (warning,) = fit(hard("early_plateau"), seed=1).warnings
    assert "level off" in warning


@pytest.mark.parametrize(("levels", "size"), [(6, 20), (15, 150), (60, 1)])
def test_flat_responses_seldom_show_a_step(levels, size):
    rng, rows = np.random.default_rng(2), np.arange(levels)

    def has_step():
        data = Responses.grouped(rows, rng.binomial(size, 0.3, levels), [size] * levels)
        return Series(None, data, rows, rows, data.t, data.t, None).has_step

    assert sum(has_step() for _ in range(1000)) <= 10
