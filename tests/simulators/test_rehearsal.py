"""`estimate` on a user's own simulator."""

import json
import threading
import traceback

import numpy as np
import pytest
from scipy import stats
from sklearn.datasets import load_iris

from permsdask import Draws, EvidenceWarning, Responses, estimate
from tests.problems import (
    BIOASSAY,
    DIRICHLET,
    LARVAE,
    LARVAE_PRIOR,
    SMALL,
    SMALL_LOG_ML,
    TOY,
    TOY_LOG_ML,
    assert_near,
    bits,
    iris,
    uniform,
)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"samples": 150_001}, {"target_se": 0.01}])
def test_the_same_bits_on_every_scheduler(client, options):
    for model, data in [
        (lambda rng, size, n: rng.random((size, n)), SMALL),
        (LARVAE_PRIOR, LARVAE),
    ]:
        schedulers = "sync", "threads", client
        first, *rest = (estimate(model, data, seed=7, scheduler=s, **options) for s in schedulers)
        assert [bits(result) for result in rest] == [bits(first)] * 2


@pytest.mark.slow
def test_processes_are_a_scheduler_too():
    assert estimate(uniform, SMALL, seed=1, scheduler="processes") == estimate(
        uniform, SMALL, seed=1
    )


def test_a_chosen_seed_is_reported_and_reproduces_the_run():
    first, other = estimate(uniform, SMALL), estimate(uniform, SMALL)
    assert first.samples == 100_000
    assert first.log_ml != other.log_ml
    assert estimate(uniform, SMALL, seed=json.loads(json.dumps(float(first.seed)))) == first


def test_target_se_stops_soon_after_it_is_met():
    result = estimate(uniform, TOY, target_se=0.02, seed=1)
    assert_near(result, TOY_LOG_ML, 0.02)
    assert result.se > 0.017
    assert result == estimate(uniform, TOY, samples=result.samples, seed=1)


def test_a_loose_target_still_waits_for_a_reliable_estimate():
    assert estimate(DIRICHLET, BIOASSAY, target_se=5, seed=1).ess >= 100


def test_the_cap_comes_first():
    with pytest.warns(EvidenceWarning, match="cap of 5,000 draws came before"):
        result = estimate(uniform, SMALL, target_se=1e-4, samples=5e3, seed=1)
    assert result.samples == 5000
    assert_near(result, SMALL_LOG_ML, 0.05)


def test_a_huge_cap_builds_no_huge_graph():
    assert_near(estimate(uniform, SMALL, target_se=0.02, samples=1e15, seed=1), SMALL_LOG_ML, 0.02)


def test_an_unreliable_estimate_says_what_to_do():
    with pytest.warns(EvidenceWarning, match=r"at least [\d,]+ draws.*adapt=True") as caught:
        result = estimate(*iris(), samples=20_000, seed=1)
    assert not result.reliable
    assert result.warnings == (str(caught[0].message),)
    assert caught[0].filename == __file__


def test_an_exception_shows_at_once_with_the_users_traceback(client):
    def broken(rng, size, n):
        raise KeyError(size)

    with pytest.raises(KeyError) as caught:
        estimate(broken, SMALL, samples=1e12, scheduler=client)
    assert caught.value.args[0] < 10
    assert traceback.extract_tb(caught.tb)[-1].name == "broken"


def test_a_late_exception_arrives_from_any_scheduler(scheduler):
    def late(rng, size, n):
        if size > 500:
            raise ZeroDivisionError("only in a whole block")
        return rng.random((size, n))

    with pytest.raises(ZeroDivisionError, match="only in a whole block"):
        estimate(late, SMALL, samples=1e12, scheduler=scheduler)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda rng, size, n: rng.random((n, size)), "looks transposed"),
        (lambda rng, size, n: rng.random(n), r"must return shape \(size, n\)"),
        (lambda rng, size, n: None, "returned None"),
        (lambda rng, size, n: np.full((size, n), np.nan), "is NaN"),
        (lambda rng, size, n: Draws(rng.random((size, n)), params={"a": 1.0}), "params/a"),
    ],
)
def test_bad_output_is_refused(model, message):
    with pytest.raises((ValueError, TypeError), match=message):
        estimate(model, SMALL)


@pytest.mark.parametrize(
    "options",
    [{"samples": 0}, {"samples": 10.5}, {"samples": "many"}, {"seed": -1}, {"target_se": 0}],
)
def test_bad_keywords_are_named(options):
    with pytest.raises((ValueError, TypeError), match=f"{next(iter(options))} must be"):
        estimate(uniform, SMALL, **options)


def test_a_model_that_cannot_travel(client):
    lock = threading.Lock()
    with pytest.raises(TypeError, match="cannot be sent to the workers"):
        estimate(lambda *request: lock and uniform(*request), SMALL, scheduler=client)


OWN_GENERATOR = np.random.default_rng(1)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda rng, size, n: np.random.default_rng(1).random((size, n)), "repeats itself"),
        (lambda rng, size, n: stats.uniform.rvs(size=(size, n)), "global state"),
        (lambda rng, size, n: OWN_GENERATOR.random((size, n)), "generator of its own"),
    ],
)
def test_a_simulator_that_ignores_rng(model, message):
    with pytest.warns(EvidenceWarning, match=message):
        assert not estimate(model, SMALL, samples=5000, seed=1).reliable


def test_iris_with_its_covariates_in_x_is_flagged():
    covariates, species = load_iris(return_X_y=True)
    design = np.c_[np.ones(150), stats.zscore(covariates)]

    def wrong(rng, size, n):
        return rng.logistic(size=(size, n)) - rng.normal(size=(size, 5)) @ design.T

    with pytest.warns(EvidenceWarning, match="Covariates belong in the thresholds"):
        assert not estimate(wrong, Responses(np.zeros(150), species == 0), seed=1).reliable


def test_progress_is_silent_unless_asked(scheduler, capsys):
    estimate(uniform, SMALL, seed=1, scheduler=scheduler)
    assert capsys.readouterr() == ("", "")
    result = estimate(uniform, SMALL, seed=1, scheduler=scheduler, progress=True)
    last_line = capsys.readouterr().err.splitlines()[-1]
    for part in ("100k/100k draws", f"log ML = {result.log_ml_text()}"):
        assert part in last_line
    assert "?" not in last_line
