"""Open a Zarr array or group of draws, of ours or of another program's.

See docs/reference/formats.md.
"""

import os
from typing import Any
from urllib.parse import quote

import zarr

from permsdask.checks.design import doubts_about_store
from permsdask.checks.doubts import Doubt
from permsdask.stores.reading.readers import Reader
from permsdask.stores.reading.zarr_reader import ZarrReader, name_chunks
from permsdask.stores.zarr_nodes import MissingArray, arrays_in, current, member, open_path
from permsdask.support.arrays import Floats
from permsdask.support.remedies import call

FORMAT_VERSION = 1
KIND = "permsdask draws"


def open_zarr(
    source: Any, name: str, whole: bool, levels: Floats | None
) -> tuple[dict[str, Reader], tuple[str, ...]]:
    """Readers for an array or, if `whole`, a group of draws; and the doubts about those."""
    node = open_path(source, name) if isinstance(source, str | os.PathLike) else source
    if isinstance(node, zarr.Array):
        return {name: ZarrReader(current(node, name), name)}, ()
    if whole and node.attrs.get("kind") == KIND:
        texts = node.attrs.get("doubts", ())
        doubts = tuple(map(Doubt, node.attrs.get("doubt_codes", texts), texts))
        return _open_saved(node), doubts + doubts_about_store(node.attrs.get("levels"), levels)
    arrays = {key: member(node, key) for key in ("x", "t", "log_weight") if whole}
    arrays = {key: array for key, array in arrays.items() if isinstance(array, zarr.Array)}
    if "x" not in arrays:
        raise MissingArray(
            f"{name}: {source} is a Zarr group, not an array (its arrays: "
            f"{', '.join(arrays_in(node)) or 'none'}). Give the path of the array itself."
        )
    if isinstance(member(node, "params"), zarr.Group):
        arrays |= {f"params/{key}": array for key, array in arrays_in(node, "params").items()}
    return {key: ZarrReader(arrays[key], key) for key in sorted(arrays, reverse=True)}, ()


def _open_saved(group: Any) -> dict[str, Reader]:
    where, version = group.store_path, group.attrs.get("format_version")
    if version != FORMAT_VERSION:
        raise ValueError(
            f"{where} has format version {version}, and this permsdask reads up to "
            f"{FORMAT_VERSION}. Upgrade permsdask."
        )
    if "unfinished" in group.attrs:
        raise ValueError(
            f"{where} is half-written. Run {call('save_draws')} again as before, and it goes on "
            "where it stopped."
        )
    again = f"Run {call('save_draws', overwrite=True)} again."
    try:
        shapes = {name: tuple(shape) for name, shape in group.attrs["arrays"].items()}
        readers = {
            name: ZarrReader(group[array_path(name)], name, complete=False) for name in shapes
        }
    except (KeyError, ValueError, TypeError) as error:
        raise ValueError(f"{where} is corrupted or half-written: {error}. {again}") from error
    missing = [key for reader in readers.values() for key in reader.missing()]
    if missing:
        raise ValueError(f"{where} is half-written: it is missing {name_chunks(missing)}. {again}")
    if any(reader.shape != shapes[name] for name, reader in readers.items()):
        raise ValueError(f"{where} is corrupted: an array has the wrong shape. {again}")
    return dict(readers)


def array_path(name: str) -> str:
    """A parameter's name may hold anything, so it is quoted to make a file name."""
    folder, slash, rest = name.partition("/")
    return folder + slash + quote(rest, safe="").replace(".", "%2E").replace("__", "%5F_")
