"""`models.Choices`, through the public interface."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from examples import choice_problems
from examples.choice_problems import probit_answers
from permsdask import (
    Draws,
    EvidenceWarning,
    Responses,
    combine,
    compare,
    estimate,
    estimate_many,
    load,
    models,
    plots,
    save_draws,
    simulation_study,
    study,
)
from permsdask.models.choices import responder_of
from permsdask.sampling.answers import Answering
from permsdask.simulators.prior_coordinates import PriorCoordinates
from tests import problems
from tests.formats.resuming import no_work

PRIORS = {"bias": stats.norm(0, 2), "gain": stats.norm(0, 2)}
PROBIT = models.Choices(PRIORS, probit_answers)
LEVELS = np.linspace(-1, 1, 5)
TABLE = Responses.grouped(LEVELS, [2, 5, 11, 16, 19], [20] * 5)


def run(model, data=TABLE, **keywords):
    return estimate(model, data, **{"seed": 1, "scheduler": "synchronous"} | keywords)


def regression(data):
    return run(models.Regression(data.t, "probit", prior_sd=2), data, adapt=True, seed=99)


def assert_near(result, log_ml):
    problems.assert_near(result, log_ml, largest_se=0.05)


@pytest.fixture(scope="module")
def result():
    return run(PROBIT)


@pytest.fixture(scope="module")
def exact():
    return regression(TABLE)


def test_a_probit_has_the_evidence_and_the_posterior_of_regression(result, exact):
    assert_near(result, exact.log_ml)
    assert result.posterior.names == ("bias", "gain")
    for name, mean in zip(PRIORS, exact.posterior.mean("coef"), strict=True):
        assert abs(result.posterior.mean(name) - mean) < 4 * result.posterior.mcse(name)
    assert compare({"choices": result, "formula": exact}).probability.max() < 0.55


def test_a_small_table_gets_answers_enough_that_most_draws_count(result):
    assert result.ess > 0.4 * result.samples


def single_trials():
    rng = np.random.default_rng(2)
    t = rng.normal(size=30)
    return Responses(t, t + rng.normal(size=30) > 0)


@pytest.mark.parametrize(
    "data",
    [
        single_trials(),
        Responses(LEVELS.repeat(20), (np.arange(20) < TABLE.successes[:, None]).ravel()),
        Responses.grouped([1, -1, 0, -1, 1, 5], [9, 1, 11, 2, 8, 0], [10, 8, 20, 12, 10, 0]),
    ],
    ids=["single trials", "repeated trials", "repeated rows"],
)
def test_rows_that_share_answers_keep_their_own_binomial_coefficients(data):
    assert_near(run(PROBIT, data), regression(data).log_ml)


def test_predictions_and_doses_are_those_of_the_formula(result, exact):
    at = [-1.3, -0.2, 0.45]
    ours, theirs = result.posterior.predict(at), exact.posterior.predict(at)
    widths = (theirs.upper - theirs.lower).to_numpy()[:, None]
    assert (np.abs(ours - theirs) < 0.15 * widths).all(axis=None)
    pd.testing.assert_frame_equal(result.posterior.predict(at[:1]), ours[:1])
    for p in (0.5, 0.9):
        dose, truth = (each.posterior.effective_dose(p) for each in (result, exact))
        ends = [truth.median, truth.lower, truth.upper]
        tolerance = 0.15 * (truth.upper - truth.lower)
        assert [dose.median, dose.lower, dose.upper] == pytest.approx(ends, abs=tolerance)
    (line,) = plots.curve(result).lines
    expected = exact.posterior.predict(line.get_xdata())["mean"]
    assert line.get_ydata() == pytest.approx(expected, abs=0.02)


def test_a_falling_curve_has_doses_and_one_that_turns_has_none(exact):
    falling = run(PROBIT, Responses.grouped(-LEVELS, TABLE.successes, TABLE.trials))
    assert falling.posterior.effective_dose(0.8).median == pytest.approx(
        -exact.posterior.effective_dose(0.8).median, abs=0.05
    )
    folded = models.Choices(PRIORS, lambda rng, params, x: probit_answers(rng, params, np.abs(x)))
    turning = run(folded, Responses.grouped(LEVELS, [18, 10, 2, 11, 19], [20] * 5))
    with pytest.raises(ValueError, match="rises and falls"):
        turning.posterior.effective_dose(0.5)


def test_a_saved_or_pickled_result_needs_no_code(result, tmp_path):
    result.save(tmp_path / "result")
    for loaded in load(tmp_path / "result"), pickle.loads(pickle.dumps(result)):
        assert loaded.posterior.effective_dose(0.5) == result.posterior.effective_dose(0.5)
        pd.testing.assert_frame_equal(loaded.posterior.predict(), result.posterior.predict())
        between = loaded.posterior.predict([0.21]) - result.posterior.predict([0.21])
        assert np.abs(between).max(axis=None) < 0.03
        with pytest.raises(ValueError, match="only at stimuli from -5 to 5"):
            loaded.posterior.predict([6])


def test_runs_are_pooled_and_reweighted(result, exact):
    pooled = combine([result, run(PROBIT, seed=2)])
    assert_near(pooled, exact.log_ml)
    assert pooled.posterior.predict([0])["mean"][0] == pytest.approx(0.53, abs=0.03)
    narrow = run(models.Regression(LEVELS, "probit", prior_sd=[1, 2]), adapt=True)
    ratio = lambda p: stats.norm.logpdf(p["bias"]) - PRIORS["bias"].logpdf(p["bias"])  # noqa: E731
    row = result.sensitivity({"narrow": ratio}).loc["narrow"]
    assert row.reliable
    assert abs(row.log_ml - narrow.log_ml) < 4 * row.se


def test_a_simulator_that_has_changed_gives_no_curve():
    shift = [0.0]
    model = models.Choices(PRIORS, lambda rng, params, x: probit_answers(rng, params, x + shift[0]))
    found = run(model, samples=1000)
    shift[0] = 0.5
    with pytest.raises(ValueError, match="no longer gives the answers"):
        found.posterior.predict()


@pytest.mark.slow
def test_a_while_loop_is_no_obstacle():
    problem = choice_problems.walk(3, 12)
    assert_near(run(problem.model(), problem.data), problem.log_ml())


@pytest.mark.slow
def test_a_hierarchy_with_stimuli_in_a_data_frame(tmp_path):
    problem = choice_problems.observers(3, 3, 15)
    frame = pd.DataFrame(problem.stimuli, columns=["level", "observer"]).astype({"observer": int})

    def simulate(rng, params, stimuli):
        level, observer = stimuli["level"].to_numpy(), stimuli["observer"].to_numpy()
        signal = params["bias"][:, observer] + params["gain"][:, None] * level
        return signal + rng.standard_normal(signal.shape) > 0

    found = run(models.Choices(problem.priors, simulate, frame), problem.data)
    assert_near(found, problem.log_ml())
    draws, w = found.posterior.sample
    expected = w @ special.ndtr(draws["bias"][:, 2] + 0.3 * draws["gain"])
    band = found.posterior.predict({"observer": 2, "level": [0.3]})
    assert band["mean"][0] == pytest.approx(expected, abs=0.02)
    with pytest.raises(ValueError, match="a stimulus of one number"):
        found.posterior.effective_dose(0.5)
    found.save(tmp_path / "result")
    pd.testing.assert_frame_equal(
        load(tmp_path / "result").posterior.predict(), found.posterior.predict()
    )


def coin(rng, params, stimuli):
    return (
        rng.random((len(params["p"]), len(stimuli)))
        < params["p"].reshape(len(params["p"]), -1)[:, stimuli]
    )


def truncated(rng, size):
    p = rng.random(size)
    while (low := p < 0.5).any():
        p[low] = rng.random(low.sum())
    return {"p": np.column_stack((p, 1 - p))}


@pytest.mark.parametrize(
    ("priors", "evidence"),
    [
        ({"p": stats.beta([1, 2], 1)}, stats.betabinom.pmf([9, 1], 10, [1, 2], 1).prod()),
        ({"p": stats.dirichlet([1, 1])}, 100 * special.beta(19, 3)),
        (truncated, 200 * special.beta(19, 3) * stats.beta.sf(0.5, 19, 3)),
        (
            lambda rng, size: {"p": np.tile([0.7, 0.2], (size, 1))},
            stats.binom.pmf([9, 1], 10, [0.7, 0.2]).prod(),
        ),
    ],
    ids=["vector", "multivariate", "rejection", "constant"],
)
@pytest.mark.filterwarnings("ignore::permsdask.EvidenceWarning")
def test_priors_of_every_kind(priors, evidence):
    data = Responses.grouped(None, [9, 1], [10, 10])
    found = run(models.Choices(priors, coin, stimuli=[0, 1]), data)
    assert found.reliable
    assert abs(found.log_ml - np.log(evidence)) < 4 * found.se < 0.2


@pytest.mark.slow
def test_a_vague_prior_does_not_hide_the_peak():
    vague = dict.fromkeys(PRIORS, stats.norm(0, 300))
    closed = run(models.Regression(LEVELS, "probit", prior_sd=300), adapt=True)
    assert_near(run(models.Choices(vague, probit_answers)), closed.log_ml)


@pytest.mark.slow
def test_islands_serve_too(by_islands, exact):
    found = run(PROBIT, target_se=0.1)
    assert (found.method, found.reliable) == ("tempering", True)
    assert abs(found.log_ml - exact.log_ml) < 4 * found.se
    assert found.posterior.effective_dose(0.5).median == pytest.approx(-0.06, abs=0.05)


def with_stray(level):
    return Responses.grouped([*LEVELS, level], [2, 10, 25, 41, 48, 1], [50] * 5 + [1])


def test_a_rare_answer_is_met_and_the_misfit_is_told():
    with pytest.warns(EvidenceWarning, match="fits badly"):
        found, closed = run(PROBIT, with_stray(-2.2)), regression(with_stray(-2.2))
    assert found.reliable
    assert "fits badly" in found.warnings[0]
    assert abs(found.log_ml - closed.log_ml) < 4 * found.se


def test_an_answer_that_is_never_given_is_named_and_a_lapse_rate_mends_it():
    data = with_stray(-12)
    with pytest.warns(EvidenceWarning, match=r"never gives .* row 5 .* stimulus -12.* lapse rate"):
        found = run(PROBIT, data)
    assert not found.reliable
    assert len(found.warnings) == 1

    def chance(params, stimuli):
        return 0.01 + 0.98 * choice_problems.probit_chance(params, stimuli)

    def lapsing(rng, params, stimuli):
        return rng.random((len(params["gain"]), len(stimuli))) < chance(params, stimuli)

    with warnings.catch_warnings(action="ignore", category=EvidenceWarning):
        mended = run(models.Choices(PRIORS, lapsing), data)
    truth = choice_problems.on_a_grid(PRIORS, chance, data.t, data, nodes=401)
    assert mended.reliable
    assert abs(mended.log_ml - truth) < 4 * mended.se


@pytest.mark.parametrize(
    "effect",
    [
        lambda rng, size, count: rng.normal(0, 0.3, (size, 1)),
        lambda rng, size, count: rng.normal(0, 0.3),
        lambda rng, size, count: np.linspace(0, 1, count),
    ],
    ids=["of a draw", "of a call", "of the place"],
)
def test_an_effect_within_simulate_is_flagged(effect):
    def simulate(rng, params, stimuli):
        shift = effect(rng, len(params["gain"]), len(stimuli))
        signal = params["bias"][:, None] + params["gain"][:, None] * stimuli + shift
        return signal + rng.standard_normal(signal.shape) > 0

    with pytest.warns(EvidenceWarning, match="not independent.*move it into priors"):
        assert not run(models.Choices(PRIORS, simulate)).reliable


@pytest.mark.parametrize(
    "recoded",
    [lambda x: x - x.mean(), lambda x: x / np.abs(x).max(), lambda x: np.unique_inverse(x)[1] - 2],
    ids=["centred", "scaled", "numbered"],
)
def test_stimuli_that_are_recoded_within_simulate_are_flagged(recoded):
    model = models.Choices(PRIORS, lambda rng, params, x: probit_answers(rng, params, recoded(x)))
    with pytest.warns(EvidenceWarning, match="not independent.*do that beforehand"):
        assert not run(model).reliable


def test_a_nan_does_not_become_an_answer_in_silence():
    def weibull(rng, params, stimuli):
        chance = 1 - np.exp(-((stimuli + 0.7) ** params["shape"][:, None]))
        return rng.random(chance.shape) < chance

    data = Responses.grouped(LEVELS, [0, 3, 9, 14, 19], [20] * 5)
    with pytest.warns(RuntimeWarning, match="invalid value"):
        run(models.Choices({"shape": stats.lognorm(1)}, weibull), data, samples=1000)


def test_a_model_that_misses_every_row_is_told_to_be_more_flexible():
    data = Responses.grouped(LEVELS, [20, 150, 500, 850, 980], [1000] * 5)
    flat = models.Choices(PRIORS, lambda rng, params, x: probit_answers(rng, params, 0 * x))
    with pytest.warns(EvidenceWarning, match="more flexible model"):
        assert not run(flat, data).reliable


OWN = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("simulate", "message"),
    [
        (lambda *given: probit_answers(*given).T, "looks transposed"),
        (lambda *given: probit_answers(*given)[0], r"It must return \(15, 510\)"),
        (
            lambda rng, params, x: probit_answers(rng, params, LEVELS),
            "each stimulus that it is given",
        ),
        (
            lambda *given: 2 * probit_answers(*given) - 1,
            "returned -1, but every answer must be 0, 1",
        ),
        (lambda rng, *given: choice_problems.probit_chance(*given), "If that is a probability"),
        (lambda *given: np.where(probit_answers(*given), 1, np.nan), "returned nan"),
        (lambda *given: None, "returned None"),
        (lambda rng, *given: probit_answers(OWN, *given), "simulate gave different results"),
        (lambda rng, *given: probit_answers(np.random.default_rng(1), *given), "a fixed seed"),
    ],
)
def test_a_bad_simulator_is_refused_before_any_task(simulate, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run(models.Choices(PRIORS, simulate), scheduler=no_work)


@pytest.mark.parametrize(
    ("priors", "stimuli", "message"),
    [
        (stats.norm(), None, "priors must be a dict"),
        ({}, None, "priors is empty"),
        (lambda rng, size: rng.normal(size=size), None, "must return a dict"),
        (lambda rng, size: {"gain": rng.normal()}, None, "an entry for each draw"),
        (
            lambda rng, size: dict.fromkeys(PRIORS, OWN.normal(size=size)),
            None,
            "priors gave different",
        ),
        (PRIORS, LEVELS[:4], "stimuli has 4 rows but the data have 5"),
        (PRIORS, [0, 1, np.nan, 3, 4], r"stimuli\[2\] is NaN"),
        (PRIORS, np.zeros((5, 2, 2)), "a value or a row of values"),
    ],
)
def test_bad_priors_and_stimuli_are_refused(priors, stimuli, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run(models.Choices(priors, probit_answers, stimuli), scheduler=no_work)


def test_priors_that_bypass_the_methods_of_rng_are_refused():
    def priors(rng, size):
        own = np.random.default_rng(rng.integers(2**62))
        return {name: own.normal(size=size) for name in PRIORS}

    with pytest.raises(ValueError, match=r"priors cannot be used.*from rng itself"):
        run(models.Choices(priors, probit_answers))


def test_draws_far_out_in_the_prior_may_fail():
    def priors(rng, size):
        z = rng.normal(size=size)
        return {"bias": 0 * z, "gain": rng.normal(1, np.where(z > 6, -1, 1))}

    model = models.Choices(priors, probit_answers)
    layout = PriorCoordinates.of(responder_of(model)).layout
    u = np.array([[0, 0.5], [7, 0.5], [1, 0.5]])
    log_w, params = Answering(model, TABLE, layout, np.full(5, 400)).weigh(
        np.random.default_rng(1), u
    )
    assert np.isfinite(log_w).tolist() == [True, False, True]
    assert params["gain"] == pytest.approx([1.5, 1.5])


def test_what_it_cannot_serve_is_refused_with_the_reason(tmp_path):
    for call in (
        lambda: save_draws(PROBIT, TABLE, tmp_path / "draws"),
        lambda: estimate_many(PROBIT, [TABLE, TABLE]),
    ):
        with pytest.raises(TypeError, match="gives answers, and this needs latent values"):
            call()
    assert not (tmp_path / "draws").exists()
    with pytest.raises(ValueError, match="Leave width out"):
        run(PROBIT, width=200)
    with pytest.raises(ValueError, match="no stimuli"):
        run(PROBIT, Responses(y=[0, 1]))
    with pytest.raises(ValueError, match="Round the stimuli"):
        run(PROBIT, Responses(np.arange(10_001), np.arange(10_001) % 2), scheduler=no_work)


@pytest.mark.slow
@pytest.mark.parametrize("where", ["threads", "cluster"])
def test_the_bits_do_not_depend_on_the_scheduler_or_on_sharing_the_pilot(
    where, result, request, monkeypatch
):
    scheduler = request.getfixturevalue("client") if where == "cluster" else where
    monkeypatch.setattr("permsdask.sampling.choice._DEAR_SECONDS", 0 if where == "threads" else 9)
    assert run(PROBIT, scheduler=scheduler).log_ml == result.log_ml


def test_a_run_that_is_cut_short_again_and_again_ends_with_the_same_bits(tmp_path):
    data = with_stray(-1.8)
    with warnings.catch_warnings(action="ignore", category=EvidenceWarning):
        whole, cut = run(PROBIT, data), []
        while not cut or np.isnan(cut[-1].log_ml):
            seconds = 0.01 * 1.5 ** len(cut)
            cut.append(run(PROBIT, data, checkpoint=tmp_path, max_time=seconds))
        assert "max_time came before" in cut[0].warnings[0]
        assert run(PROBIT, data, checkpoint=tmp_path).log_ml == whole.log_ml
        again = run(PROBIT, data, checkpoint=tmp_path, scheduler=no_work)
    assert again.posterior.effective_dose(0.5) == whole.posterior.effective_dose(0.5)
    for other in (
        models.Choices(PRIORS, lambda rng, params, x: probit_answers(rng, params, 1.05 * x)),
        models.Choices(PRIORS | {"gain": stats.norm(0, 2.001)}, probit_answers),
        models.Choices(PRIORS, probit_answers, stimuli=data.t[::-1]),
    ):
        with pytest.raises(ValueError, match="model"):
            run(other, data, checkpoint=tmp_path)


def test_in_studies(exact):
    def generate(rng, scenario):
        return TABLE

    methods = {
        "choices": lambda data, seed, scenario: estimate(PROBIT, data, seed=seed, samples=1000)
    }
    for rows in (
        simulation_study(generate, methods, runs=1, seed=1),
        study({"choices": (PROBIT, TABLE)}, runs=1, seed=1, samples=1000),
    ):
        assert rows.reliable.all()
        assert (np.abs(rows.log_ml - exact.log_ml) < 4 * rows.se).all()


COHERENCE = np.array([0.032, 0.064, 0.128, 0.256, 0.512])
DOTS = Responses.grouped(COHERENCE, [11, 12, 15, 18, 20], [20] * 5, strata=np.arange(5))


def dots(rng, params, stimuli):
    signal = params["gain"][:, None] * stimuli
    return signal + rng.logistic(size=signal.shape) > 0


def test_answers_that_are_given_as_values_are_flagged_and_choices_reads_them_rightly():
    def plain(rng, size, n):
        params = {"gain": rng.normal(0, 10, size)}
        return Draws(1.0 * dots(rng, params, COHERENCE.repeat(20)), params=params)

    with pytest.warns(EvidenceWarning) as caught:
        assert not run(plain, DOTS, samples=2000).reliable
    assert "models.Choices" in str(caught[0].message)

    found = run(models.Choices({"gain": stats.norm(0, 10)}, dots), DOTS)
    gains = np.linspace(-50, 50, 2001)
    fits = stats.binom.pmf(DOTS.successes, 20, special.expit(gains[:, None] * COHERENCE))
    truth = np.average(gains, weights=stats.norm.pdf(gains, 0, 10) * fits.prod(axis=1))
    assert abs(found.posterior.mean("gain") - truth) < 4 * found.posterior.mcse("gain") < 0.5


def test_zeros_and_ones_against_one_threshold_are_sound():
    def chances(rng, size, n):
        return 1.0 * (rng.random((size, n)) > rng.random((size, 1)))

    assert_near(run(chances, Responses.grouped([0.5], [7], [10]), samples=20_000), -np.log(11))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 3])
def test_a_vague_prior_is_not_taken_for_a_stray_response(seed):
    """Nearly all of its curves are steps, which almost never give some of the observed answers."""
    levels = np.linspace(-2, 2, 21)
    data, vague = choice_problems.probit(levels, 8).data, stats.norm(0, 300)
    grid = {"bias": np.linspace(-2, 2, 201), "gain": np.linspace(0, 5, 201)}
    points = dict(zip(grid, map(np.ravel, np.meshgrid(*grid.values())), strict=True))
    p = choice_problems.probit_chance(points, levels)
    logs = stats.binom.logpmf(data.successes, 8, p).sum(axis=1) + sum(
        map(vague.logpdf, points.values())
    )
    model = models.Choices({"bias": vague, "gain": vague}, probit_answers)
    result = estimate(model, data, seed=seed, target_se=0.1, scheduler="sync")
    assert result.reliable
    assert abs(result.log_ml - special.logsumexp(logs) - np.log(0.02 * 0.025)) < 4 * result.se
