"""Draws that xarray, HDF5 or another writer of Zarr stored: read as meant, or refused."""

import json
import tracemalloc

import dask
import dask.array as da
import h5py
import numpy as np
import pytest
import xarray as xr
import zarr
from zarr.codecs import BytesCodec, GzipCodec, ShardingCodec

from permsdask import Draws, EvidenceWarning, estimate, log_perms
from permsdask.stores.reading.npy_reader import NpyReader
from tests.problems import SMALL, SMALL_LOG_ML, TOY, assert_near

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Combining a `shard")

X = np.random.default_rng(1).random((6000, 8))
DATASET = xr.Dataset({"x": (("draw", "trial"), X)})
PACKED = {"dtype": "int16", "scale_factor": 1e-4, "add_offset": 0.50005, "_FillValue": -9999}


@pytest.fixture
def hdf5(tmp_path):
    with h5py.File(tmp_path / "draws.h5", "w") as file:
        yield file


@pytest.mark.parametrize("version", [2, 3])
def test_packed_zarr_is_read_as_xarray_reads_it(tmp_path, version, scheduler):
    DATASET.to_zarr(tmp_path, encoding={"x": PACKED}, zarr_format=version)
    expected = estimate(xr.open_zarr(tmp_path)["x"].to_numpy(), SMALL)
    assert_near(expected, SMALL_LOG_ML, 0.05)
    for source in (tmp_path, tmp_path / "x", xr.open_zarr(tmp_path, chunks=None)["x"]):
        result = estimate(source, SMALL, scheduler=scheduler)
        assert result.log_ml == pytest.approx(expected.log_ml, abs=1e-12)


def test_a_dask_array_is_unpacked_unless_it_has_been_computed_on(tmp_path):
    for name, scale in (("fine", 1e-4), ("coarse", 1e-2)):
        DATASET.to_zarr(tmp_path / name, encoding={"x": PACKED | {"scale_factor": scale}})
    raw, expected = da.from_zarr(tmp_path / "fine/x"), log_perms(tmp_path / "fine", SMALL).compute()
    moved = da.concatenate([raw[:100], raw[100:]]).rechunk(700).T.copy().T
    for source in (raw, moved, raw * 1e-4 + 0.50005):
        np.testing.assert_array_equal(log_perms(source, SMALL), expected)
    with pytest.raises(ValueError, match="packed in different ways"):
        estimate(da.concatenate([raw, da.from_zarr(tmp_path / "coarse/x")]), SMALL)


PACKED_VIEWS = {
    "inline": lambda path: da.from_zarr(path, inline_array=True),
    "named": lambda path: da.from_zarr(path, name="mine"),
    "rows by list": lambda path: da.from_zarr(path)[list(range(len(X)))],
    "mask": lambda path: da.from_zarr(path)[np.ones(len(X), bool)],
    "blocks": lambda path: da.from_zarr(path).blocks[:],
    "optimized": lambda path: dask.optimize(da.from_zarr(path))[0],
    "persisted": lambda path: da.from_zarr(path).persist()[:, ::-1],
}


@pytest.mark.parametrize("view", PACKED_VIEWS)
def test_packed_numbers_are_never_taken_for_values_in_silence(tmp_path, view):
    packed = np.ceil(X * 1000).astype("i2")
    zarr.create_array(tmp_path, data=packed, chunks=(2000, 8), attributes={"scale_factor": 1e-3})
    try:
        found = estimate(PACKED_VIEWS[view](tmp_path), SMALL).log_ml
    except (ValueError, EvidenceWarning) as error:
        assert "packed" in str(error)  # noqa: PT017  Either outcome is sound.
    else:
        assert found == pytest.approx(estimate(packed * 1e-3, SMALL).log_ml)


def test_integers_that_never_were_in_a_file_are_values():
    x = (X * 2).astype(int)
    lazy = da.from_array(x, (2000, 8)).persist()
    assert estimate(lazy[:], SMALL).log_ml == pytest.approx(estimate(x, SMALL).log_ml)


@pytest.mark.parametrize("kept", [0, 100])
def test_a_damaged_file_behind_a_sliced_dask_array_is_named(tmp_path, kept):
    zarr.create_array(tmp_path, data=X, chunks=(1000, 8), shards=(2000, 8))
    (tmp_path / "c/1/0").write_bytes((tmp_path / "c/1/0").read_bytes()[:kept])
    with pytest.raises(ValueError, match="corrupted in the chunk c/1/0"):
        estimate(da.from_zarr(tmp_path)[10:], SMALL)


def test_whole_blocks_of_zeros_are_flagged():
    x = np.random.default_rng(5).random((18_000, 100))
    x[6000:12_000] = 0
    with pytest.warns(EvidenceWarning, match="not independent"):
        assert not estimate(da.from_array(x, (6000, 100)), TOY).reliable


def test_a_npy_file_that_is_written_again_is_no_longer_needed_for_the_rows_read(tmp_path):
    np.save(tmp_path / "x.npy", X)
    blocks = NpyReader(tmp_path / "x.npy", "x").block_reader([0, 3000, 6000])()
    rows = next(blocks)
    np.save(tmp_path / "x.npy", np.zeros((3000, 8)))
    np.testing.assert_array_equal(rows, X[:3000])
    with pytest.raises(ValueError, match="changed since it was opened"):
        next(blocks)


def test_cells_that_netcdf_never_filled_are_refused(hdf5):
    x = hdf5.create_dataset("x", X.shape, "f4", fillvalue=9.969209968386869e36)
    x[:, :7], x[:5999] = X[:, :7], X[:5999]
    for source in (x, da.from_array(x), xr.DataArray(x[:])):
        with pytest.raises(ValueError, match=r"x\[5999, 7\] .* marks a missing value"):
            estimate(source, SMALL)


def test_a_group_is_told_from_an_array(hdf5):
    hdf5["x"] = X
    for group in (hdf5, DATASET):
        with pytest.raises(TypeError, match=r"group of arrays \(x\)"):
            estimate(group, SMALL)


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_packed_hdf5_is_unpacked_in_the_precision_of_its_attributes(hdf5, precision):
    raw, scale = (X * 200).astype(np.uint8), precision(0.005)
    hdf5["x"] = raw.view(np.int8)
    hdf5["x"].attrs.update(scale_factor=[scale], _Unsigned="true")
    np.testing.assert_array_equal(log_perms(hdf5["x"], SMALL), log_perms(raw * scale, SMALL))


@pytest.mark.parametrize("stored", ["u1", "i1"])
def test_bytes_that_are_not_unsigned_are_read_as_xarray_reads_them(tmp_path, stored):
    raw = (X * 200 - 100).astype(np.int8)
    with h5py.File(tmp_path / "x.nc", "w") as file:
        file["x"] = raw.view(stored)
        file["x"].attrs.update(scale_factor=0.005, add_offset=0.5, _Unsigned="false")
    with xr.open_dataset(tmp_path / "x.nc", engine="h5netcdf", phony_dims="sort") as table:
        expected = table["x"].to_numpy()
    assert 0 <= expected.min() < expected.max() <= 1
    with h5py.File(tmp_path / "x.nc", "r+") as file:
        np.testing.assert_array_equal(log_perms(file["x"], SMALL), log_perms(expected, SMALL))
        file["x"].attrs["_FillValue"] = np.int8(-3)
        with pytest.raises(ValueError, match="marks a missing value"):
            log_perms(file["x"], SMALL)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    "encoding", [{"_FillValue": -999.0}, {"missing_value": -99.9, "dtype": "float32"}, PACKED]
)
def test_gaps_are_refused_by_place(tmp_path, version, encoding):
    gappy = DATASET.where(DATASET.x != X[4321, 5])
    gappy.to_zarr(tmp_path, encoding={"x": encoding}, zarr_format=version)
    with pytest.raises(ValueError, match=r"x\[4321, 5\] is -99.*marks a missing value"):
        estimate(tmp_path, SMALL)


@pytest.mark.parametrize("version", [2, 3])
def test_zeros_are_no_gaps(tmp_path, version):
    x = (X * 2).astype(int)
    xr.Dataset({"x": (("draw", "trial"), x)}).to_zarr(tmp_path, zarr_format=version)
    np.testing.assert_array_equal(log_perms(tmp_path, SMALL), log_perms(x, SMALL))


def test_a_data_array_that_may_be_packed_is_refused(tmp_path):
    DATASET.to_zarr(tmp_path, encoding={"x": PACKED})
    raw = xr.open_zarr(tmp_path, mask_and_scale=False)["x"]
    with pytest.raises(ValueError, match="mask_and_scale=True"):
        estimate(raw, SMALL)
    by_hand = (raw * 1e-4 + 0.50005).drop_attrs()
    assert estimate(by_hand, SMALL).log_ml == pytest.approx(estimate(tmp_path, SMALL).log_ml)


@pytest.mark.parametrize("version", [2, 3])
def test_what_was_written_after_consolidating_is_read(tmp_path, version):
    group = zarr.create_group(tmp_path, zarr_format=version)
    x = group.create_array("x", data=X[:1000], chunks=(1000, 8))
    zarr.consolidate_metadata(tmp_path)
    x.append(X[1000:])
    assert estimate(zarr.open_group(tmp_path)["x"], SMALL).samples == len(X)
    log_weight = np.log(2 * np.random.default_rng(2).random(len(X)))
    group.create_array("log_weight", data=log_weight)
    group.create_array("params/first", data=X[:, 0])
    expected = estimate(Draws(X, log_weight=log_weight), SMALL).log_ml
    for source in (tmp_path, zarr.open_group(tmp_path)):
        result = estimate(source, SMALL)
        assert result.log_ml == pytest.approx(expected, abs=1e-12)
        assert list(result.posterior.names) == ["first"]


@pytest.mark.parametrize("dtype", ["f8", "f4", "i2"])
@pytest.mark.parametrize(
    "layout",
    [
        {"serializer": ShardingCodec(chunk_shape=(1000, 4)), "compressors": GzipCodec()},
        {"serializer": ShardingCodec(chunk_shape=(1000, 4)), "shards": (6000, 8)},
        {"serializer": ShardingCodec(chunk_shape=(1000, 4), codecs=[BytesCodec()])},
    ],
)
def test_a_chunk_missing_at_any_depth_of_shards_is_refused(tmp_path, layout, dtype):
    options = {"chunks": (3000, 8), "compressors": None} | layout
    array, x = zarr.create_array(tmp_path, shape=X.shape, dtype=dtype, **options), X * 2
    try:
        array[:, :4], array[:5000] = x[:, :4], x[:5000]
    except NotImplementedError:
        pytest.skip("this Zarr cannot leave a chunk out of a compressed shard")
    with pytest.raises(ValueError, match="x lacks the chunk"):
        estimate(array, SMALL)
    x[0, 0] = (np.iinfo if dtype == "i2" else np.finfo)(dtype).max
    array[:] = x
    np.testing.assert_array_equal(log_perms(array, SMALL), log_perms(x.astype(dtype), SMALL))


@pytest.mark.parametrize("options", [{}, {"chunks": (500, 8)}, {"chunks": X.shape, "fillvalue": 9}])
@pytest.mark.parametrize("written", [0, 3000, 5990])
def test_half_written_hdf5_is_refused(hdf5, options, written):
    x = hdf5.create_dataset("x", X.shape, "f8", **options)
    if written:
        x[:written] = X[:written]
    with pytest.raises(ValueError, match=r"half-written.*dask\.array\.from_array"):
        estimate(x, SMALL)
    np.testing.assert_array_equal(log_perms(da.from_array(x), SMALL), log_perms(x[:], SMALL))
    x[:] = X
    assert estimate(x, SMALL) == estimate(X, SMALL)


@pytest.mark.parametrize(("writers", "failed"), [(2, [1]), (7, [0, 4]), (100, [99])])
def test_rows_of_a_failed_writer_among_several_are_refused(hdf5, writers, failed):
    x = hdf5.create_dataset("x", X.shape, "f8")
    for writer in set(range(writers)) - set(failed):
        x[writer::writers] = X[writer::writers]
    with pytest.raises(ValueError, match=f"half-written.* recur every {writers},"):
        estimate(x, SMALL)


def test_other_half_written_files_are_refused(tmp_path, hdf5):
    mapped = np.lib.format.open_memmap(tmp_path / "x.npy", "w+", float, X.shape)
    chunked = zarr.create_array(tmp_path / "x", shape=X.shape, dtype=float, chunks=(4000, 8))
    log_weight = hdf5.create_dataset("log_weight", len(X), float)
    mapped[:5000], chunked[:5000], log_weight[:5000] = X[:5000], X[:5000], X[:5000, 0]
    for source in (tmp_path / "x.npy", mapped, chunked, Draws(X, log_weight=log_weight)):
        with pytest.raises(ValueError, match="half-written: rows 5,000 to 5,999"):
            estimate(source, SMALL)


@pytest.mark.parametrize("share", [0.001, 0.5, 0.99])
def test_draws_that_are_zero_by_chance_pass(hdf5, share):
    hdf5["x"] = x = X * (np.random.default_rng(3).random((len(X), 1)) > share)
    np.testing.assert_array_equal(log_perms(hdf5["x"], SMALL), log_perms(x, SMALL))


@pytest.mark.parametrize("inside", ["", "x"])
@pytest.mark.parametrize("grid", ["rectilinear", "hexagonal"])
def test_a_chunk_grid_that_cannot_be_read(tmp_path, inside, grid):
    zarr.create_group(tmp_path).create_array("x", data=X)
    path = tmp_path / "x" / "zarr.json"
    shapes = {"kind": "inline", "chunk_shapes": [[1000, 5000], [8]]}
    odd = {"chunk_grid": {"name": grid, "configuration": shapes}}
    path.write_text(json.dumps(json.loads(path.read_text()) | odd))
    with pytest.raises(ValueError, match=r"chunk grid that permsdask cannot read.*regular chunks"):
        estimate(tmp_path / inside, SMALL)


@pytest.mark.filterwarnings("ignore:log ML")
def test_a_file_behind_a_data_array_is_read_a_part_at_a_time(tmp_path):
    x = np.random.default_rng(4).random((60_000, 100))
    encoding = {"x": {"chunks": (5000, 100), "compressors": None}}
    xr.Dataset({"x": (("draw", "trial"), x)}).to_zarr(tmp_path, encoding=encoding)
    expected, source = estimate(x, TOY), xr.open_zarr(tmp_path, chunks=None)["x"]
    tracemalloc.start()
    try:
        assert estimate(source, TOY, scheduler="synchronous") == expected
        assert tracemalloc.get_traced_memory()[1] < x.nbytes / 2
    finally:
        tracemalloc.stop()
