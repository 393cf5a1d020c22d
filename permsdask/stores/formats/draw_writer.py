"""Write a store of draws so that a killed run can go on. See docs/reference/formats.md."""

import contextlib
import math
import shutil
import uuid
from pathlib import Path
from typing import Any

import zarr
from zarr.codecs import Crc32cCodec
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync

from permsdask._version import __version__
from permsdask.stores import locations, zarr_nodes
from permsdask.stores.reading.draw_store import FORMAT_VERSION, KIND, array_path
from permsdask.stores.zarr_files import Files
from permsdask.support.arrays import Params
from permsdask.support.digest import alike
from permsdask.support.remedies import named, option

Recipe = dict[str, tuple[str, ...]]
"""All that the draws depend on but the seed, as a checkpoint would know it."""

_CHECKSUM_BYTES = 4


class PathTaken(FileExistsError, ValueError):
    """Bad input, and also what a caller who handles existing files expects."""


class Destination:
    """Where the draws go. In a folder, a whole store makes way only for another whole one."""

    def __init__(self, path: Any, overwrite: bool) -> None:
        self.location = self._place = locations.writable(path)
        self._shown, self._overwrite = path, overwrite
        is_local = not locations.is_url(self.location)
        if is_local:
            self._recover_from_swap()
        self._header = zarr_nodes.header(self.location)
        if not self._header and locations.is_vacant(self.location):
            return
        if self._header.get("kind") != KIND or "unfinished" not in self._header:
            self._check_replaceable()
            if is_local:
                self._place = str(self._beside("draft"))
                self._header = zarr_nodes.header(self._place)

    def seed_to_resume(self, recipe: Recipe, seed: int | None) -> int | None:
        """That of the unfinished store, if this call is the one that began it."""
        began = self._header.get("unfinished") or {}
        is_same = began.keys() == recipe.keys() and all(
            was[0] == now[0] or (len(was) == len(now) == 3 and alike(was[2], now[2]))
            for was, now in ((began[name], recipe[name]) for name in recipe)
        )
        if is_same and seed in (None, self._header["seed"]):
            return int(self._header["seed"])
        if "unfinished" in self._header and not self._overwrite:
            raise PathTaken(
                f"{self._shown} holds unfinished draws of another model, data, samples or seed. "
                "Repeat the call that began them, choose another path, or pass "
                f"{option('overwrite', True)}."
            )
        return None

    def begin(self, recipe: Recipe, example: Params, rows: int, notes: dict[str, Any]) -> None:
        shapes = {name: [rows, *values.shape[1:]] for name, values in example.items()}
        header = {"kind": KIND, "format_version": FORMAT_VERSION, "written_by": __version__}
        # The root stays throughout, so that whatever a kill leaves is known as ours.
        zarr_nodes.put_header(self._place, header | {"unfinished": {}})
        locations.empty(self._place, but="zarr.json")
        self._header = header | {"id": uuid.uuid4().hex, "arrays": shapes, "unfinished": recipe}
        self._header |= notes
        zarr_nodes.put_header(self._place, self._header)

    def writer(self, chunk_rows: int) -> "DrawWriter":
        return DrawWriter(self._place, self._header, chunk_rows)

    def finish(self) -> None:
        if self._place != self.location:
            Path(self.location).rename(self._beside("replaced"))
            self._recover_from_swap()
        if not locations.is_url(self.location):
            locations.remove_drafts(self.location)
        whole = {key: value for key, value in self._header.items() if key != "unfinished"}
        zarr_nodes.put_header(self.location, whole)

    def give_up(self) -> None:
        if self._place != self.location:
            shutil.rmtree(self._place, ignore_errors=True)

    def _check_replaceable(self) -> None:
        if not self._overwrite:
            raise PathTaken(
                f"{self._shown} already exists. Choose another path, or pass "
                f"{option('overwrite', True)}."
            )
        if self._header.get("kind") != KIND:
            raise PathTaken(
                f"{self._shown} exists and is not a store of draws, so {named('overwrite')} will "
                "not replace it. Choose another path, or delete it yourself."
            )

    def _beside(self, role: str) -> Path:
        target = Path(self.location)
        return target.with_name(f".{target.name or 'root'}.{role}")

    def _recover_from_swap(self) -> None:
        draft, replaced = self._beside("draft"), self._beside("replaced")
        if not Path(self.location).exists() and draft.exists():
            if replaced.exists():
                draft.rename(self.location)
            else:
                shutil.rmtree(draft)
        shutil.rmtree(replaced, ignore_errors=True)


class DrawWriter:
    """Copies of it, on any worker that sees the store, fill it."""

    def __init__(self, place: str, header: dict[str, Any], chunk_rows: int) -> None:
        self._place, self._id = place, str(header["id"]).encode()
        group = zarr.open_group(place, mode="r+", zarr_format=3, use_consolidated=False)
        self._root, self._arrays = group.store_path / "zarr.json", {}
        for name, (rows, *widths) in header["arrays"].items():
            array: Any = group.get(array_path(name))
            if array is None:
                array = group.create_array(
                    array_path(name),
                    shape=(rows, *widths),
                    chunks=(min(chunk_rows, rows), *(max(width, 1) for width in widths)),
                    dtype="float64",
                    fill_value=0.0,
                    compressors=Crc32cCodec(),  # Random doubles hardly compress.
                )
            settings: Any = {"write_empty_chunks": True}
            self._arrays[name] = zarr.Array(
                zarr.AsyncArray(array.metadata, array.store_path, settings)
            )

    def unwritten(self) -> list[int]:
        """The blocks of which some array lacks a whole chunk."""
        files, root = locations.file_system(self._place)
        sizes = {path: info["size"] for path, info in files.find(root, detail=True).items()}
        lacking = set()
        for chunks in map(Files, self._arrays.values()):
            size = 8 * math.prod(chunks.sizes) + _CHECKSUM_BYTES
            indices = chunks.indices()
            lacking |= {i[0] for i in indices if sizes.get(f"{root}/{chunks.key(i)}") != size}
        return sorted(lacking)

    def is_within_reach(self) -> bool:
        with contextlib.suppress(Exception):  # Each protocol fails in its own way.
            root = sync(self._root.get(default_buffer_prototype()))
            return root is not None and self._id in root.to_bytes()
        return False

    def write(self, first_row: int, fields: Params) -> None:
        if fields.keys() != self._arrays.keys():
            raise ValueError("The model must return the same arrays and params from every call.")
        for name, values in fields.items():
            self._arrays[name][first_row : first_row + len(values)] = values
