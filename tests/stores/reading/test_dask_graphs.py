"""Which parts of a Dask array's graph run inside our tasks, and how often."""

import collections
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from dask.utils import key_split
from distributed import get_task_stream

from permsdask import Draws, estimate, log_perms
from permsdask.stores.reading import chunk_files, stored
from tests.problems import TOY

X = np.random.default_rng(1).random((30_000, 100))


def test_chunks_are_no_tasks_of_dasks(client, tmp_path):
    x = da.from_zarr(zarr.create_array(tmp_path, data=X, chunks=(1500, 100)))
    with get_task_stream(client) as stream:
        result = estimate(x * 0.5 + x / 2, TOY, scheduler=client)
    assert {key_split(task["key"]) for task in stream.data} == {"count-stored"}
    assert result.log_ml == pytest.approx(estimate(X, TOY).log_ml, abs=1e-12)


def test_a_random_source_behind_x_and_t_runs_once():
    runs = collections.Counter()

    def shift(block_id):
        runs[block_id] += 1
        return np.full((6000, 1), 64.0 * runs[block_id])

    shifts = da.map_blocks(shift, chunks=((6000,) * 5, (1,)), meta=X[:0])
    x, t = da.from_array(X, (6000, 100)) + shifts, shifts + TOY.t
    assert estimate(Draws(x, t), TOY).log_ml == pytest.approx(estimate(X, TOY).log_ml)
    assert list(runs.values()) == [1] * 5


@pytest.mark.slow
@pytest.mark.parametrize("form", ["persisted", "shuffled", "a large constant"])
def test_graphs_that_need_the_scheduler(client, form):
    x = da.from_array(X, (30_000, 25))
    if form == "persisted":
        x = client.persist(x.rechunk((6000, 100))) + 0.0
    elif form == "shuffled":
        x = x.rechunk((6000, 100), method="p2p")
    else:
        whole = dask.delayed(X)
        x = da.concatenate(
            [
                da.from_delayed(whole[i : i + 6000], (6000, 100), float)
                for i in range(0, 30_000, 6000)
            ]
        )
    assert estimate(x, TOY, scheduler=client).log_ml == pytest.approx(estimate(X, TOY).log_ml)
    np.testing.assert_array_equal(log_perms(x, TOY).compute(scheduler=client), log_perms(X, TOY))


@pytest.mark.parametrize("opened", [lambda x: x, da.from_zarr, lambda x: da.from_zarr(x) + 0])
def test_a_chunk_of_many_blocks_is_read_once(tmp_path, monkeypatch, opened):
    monkeypatch.setattr(stored, "_MOST_BYTES", 2**20)
    x, reads = zarr.create_array(tmp_path, data=X, chunks=(10_000, 100), compressors=None), []
    expected = estimate(X, TOY).log_ml
    for owner, name in (chunk_files, "read_rows"), (zarr.Array, "__getitem__"):
        read = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, read=read: reads.append(1) or read(*a))
    source = opened(x)
    reads.clear()
    assert estimate(source, TOY, scheduler="sync").log_ml == pytest.approx(expected, abs=1e-12)
    assert len(reads) == 3


def test_a_long_task_holds_one_block_at_a_time():
    x = da.random.default_rng(1).random((200_000, 100), chunks=(5000, 100))
    span = stored.Stored(x / 2 + x / 2, TOY).span(range(0, 200_001, 10_000), is_remote=False)
    tracemalloc.start()
    try:
        assert sum(len(fields["x"]) for _, fields in span.blocks()) == 200_000
        assert tracemalloc.get_traced_memory()[1] < x.nbytes / 4
    finally:
        tracemalloc.stop()
