"""However a simulator is written, `adapt=True` is right about it or says why not."""

import numba
import numpy as np
import pytest
from scipy import special, stats

from permsdask import Draws, EvidenceWarning, Responses, estimate, models
from permsdask.sampling import importance
from tests import oracles
from tests.problems import assert_near
from tests.sampling.cases import FAR, FAR_LOG_ML, FAR_POSTERIOR, GRID, on_the_grid, shifted


def loop_over_rows(rng, size, n):
    return np.array([rng.normal(rng.normal(), 1, n) for _ in range(size)])


def rejection_loop(rng, size, n):
    """The mean is N(0, 1) above zero, so the evidence doubles."""
    mean = rng.normal(size=size)
    while (refused := mean < 0).any():
        mean[refused] = rng.normal(size=refused.sum())
    return mean[:, None] + rng.normal(size=(size, n))


def spawned_children(rng, size, n):
    first, second = rng.spawn(2)
    return first.normal(size=(size, 1)) + second.normal(size=(size, n))


def seeded_child_for_the_noise(rng, size, n):
    mean = rng.normal(size=(size, 1))
    return mean + np.random.default_rng(rng.integers(2**63)).normal(size=(size, n))


def transposed(rng, size, n):
    return (rng.normal(size=size) + rng.normal(size=(n, size))).T


def flat_calls_that_interleave(rng, size, n):
    return rng.normal(size=(size, 1)) + rng.normal(size=size * n).reshape(n, size).T


def by_scipy(rng, size, n):
    return stats.norm(stats.norm.rvs(size=(size, 1), random_state=rng)).rvs((size, n), rng)


def thresholds(rng, size, n):
    return Draws(rng.normal(size=(size, n)), t=FAR.levels - rng.normal(size=(size, 1)))


def weighted(rng, size, n):
    mean = rng.normal(1, 1, size)
    return Draws(mean[:, None] + rng.normal(size=(size, n)), log_weight=0.5 - mean)


@numba.njit
def compiled_noise(rng, size, n):
    return rng.standard_normal((size, n))


def with_numba(rng, size, n):
    return rng.normal(size=(size, 1)) + compiled_noise(rng, size, n)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        shifted,
        loop_over_rows,
        rejection_loop,
        spawned_children,
        seeded_child_for_the_noise,
        transposed,
        flat_calls_that_interleave,
        by_scipy,
        thresholds,
        weighted,
        with_numba,
    ],
)
def test_ways_to_write_one_model(model):
    result = estimate(model, FAR, adapt=True, target_se=0.05, seed=1, scheduler="synchronous")
    assert (result.method, result.counted, result.warnings) == ("importance", True, ())
    assert_near(result, FAR_LOG_ML + np.log(2) * (model is rejection_loop), 0.05)


def test_a_child_that_hides_every_parameter_gets_prior_draws_and_a_remedy():
    def hidden(rng, size, n):
        return shifted(np.random.default_rng(rng.integers(2**63)), size, n)

    with pytest.warns(EvidenceWarning) as caught:
        result = estimate(hidden, FAR, adapt=True, samples=20_000, seed=1)
    assert (result.method, result.reliable) == ("prior", False)
    assert "Draw the parameters from rng itself" in str(caught[-1].message)


@pytest.mark.parametrize("outside", ["parameter", "noise", "far out"])
def test_randomness_from_outside_rng_is_flagged(outside):
    own = np.random.default_rng(1)

    def model(rng, size, n):
        mean = (own if outside == "parameter" else rng).normal(size=(size, 1))
        x = mean + (own if outside == "noise" else rng).normal(size=(size, n))
        return x + (outside == "far out") * (mean > 0) * own.normal(size=(size, 1))

    with pytest.warns(EvidenceWarning):
        result = estimate(model, FAR, adapt=True, samples=3000, seed=1)
    assert not result.reliable
    assert "rng" in " ".join(result.warnings)


