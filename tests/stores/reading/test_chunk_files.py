"""Reading chunk files directly gives what Zarr gives, or leaves the reading to Zarr."""

import numpy as np
import pytest
import zarr
from zarr.codecs import BloscCodec, BytesCodec, Crc32cCodec, TransposeCodec, ZstdCodec

from permsdask.stores.reading.chunk_files import read_rows

X = np.random.default_rng(1).random((25, 4))
KEYS = ["c/1/0", "c/2/0"]


def stored(path, values=X, **options):
    return zarr.create_array(path, data=values, **{"chunks": (10, 4)} | options)


@pytest.mark.parametrize("dtype", ["<f8", ">f8", "f4", "i2", "bool"])
@pytest.mark.parametrize("endian", ["little", "big"])
@pytest.mark.parametrize(
    "compressors", [None, Crc32cCodec(), ZstdCodec(), [ZstdCodec(), Crc32cCodec()]]
)
def test_plain_arrays_are_read_directly(tmp_path, dtype, endian, compressors):
    values = (3 * X).astype(dtype)
    array = stored(tmp_path, values, serializer=BytesCodec(endian=endian), compressors=compressors)
    assert read_rows(array, KEYS, 13, 25).tolist() == values[13:].tolist()
    assert read_rows(array, KEYS[:1], 10, 12).tolist() == values[10:12].tolist()


@pytest.mark.parametrize(
    "options",
    [
        {"chunks": (10, 2)},
        {"chunks": (10, 5)},
        {"shards": (20, 4)},
        {"zarr_format": 2},
        {"compressors": BloscCodec()},
        {"filters": TransposeCodec(order=(1, 0))},
    ],
)
def test_other_arrays_are_left_to_zarr(tmp_path, options):
    assert read_rows(stored(tmp_path, **options), KEYS[:1], 10, 12) is None


@pytest.mark.parametrize("compressors", [None, ZstdCodec(), Crc32cCodec()])
def test_a_cut_chunk_is_left_to_zarr(tmp_path, compressors):
    array, chunk = stored(tmp_path, compressors=compressors), tmp_path / KEYS[0]
    chunk.write_bytes(chunk.read_bytes()[:-8])
    assert read_rows(array, KEYS, 10, 25) is None


@pytest.mark.parametrize("key", KEYS)
def test_a_flipped_bit_or_a_longer_chunk_is_left_to_zarr(tmp_path, key):
    array, chunk = stored(tmp_path, compressors=Crc32cCodec()), tmp_path / key
    whole = chunk.read_bytes()
    for damaged in (bytes([whole[0] ^ 1]) + whole[1:], whole + b"\0"):
        chunk.write_bytes(damaged)
        assert read_rows(array, KEYS, 10, 25) is None
