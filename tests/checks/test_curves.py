"""Doubts about a model come where they are due, and nowhere else."""

import pickle
import re

import numpy as np
import pytest
from scipy import stats

from permsdask import EvidenceWarning, Responses, estimate, fit, models
from permsdask.analysis.curve_checks import doubts_about_model
from permsdask.checks.adequacy import deviance_p_value
from tests.problems import LARVAE, SMALL, uniform

pytestmark = pytest.mark.filterwarnings("ignore::permsdask.EvidenceWarning")
DOSES, TENFOLD = [1, 2, 4, 8, 16], [0.01, 0.1, 1, 10, 100]


def doubts(name, levels, successes, trials=20, column="level"):
    data = Responses.grouped(levels, successes, [trials] * len(levels))
    data.columns = {"level": column}
    result = estimate(
        models.default(name, data), data, samples=2e4, adapt=name != "pyramid", seed=1
    )
    return " ".join(doubts_about_model(result))


def test_the_p_value_of_a_known_curve_is_the_exact_one():
    p, seen = np.full((20_000, 1), 0.5), np.array([3])
    exact = stats.binomtest(3, 16).pvalue
    assert deviance_p_value(p, seen, np.array([16])) == pytest.approx(exact, abs=0.004)


@pytest.mark.parametrize(
    ("name", "levels", "successes", "message"),
    [
        ("dirichlet", DOSES, [17, 14, 10, 5, 2], "responses fall"),
        ("pyramid", DOSES, [0] * 5, "No trial responded.*above the highest"),
        ("probit", DOSES, [20] * 5, "Every dosed trial responded.*below the lowest"),
        ("probit", DOSES, [10, 9, 11, 9, 10], "no clear trend"),
        ("parametric", DOSES, [11, 10, 9, 10, 8], "no clear trend"),
        ("probit", DOSES, [1, 17, 3, 18, 12], "fits badly"),
        ("dirichlet", TENFOLD, [1, 5, 10, 15, 19], "log_level=True"),
        ("logit", TENFOLD, [1, 5, 10, 15, 19], "factor of 10,000.*log_level=True"),
    ],
)
def test_a_doubt_names_its_cause(name, levels, successes, message):
    assert re.search(message, doubts(name, levels, successes))


def test_a_prior_that_suits_tenfold_doses_raises_none():
    data = Responses.grouped(TENFOLD, [1, 5, 10, 15, 19], [20] * 5)
    model = models.DirichletProcess(1, stats.lognorm(3))
    assert not estimate(model, data, adapt=True, seed=1).warnings


def test_control_deaths_point_to_fit():
    table = [0, *DOSES], [4, 5, 7, 9, 14, 19]
    assert "4 of the 20 controls" in doubts("probit", *table, column="Dose (mg)")
    assert "4 of the 20 controls" in doubts("probit", *table)
    assert not doubts("probit", range(6), table[1], column="position")


def test_guessing_between_two_alternatives_points_to_fit():
    assert "chance=0.5" in doubts("dirichlet", DOSES, [21, 19, 26, 35, 40], 40)
    assert "chance" not in doubts("dirichlet", DOSES, [19, 28, 34, 38, 40], 40)


def test_estimate_warns_and_stays_reliable():
    falling = Responses.grouped(DOSES, [10, 8, 5, 3, 1], [12] * 5)
    with pytest.warns(EvidenceWarning, match="responses fall") as caught:
        result = estimate(models.default("dirichlet", falling), falling, adapt=True, seed=1)
    assert result.reliable
    assert result.warnings == tuple(str(warning.message) for warning in caught)


def test_one_level_is_doubted_in_a_table_only():
    data, model = Responses.grouped([4], [9], [20]), models.DirichletProcess(1, stats.norm(4))
    assert not estimate(model, data, adapt=True, seed=1).warnings
    data.columns = {"level": "dose"}
    assert "only one level" in estimate(model, data, adapt=True, seed=1).warnings[0]


def test_single_trials_are_pooled_to_show_misfit():
    t = np.linspace(-1, 1, 60)
    result = estimate(models.Regression(t, prior_sd=0.05), Responses(t, t > 0), samples=2e4, seed=1)
    assert "fits badly" in doubts_about_model(result)[0]


@pytest.mark.parametrize("name", ["dirichlet", "pyramid", "parametric", "probit", "gp"])
def test_a_sound_model_raises_none(name):
    assert not doubts(name, DOSES, LARVAE.successes, 12)


def test_what_is_no_fault_raises_none():
    assert not doubts("probit", DOSES, [19, 16, 13, 8, 1])
    assert not doubts_about_model(estimate(uniform, SMALL, samples=2000, seed=1))
    idle = models.Regression([1, -1, 0, -1, 1, -1, 0, 1])
    data = Responses.grouped(None, [9, 10, 11, 10, 10, 9, 11, 10], [20] * 8)
    assert not doubts_about_model(estimate(idle, data, samples=2e4, seed=1))


@pytest.mark.parametrize(
    ("levels", "successes", "codes"),
    [
        (DOSES, [16, 18, 19, 22, 23], {"no trend"}),
        (DOSES, [0] * 5, {"no response"}),
        (DOSES, [0, 1, 2, 5, 10], {"extrapolation"}),
        (DOSES, [2, 30, 8, 36, 38], {"misfit"}),
        (DOSES, [21, 19, 26, 35, 40], {"guessing"}),
        (np.repeat(DOSES, 2), [2, 2, 3, 15, 11, 29, 25, 37, 38, 38], {"scatter"}),
        (DOSES, [2, 9, 20, 31, 38], set()),
    ],
)
def test_fit_and_estimate_raise_the_same_doubts(levels, successes, codes):
    data = Responses.grouped(levels, successes, [40] * len(levels))
    probit = models.Regression(np.log(levels), "probit", prior_sd=3)
    binomial = fit(data, seed=1, target_se=0.05, scatter=False)
    for result in estimate(probit, data, adapt=True, seed=1), binomial:
        found = {doubt.code for doubt in result.warnings}
        assert found >= codes if codes else not found


def test_a_large_background_needs_controls_or_a_warning():
    levels, counts = 2.0 ** np.arange(7), [21, 19, 20, 25, 55, 90, 100]
    (doubt,) = fit(Responses.grouped(levels, counts, [100] * 7), seed=1, target_se=0.05).warnings
    assert doubt.code == "unsupported background"
    supported = Responses.grouped([0, *levels], [20, *counts], [100] * 8)
    assert not fit(supported, seed=1, target_se=0.05).warnings


def test_a_doubt_is_text_with_a_remedy_that_works():
    (doubt,) = estimate(uniform, SMALL, samples=50, seed=1).warnings
    copy = pickle.loads(pickle.dumps(doubt))
    assert (copy, copy.code, copy.remedy) == (str(doubt), "too few draws", doubt.remedy)
    assert estimate(uniform, SMALL, seed=1, **doubt.remedy).reliable
