"""`estimate` and `log_perms` on draws that already exist, in every form."""

import math

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import zarr
from scipy import special, stats

from permsdask import Draws, EvidenceWarning, Responses, estimate, log_perms
from tests import oracles
from tests.problems import SMALL, SMALL_LOG_ML, TOY, assert_near, bits

X = np.random.default_rng(1).random((1000, 8), dtype=np.float32).astype(float)
LOG_W = np.array([oracles.log_count(row, SMALL.t, SMALL.y) for row in X])
LOG_ML = special.logsumexp(LOG_W) - math.log(len(X) * math.factorial(8))
MANY = np.random.default_rng(2).random((30_000, 100))


def store(folder, x=X, **options):
    return zarr.create_array(folder / "x.zarr", data=x, **({"chunks": (130, 3)} | options))


def npy(folder):
    np.save(folder / "x.npy", X)
    return folder / "x.npy"


def unknown_rows(x):
    lazy = da.from_array(np.vstack((x, np.full((77, x.shape[1]), -1))), chunks=(130, 3))
    return lazy[lazy[:, 0] >= 0]


EAGER = {
    "list": lambda folder: X.tolist(),
    "float32": lambda folder: X.astype(np.float32),
    "big-endian": lambda folder: X.astype(">f8"),
    "long double": lambda folder: X.astype(np.longdouble),
    "Fortran": lambda folder: np.asfortranarray(X),
    "strided": lambda folder: np.repeat(X, 2, axis=1)[:, ::-2],
    "read-only": lambda folder: np.broadcast_to(X, X.shape),
    "unmasked": lambda folder: np.ma.array(X),
    "DataFrame": lambda folder: pd.DataFrame(X),
    "memory map": lambda folder: np.load(npy(folder), mmap_mode="r"),
    ".npy": npy,
}
LAZY = {
    "Dask": lambda folder: da.from_array(X, chunks=(130, 3)),
    "unknown rows": lambda folder: unknown_rows(X),
    "Zarr 3": store,
    "Zarr 2": lambda folder: store(folder, zarr_format=2),
    "sharded": lambda folder: store(folder, shards=(390, 6)),
    "Zarr in memory": lambda folder: zarr.create_array({}, data=X, chunks=(130, 3)),
    "Zarr path": lambda folder: str(store(folder).store.root),
}


def never(*arguments, **keywords):
    raise AssertionError("A lazy call computed something.")


@pytest.mark.parametrize("form", EAGER | LAZY)
def test_every_form_gives_the_oracles_numbers(form, tmp_path):
    draws, before = (EAGER | LAZY)[form](tmp_path), X.copy()
    with dask.config.set(scheduler=never):
        log_w = log_perms(draws, SMALL)
    assert isinstance(log_w, da.Array if form in LAZY else np.ndarray)
    np.testing.assert_allclose(np.asarray(log_w), LOG_W, rtol=1e-10)
    assert estimate(draws, SMALL).log_ml == pytest.approx(LOG_ML, abs=1e-12)
    np.testing.assert_array_equal(X, before)


@pytest.mark.parametrize("form", ["list", ".npy", *LAZY])
def test_every_form_works_on_a_cluster(form, tmp_path, client):
    result = estimate((EAGER | LAZY)[form](tmp_path), SMALL, scheduler=client)
    assert result.log_ml == pytest.approx(LOG_ML, abs=1e-12)


def test_the_same_bits_on_every_scheduler(client, tmp_path):
    for x in (MANY, da.from_array(MANY, (1700, 60)), store(tmp_path, MANY, chunks=(6000, 100))):
        draws = Draws(x, params={"first": MANY[:, 0]})
        first, *rest = (estimate(draws, TOY, scheduler=s) for s in ("sync", "threads", client))
        assert [bits(result) for result in rest] == [bits(first)] * 2


@pytest.mark.parametrize("chunks", [(30_000, 100), (7001, 100), (333, 17), ((1, 0, 29_999), 100)])
def test_chunking_does_not_matter(chunks):
    whole, chunked = estimate(MANY, TOY), estimate(da.from_array(MANY, chunks), TOY)
    assert chunked.log_ml == pytest.approx(whole.log_ml, abs=1e-12)
    assert chunked.se == pytest.approx(whole.se, rel=1e-12)


def test_x_and_t_may_be_chunked_differently(tmp_path):
    t = SMALL.t + np.random.default_rng(3).normal(0, 0.1, X.shape)
    expected = [oracles.log_count(*pair, SMALL.y) for pair in zip(X, t, strict=True)]
    draws = Draws(store(tmp_path), da.from_array(t, chunks=(77, 5)))
    np.testing.assert_allclose(log_perms(draws, SMALL).compute(), expected, rtol=1e-10)
    assert estimate(draws, SMALL).log_ml == pytest.approx(estimate(Draws(X, t), SMALL).log_ml)


