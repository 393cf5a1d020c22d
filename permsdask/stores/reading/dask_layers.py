"""Find the files behind a Dask array, and whether it still holds their numbers unchanged."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import Any

import dask.array
import dask.base
import dask.threaded
import numpy as np
import zarr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode

from permsdask.stores.reading.encoding import Encoding

# A Dask graph has a layer for each operation, and only a layer's name says what it does. Dask does
# not promise these names, so `_layer_names_are_known` tries them before their absence is trusted.
# The layer "original-NAME" holds the file that the layer "NAME" reads.
_FILE_PREFIX = "original-"
# These layers move values about without changing them.
_MOVE_PREFIXES = ("getitem-", "rechunk-", "concatenate-", "transpose-", "reshape-", "stack-")
# This one only opens a faster way to the same numbers.
_FROM_ZARR_PREFIX = "from-zarr-"


def plain_zarr_array(array: Any) -> Any:
    """Return the Zarr array of which this is just `from_zarr`, or else None."""
    layers = _layers_of(array)
    file_layer = _FILE_PREFIX + array.name
    if not (array.name.startswith(_FROM_ZARR_PREFIX) and len(layers) == 2 and file_layer in layers):
        return None
    source = _constant_in(layers[file_layer][file_layer])
    return source if isinstance(source, zarr.Array) else None


def encoding_behind(array: Any, name: str) -> Encoding:
    """Return the encoding of the files behind an array, if the array only moves their numbers.

    Dask reads a file's numbers without decoding them. If the user has computed anything from them,
    the result is taken as it is.
    """
    files = _files_only_moved(array)
    if not files:
        if not _layer_names_are_known():
            _refuse_encoded_files(array, name)
        return Encoding()
    # Unwritten rows are not sought, since a Dask array is the way to accept fill values.
    encodings = {
        dataclasses.replace(Encoding.of_file(file, name), fill_value=None) for file in files
    }
    if len(encodings) > 1 and any(encoding.is_packed for encoding in encodings):
        raise ValueError(
            f"{name} joins files that are packed in different ways. Open each with xarray, "
            "which unpacks it, and join those."
        )
    marks = tuple(mark for encoding in encodings for mark in encoding.missing_marks)
    return dataclasses.replace(encodings.pop(), missing_marks=marks)


def _files_only_moved(array: Any) -> list[Any]:
    """Return the files that the array reads, or none if it does more than move their numbers."""
    layers = _layers_of(array)
    files = []
    for layer_name, layer in layers.items():
        reads_a_file = f"{_FILE_PREFIX}{layer_name}" in layers
        if layer_name.startswith(_FILE_PREFIX):
            files.append(_constant_in(layer[layer_name]))
        elif not reads_a_file and not layer_name.startswith(_MOVE_PREFIXES):
            return []
    return [file for file in files if file is not None]


class _StandInFile:
    """The least that Dask takes for an array in a file. It is never read."""

    shape = (2, 2)
    ndim = 2
    dtype = np.dtype(float)

    def __getitem__(self, cells: Any) -> Any:
        return np.zeros(self.shape)[cells]


@functools.cache
def _layer_names_are_known() -> bool:
    """Move a stand-in file's numbers in every way, and see whether that is still recognised."""
    file = _StandInFile()
    array = dask.array.from_array(file, chunks=file.shape, name="stand-in")
    array = dask.array.concatenate([array, array[:1]])
    array = array.rechunk((3, 2), method="tasks")
    array = dask.array.stack([array.transpose().reshape(6)])
    return _files_only_moved(array) == [file]


def _refuse_encoded_files(array: Any, name: str) -> None:
    """Raise an error if the graph holds a file whose numbers do not all stand for themselves."""
    for constant in constants_of(array):
        encoding = Encoding.of_file(constant, name)
        if encoding.is_packed or encoding.missing_marks:
            raise ValueError(
                f"{name} comes from a file that may have packed or missing values, and with this "
                "version of Dask, permsdask cannot tell whether they have been decoded. Pass "
                "the file's own array, open it with xarray, or upgrade permsdask."
            )


def _layers_of(array: Any) -> Mapping[str, Any]:
    graph = array.__dask_graph__()
    return graph.layers if isinstance(graph, HighLevelGraph) else {}


def constants_of(array: Any) -> Iterator[Any]:
    """Yield the constants in an array's graph, among which are the files that it reads."""
    for node in dict(array.__dask_graph__()).values():
        constant = _constant_in(node)
        if constant is not None:
            yield constant


def _constant_in(node: Any) -> Any:
    """Return the value of a node that is a constant or a bare array, and None for a task."""
    if isinstance(node, DataNode):
        return node.value
    return node if hasattr(node, "shape") else None
