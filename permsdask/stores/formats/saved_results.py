"""Save a result as a Zarr group, and load it again. See docs/reference/saved-results.md.

The group has three flat arrays. `record` holds the JSON that `result_tree.py` makes of the result,
and `floats` and `integers` hold the numbers to which that JSON points.
"""

import hashlib
import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from permsdask._version import __version__
from permsdask.results.result import Result
from permsdask.stores import locations, zarr_nodes
from permsdask.stores.formats import result_tree
from permsdask.stores.zarr_files import ArrayFiles
from permsdask.support.arrays import Array

FORMAT_VERSION = 3
_KIND = "permsdask result"
_ARRAY_NAMES = ("record", "floats", "integers")

# Longer chunks make fewer files, and let damaged metadata claim more memory. Loading refuses any
# longer chunk, so this is part of the format.
_MOST_VALUES_PER_CHUNK = 2**22

# For the library's other kinds of store, this is the argument of `estimate` that takes each.
_ARGUMENT_FOR_KIND = {"permsdask draws": "source", "permsdask checkpoint": "checkpoint"}


def save_result(result: Result, path: Any, overwrite: bool) -> None:
    """Write a result to a folder or a URL. Nothing but another result is ever overwritten."""
    location = locations.writable(path)
    if not locations.is_vacant(location):
        if zarr_nodes.read_header(location).get("kind") != _KIND:
            raise ValueError(f"{path} exists and is no saved result. Choose another path.")
        if not overwrite:
            raise ValueError(f"{path} holds a result already. To replace it, pass overwrite=True.")
    tree, arrays = result_tree.encode(result)
    arrays["record"] = np.frombuffer(json.dumps(tree, allow_nan=False).encode(), np.uint8)
    header = {
        "kind": _KIND,
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "sha256": _checksum(arrays),
        "result": result.to_dict(),
    }
    with locations.full_disk_named(str(path), "Free some space, or save the result elsewhere."):
        if locations.is_url(location):
            # Nothing can be renamed there, but the checksum exposes an unfinished write.
            _write(location, header, arrays)
        else:
            _write_and_rename(Path(location), header, arrays)


def _write(location: str, header: dict[str, Any], arrays: dict[str, Array]) -> None:
    zarr_nodes.write_header(location, header)
    locations.remove_contents(location, keep="zarr.json")
    group = zarr.open_group(zarr_nodes.store_to_write(location), mode="r+", zarr_format=3)
    for name, values in arrays.items():
        chunk_length = min(max(len(values), 1), _MOST_VALUES_PER_CHUNK)
        # Zarr would delete a chunk of zeros, and take its path for a pattern.
        config: Any = {"write_empty_chunks": True}
        group.create_array(name, data=values, chunks=(chunk_length,), config=config)


def _write_and_rename(target: Path, header: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Write the group beside its place and then move it there, so that it is never half there."""
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=f".{target.name}.", dir=target.parent) as folder:
        draft = Path(folder, "new")
        replaced = Path(folder, "old")
        _write(str(draft), header, arrays)
        try:
            if target.exists():
                locations.patiently(target.rename, replaced)
            locations.patiently(draft.rename, target)
        finally:
            if replaced.exists() and not target.exists():
                locations.patiently(replaced.rename, target)


def load(path: Any) -> Any:
    """Return what `result.save(path)` wrote to a folder or a URL. No stored code runs."""
    location = locations.located(path)
    header = _checked_header(location, path)
    arrays = _checked_arrays(location, header, path)
    try:
        return result_tree.decode(json.loads(arrays["record"].tobytes()), arrays)
    except (ImportError, AttributeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} holds something that this permsdask does not know ({error}). It was written "
            f"by version {header.get('written_by')}: upgrade permsdask to load it."
        ) from error


def _checked_header(location: str, path: Any) -> dict[str, Any]:
    file_system, place = locations.file_system(location)
    header = zarr_nodes.read_header(location)
    if not (header or file_system.exists(place)):
        raise ValueError(f"{path} does not exist. Check the path.")
    kind = header.get("kind")
    version = header.get("format_version")
    if kind != _KIND or not isinstance(version, int):
        remedy = "Write one with result.save(path)."
        if isinstance(kind, str) and kind in _ARGUMENT_FOR_KIND:
            remedy = f"Its kind is {kind!r}: give it to estimate as the {_ARGUMENT_FOR_KIND[kind]}."
        raise ValueError(f"{path} is not a saved result. {remedy}")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has the newer format version {version}; this permsdask reads up to "
            f"{FORMAT_VERSION}. Upgrade permsdask to load it."
        )
    return header


def _checked_arrays(location: str, header: dict[str, Any], path: Any) -> dict[str, Array]:
    damaged = f"{path} is damaged or incomplete. Copy the whole folder again, or save it anew."
    try:
        arrays = {name: _read_array(f"{location}/{name}") for name in _ARRAY_NAMES}
    except Exception as error:  # Damage can raise anything.
        raise ValueError(damaged) from error
    if _checksum(arrays) != header.get("sha256"):
        raise ValueError(damaged)
    return arrays


def _read_array(location: str) -> Array:
    """Read an array, but first check that its files bear out the size that it declares."""
    array = zarr.open_array(location, mode="r", zarr_format=3)
    files = ArrayFiles(array)
    (chunk_length,) = files.file_shape
    if chunk_length > _MOST_VALUES_PER_CHUNK or _lacks_several_files(files):
        raise ValueError(f"{location} declares more values than it holds.")
    return np.asarray(array[:])


def _lacks_several_files(files: ArrayFiles) -> bool:
    """Say whether two files are missing. One may be, since Zarr leaves out a chunk of zeros."""
    missing = 0
    # `files.indices()` would list them all first, and damaged metadata may declare billions.
    for number in range(files.grid_shape[0]):
        if not files.exists((number,)):
            missing += 1
            if missing > 1:
                return True
    return False


def _checksum(arrays: dict[str, Array]) -> str:
    hashed = hashlib.sha256()
    for name in _ARRAY_NAMES:
        little_endian = arrays[name].dtype.newbyteorder("<")
        hashed.update(arrays[name].astype(little_endian, copy=False).data)
    return hashed.hexdigest()
