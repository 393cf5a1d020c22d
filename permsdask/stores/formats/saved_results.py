"""The Zarr group of a saved result. See docs/reference/saved-results.md."""

import hashlib
import itertools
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
from permsdask.stores.zarr_files import Files
from permsdask.support.arrays import Array

FORMAT_VERSION = 2
_KIND = "permsdask result"
_ARRAYS = ("record", "floats", "integers")
_CHUNK = 2**22


def save_result(result: Result, path: Any, overwrite: bool) -> None:
    location = locations.writable(path)
    if not locations.is_vacant(location):
        if zarr_nodes.header(location).get("kind") != _KIND:
            raise ValueError(f"{path} exists and is no saved result. Choose another path.")
        if not overwrite:
            raise ValueError(f"{path} holds a result already. To replace it, pass overwrite=True.")
    tree, arrays = result_tree.encode(result)
    arrays["record"] = np.frombuffer(json.dumps(tree, allow_nan=False).encode(), np.uint8)
    header = {"kind": _KIND, "format_version": FORMAT_VERSION, "written_by": __version__}
    header |= {"sha256": _checksum(arrays), "result": result.to_dict()}
    with locations.full_disk_named(str(path), "Free some space, or save the result elsewhere."):
        if locations.is_url(location):  # It has no rename. The checksum shows an unfinished write.
            _write(location, header, arrays)
        else:
            _write_and_rename(Path(location), header, arrays)


def _write(location: str, header: dict[str, Any], arrays: dict[str, Array]) -> None:
    zarr_nodes.put_header(location, header)
    locations.empty(location, but="zarr.json")
    group = zarr.open_group(location, mode="r+", zarr_format=3)
    for name, values in arrays.items():
        group.create_array(name, data=values, chunks=(min(max(len(values), 1), _CHUNK),))


def _write_and_rename(target: Path, header: dict[str, Any], arrays: dict[str, Array]) -> None:
    """So the group is there whole or not at all."""
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=f".{target.name}.", dir=target.parent) as folder:
        draft, old = Path(folder, "new"), Path(folder, "old")
        _write(str(draft), header, arrays)
        try:
            if target.exists():
                target.rename(old)
            draft.rename(target)
        finally:
            if old.exists() and not target.exists():
                old.rename(target)


def load(path: Any) -> Any:
    """The result that `result.save(path)` wrote to a folder or a URL. No stored code runs."""
    source = locations.located(path)
    files, place = locations.file_system(source)
    header = zarr_nodes.header(source)
    if not (header or files.exists(place)):
        raise ValueError(f"{path} does not exist. Check the path.")
    kind, version = header.get("kind"), header.get("format_version")
    if kind != _KIND or not isinstance(version, int):
        uses = {"permsdask draws": "source", "permsdask checkpoint": "checkpoint"}
        remedy = "Write one with result.save(path)."
        if isinstance(kind, str) and kind in uses:
            remedy = f"Its kind is {kind!r}: give it to estimate as the {uses[kind]}."
        raise ValueError(f"{path} is not a saved result. {remedy}")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has the newer format version {version}; this permsdask reads up to "
            f"{FORMAT_VERSION}. Upgrade permsdask to load it."
        )
    damaged = f"{path} is damaged or incomplete. Copy the whole folder again, or save it anew."
    try:
        arrays = {name: _read(f"{source}/{name}") for name in _ARRAYS}
    except Exception as error:  # Damage can raise anything.
        raise ValueError(damaged) from error
    if _checksum(arrays) != header.get("sha256"):
        raise ValueError(damaged)
    try:
        return result_tree.decode(json.loads(arrays["record"].tobytes()), arrays)
    except (ImportError, AttributeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} holds something that this permsdask does not know ({error}). It was written "
            f"by version {header.get('written_by')}: upgrade permsdask to load it."
        ) from error


def _read(location: str) -> Array:
    """Its declared size must be borne out by its files, of which one may be left out as zeros."""
    array = zarr.open_array(location, mode="r", zarr_format=3)
    (chunk,), files = array.shards or array.chunks, Files(array)
    absent = (index for index in range(files.grid[0]) if not files.exists((index,)))
    if chunk > _CHUNK or len(list(itertools.islice(absent, 2))) > 1:
        raise ValueError(f"{location} declares more values than it holds.")
    return np.asarray(array[:])


def _checksum(arrays: dict[str, Array]) -> str:
    hashed = hashlib.sha256()
    for name in _ARRAYS:
        hashed.update(arrays[name].astype(arrays[name].dtype.newbyteorder("<"), copy=False).data)
    return hashed.hexdigest()
