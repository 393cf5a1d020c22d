"""Every name that stores/ uses of a dependency although it is not documented.

Each use has a test that fails if the name changes. Where its loss could pass unseen, another takes
the name away, and shows that we then raise or give the same numbers.
"""

import asyncio
import dataclasses
import os
import pickle
import shutil
from pathlib import Path

import dask.array as da
import fsspec
import h5netcdf
import h5py
import numpy as np
import pytest
import zarr
from dask.task_spec import Task
from zarr.storage import FsspecStore

from permsdask import estimate
from permsdask.stores import locations, zarr_nodes
from permsdask.stores.reading import dask_layers, guards
from permsdask.stores.reading.dask_graphs import Graph
from permsdask.stores.reading.dask_reader import DaskReader
from permsdask.stores.reading.encoding import Encoding
from permsdask.stores.reading.readers import OutOfReach
from permsdask.stores.zarr_files import ArrayFiles
from tests.problems import SMALL

X = np.random.default_rng(1).random((3000, 8))


@pytest.fixture
def array(tmp_path):
    return zarr.create_array(tmp_path / "x", data=X, chunks=(1000, 8))


# Zarr: `zarr.core.sync`, in zarr_nodes.py; the members of an array's `metadata`, in zarr_files.py
# and reading/; the names of its drafts, in locations.py; and how it reads and pickles a store, in
# reading/guards.py.


def test_zarr_runs_every_request_on_one_loop():
    async def running_loop():
        return asyncio.get_running_loop()

    assert zarr_nodes.wait_for(running_loop()) is zarr_nodes.wait_for(running_loop())


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_metadata_names_the_files_of_chunks(tmp_path, zarr_format):
    array = zarr.create_array(tmp_path, data=X, chunks=(1000, 4), zarr_format=zarr_format)
    assert array.metadata.zarr_format == zarr_format
    keys = ArrayFiles(array).keys()
    assert [(tmp_path / key).is_file() for key in keys] == [True] * 6


def test_metadata_lists_the_codecs_as_the_specification_does(array):
    serializer, compressor = (codec.to_dict() for codec in array.metadata.codecs)
    assert serializer == {"name": "bytes", "configuration": {"endian": "little"}}
    assert compressor["name"] == "zstd"


@pytest.mark.parametrize("index_location", ["start", "end"])
def test_metadata_says_where_the_index_of_a_shard_is(tmp_path, index_location):
    shards = {"shape": (3000, 8), "index_location": index_location}
    array = zarr.create_array(tmp_path, shape=X.shape, dtype=float, chunks=(1000, 8), shards=shards)
    array[:2000] = X[:2000]
    assert ArrayFiles(array).missing_within_shards() == ["(2, 0) of c/0/0"]


def test_metadata_can_be_given_another_fill_value(array, tmp_path):
    (tmp_path / "x/c/1/0").unlink()
    metadata = dataclasses.replace(array.metadata, fill_value=7.0)
    assert zarr.Array(zarr.AsyncArray(metadata, array.store_path))[1000, 0] == 7


def test_metadata_says_whether_a_group_is_consolidated(tmp_path):
    assert zarr.create_group(tmp_path, zarr_format=2).metadata.consolidated_metadata is None
    assert zarr.consolidate_metadata(tmp_path).metadata.consolidated_metadata is not None


def test_zarr_names_its_drafts_as_we_expect(array, monkeypatch):
    drafts = []
    replace = Path.replace

    def noted(draft, target):
        drafts.append(draft.name)
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", noted)
    array[:1000] = 1
    array.attrs["note"] = 1
    assert len(drafts) == 2
    assert all(map(locations._is_draft, drafts))


@pytest.mark.parametrize("shards", [None, (3000, 8)])
@pytest.mark.parametrize("rows", [slice(None), slice(1000)])
def test_zarr_reads_through_a_guarded_store(tmp_path, shards, rows):
    array = zarr.create_array(tmp_path, data=X, chunks=(1000, 8), shards=shards)
    copy = pickle.loads(guards.Guards().pickled(array))
    np.testing.assert_array_equal(copy[rows], X[rows])
    shutil.rmtree(tmp_path / "c")
    with pytest.raises(OutOfReach):
        copy[rows]


def test_a_store_that_cannot_be_guarded_is_not_sent_unguarded(array, monkeypatch):
    monkeypatch.setattr(zarr.storage.WrapperStore, "__init__", lambda self: None)
    with pytest.raises(RuntimeError, match="cannot check that the workers see"):
        Graph({"x": da.from_zarr(array) + 1}).guarded_tasks()


# fsspec: an asynchronous file system's `_info` and `_find`, in zarr_files.py; the keys of what they
# return, in locations.py; and the local file system's `protocol`, in zarr_nodes.py.


def test_fsspec_tells_the_size_and_time_of_a_file(array, tmp_path):
    files = ArrayFiles(zarr.open_array(FsspecStore.from_url((tmp_path / "x").as_uri())))
    chunk = tmp_path / "x/c/0/0"
    size, revision = files.remote_stamps()[0]
    assert size == chunk.stat().st_size
    os.utime(chunk, (1, 1))
    assert files.remote_stamps()[0][1] != revision


