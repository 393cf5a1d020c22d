"""Several stores as one source, and `combine`."""

import itertools
import pickle
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from permsdask import (
    Draws,
    EvidenceWarning,
    Responses,
    combine,
    estimate,
    estimate_many,
    load,
    log_perms,
    models,
    save_draws,
)
from tests.problems import LARVAE, LARVAE_PRIOR, SMALL, uniform

pytestmark = pytest.mark.filterwarnings("ignore:This curve is approximate")


def scaled(rng, size, n):
    scale = rng.lognormal(1.8, 0.5, size)
    return Draws(rng.exponential(scale[:, None], (size, n)), params={"scale": scale})


DRAWS = scaled(np.random.default_rng(1), 12_000, LARVAE.n)


def rows(start, stop):
    return Draws(DRAWS.x[start:stop], params={"scale": DRAWS.params["scale"][start:stop]})


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    paths = [tmp_path_factory.mktemp("pooled") / "draws" for _ in range(3)]
    for seed, path in enumerate(paths):
        save_draws(scaled, LARVAE, path, samples=2000 + 500 * seed, seed=seed)
    return paths


def test_stores_are_read_as_their_rows_end_to_end(stores, scheduler):
    groups = [zarr.open_group(path) for path in stores]
    x, scale = (np.concatenate([g[name][:] for g in groups]) for name in ("x", "params/scale"))
    for samples in (None, 3000):
        whole = estimate(Draws(x, params={"scale": scale}), LARVAE, samples=samples)
        pooled = estimate(stores, LARVAE, samples=samples, scheduler=scheduler)
        assert (pooled.log_ml, pooled.se) == pytest.approx((whole.log_ml, whole.se), rel=1e-12)
        assert pooled.posterior.effective_dose(0.5) == whole.posterior.effective_dose(0.5)
    np.testing.assert_array_equal(log_perms(stores, LARVAE).compute(), log_perms(x, LARVAE))


def test_any_kinds_of_source_are_pooled(tmp_path):
    x = DRAWS.x
    np.save(tmp_path / "x.npy", x[:3000])
    lazy = da.from_array(x[6000:], (1000, 60))
    sources = [tmp_path / "x.npy", x[3000:6000], lazy - 0 * lazy.mean()]
    assert estimate(sources, LARVAE).log_ml == pytest.approx(estimate(x, LARVAE).log_ml, abs=1e-12)
    many = estimate_many(sources, [LARVAE], seed=1).iloc[0]
    assert many["samples"] == len(x)
    assert many["log_ml"] == pytest.approx(estimate(x, LARVAE).log_ml, abs=4 * many["se"])


def test_every_foreign_source_is_checked():
    with pytest.warns(EvidenceWarning, match="sorted|not exchangeable"):
        estimate([DRAWS.x[:6000], DRAWS.x[6000:] * np.linspace(0.3, 2, 60)], LARVAE)


def test_stores_that_must_not_be_pooled_are_refused(stores, tmp_path):
    def other(rng, size, n):
        return replace(draws := scaled(rng, size, n), x=1.01 * draws.x)

    save_draws(scaled, LARVAE, tmp_path / "again", samples=500, seed=1, dtype="float32")
    save_draws(other, LARVAE, tmp_path / "other", samples=500, seed=9)
    for sources, message in [
        ([stores[0], stores[0]], "the same draws"),
        ([*stores, tmp_path / "again"], "the same draws"),
        ([stores[0] / "x", zarr.open_group(stores[0])["x"][:100]], "the same draws"),
        ([stores[0], tmp_path / "other"], "different models"),
        ([stores[0], DRAWS.x], "different arrays"),
        ([stores[0], tmp_path / "absent"], "absent does not exist"),
    ]:
        with pytest.raises(ValueError, match=message):
            estimate(sources, LARVAE)
    with pytest.raises(ValueError, match="different models"):
        combine([estimate(stores[0], LARVAE), estimate(other, LARVAE, samples=3000, seed=9)])


@pytest.mark.filterwarnings("ignore:log ML")
@settings(max_examples=10)
@given(st.sets(st.integers(1, 11_999), min_size=1, max_size=4))
def test_any_split_of_the_rows_combines_to_the_whole(cuts):
    whole = estimate(DRAWS, LARVAE)
    edges = itertools.pairwise([0, *sorted(cuts), 12_000])
    pooled = combine([estimate(rows(*part), LARVAE) for part in edges])
    assert pooled.reliable
    for name in ("log_ml", "se", "ess", "pareto_k", "samples", "nonzero"):
        assert getattr(pooled, name) == pytest.approx(getattr(whole, name), rel=1e-9)
    ours, theirs = pooled.summary().iloc[0], whole.summary().iloc[0]
    assert ours[["mean", "sd", "median"]].tolist() == pytest.approx(
        theirs[["mean", "sd", "median"]].tolist(), rel=1e-9
    )
    assert ours["mcse"] == pytest.approx(theirs["mcse"], rel=0.3)


