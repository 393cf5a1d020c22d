import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from permsdask import EvidenceWarning, Responses, changepoint, models
from tests.problems import CHECKOUT, LARVAE, uniform

Y = np.array([0, 0, 1, 0, 0, 0, 0, 1, 1, 1, 0, 1, 1, 1, 1, 1, 1])
DATA = Responses(t=np.zeros(len(Y)), y=Y)
COIN = models.DirichletProcess(2, stats.norm())  # F(0) is uniform.


def log_ml(y):
    return special.betaln(y.sum() + 1, len(y) - y.sum() + 1)


CHANGE = np.array([log_ml(Y[:tau]) + log_ml(Y[tau:]) for tau in range(2, len(Y) - 1)])
LOG_BF = special.logsumexp(CHANGE) - np.log(len(CHANGE)) - log_ml(Y)


def test_against_the_closed_form():
    result = changepoint(COIN, DATA, margin=2, prior=0.2, samples=400_000, seed=1)
    assert abs(result.log_bf - LOG_BF) < 4 * result.log_bf_se < 0.04
    assert result.tau.tolist() == list(range(2, 16))
    np.testing.assert_allclose(result.probability, special.softmax(CHANGE), rtol=0.05)
    assert result.mode == 7
    assert result.change_probability == pytest.approx(1 / (1 + 4 / result.bayes_factor))


@pytest.mark.slow
def test_the_se_matches_the_scatter_between_runs():
    runs = [changepoint(COIN, DATA, margin=2, samples=3000, seed=seed) for seed in range(100)]
    scores = [(run.log_bf - LOG_BF) / run.log_bf_se for run in runs]
    assert np.std(scores) == pytest.approx(1, abs=0.25)


@pytest.mark.slow
def test_the_papers_analysis():
    table = pd.read_csv(CHECKOUT / "examples" / "data" / "changepoint.csv")
    data = Responses(table["t"], table["y"])
    result = changepoint(models.QuantilePyramid(-2, 2), data, samples=50_000, seed=1)
    assert result.reliable
    assert abs(result.log_bf - np.log(5.20)) < 4 * result.log_bf_se < 0.15
    assert result.mode == 120


def test_the_same_bits_on_a_cluster_and_after_extending_a_checkpoint(client, tmp_path):
    plain = changepoint(COIN, DATA, samples=9000, seed=1)
    changepoint(COIN, DATA, samples=4000, seed=1, checkpoint=tmp_path)
    other = changepoint(COIN, DATA, samples=9000, checkpoint=tmp_path, scheduler=client)
    assert (other.log_bf, other.log_bf_se) == (plain.log_bf, plain.log_bf_se)
    np.testing.assert_array_equal(other.probability, plain.probability)


def test_stored_draws_are_used_in_pairs():
    result = changepoint(COIN(np.random.default_rng(1), 40_001, len(Y)), DATA, margin=2)
    assert result.samples == 20_000
    assert abs(result.log_bf - LOG_BF) < 4 * result.log_bf_se


def test_target_se_and_too_few_draws():
    assert changepoint(COIN, DATA, target_se=0.02, seed=1).log_bf_se <= 0.02
    with pytest.warns(EvidenceWarning, match="unreliable"):
        assert not changepoint(COIN, DATA, samples=100, seed=1).reliable


@pytest.mark.parametrize(
    ("model", "data", "options", "message"),
    [
        (lambda *request: np.sort(COIN(*request)), DATA, {}, "sorted rows"),
        (lambda *request: -np.sort(uniform(*request)), DATA, {}, "sorted rows"),
        (models.Regression(np.arange(len(Y))), DATA, {}, "fixed thresholds"),
        (COIN, LARVAE, {"margin": 2}, "lost their order"),
        (COIN, DATA, {"margin": 9}, "leaves no tau"),
        (COIN, DATA, {"prior": 1}, "prior must be"),
    ],
)
def test_refusals(model, data, options, message):
    with pytest.raises(ValueError, match=message):
        changepoint(model, data, seed=1, **options)
