"""Write a store of draws so that a killed run can go on. See docs/reference/formats.md.

`Destination.begin` writes a header that is marked as unfinished. Copies of a `DrawWriter` then
write one chunk for each block, in any order, and `Destination.finish` removes the mark.
"""

import shutil
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import zarr
from zarr.codecs import Crc32cCodec

from permsdask._version import __version__
from permsdask.stores import locations, zarr_nodes
from permsdask.stores.formats.checkpoint import is_same_input
from permsdask.stores.reading.draw_store import FORMAT_VERSION, KIND, array_path
from permsdask.stores.reading.limits import bytes_as_floats
from permsdask.stores.zarr_files import CHECKSUM_BYTES, ArrayFiles
from permsdask.support.arrays import Params
from permsdask.support.remedies import named, option

Recipe = dict[str, tuple[str, ...]]
"""Everything but the seed that the draws depend on, in the form of a checkpoint's `Identity`."""


class PathTaken(FileExistsError, ValueError):
    """Something else is at the path. A caller may catch it as bad input or as an existing file."""


class Destination:
    """The place to which draws are saved.

    A finished store in a folder is overwritten only once its successor is whole. Until then the
    new draws go to a hidden draft folder beside it.
    """

    def __init__(self, path: Any, overwrite: bool) -> None:
        self.location = locations.writable(path)
        self._path_as_given = path
        self._overwrite = overwrite
        self._writing_to = self.location
        is_local = not locations.is_url(self.location)
        if is_local:
            self._complete_swap()
        self._header = zarr_nodes.read_header(self.location)
        if not self._header and locations.is_vacant(self.location):
            return
        if self._header.get("kind") == KIND and "unfinished" in self._header:
            return  # `seed_to_resume` decides whether these draws may be continued.
        self._check_replaceable()
        if is_local:
            self._writing_to = str(self._hidden_sibling("draft"))
            self._header = zarr_nodes.read_header(self._writing_to)

    def seed_to_resume(self, recipe: Recipe, seed: int | None) -> int | None:
        """Return the seed of an unfinished store that the same call began, or None to start anew.

        Another call's unfinished store is refused, unless it may be overwritten.
        """
        saved_recipe = self._header.get("unfinished") or {}
        if _is_same_recipe(saved_recipe, recipe) and seed in (None, self._header["seed"]):
            return int(self._header["seed"])
        if "unfinished" in self._header and not self._overwrite:
            raise PathTaken(
                f"{self._path_as_given} holds unfinished draws of another model, data, samples or "
                "seed. Repeat the call that began them, choose another path, or pass "
                f"{option('overwrite', True)}."
            )
        return None

    def begin(self, recipe: Recipe, example: Params, rows: int, notes: dict[str, Any]) -> None:
        """Clear the place, and write the header for `rows` draws with the fields of `example`."""
        signature = {"kind": KIND, "format_version": FORMAT_VERSION, "written_by": __version__}
        # A header is there throughout, so that whatever a kill leaves is known to be ours.
        zarr_nodes.write_header(self._writing_to, signature | {"unfinished": {}})
        locations.remove_contents(self._writing_to, keep="zarr.json")
        self._header = {
            **signature,
            "id": uuid.uuid4().hex,
            "arrays": {name: [rows, *values.shape[1:]] for name, values in example.items()},
            "unfinished": recipe,
            **notes,
        }
        zarr_nodes.write_header(self._writing_to, self._header)

    def writer(self, chunk_rows: int) -> "DrawWriter":
        return DrawWriter(self._writing_to, self._header, chunk_rows)

    def finish(self) -> None:
        """Put the store in its place, and mark it as whole."""
        if self._is_drafting:
            Path(self.location).rename(self._hidden_sibling("replaced"))
            self._complete_swap()
        if not locations.is_url(self.location):
            locations.remove_drafts(self.location)
        finished = {key: value for key, value in self._header.items() if key != "unfinished"}
        zarr_nodes.write_header(self.location, finished)

    def give_up(self) -> None:
        if self._is_drafting:
            shutil.rmtree(self._writing_to, ignore_errors=True)

    @property
    def _is_drafting(self) -> bool:
        return self._writing_to != self.location

    def _check_replaceable(self) -> None:
        if not self._overwrite:
            raise PathTaken(
                f"{self._path_as_given} already exists. Choose another path, or pass "
                f"{option('overwrite', True)}."
            )
        if self._header.get("kind") != KIND:
            raise PathTaken(
                f"{self._path_as_given} exists and is not a store of draws, so "
                f"{named('overwrite')} will not replace it. Choose another path, or delete it "
                "yourself."
            )

    def _hidden_sibling(self, role: str) -> Path:
        target = Path(self.location)
        return target.with_name(f".{target.name or 'root'}.{role}")

    def _complete_swap(self) -> None:
        """Move the draft into place if the old store has been moved aside, and delete the old one.

        The swap takes two renames, so a run may also be killed between them.
        """
        draft = self._hidden_sibling("draft")
        replaced = self._hidden_sibling("replaced")
        if not Path(self.location).exists() and draft.exists():
            if replaced.exists():
                draft.rename(self.location)
            else:
                shutil.rmtree(draft)  # The user has deleted the store that it was to replace.
        shutil.rmtree(replaced, ignore_errors=True)