def test_samples_takes_the_first_rows_and_reads_no_others():
    def chunk(block_id):
        assert block_id[0] < 2
        return MANY[10_000 * block_id[0] :][:10_000]

    lazy = da.map_blocks(chunk, chunks=((10_000,) * 1000, (100,)), meta=MANY[:0])
    result = estimate(lazy, TOY, samples=15_001)
    assert result.samples == 15_001
    assert result.log_ml == pytest.approx(estimate(MANY[:15_001], TOY).log_ml, abs=1e-12)


def test_importance_weights_are_used_as_given():
    proposal = stats.beta(0.8, 0.9)
    x = proposal.rvs((200_000, 8), np.random.default_rng(4))
    log_weight = -proposal.logpdf(x).sum(axis=1)
    result = estimate(Draws(x, log_weight=log_weight), SMALL)
    assert_near(result, SMALL_LOG_ML, 0.005)
    with pytest.warns(EvidenceWarning, match="not normalised"):
        raised = estimate(Draws(x, log_weight=log_weight + 1), SMALL)
    assert raised.log_ml == pytest.approx(result.log_ml + 1)


def test_one_draw_of_one_value():
    with pytest.warns(EvidenceWarning, match="1 effective"):
        result = estimate([[0]], Responses(t=[0], y=[1]))
    assert (result.log_ml, result.samples, result.nonzero, result.reliable) == (0, 1, 1, False)


def test_no_draw_fits():
    with pytest.warns(EvidenceWarning, match="none of the 1,000 draws"):
        result = estimate(X + 1, SMALL)
    assert (result.log_ml, result.nonzero, result.ess, result.reliable) == (-np.inf, 0, 0, False)
    assert "UNRELIABLE" in repr(result)


def test_stored_draws_that_are_not_exchangeable():
    with pytest.warns(EvidenceWarning, match="not exchangeable"):
        assert not estimate(X * 0.5 + np.linspace(0, 0.5, 8), SMALL).reliable


def test_the_first_nan_is_named_on_every_scheduler(scheduler):
    x = MANY.copy()
    x[[12_345, 29_000], [67, 1]] = np.nan
    with pytest.raises(ValueError, match=r"x\[12345, 67\] is NaN"):
        estimate(da.from_array(x, (6000, 50)), TOY, scheduler=scheduler)


@pytest.mark.parametrize(
    ("draws", "message"),
    [
        (X.T, "looks transposed"),
        (X[0], r"x\[None, :\]"),
        (X[:, :7], "the data have 8 trials"),
        (X[:0], "no draws"),
        (X.astype(complex), "real numbers"),
        (np.ma.masked_equal(X, X[5, 2]), r"x\[5, 2\] is masked"),
        (da.ma.masked_equal(da.from_array(X, (100, 3)), X[5, 2]), r"x\[5, 2\] is masked"),
        ([[1, 2], [3]], "different lengths"),
        (Draws(X, t=X.T), "pass t.T"),
        (Draws(X, t=np.where(X[7, 1] == X, np.nan, X)), r"t\[7, 1\] is NaN"),
        (Draws(X, log_weight=np.zeros(3)), "one entry per draw"),
        (Draws(X, log_weight=np.full(1000, np.inf)), r"log_weight\[0\] is \+inf"),
        (Draws(X, params={"a": np.zeros(3)}), "params/a has shape"),
        (da.zeros((10, 10**9), chunks=(1, 10**8)), "limit is 200,000"),
        ("no/such/store", "does not exist"),
    ],
)
def test_bad_draws_are_refused(draws, message):
    with pytest.raises((ValueError, TypeError), match=message):
        estimate(draws, SMALL)


def test_other_bad_arguments(tmp_path):
    with pytest.raises(ValueError, match="holds no array"):
        estimate(tmp_path, SMALL)
    with pytest.raises(ValueError, match="allow only 1,000"):
        estimate(X, SMALL, samples=1001)
    with pytest.raises(ValueError, match="no thresholds"):
        estimate(X, Responses(y=SMALL.y))
    with pytest.raises(TypeError, match="data must be Responses"):
        estimate(X, SMALL.y)


@pytest.mark.parametrize("options", [{}, {"zarr_format": 2}, {"shards": (390, 6)}])
def test_chunks_that_zarr_left_out_are_refused_unless_accepted(options, tmp_path):
    x = X.copy()
    x[130:260, 3:6] = 0
    array = store(tmp_path, x, **options)
    for function in (estimate, log_perms):
        with pytest.raises(ValueError, match=r"lacks the chunk .*dask\.array\.from_zarr"):
            function(array, SMALL)
    np.testing.assert_array_equal(log_perms(da.from_zarr(array), SMALL), log_perms(x, SMALL))


def test_a_store_that_changes_gives_a_new_result(tmp_path, client):
    array = store(tmp_path)
    before = estimate(array, SMALL, scheduler=client)
    array[:] = X**1.1
    after = estimate(array, SMALL, scheduler=client)
    assert before.log_ml != after.log_ml == pytest.approx(estimate(X**1.1, SMALL).log_ml)
