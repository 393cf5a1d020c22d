import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from permsdask import Draws, EvidenceWarning, Responses, estimate, estimate_many, models, save_draws
from tests.formats.resuming import no_work
from tests.problems import LARVAE, LARVAE_LOG_ML, LARVAE_PRIOR, SMALL, assert_near

LEVELS = np.linspace(-1.5, 1.5, 4)
TABLES = {
    "fits": Responses.grouped(LEVELS, [1, 3, 7, 9], [10] * 4),
    "misfit": Responses.grouped(LEVELS, [2, 2, 8, 7], [10] * 4),
    "other levels": Responses.grouped([2, -1, 0, 0], [11, 2, 4, 5], [12, 12, 8, 8]),
    "trials": Responses(np.linspace(-2, 2, 40), np.arange(40) * 7 % 11 + np.arange(40) > 24),
}
same = pd.testing.assert_frame_equal


def shifted(rng, size, n):
    return rng.normal(size=(size, 1)) + rng.normal(size=(size, n))


def exact(data, scale=1.0):
    z = np.linspace(-7, 7, 2001)
    log_l = stats.binom.logpmf(
        data.successes, data.trials, special.ndtr((data.t - z[:, None]) / scale)
    )
    return special.logsumexp(log_l.sum(axis=1) + stats.norm.logpdf(z)) + np.log(z[1] - z[0])


def assert_right(found, tables, largest_se=0.08):
    assert list(found.index) == list(tables)
    for name, data in tables.items():
        assert_near(found.loc[name], exact(data), largest_se)


def test_it_is_right_and_the_same_on_any_scheduler(scheduler):
    found = estimate_many(shifted, TABLES, samples=40_000, seed=1, scheduler=scheduler)
    assert_right(found, TABLES)
    alone = estimate_many(shifted, [TABLES["misfit"]], samples=40_000, seed=1)
    assert alone["log_ml"][0] == pytest.approx(found["log_ml"]["misfit"], abs=1e-9)
    counted = estimate(shifted, TABLES["fits"], samples=40_000, seed=1)
    assert list(found) == list(counted.fields())
    assert found["se"]["fits"] < 1.5 * counted.se


def test_choosing_draws_is_unbiased_for_counting_them_all():
    x, data = shifted(np.random.default_rng(1), 500, 40), TABLES["misfit"]
    with pytest.warns(EvidenceWarning, match="unreliable"):
        whole, *thinned = [estimate(x, data).log_ml] + [
            estimate_many(x, [data], seed=seed, scheduler="sync")["log_ml"][0] for seed in range(40)
        ]
    ratios = np.exp(np.subtract(thinned, whole))
    assert 0 < ratios.std() < 0.5
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / 40**0.5


def test_sizes_differ_and_a_law_may_depend_on_n():
    def wider_with_n(rng, size, n):
        return rng.normal(size=(size, 1)) + n / 40 * rng.normal(size=(size, n))

    tables = {"40": TABLES["fits"], "80": Responses.grouped(LEVELS, [3, 7, 13, 18], [20] * 4)}
    stored = shifted(np.random.default_rng(1), 20_000, 100)
    for source, width in (shifted, None), (shifted, 100), (stored, 100):
        found = estimate_many(source, tables, samples=20_000, width=width, seed=1)
        assert_right(found, tables)
        assert found["width"].tolist() == [width or 80] * 2
    found = estimate_many(wider_with_n, tables, samples=20_000, seed=1)
    assert found["width"].tolist() == [40, 80]
    for name, data in tables.items():
        assert_near(found.loc[name], exact(data, data.n / 40), 0.05)


def test_strata():
    def apart(rng, size, n):
        return np.hstack([shifted(rng, size, 20), shifted(rng, size, 20)])

    halves = [Responses.grouped([-1, 1], ones, [10, 10]) for ones in ([1, 6], [4, 9])]
    both = Responses.grouped([-1, 1] * 2, [1, 6, 4, 9], [10] * 4, list("aabb"))
    found = estimate_many(apart, [both], samples=40_000, seed=1)
    assert_near(found.loc[0], exact(halves[0]) + exact(halves[1]), 0.05)
    rng = np.random.default_rng(1)
    wide = np.stack([shifted(rng, 20_000, 40).reshape(-1, 2, 20) for _ in "ab"], 2).reshape(-1, 80)
    found = estimate_many(wide, [both], width=80, seed=1)
    assert_near(found.loc[0], exact(halves[0]) + exact(halves[1]), 0.05)


def test_a_dirichlet_process():
    assert_near(estimate_many(LARVAE_PRIOR, [LARVAE], seed=1).loc[0], LARVAE_LOG_ML, 0.1)


def test_own_thresholds_and_importance_weights():
    def proposal(rng, size, n):
        z = rng.normal(0, 1.5, size)
        log_weight = stats.norm.logpdf(z) - stats.norm.logpdf(z, 0, 1.5)
        return Draws(rng.normal(size=(size, n)), LEVELS - z[:, None], log_weight)

    tables = {name: TABLES[name] for name in ("fits", "misfit")}
    assert_right(estimate_many(proposal, tables, samples=40_000, seed=1), tables)
    with pytest.raises(ValueError, match="made for one set of levels"):
        estimate_many(models.Regression(LEVELS), [TABLES["fits"], TABLES["other levels"]])


@pytest.mark.slow
def test_a_store_serves_all_and_a_checkpoint_resumes(tmp_path, client):
    save_draws(shifted, TABLES["fits"], tmp_path / "draws", samples=40_000, seed=1)
    saving = {"checkpoint": tmp_path / "run"}
    found = estimate_many(tmp_path / "draws", TABLES, seed=1, scheduler=client, **saving)
    assert_right(found, TABLES)
    same(estimate_many(tmp_path / "draws", TABLES, scheduler=no_work, **saving), found)
    same(estimate_many(tmp_path / "draws", TABLES, seed=1), found)
    with pytest.raises(ValueError, match="What differs is the tables"):
        estimate_many(tmp_path / "draws", [TABLES["fits"]], **saving)


def test_a_longer_run_extends_a_shorter(tmp_path):
    estimate_many(shifted, TABLES, samples=30_000, seed=1, checkpoint=tmp_path)
    longer = estimate_many(shifted, TABLES, samples=50_000, checkpoint=tmp_path)
    same(longer, estimate_many(shifted, TABLES, samples=50_000, seed=1))


def test_each_table_has_its_own_verdict():
    hopeless = Responses.grouped([-30, 30], [20, 0], [20, 20])
    with pytest.warns(EvidenceWarning, match="1 of 2 estimates are unreliable"):
        found = estimate_many(shifted, [hopeless, TABLES["fits"]], samples=10_000, seed=1)
    assert found["reliable"].tolist() == [False, True]
    assert found["log_ml"][0] == -np.inf


@pytest.mark.parametrize("order", [np.repeat, np.tile])
def test_stored_draws_that_repeat_are_flagged(order):
    x = shifted(np.random.default_rng(1), 4000, 40)[order(np.arange(4000), 5)]
    with pytest.warns(EvidenceWarning, match="repeat"):
        assert not estimate_many(x, [TABLES["fits"]], seed=1)["reliable"].any()


def test_bad_input_is_named():
    with pytest.raises(TypeError, match=r"tables\[1\] must be Responses"):
        estimate_many(shifted, [SMALL, "a.csv"])
    x = shifted(np.random.default_rng(1), 500, 8)
    x[77, 3] = np.nan
    with pytest.raises(ValueError, match=r"x\[77, 3\]"):
        estimate_many(x, [SMALL])
