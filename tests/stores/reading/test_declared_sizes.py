"""A few bytes of damaged metadata must not take all the memory."""

import json
import tracemalloc

import pytest

from permsdask import estimate, load, save_draws
from tests.engine import long_job
from tests.problems import SMALL


@pytest.fixture(autouse=True)
def little_memory():
    long_job.run(blocks=1)
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def declare(array, shape, chunks=None):
    metadata = json.loads((array / "zarr.json").read_text()) | {"shape": shape}
    if chunks:
        metadata["chunk_grid"]["configuration"]["chunk_shape"] = chunks
    (array / "zarr.json").write_text(json.dumps(metadata))


@pytest.mark.parametrize(
    ("name", "shape", "chunks", "message"),
    [
        ("x", [10**15, 8], None, "64 TiB in all"),
        ("x", [10**11, 8], None, "the limit is 4,194,304 chunks"),
        ("x", [10**9, 8], None, "lacks the chunks|half-written"),
        ("x", [2000, 8], [10**12, 8], "would not fit in memory"),
        ("params/mean", [2000, 10**9], [1024, 10**9], "128 MiB a draw"),
    ],
)
def test_draws(tmp_path, name, shape, chunks, message):
    save_draws(long_job.model(), SMALL, tmp_path, samples=2000, seed=1)
    declare(tmp_path / name, shape, chunks)
    for source in tmp_path, tmp_path / name:
        with pytest.raises(ValueError, match=message):
            estimate(source, SMALL)


@pytest.mark.parametrize("chunks", [[2**22], [10**9]])
def test_a_saved_result(tmp_path, chunks):
    long_job.run(blocks=1).save(tmp_path / "result")
    (tmp_path / "result/floats/c/0").unlink()
    declare(tmp_path / "result/floats", [10**9], chunks)
    with pytest.raises(ValueError, match="damaged"):
        load(tmp_path / "result")


def test_a_checkpoint(tmp_path):
    expected = long_job.run(blocks=1, checkpoint=tmp_path)
    (tmp_path / "state-1/c/0").write_bytes(b"")
    declare(tmp_path / "state-1", [10**9], [10**9])
    with pytest.warns(UserWarning, match="damaged"):
        assert long_job.run(blocks=1, checkpoint=tmp_path) == expected
