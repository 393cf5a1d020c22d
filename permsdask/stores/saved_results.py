"""The Zarr group of a saved result. See docs/saved-results.md."""

import hashlib
import json
import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from permsdask._version import __version__
from permsdask.results.result import Result
from permsdask.stores import result_tree
from permsdask.support.arrays import Array

FORMAT_VERSION = 2
_KIND = "permsdask result"
_ARRAYS = ("record", "floats", "integers")
_CHUNK = 2**22


def save_result(result: Result, path: Any, overwrite: bool) -> None:
    """The group is written beside its place and renamed, so it is there whole or not at all."""
    target = _local(path).resolve()
    if target.exists() and not (target.is_dir() and not any(target.iterdir())):
        if _header(target).get("kind") != _KIND:
            raise ValueError(f"{path} exists and is no saved result. Choose another path.")
        if not overwrite:
            raise ValueError(f"{path} holds a result already. To replace it, pass overwrite=True.")
    tree, arrays = result_tree.encode(result)
    arrays["record"] = np.frombuffer(json.dumps(tree, allow_nan=False).encode(), np.uint8)
    header = {"kind": _KIND, "format_version": FORMAT_VERSION, "written_by": __version__}
    header |= {"sha256": _checksum(arrays), "result": result.to_dict()}
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=f".{target.name}.", dir=target.parent) as folder:
        draft, old = Path(folder, "new"), Path(folder, "old")
        group = zarr.create_group(draft, attributes=header, zarr_format=3)
        for name, values in arrays.items():
            group.create_array(name, data=values, chunks=(min(max(len(values), 1), _CHUNK),))
        try:
            if target.exists():
                target.rename(old)
            draft.rename(target)
        finally:
            if old.exists() and not target.exists():
                old.rename(target)


def load(path: Any) -> Any:
    """The result that `result.save(path)` wrote, with its posterior. No stored code runs."""
    source = _local(path)
    if not source.exists():
        raise ValueError(f"{path} does not exist. Check the path.")
    header = _header(source)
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
        arrays = {name: np.asarray(zarr.open_array(source / name, mode="r")[:]) for name in _ARRAYS}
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


def _local(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or "://" in os.fspath(path) or not os.fspath(path):
        raise TypeError(f"path must be that of a local folder, not {path!r}.")
    return Path(path).expanduser()


def _header(path: Path) -> dict[str, Any]:
    try:
        return zarr.open_group(path, mode="r", zarr_format=3).attrs.asdict()
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _checksum(arrays: dict[str, Array]) -> str:
    hashed = hashlib.sha256()
    for name in _ARRAYS:
        hashed.update(arrays[name].astype(arrays[name].dtype.newbyteorder("<"), copy=False).data)
    return hashed.hexdigest()
