"""The Zarr group of saved draws: opening, creating and filling it. See docs/formats.md."""

import os
import uuid
from pathlib import Path
from typing import Any
from urllib.parse import quote

import zarr
from zarr.codecs import Crc32cCodec

from permsdask._version import __version__
from permsdask.checks.doubts import Doubt
from permsdask.stores.readers import Reader
from permsdask.stores.zarr_nodes import MissingArray, arrays_in, current, member, open_path
from permsdask.stores.zarr_reader import ZarrReader, name_chunks
from permsdask.support.arrays import Params
from permsdask.support.remedies import call

FORMAT_VERSION = 1
_KIND = "permsdask draws"


def open_zarr(source: Any, name: str, whole: bool) -> tuple[dict[str, Reader], tuple[str, ...]]:
    """Readers for an array or, if `whole`, a group of draws; and the doubts saved with them."""
    node = open_path(source, name) if isinstance(source, str | os.PathLike) else source
    if isinstance(node, zarr.Array):
        return {name: ZarrReader(current(node, name), name)}, ()
    if whole and node.attrs.get("kind") == _KIND:
        texts = node.attrs.get("doubts", ())
        return _open_saved(node), tuple(map(Doubt, node.attrs.get("doubt_codes", texts), texts))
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
    again = f"Run {call('save_draws', overwrite=True)} again."
    try:
        shapes = {name: tuple(shape) for name, shape in group.attrs["arrays"].items()}
        readers = {name: ZarrReader(group[_path(name)], name, complete=False) for name in shapes}
    except (KeyError, ValueError, TypeError) as error:
        raise ValueError(f"{where} is corrupted or half-written: {error}. {again}") from error
    missing = [key for reader in readers.values() for key in reader.missing()]
    if missing:
        raise ValueError(f"{where} is half-written: it is missing {name_chunks(missing)}. {again}")
    if any(reader.shape != shapes[name] for name, reader in readers.items()):
        raise ValueError(f"{where} is corrupted: an array has the wrong shape. {again}")
    return dict(readers)


def is_draw_store(path: Path) -> bool:
    try:
        return zarr.open_group(path, mode="r").attrs.get("kind") == _KIND
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _path(name: str) -> str:
    """A parameter's name may hold anything, so it is quoted to make a file name."""
    folder, slash, rest = name.partition("/")
    return folder + slash + quote(rest, safe="").replace(".", "%2E").replace("__", "%5F_")


class DrawWriter:
    """Creates an empty store. Copies of it, on any worker that sees the store, fill it."""

    def __init__(
        self, path: Path, example: Params, rows: int, chunk_rows: int, notes: dict[str, Any]
    ) -> None:
        self._root, self._id = path / "zarr.json", uuid.uuid4().hex
        shapes = {name: [rows, *values.shape[1:]] for name, values in example.items()}
        header = {"kind": _KIND, "format_version": FORMAT_VERSION, "written_by": __version__}
        group = zarr.create_group(
            path, attributes=header | {"id": self._id, "arrays": shapes} | notes
        )
        self._arrays = {
            name: group.create_array(
                _path(name),
                shape=tuple(shape),
                chunks=(min(chunk_rows, rows), *(max(length, 1) for length in shape[1:])),
                dtype="float64",
                fill_value=0.0,
                compressors=Crc32cCodec(),  # Random doubles hardly compress.
                config={"write_empty_chunks": True},
            )
            for name, shape in shapes.items()
        }

    def is_within_reach(self) -> bool:
        try:
            return self._id in self._root.read_text(encoding="utf-8")
        except OSError:
            return False

    def write(self, first_row: int, fields: Params) -> None:
        if fields.keys() != self._arrays.keys():
            raise ValueError("The model must return the same arrays and params from every call.")
        for name, values in fields.items():
            self._arrays[name][first_row : first_row + len(values)] = values