def test_the_posterior_of_a_plain_function():
    def model(rng, size, n):
        mean = rng.normal(size=size)
        return Draws(mean[:, None] + rng.normal(size=(size, n)), params={"mean": mean})

    posterior = estimate(model, FAR, adapt=True, samples=20_000, seed=1).posterior
    assert posterior.mean("mean") == pytest.approx(FAR_POSTERIOR @ GRID, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_two_mirrored_modes_are_both_kept(seed):
    def simulate(rng, params, n):
        return np.abs(params["a"])[:, None] + 0.1 * rng.normal(size=(len(params["a"]), n))

    data = Responses.grouped([2.9, 3.0, 3.1], [5, 15, 25], [30] * 3)
    truth, _ = on_the_grid(special.ndtr((data.levels - np.abs(GRID)[:, None]) / 0.1), data)
    model = models.Parametric({"a": stats.norm()}, simulate)
    result = estimate(model, data, adapt=True, samples=10_000, seed=seed)
    assert_near(result, truth, 0.03)
    assert abs(result.posterior.mean("a")) < 0.3


def test_controls_that_die():
    def model(rng, size, n):
        background = special.ndtr(rng.normal(size=(size, 1)))
        return np.where(rng.random((size, n)) < background, -np.inf, rng.uniform(1, 9, (size, n)))

    data = Responses.grouped([0, 3, 7], [20, 41, 79], [100] * 3)
    floor = special.ndtr(GRID)[:, None]
    truth, _ = on_the_grid(floor + (1 - floor) * np.array([0, 0.25, 0.75]), data)
    assert_near(estimate(model, data, adapt=True, samples=5000, seed=1), truth, 0.03)


@pytest.mark.slow
def test_eight_thousand_trials():
    data = Responses.grouped([1.0, 2.0, 3.0, 4.0], [140, 610, 1390, 1870], [2000] * 4)
    truth, _ = on_the_grid(special.ndtr(data.levels - GRID[:, None]), data)
    assert_near(estimate(shifted, data, adapt=True, samples=1500, seed=1), truth, 0.05)


def test_strata_with_unlike_spreads():
    data = Responses.grouped([3.5, 4.5] * 2, [1, 9, 4, 6], [10] * 4, strata=list("aabb"))

    def model(rng, size, n):
        spreads = np.where(data.trial_strata == "a", 0.5, 2)
        return rng.normal(size=(size, 1)) + spreads * rng.normal(size=(size, n))

    truth, _ = on_the_grid(special.ndtr((data.levels - GRID[:, None]) / [0.5, 0.5, 2, 2]), data)
    assert_near(estimate(model, data, adapt=True, samples=10_000, seed=1), truth, 0.03)


def test_easy_data_keep_to_prior_draws_if_they_cannot_be_wide():
    data = Responses(t=[0.3, 0.6], y=[0, 1])

    def narrow(rng, size, n):
        x = rng.random((size, n))
        return Draws(x, params={"sample mean": x.mean(axis=1)})

    adapted, plain = (estimate(narrow, data, adapt=adapt, seed=1) for adapt in (True, False))
    assert (adapted.method, adapted.log_ml) == ("prior", plain.log_ml)
    assert_near(adapted, oracles.log_likelihood(data.t, data.y * 1, [1, 1]), 0.01)


def test_data_that_the_model_cannot_give_end_without_a_number():
    data = Responses.grouped([-1.0, 0.5], [1, 3], [5, 5])
    with pytest.warns(EvidenceWarning):
        result = estimate(lambda rng, size, n: rng.random((size, n)), data, adapt=True, seed=1)
    assert (result.log_ml, result.reliable) == (-np.inf, False)
    assert "lapse rate or heavier tails" in result.warnings[0]


def test_a_model_past_the_limit_is_refused_before_any_task():
    def huge(rng, size, n):
        return rng.normal(size=(size, 70_001)).mean(axis=1, keepdims=True) + shifted(rng, size, n)

    with pytest.raises(ValueError, match=r"limit .* 65,536"):
        estimate(huge, FAR, adapt=True, scheduler=lambda *_, **__: pytest.fail("A task ran."))


def test_a_run_of_the_default_size_goes_on_if_it_lacks_the_default_se(monkeypatch, tmp_path):
    monkeypatch.setattr(importance, "PRIOR_SHARE", 0.8)
    first, again = (
        estimate(shifted, FAR, adapt=True, seed=1, checkpoint=tmp_path / "run") for _ in range(2)
    )
    assert first.samples > 2048
    assert_near(first, FAR_LOG_ML, 0.05)
    assert again.fields() == first.fields()