def test_fsspec_lists_the_stamps_of_every_file(array, tmp_path):
    files = ArrayFiles(zarr.open_array(FsspecStore.from_url((tmp_path / "x").as_uri())))
    assert [files.listed_stamps()[key] for key in files.keys()] == files.remote_stamps()  # noqa: SIM118


def test_without_info_a_remote_store_has_no_identity(array, tmp_path, monkeypatch):
    files = ArrayFiles(zarr.open_array(FsspecStore.from_url((tmp_path / "x").as_uri())))
    monkeypatch.setattr(files.array.store, "fs", fsspec.filesystem("file"))  # It lacks `_info`.
    with pytest.raises(AttributeError, match="_info"):
        files.remote_stamps()


def test_a_folder_behind_fsspec_is_known_as_one(tmp_path):
    assert zarr_nodes.as_local_store(FsspecStore.from_url(tmp_path.as_uri())).root == tmp_path


# Dask: `convert_legacy_graph` and the module of its nodes, in reading/dask_graphs.py; and the names
# of layers, in reading/dask_layers.py.


def test_dask_turns_tuples_into_nodes_that_we_can_run():
    tasks = {"rows": X, ("x", 0, 0): (np.negative, "rows")}
    graph = Graph({"x": da.Array(tasks, "x", ((3000,), (8,)), meta=X[:0])})
    assert not graph.span([0, 3000], is_remote=False).dask_tasks
    np.testing.assert_array_equal(graph.compute_here([0, 3000])[0]["x"], -X)


def test_nodes_of_an_unknown_class_are_left_to_dask():
    class Unknown(Task):
        pass

    key = ("x", 0, 0)
    tasks = {key: Unknown(key, np.negative, X)}
    graph = Graph({"x": da.Array(tasks, "x", ((3000,), (8,)), meta=X[:0])})
    assert key in graph.span([0, 3000], is_remote=False).dask_tasks
    np.testing.assert_array_equal(graph.compute_here([0, 3000])[0]["x"], -X)


def test_dask_names_its_layers_as_we_expect(array):
    assert not DaskReader(da.from_zarr(array), "x").needs_graph


@pytest.mark.parametrize("names", ["_FILE_PREFIX", "_MOVE_PREFIXES"])
def test_with_other_names_only_a_packed_file_is_refused(array, names, monkeypatch):
    expected = estimate(da.from_zarr(array)[:2500], SMALL).log_ml
    monkeypatch.setattr(dask_layers, names, "renamed-")
    assert estimate(da.from_zarr(array)[:2500], SMALL).log_ml == expected
    array.attrs["scale_factor"] = 0.5
    with pytest.raises(ValueError, match="cannot tell whether they have been decoded"):
        estimate(da.from_zarr(array)[:2500], SMALL)


def test_without_the_name_of_from_zarr_the_graph_gives_the_same_numbers(array, monkeypatch):
    expected = estimate(da.from_zarr(array), SMALL)
    monkeypatch.setattr(dask_layers, "_FROM_ZARR_PREFIX", "renamed-")
    assert DaskReader(da.from_zarr(array), "x").needs_graph
    assert estimate(da.from_zarr(array), SMALL) == expected


# h5netcdf: a variable's `_h5ds`, in reading/encoding.py.


@pytest.fixture
def variable(tmp_path):
    with h5netcdf.File(tmp_path / "x.nc", "w") as file:
        file.dimensions = {"draw": 3000, "trial": 8}
        variable = file.create_variable("x", ("draw", "trial"), data=X, fillvalue=-9.0)
        variable.attrs["scale_factor"] = 0.5
        yield variable


def test_h5netcdf_shows_the_dataset_behind_a_variable(variable):
    assert isinstance(variable._h5ds, h5py.Dataset)
    encoding = Encoding.of_file(variable, "x")
    assert (encoding.scale, encoding.fill_value) == (0.5, -9)


def test_without_the_dataset_a_variable_is_refused(variable, monkeypatch):
    (owner,) = (kind for kind in type(variable).__mro__ if "_h5ds" in vars(kind))
    with monkeypatch.context() as patch:
        patch.delattr(owner, "_h5ds")
        with pytest.raises(TypeError, match="version of h5netcdf"):
            Encoding.of_file(variable, "x")


# NumPy: the readers of a header in `numpy.lib.format`, in reading/npy_reader.py.


@pytest.mark.parametrize("version", [(1, 0), (2, 0)])
@pytest.mark.parametrize("order", ["C", "F"])
def test_numpy_reads_the_header_of_a_npy_file(tmp_path, version, order):
    path = tmp_path / "x.npy"
    with path.open("wb") as file:
        np.lib.format.write_array(file, np.asarray(X, order=order), version)
    expected = estimate(X, SMALL).log_ml
    assert estimate(path, SMALL).log_ml == expected
    assert estimate(path.as_uri(), SMALL).log_ml == expected