def test_loaded_and_pickled_results_pool_with_their_curves(stores, tmp_path):
    results = [estimate(path, LARVAE) for path in stores]
    results[0].save(tmp_path / "first")
    pooled = combine([load(tmp_path / "first"), pickle.loads(pickle.dumps(results[1]))])
    pooled.save(tmp_path / "two")
    pooled, whole = combine([load(tmp_path / "two"), results[2]]), estimate(stores, LARVAE)
    assert (pooled.log_ml, pooled.se) == pytest.approx((whole.log_ml, whole.se), rel=1e-12)
    ours, theirs = (result.posterior.effective_dose(0.5) for result in (pooled, whole))
    for end in ("lower", "median", "upper"):
        gap = getattr(ours, end) - getattr(theirs, end)
        assert abs(gap) < 0.08 * (theirs.upper - theirs.lower)
    np.testing.assert_allclose(pooled.posterior.predict(), whole.posterior.predict(), atol=0.03)
    with pytest.raises(ValueError, match="the same draws"):
        combine([load(tmp_path / "two"), estimate(scaled, LARVAE, samples=3000, seed=1)])


def test_unlike_runs_get_equal_weights_and_are_as_reliable_as_the_worst():
    model = models.Regression(np.log(LARVAE.levels))
    plain = estimate(model, LARVAE, samples=40_000, seed=1)
    adapted = estimate(model, LARVAE, samples=5000, seed=2, adapt=True)
    pooled = combine([plain, adapted])
    evidences = np.exp([plain.log_ml, adapted.log_ml])
    assert np.exp(pooled.log_ml) == pytest.approx(evidences.mean())
    spread = np.hypot(*(evidences * [plain.se, adapted.se])) / 2
    assert pooled.se == pytest.approx(spread / evidences.mean())
    assert (pooled.method, pooled.reliable) == ("mixed", True)
    means = [result.posterior.predict()["mean"] for result in (plain, adapted)]
    expected = np.average(means, axis=0, weights=special.softmax(np.log(evidences)))
    np.testing.assert_allclose(pooled.posterior.predict()["mean"], expected, atol=0.003)
    with pytest.warns(EvidenceWarning):
        short = estimate(model, LARVAE, samples=200, seed=3)
    with pytest.warns(EvidenceWarning, match="because result 2 is"):
        assert not combine([adapted, short]).reliable


@pytest.mark.filterwarnings("ignore:.*max_time")
def test_results_that_must_not_be_pooled_are_refused():
    def run(model=LARVAE_PRIOR, data=LARVAE, **options):
        return estimate(model, data, **{"samples": 60_000, "seed": 2} | options)

    first = run(seed=1)
    other_data = Responses.grouped(LARVAE.levels, [1, 3, 5, 8, 11], LARVAE.trials)
    for second, message in [
        (run(seed=1, samples=70_000), "the same draws"),
        (run(data=other_data), "different data"),
        (run(models.DirichletProcess(3, stats.norm(6, 5))), "different models"),
        (run(adapt=True, samples=1000), "is exact"),
        (run(max_time=1e-9), "is unfinished"),
    ]:
        with pytest.raises(ValueError, match=message):
            combine([first, second])
    for results in ([], first, ["path"]):
        with pytest.raises((ValueError, TypeError), match="results"):
            combine(results)


def test_draws_that_record_no_model_are_flagged_if_they_overlap_or_disagree():
    with pytest.raises(ValueError, match="the same draws"):
        combine([estimate(rows(0, 6000), LARVAE), estimate(rows(0, 9000), LARVAE)])
    with pytest.warns(EvidenceWarning, match="same draws are in several"):
        combine([estimate(rows(0, 7000), LARVAE), estimate(rows(5000, 12_000), LARVAE)])
    x = uniform(np.random.default_rng(2), 20_000, SMALL.n)
    with pytest.warns(EvidenceWarning, match="disagree"):
        combine([estimate(x[:10_000], SMALL), estimate(x[10_000:] ** 1.5, SMALL)])
