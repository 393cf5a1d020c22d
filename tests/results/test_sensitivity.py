import numpy as np
import pytest
from scipy import special, stats

from permsdask import Draws, EvidenceWarning, Responses, compare, estimate, load, models
from tests.problems import LARVAE, LARVAE_PRIOR, assert_near

LEVELS = np.linspace(-1.5, 1.5, 4)
DATA = Responses.grouped(LEVELS, [1, 2, 5, 7], [8] * 4)


def shifted(rng, size, n, prior=stats.norm()):  # noqa: B008
    z = prior.rvs(size, random_state=rng)
    return Draws(z[:, None] + rng.normal(size=(size, n)), params={"z": z})


def exact(prior):
    z = np.linspace(-7, 7, 14001)
    fit = stats.binom.logpmf(DATA.successes, DATA.trials, special.ndtr(LEVELS - z[:, None]))
    return special.logsumexp(fit.sum(axis=1) + prior.logpdf(z)) + np.log(z[1] - z[0])


def towards(new, old=stats.norm()):  # noqa: B008
    return lambda params: new.logpdf(params["z"]) - old.logpdf(params["z"])


PRIORS = {sd: stats.norm(0, sd) for sd in (1 / 3, 0.9, 2)}


@pytest.fixture(scope="module")
def result():
    return estimate(shifted, DATA, samples=20_000, seed=1)


@pytest.mark.parametrize("how", ["plain", "stored", pytest.param("adapt", marks=pytest.mark.slow)])
def test_it_is_right_also_when_loaded(how, tmp_path):
    source = shifted(np.random.default_rng(1), 20_000, DATA.n) if how == "stored" else shifted
    result = estimate(source, DATA, samples=20_000, seed=1, adapt=how == "adapt")
    result.save(tmp_path / "result")
    ratios = {sd: towards(prior) for sd, prior in PRIORS.items()}
    found = result.sensitivity(ratios)
    assert found.equals(load(tmp_path / "result").sensitivity(ratios))
    for sd, row in found.iterrows():
        assert_near(row, exact(PRIORS[sd]), 0.04)
        assert abs(row.log_bf - exact(PRIORS[sd]) + exact(stats.norm())) < 4 * row.log_bf_se
    assert found["log_bf_se"][0.9] < result.se / 10


def test_a_built_in_model_makes_its_own_prior_draws():
    result = estimate(models.Regression(LEVELS), DATA, adapt=True, samples=5000, seed=1)

    def narrower(params):
        coef = params["coef"]
        return (stats.norm.logpdf(coef, 0, 0.7) - stats.norm.logpdf(coef)).sum(axis=1)

    with pytest.warns(EvidenceWarning, match="'bare'.*normalising constant"):
        found = result.sensitivity({"whole": narrower, "bare": lambda p: narrower(p) + 0.7})
    assert found["reliable"].tolist() == [True, False]
    direct = estimate(models.Regression(LEVELS, prior_sd=0.7), DATA, adapt=True, seed=2)
    assert_near(found.loc["whole"], direct.log_ml, 0.03, direct.se)


@pytest.mark.parametrize(
    ("log_ratio", "message"),
    [
        (towards(stats.norm(2.5, 0.2)), "do not cover"),
        (towards(stats.uniform(30, 1)), "do not cover"),
        (lambda p: -(p["z"] ** 2) * (4 - 1) / 2, "mean 0.5.*normalising"),
        (lambda p: -(p["z"] ** 2) * (1 / 4 - 1) / 2, "normalising"),
    ],
)
def test_a_far_or_unnormalised_prior_is_flagged(result, log_ratio, message):
    with pytest.warns(EvidenceWarning, match=message):
        assert not result.sensitivity({"new": log_ratio})["reliable"].any()


def test_a_uniform_prior_may_be_narrowed_but_not_widened():
    old, inner = stats.uniform(-1, 2), stats.uniform(-0.2, 1)
    result = estimate(lambda *request: shifted(*request, old), DATA, samples=20_000, seed=1)
    assert_near(result.sensitivity({"in": towards(inner, old)}).loc["in"], exact(inner), 0.03)
    for wider in (stats.uniform(-3, 6), stats.uniform(-1, 2.05)):
        with pytest.warns(EvidenceWarning, match="reaches where the old one does not"):
            assert not result.sensitivity({"out": towards(wider, old)})["reliable"].any()


def test_it_says_what_it_cannot_do(result):
    with pytest.warns(EvidenceWarning, match="cannot check"):
        found = estimate(LARVAE_PRIOR, LARVAE, seed=1).sensitivity({"same": lambda p: 0})
    assert (found["log_bf"]["same"], found["reliable"]["same"]) == (pytest.approx(0), False)
    rng = np.random.default_rng(1)
    z = np.repeat(rng.normal(size=4000), 10)
    for order in (z, np.sort(rng.normal(size=len(z)))):
        stored = Draws(order[:, None] + rng.normal(size=(len(z), DATA.n)), params={"z": order})
        with pytest.warns(EvidenceWarning, match="cannot check"):
            estimate(stored, DATA).sensitivity({"a": towards(PRIORS[0.9])})
    with pytest.raises(ValueError, match="one value for each"):
        result.sensitivity({"a": lambda p: np.ones((len(p["z"]), 2))})
    with pytest.raises(ValueError, match="NaN"):
        result.sensitivity({"a": lambda p: np.nan})
    with pytest.raises(ValueError, match=r"Draws\(x, params"):
        estimate(lambda *r: shifted(*r).x, DATA, samples=5000, seed=1).sensitivity({"a": len})


def test_compare_warns_of_results_that_share_stored_draws(tmp_path):
    one, other = (shifted(np.random.default_rng(seed), 5000, DATA.n) for seed in (1, 2))
    estimate(Draws(one.x, log_weight=towards(PRIORS[0.9])(one.params)), DATA).save(tmp_path / "a")
    assert compare({"a": load(tmp_path / "a"), "b": estimate(other, DATA)})["reliable"].all()
    with pytest.warns(EvidenceWarning, match="'a' and 'b' rest on the same stored draws"):
        compare({"a": load(tmp_path / "a"), "b": estimate(one.x[:4000], DATA)})
