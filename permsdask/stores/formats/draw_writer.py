"""Write the chunks of a store of draws, one for each block and array, in any order.

A chunk is always written whole, and may lie beyond the rows that its array declares. So a store
that grows stays as it was to a reader, until `declare_rows`.
"""

import contextlib
import math
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec

from permsdask.stores import locations, zarr_nodes
from permsdask.stores.formats.claim import Claim
from permsdask.stores.formats.precision import dtype_of
from permsdask.stores.reading.draw_store import path_in
from permsdask.stores.zarr_files import CHECKSUM_BYTES, ArrayFiles
from permsdask.support.arrays import Params


class DrawWriter:
    """The arrays of a store of `rows` draws. A copy can fill them on any worker that sees it."""

    def __init__(
        self, location: str, header: dict[str, Any], rows: int, size: int, claim: Claim
    ) -> None:
        """`size` is the number of draws in a block."""
        self.rows = rows
        self.size = size
        self.dtype: str = header.get("dtype", "float64")
        self._location = location
        self._store_id = header["id"]
        self._claim = claim
        store = zarr_nodes.store_to_write(location)
        group = zarr.open_group(store, mode="r+", zarr_format=3, use_consolidated=False)
        self._arrays = {}
        for name, shape in header["arrays"].items():
            path = path_in(header, name)
            array: Any = group.get(path)
            if array is None:
                array = group.create_array(
                    path,
                    shape=tuple(shape),
                    chunks=(size, *(max(length, 1) for length in shape[1:])),
                    dtype=dtype_of(name, self.dtype),
                    fill_value=0.0,
                    compressors=Crc32cCodec(),  # Random numbers hardly compress.
                )
            chunk_rows = array.chunks[0]
            self._arrays[name] = zarr_nodes.with_rows(array, chunk_rows * self.blocks_of(rows))

    def blocks_of(self, rows: int) -> int:
        return math.ceil(rows / self.size)

    @property
    def has_short_chunks(self) -> bool:
        """Earlier releases cut the chunks of a store of less than one block to its rows."""
        return bool(self._arrays["x"].chunks[0] < self.size)

    def unwritten(self, blocks: range) -> list[int]:
        """Return those of these blocks for which some array lacks a whole chunk."""
        if not blocks:
            return []
        is_lacking = np.zeros(len(blocks), bool)
        for array in self._arrays.values():
            whole_size = array.dtype.itemsize * math.prod(array.chunks) + CHECKSUM_BYTES
            sizes = ArrayFiles(array).stamps(blocks)[..., 0]
            is_lacking |= (sizes != whole_size).any(axis=1)
        return [blocks[place] for place in np.flatnonzero(is_lacking)]

    def read(self, start: int, stop: int) -> Params:
        return {name: np.asarray(array[start:stop]) for name, array in self._arrays.items()}

    def write(self, first_row: int, fields: Params) -> None:
        """Raise an OSError if this process does not see the store as the client's own."""
        if fields.keys() != self._arrays.keys():
            raise ValueError("The model must return the same arrays and params from every call.")
        self._claim.check()
        for name, values in fields.items():
            array = self._arrays[name]
            chunk_rows = array.chunks[0]
            if len(values) < chunk_rows:
                padding = np.zeros((chunk_rows - len(values), *values.shape[1:]), values.dtype)
                values = np.concatenate((values, padding))
            array[first_row : first_row + chunk_rows] = values
        if not self._claim.is_held():
            self._take_back(first_row // self.size)

    def _take_back(self, block: int) -> None:
        """A block that has landed in another's store must be missed there, and not be read."""
        if zarr_nodes.read_header(self._location).get("id") != self._store_id:
            with contextlib.suppress(OSError):
                self.remove_blocks(range(block, block + 1))
        self._claim.check()

    def remove_blocks(self, blocks: range) -> None:
        for array in self._arrays.values():
            locations.remove(self._location, ArrayFiles(array).keys(blocks))

    def declare_rows(self, rows: int) -> None:
        self._claim.check()
        for array in self._arrays.values():
            # Zarr's `resize` would list every chunk, and take the paths of some for patterns.
            zarr_nodes.with_rows(array, rows).update_attributes({})