def _is_same_recipe(saved: Recipe, current: Recipe) -> bool:
    if saved.keys() != current.keys():
        return False
    return all(is_same_input(saved[name], current[name]) for name in current)


class DrawWriter:
    """The arrays of an unfinished store. A copy can fill them on any worker that sees the store."""

    def __init__(self, location: str, header: dict[str, Any], chunk_rows: int) -> None:
        self._location = location
        self._store_id = str(header["id"]).encode()
        group = zarr.open_group(location, mode="r+", zarr_format=3, use_consolidated=False)
        self._header_path = group.store_path / "zarr.json"
        self._arrays = {
            name: _open_or_create(group, array_path(name), shape, chunk_rows)
            for name, shape in header["arrays"].items()
        }

    def unwritten(self) -> list[int]:
        """Return the numbers of the blocks for which some array lacks a whole chunk."""
        file_system, root = locations.file_system(self._location)
        listing = file_system.find(root, detail=True)
        sizes = {path: info["size"] for path, info in listing.items()}
        blocks = set()
        for array in self._arrays.values():
            files = ArrayFiles(array)
            whole_size = bytes_as_floats(files.file_shape) + CHECKSUM_BYTES
            for index in files.indices():
                if sizes.get(f"{root}/{files.key(index)}") != whole_size:
                    blocks.add(index[0])
        return sorted(blocks)

    def is_within_reach(self) -> bool:
        """Say whether this process sees the very store that the client began."""
        try:
            header = zarr_nodes.read_bytes(self._header_path.store, self._header_path.path)
        except Exception:  # Each protocol fails in its own way. The client then does the writing.
            return False
        return header is not None and self._store_id in header

    def write(self, first_row: int, fields: Params) -> None:
        if fields.keys() != self._arrays.keys():
            raise ValueError("The model must return the same arrays and params from every call.")
        for name, values in fields.items():
            self._arrays[name][first_row : first_row + len(values)] = values


def _open_or_create(group: Any, path: str, shape: Sequence[int], chunk_rows: int) -> Any:
    array = group.get(path)
    if array is None:
        rows, *row_shape = shape
        array = group.create_array(
            path,
            shape=tuple(shape),
            chunks=(min(chunk_rows, rows), *(max(length, 1) for length in row_shape)),
            dtype="float64",
            fill_value=0.0,
            compressors=Crc32cCodec(),  # Random doubles hardly compress, so add only a checksum.
        )
    # Even a chunk of zeros is written, so that a missing chunk is always a fault.
    config: Any = {"write_empty_chunks": True}
    return zarr.Array(zarr.AsyncArray(array.metadata, array.store_path, config))
