"""Find the files behind a Dask array, and whether it still holds their numbers unchanged."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import zarr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, GraphNode

from permsdask.checks.doubts import Doubt
from permsdask.stores.reading.encoding import Encoding, is_instance

# A Dask graph has a layer for each operation, and only a layer's name says what it does. Dask does
# not promise these names, so a name that is not known leads to a refusal, never to a guess.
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


def encoding_behind(array: Any, name: str, files: list[Any]) -> Encoding:
    """Return the encoding of the files behind an array, if the array only moves their numbers.

    Dask reads a file's numbers without decoding them. Unpacking them changes their type, so an
    array of another type is taken as it is. One of a packed file's own type is refused, unless it
    is known to be only moved.
    """
    if moved := _files_only_moved(array):
        files = moved
    else:
        files = [file for file in files if file.dtype == array.dtype]
        if any(Encoding.of_file(file, name).is_packed for file in files):
            raise ValueError(
                f"{name} comes from a file of packed values, and permsdask cannot tell whether "
                "they have been decoded. Pass the file's own array or path, or open it with "
                "xarray, which unpacks it."
            )
    if not files:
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


def files_behind(array: Any) -> list[Any]:
    """Return the arrays in files that the graph holds, as constants or inside its tasks.

    Those inside xarray's wrappers are left out, since it decodes them itself.
    """
    files = {}
    waiting = list(dict(array.__dask_graph__()).values())
    while waiting:
        value = waiting.pop()
        if isinstance(value, DataNode):
            waiting.append(value.value)
        elif isinstance(value, GraphNode):
            waiting.extend(getattr(value, "args", ()))
        elif isinstance(value, tuple | list):
            waiting.extend(value)
        elif isinstance(value, dict):
            waiting.extend(value.values())
        elif is_instance(value, "zarr", "Array") or _is_hdf5_or_netcdf(value):
            files[id(value)] = value
    return list(files.values())


def _is_hdf5_or_netcdf(value: Any) -> bool:
    return type(value).__module__.startswith(("h5py", "h5netcdf", "netCDF4")) and hasattr(
        value, "dtype"
    )


def doubts_about_origin(array: Any, name: str) -> tuple[str, ...]:
    """`persist` keeps the integers of a Zarr array, and drops all that says if they are packed."""
    if array.dtype.kind not in "iu":
        return ()
    for key, node in dict(array.__dask_graph__()).items():
        is_computed = isinstance(_constant_in(node), np.ndarray) or hasattr(node, "client")
        if is_computed and str(key[0]).startswith((_FROM_ZARR_PREFIX, *_MOVE_PREFIXES)):
            text = (
                f"{name} holds integers that were persisted, so permsdask cannot tell whether "
                "their file had packed them. Pass the array before it is persisted; or, if they "
                f"stand for themselves, pass {name}.astype(float)."
            )
            return (Doubt("may be packed", text),)
    return ()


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
