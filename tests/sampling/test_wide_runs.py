"""Whole adaptive runs on wide draws: their answers, curves, costs and stops."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import special, stats

from permsdask import Draws, EvidenceWarning, Responses, changepoint, estimate, load, models, plots
from permsdask.engine import stages
from tests.problems import LARVAE, assert_near, bits, uniform
from tests.sampling.cases import (
    FAR,
    FAR_LOG_ML,
    FAR_POSTERIOR,
    GRID,
    RARE,
    RARE_LOG_ML,
    on_the_grid,
    shifted,
)

QUICK = {"adapt": True, "target_se": 0.05, "seed": 1, "scheduler": "synchronous"}


class Counted:
    def __init__(self, model):
        self.model, self.values = model, 0

    def __call__(self, rng, size, n):
        self.values += size * n
        return self.model(rng, size, n)


@pytest.fixture(scope="module")
def far():
    return estimate(shifted, FAR, **QUICK)


def test_a_table_that_fits_badly_needs_no_tempering():
    with pytest.warns(EvidenceWarning, match="fits badly"):
        result = estimate(uniform, RARE, **QUICK)
    assert result.method == "importance"
    assert result.width >= 8 * RARE.n
    assert_near(result, RARE_LOG_ML, 0.05)


def test_the_curve_of_a_plain_function(tmp_path):
    far = estimate(shifted, FAR, adapt=True, seed=1)
    assert_near(far, FAR_LOG_ML, 0.05)
    right = np.quantile(GRID, [0.5, 0.05, 0.95], weights=FAR_POSTERIOR, method="inverted_cdf")
    dose = far.posterior.effective_dose(special.ndtr(1))
    assert [dose.median, dose.lower, dose.upper] == pytest.approx(right + 1, abs=0.08)
    mean = FAR_POSTERIOR @ special.ndtr(FAR.t - GRID[:, None])
    assert far.posterior.predict()["mean"].tolist() == pytest.approx(mean, abs=0.02)
    with pytest.raises(ValueError, match=r"too few for an ED99\.99"):
        far.posterior.effective_dose(0.9999)
    levels, drawn = plots.curve(far, Figure().subplots()).lines[0].get_data()
    mean = FAR_POSTERIOR @ special.ndtr(levels - GRID[:, None])
    assert drawn == pytest.approx(mean, abs=0.02)
    far.save(tmp_path / "saved")
    for copy in (load(tmp_path / "saved"), pickle.loads(pickle.dumps(far))):
        assert copy.to_dict() == far.to_dict()
        assert copy.posterior.predict([-50, 4.2]).equals(far.posterior.predict([-50, 4.2]))


def test_parametric_without_a_cdf_has_the_same_curve(far):
    def simulate(rng, params, n):
        return rng.normal(params["mean"][:, None], 1, (len(params["mean"]), n))

    posterior = estimate(
        models.Parametric({"mean": stats.norm()}, simulate), FAR, **QUICK
    ).posterior
    assert posterior.effective_dose(0.5).median == pytest.approx(FAR_POSTERIOR @ GRID, abs=0.06)


def test_own_thresholds_give_rates_at_the_rows_and_no_dose():
    def model(rng, size, n):
        return Draws(rng.normal(size=(size, n)), t=FAR.t - rng.normal(size=(size, 1)))

    posterior = estimate(model, FAR, **QUICK).posterior
    mean = FAR_POSTERIOR @ special.ndtr(FAR.t - GRID[:, None])
    assert posterior.predict()["mean"].tolist() == pytest.approx(mean, abs=0.02)
    with pytest.raises(ValueError, match="own thresholds"):
        posterior.effective_dose(0.5)


def test_a_simulator_that_has_changed_does_not_change_the_curve():
    shift = [0]
    result = estimate(lambda *request: shifted(*request) + shift[0], FAR, **QUICK)
    shift[0] = 5
    with pytest.warns(EvidenceWarning, match="no longer gives"):
        assert result.posterior.effective_dose(0.5).median == pytest.approx(3.8, abs=0.3)


def test_standardised_rows_are_not_widened():
    def model(rng, size, n):
        z = rng.normal(size=(size, n))
        return rng.normal(size=(size, 1)) + z - z.mean(axis=1, keepdims=True)

    # Two values are mean + z and mean - z, and z has the variance 1 / 2.
    truth = stats.multivariate_normal([0, 0], [[1.5, -0.5], [-0.5, 1.5]]).cdf([-1, -1])
    result = estimate(model, Responses(t=[-1, 1], y=[1, 0]), **QUICK)
    assert result.width == 2
    assert_near(result, np.log(truth), 0.05)


@pytest.mark.slow
def test_the_same_bits_anywhere_and_from_its_samples(far, client):
    assert bits(estimate(shifted, FAR, **QUICK | {"scheduler": client})) == bits(far)
    assert bits(estimate(shifted, FAR, adapt=True, samples=far.samples, seed=1)) == bits(far)


def test_max_time_stops_anywhere_and_the_checkpoint_resumes(far, tmp_path, monkeypatch):
    """The clock is the number of values simulated."""
    model, stops = Counted(shifted), []
    monkeypatch.setattr(stages, "now", lambda: model.values / FAR.n)
    with pytest.warns(EvidenceWarning):  # noqa: PT031
        while not stops or stops[-1].warnings:
            seconds = 8000 if len(stops) > 1 else 2400
            stops.append(estimate(model, FAR, max_time=seconds, checkpoint=tmp_path, **QUICK))
            assert len(stops) < 12
    assert (stops[0].samples, stops[0].reliable) == (0, False)
    assert any("pilot had raised the likelihood to" in stop.warnings[0] for stop in stops[:-1])
    assert bits(stops[-1]) == bits(far)


def test_samples_repeats_a_run_that_max_time_stopped():
    with pytest.warns(EvidenceWarning, match="max_time stopped"):
        stopped = estimate(uniform, Responses([0.5], [1]), samples=1e13, seed=1, max_time=1)
    again = estimate(uniform, stopped.data, samples=stopped.samples, seed=1)
    assert (again.log_ml, again.se) == (stopped.log_ml, stopped.se)


def tolerances(rng, size, n):
    return rng.lognormal(1.5, 1, (size, 1)) * rng.lognormal(0, 1, (size, n))


@pytest.mark.filterwarnings("ignore::permsdask.EvidenceWarning")
def test_a_short_run_has_small_fixed_costs_and_the_digits_of_a_whole_block(tmp_path):
    for most in (600, 300):
        short = estimate(
            model := Counted(tolerances), LARVAE, samples=100, seed=1, checkpoint=tmp_path
        )
        assert model.values / LARVAE.n <= most
    block = tolerances(np.random.default_rng(np.random.SeedSequence(1, spawn_key=[0])), 1024, 60)
    assert short.log_ml == pytest.approx(estimate(block[:100], LARVAE).log_ml, rel=1e-12)
    estimate(model := Counted(tolerances), LARVAE, **QUICK)
    assert model.values / LARVAE.n <= 10_000


def test_what_runs_plainly_runs_under_adapt():
    def surplus(rng, size, n):
        tried = rng.normal(size=4 * size)
        return tried[tried > 0][:size, None] + rng.normal(size=(size, n))

    data = Responses.grouped([0.5, 1.5], [3, 7], [10, 10])
    with pytest.warns(EvidenceWarning, match="used prior draws, since it fails"):
        result = estimate(surplus, data, **QUICK)
    curves = special.ndtr(data.t - np.abs(GRID[:, None]))
    assert_near(result, on_the_grid(curves, data)[0], 0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("spread", "trials"), [(1, 40), (0.25, 30)], ids=["wide", "stretched"])
def test_a_change_that_prior_draws_cannot_weigh(spread, trials):
    def model(rng, size, n):
        return rng.normal(rng.normal(size=(size, 1)), spread, (size, n))

    rng = np.random.default_rng(1)
    t = rng.uniform(1.5, 5.5, trials)
    data = Responses(t=t, y=rng.normal(np.repeat([2, 5], trials // 2), spread) <= t)
    logs = special.log_ndtr((2 * data.y - 1) * (t - GRID[:, None]) / spread).cumsum(axis=1)
    prior = stats.norm.logpdf(GRID)[:, None] + np.log(GRID[1] - GRID[0])
    left, right = (special.logsumexp(each + prior, axis=0) for each in (logs, logs[:, -1:] - logs))
    truth = special.logsumexp((left + right)[4:-5], b=1 / (trials - 9)) - left[-1]
    with pytest.warns(EvidenceWarning, match="With adapt=True, far fewer may do"):
        changepoint(model, data, samples=2000, seed=1)
    result = changepoint(model, data, adapt=True, seed=1)
    assert result.reliable
    assert abs(result.log_bf - truth) < 4 * result.log_bf_se <= 0.3


@pytest.mark.slow
def test_a_simulator_that_changes_at_a_far_larger_n_keeps_its_curve():
    def model(rng, size, n):
        return np.array([rng.normal(rng.normal() + (n > 1000), 1, n) for _ in range(size)])

    dose = estimate(model, FAR, **QUICK).posterior.effective_dose(0.5)
    assert dose.median == pytest.approx(FAR_POSTERIOR @ GRID, abs=0.06)
