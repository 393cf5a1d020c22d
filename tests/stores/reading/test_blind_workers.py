"""A worker that cannot see the files gives the answer of threads, or is refused."""

import dask
import dask.array as da
import h5py
import numpy as np
import pytest
import xarray as xr
import zarr

from permsdask import Draws, estimate, log_perms
from tests.engine.clusters import SeparateCluster, hiding
from tests.problems import SMALL

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

X = np.random.default_rng(1).random((3000, 8))
LOG_WEIGHT = np.log(2 * np.random.default_rng(2).random(len(X)))


def write(folder):
    table = xr.Dataset({"x": (("draw", "trial"), X), "log_weight": ("draw", LOG_WEIGHT)})
    table.chunk(draw=1000).to_zarr(folder / "3.zarr")
    table.chunk(draw=1000).to_zarr(folder / "2.zarr", zarr_format=2)
    table.to_netcdf(folder / "x.nc", engine="h5netcdf")
    np.save(folder / "x.npy", X)
    return folder


def opened(folder, name="x"):
    return zarr.open_array(folder / "3.zarr" / name, mode="r")


def in_closure(source, *keys):
    def read(block_id):
        array = source[keys[0]] if keys else source
        return array[1000 * block_id[0] :][:1000]

    return da.map_blocks(read, chunks=((1000,) * 3, (8,)), meta=X[:0])


def filtered(x):
    return x[x[:, 0] > 0.01]


LAZY = {
    "path": lambda f: f / "3.zarr" / "x",
    "file URL": lambda f: (f / "3.zarr" / "x").as_uri(),
    "from_zarr": lambda f: da.from_zarr(opened(f)),
    "from_zarr of a path": lambda f: da.from_zarr(f / "2.zarr" / "x"),
    "inlined": lambda f: da.from_zarr(opened(f), inline_array=True),
    "arithmetic": lambda f: da.from_zarr(f / "3.zarr" / "x") ** 1.01,
    "rechunked": lambda f: da.from_array(opened(f), (3000, 3)).rechunk((700, 8)),
    "a shared mean": lambda f: (x := da.from_zarr(opened(f))) + (0.5 - x.mean()),
    "unknown rows": lambda f: filtered(da.from_zarr(opened(f))),
    "an array in a closure": lambda f: in_closure(opened(f)),
    "a group in a closure": lambda f: in_closure(zarr.open_group(f / "3.zarr", mode="r"), "x"),
    "delayed": lambda f: da.from_delayed(dask.delayed(opened(f).__getitem__)(...), X.shape, float),
    "xarray": lambda f: xr.open_zarr(f / "3.zarr")["x"],
    "xarray, Zarr 2": lambda f: xr.open_zarr(f / "2.zarr")["x"] * 0.99,
    "xarray, netCDF": lambda f: xr.open_dataset(f / "x.nc", chunks={"draw": 1000})["x"],
}
OTHERS = {
    ".npy": lambda f: f / "x.npy",
    "xarray without Dask": lambda f: xr.open_zarr(f / "3.zarr", chunks=None)["x"],
    "h5py in Dask": lambda f: da.from_array(h5py.File(f / "x.nc")["x"], (1000, 8)),
    "log_weight alone": lambda f: Draws(X, log_weight=da.from_zarr(opened(f, "log_weight"))),
}


@pytest.fixture(scope="module")
def blind(tmp_path_factory):
    private = tmp_path_factory.mktemp("client-only")
    prefix = hiding(private)
    with SeparateCluster(tmp_path_factory.mktemp("cluster"), default=False) as cluster:
        cluster.add_worker(prefix=prefix)
        yield cluster.client, write(private)


@pytest.mark.slow
@pytest.mark.parametrize("form", LAZY | OTHERS)
def test_the_client_reads_what_the_worker_cannot_see(blind, form):
    client, folder = blind
    source = (LAZY | OTHERS)[form](folder)
    assert estimate(source, SMALL, scheduler=client) == estimate(source, SMALL, scheduler="sync")


@pytest.mark.slow
@pytest.mark.parametrize("form", LAZY)
def test_lazy_permutation_numbers_are_refused(blind, form):
    client, folder = blind
    with pytest.raises(OSError, match=r"every worker sees it|lacks the chunk|x\.nc"):
        log_perms(LAZY[form](folder), SMALL).compute(scheduler=client)


@pytest.mark.slow
@pytest.mark.parametrize("form", LAZY)
def test_a_worker_that_sees_the_files_reads_them_itself(client, tmp_path, form, capsys):
    source = LAZY[form](write(tmp_path))
    assert estimate(source, SMALL, scheduler=client) == estimate(source, SMALL, scheduler="sync")
    there, here = (log_perms(source, SMALL).compute(scheduler=s) for s in (client, "sync"))
    np.testing.assert_array_equal(there, here)
    assert "cannot read" not in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::permsdask.EvidenceWarning")
@pytest.mark.parametrize("change", [lambda x: x, lambda x: x * 1.0], ids=["plain", "computed"])
def test_a_worker_with_only_part_of_the_store(client, tmp_path, change, capsys):
    """The client lacks the first chunk too, which means zeros. The worker also lacks the last."""
    x = np.vstack((np.zeros((500, 8)), X))
    zarr.create_array(tmp_path / "x", data=x, chunks=(500, 8))
    expected = estimate(change(da.from_zarr(tmp_path / "x")), SMALL)
    assert estimate(change(da.from_zarr(tmp_path / "x")), SMALL, scheduler=client) == expected
    assert not capsys.readouterr().err

    def lose_last_chunk(is_lost, chunk=str(tmp_path / "x/c/6/0")):
        import os
        import pathlib
        from unittest import mock

        def failing(function):
            def call(path, *arguments, **options):
                if str(path) == chunk:
                    raise FileNotFoundError(path)
                return function(path, *arguments, **options)

            return call

        mock.patch.stopall()
        for owner, name in [(os, "stat"), (np, "fromfile"), (pathlib.Path, "open")] * is_lost:
            mock.patch.object(owner, name, failing(getattr(owner, name))).start()

    client.run(lose_last_chunk, True)
    try:
        assert estimate(change(da.from_zarr(tmp_path / "x")), SMALL, scheduler=client) == expected
    finally:
        client.run(lose_last_chunk, False)
    assert capsys.readouterr().err.count("A worker cannot read the stored draws") == 1
