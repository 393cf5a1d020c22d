import numpy as np
import pandas as pd
import pytest
from scipy import stats

from permsdask import Draws, EvidenceWarning, Responses, estimate, models, read_table
from tests.problems import BIOASSAY, DIRICHLET, SMALL, iris, public_bioassay

COIN = Responses.grouped([0.5], [2], [10])
BETA = stats.beta(3, 9)


def coin(rng, size, n):
    p = rng.random(size)
    return Draws(rng.random((size, n)) + 0.5 - p[:, None], params={"p": p, "both": np.c_[p, -p]})


@pytest.fixture(scope="module")
def posterior():
    return estimate(coin, COIN, samples=300_000, seed=1).posterior


def assert_means(result, name, truth, rounding):
    assert result.ess >= 1000
    error = np.abs(result.posterior.mean(name) - truth)
    assert (error <= 4 * result.posterior.mcse(name) + rounding).all(), error


def test_summaries_match_the_conjugate_posterior(posterior):
    assert abs(posterior.mean("p") - BETA.mean()) < 4 * posterior.mcse("p") < 0.003
    assert abs(posterior.sd("p") - BETA.std()) < 4 * posterior.mcse("p", of="sd") < 0.003
    q = np.array([0.05, 0.5, 0.95])
    reached = BETA.cdf(posterior.quantile("p", q))
    assert (np.abs(reached - q) < 4 * np.sqrt(q * (1 - q) / 16_384)).all()


def test_summaries_have_the_parameters_shape(posterior):
    assert isinstance(posterior.quantile("p", 0.5), float)
    assert posterior.mean("both").shape == posterior.quantile("both", 0.5).shape == (2,)
    assert posterior.quantile("both", [0.1, 0.5, 0.9]).shape == (3, 2)


def test_draws_are_equally_weighted_and_reach_arviz(posterior):
    draws = posterior.draws
    assert stats.kstest(draws["p"], BETA.cdf).pvalue > 1e-3
    np.testing.assert_array_equal(draws["both"][:, 0], draws["p"])
    np.testing.assert_array_equal(posterior.to_arviz().posterior["p"][0], draws["p"])


def test_arviz_is_not_told_of_more_effective_draws_than_there_are():
    import arviz

    result = estimate(coin, COIN, samples=1500, seed=1)
    exported = result.posterior.to_arviz()
    assert result.ess / 3 < exported.posterior["p"].size < result.ess < 1000
    assert float(arviz.ess(exported)["p"]) < result.ess


@pytest.mark.filterwarnings("ignore:The responses show no clear trend")
def test_doses_come_in_the_table_s_units_on_request_and_for_a_list():
    table = pd.DataFrame({"dose": [1, 10, 100], "dead": [1, 3, 4], "total": 5})
    data = read_table(table, log_level=True)
    posterior = estimate(models.Fixed(stats.norm(2, 2)), data, samples=5000, seed=1).posterior
    assert posterior.effective_dose(0.5).median == 2
    doses = posterior.effective_dose([0.5, 0.9], table_units=True)
    assert doses["p"].tolist() == [0.5, 0.9]
    np.testing.assert_allclose(doses["median"], stats.lognorm.ppf([0.5, 0.9], 2, 0, np.exp(2)))
    centred = estimate(models.Regression(data.t - 2), data, samples=5000, seed=1).posterior
    with pytest.raises(ValueError, match="not the table's log level"):
        centred.effective_dose(0.5, table_units=True)


@pytest.mark.slow
def test_monte_carlo_errors_match_the_scatter_between_runs():
    runs = [estimate(coin, COIN, samples=2048, seed=seed).posterior for seed in range(100)]
    for of in ("mean", "sd"):
        scatter = np.std([getattr(run, of)("p") for run in runs])
        assert np.mean([run.mcse("p", of) for run in runs]) == pytest.approx(scatter, rel=0.25)


@pytest.mark.filterwarnings("ignore::permsdask.EvidenceWarning")
def test_copies_of_draws_do_not_shrink_the_monte_carlo_error():
    x = np.random.default_rng(1).random((2000, SMALL.n))

    def error(copies):
        tiled = np.tile(x, (copies, 1))
        return estimate(Draws(tiled, params={"top": tiled.max(axis=1)}), SMALL).posterior.mcse(
            "top"
        )

    assert error(25) == pytest.approx(error(1), rel=0.25)


@pytest.mark.slow
def test_the_papers_bioassay_curve():
    truth = [
        0.25713,
        0.35584,
        0.35853,
        0.37803,
        0.39271,
        0.41138,
        0.53161,
        0.54504,
        0.59528,
        0.61638,
    ]
    result = estimate(DIRICHLET, BIOASSAY, target_se=0.03, seed=1)
    assert_means(result, "cdf", truth, 5e-6)
    curve = result.posterior.predict()
    np.testing.assert_allclose(curve["mean"], result.posterior.mean("cdf"))
    assert ((curve["lower"] < curve["mean"]) & (curve["mean"] < curve["upper"])).all()


def test_the_iris_coefficients():
    result = estimate(*iris(), adapt=True, seed=1)
    assert_means(result, "coef", [-1.692, -0.895, 1.527, -1.841, -1.657], 5e-4)


def test_racines_coefficients_and_ed50():
    data = public_bioassay("racine_bioassay.csv")
    model = models.Regression(data.levels, prior_sd=10)
    runs = [estimate(model, data, samples=200_000, seed=seed) for seed in range(12)]
    assert_means(runs[0], "coef", [0.956, 8.893], 5e-4)
    doses = [run.posterior.effective_dose(0.5) for run in runs]
    quantiles = np.array([[dose.lower, dose.median, dose.upper] for dose in doses])
    error = np.abs(quantiles.mean(axis=0) - [-0.258, -0.107, 0.087])
    assert (error <= 4 * stats.sem(quantiles) + 5e-4).all()


def test_summaries_of_an_unreliable_estimate_repeat_its_warning():
    with pytest.warns(EvidenceWarning):
        posterior = estimate(DIRICHLET, BIOASSAY, samples=5000, seed=1).posterior
    for summarise in (
        lambda: posterior.mean("cdf"),
        lambda: posterior.quantile("cdf", 0.5),
        lambda: posterior.draws,
        posterior.predict,
        lambda: posterior.effective_dose(0.5),
    ):
        with pytest.warns(EvidenceWarning, match="unreliable"):
            summarise()


def test_questions_without_an_answer_say_why(posterior):
    with pytest.raises(ValueError, match="The parameters are 'p', 'both'"):
        posterior.mean("q")
    with pytest.raises(ValueError, match="between 0 and 1"):
        posterior.quantile("p", 50)
