"""The place and the header of a store of draws, which a killed run can go on with.

The header says what may be read. A new store's is marked `unfinished` until every chunk is written.
A store that grows is marked `extending`, and its header gives the old number of rows until then.
See docs/reference/formats.md.
"""

import contextlib
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from permsdask._version import __version__
from permsdask.stores import locations, zarr_nodes
from permsdask.stores.formats.claim import Claim, PathTaken
from permsdask.stores.formats.draw_writer import DrawWriter
from permsdask.stores.reading.draw_store import FORMAT_VERSION, KIND, check_version, safe_paths
from permsdask.support.arrays import Params
from permsdask.support.digest import is_same_input
from permsdask.support.remedies import named, option

Recipe = dict[str, tuple[str, ...]]
"""Everything but the seed that the draws depend on, in the form of a checkpoint's `Identity`."""

_SIGNATURE = {"kind": KIND, "format_version": FORMAT_VERSION, "written_by": __version__}


class Destination:
    """The place to which draws are saved. Nothing is written to it outside `claimed`.

    A finished store in a folder is overwritten only once its successor is whole. Until then the
    new draws go to a hidden draft folder beside it.
    """

    def __init__(self, path: Any, overwrite: bool, extend: bool) -> None:
        if overwrite and extend:
            raise ValueError(
                f"{named('overwrite')} replaces a store and {named('extend')} adds to it. "
                "Give only one of them."
            )
        self.location = locations.writable(path)
        self._path_as_given = path
        self._overwrite = overwrite
        self._extend = extend
        self._claim = Claim(self.location)
        self._is_local = not locations.is_url(self.location)
        if self._is_local:
            self._complete_swap()
        self._look()

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        try:
            self._claim.acquire()
            self._look()  # Another writer may have finished meanwhile.
            yield
        finally:
            with contextlib.suppress(OSError):  # A claim that is left does no harm.
                self._claim.release()

    def _look(self) -> None:
        """Read the header, and refuse a place that this call may not write."""
        self._writing_to = self.location
        self.header = zarr_nodes.read_header(self.location)
        if not self.header and locations.is_vacant(self.location):
            return
        if self.header.get("kind") != KIND and (self._overwrite or self._extend):
            raise PathTaken(
                f"{self._path_as_given} exists and is not a store of draws, so it is left as it "
                "is. Choose another path, or delete it yourself."
            )
        if self._extend:
            check_version(self.header, self._path_as_given)
        if self.header.get("kind") == KIND and (self._extend or "unfinished" in self.header):
            return
        if not self._overwrite:
            raise PathTaken(
                f"{self._path_as_given} already exists. Choose another path, or pass "
                f"{option('overwrite', True)} to replace it or {option('extend', True)} to add "
                "draws to it."
            )
        self._turn_to_draft()

    def _turn_to_draft(self) -> None:
        if self._is_local:
            self._writing_to = str(self._hidden_sibling("draft"))
            self.header = zarr_nodes.read_header(self._writing_to)

    @property
    def rows_to_extend(self) -> int:
        """The rows of the finished store that this call adds to, or 0 if there is none."""
        is_finished = bool(self.header) and "unfinished" not in self.header
        return int(self.header["arrays"]["x"][0]) if self._extend and is_finished else 0

    def seed_to_resume(self, recipe: Recipe, seed: int | None) -> int | None:
        """Return the seed of an unfinished store that the same call began, or None to start anew.

        Another call's unfinished store is refused, unless it may be overwritten.
        """
        saved = self.header.get("unfinished")
        if not saved:  # At most, the place was being cleared.
            return None
        is_same = saved.keys() == recipe.keys() and all(
            is_same_input(saved[name], recipe[name]) for name in recipe
        )
        if is_same and seed in (None, self.header["seed"]):
            return int(self.header["seed"])
        if not self._overwrite:
            raise PathTaken(
                f"{self._path_as_given} holds unfinished draws of another model, data, samples or "
                "seed. Repeat the call that began them, choose another path, or pass "
                f"{option('overwrite', True)}."
            )
        return None

    def begin(self, recipe: Recipe, example: Params, rows: int, notes: dict[str, Any]) -> None:
        """Clear the place, and write the header for `rows` draws with the fields of `example`."""
        if self.rows_to_extend:
            self._turn_to_draft()
        # A header is there throughout, so that whatever a kill leaves is known to be ours.
        self._write_header(_SIGNATURE | {"unfinished": {}})
        locations.remove_contents(self._writing_to, keep="zarr.json")
        self._write_header(
            {
                **_SIGNATURE,
                "id": uuid.uuid4().hex,
                "arrays": {name: [rows, *values.shape[1:]] for name, values in example.items()},
                "paths": safe_paths(example),
                "unfinished": recipe,
                **notes,
            }
        )

    def begin_extension(self, writer: DrawWriter) -> list[int]:
        """Mark the store as growing to the writer's rows, and return the blocks that it lacks."""
        old_rows = self.rows_to_extend
        earlier_goal = self.header.get("extending")
        if earlier_goal not in (None, writer.rows):
            # A last chunk is padded with zeros, which another goal would take for draws.
            writer.declare_rows(old_rows)
            first = max(min(earlier_goal, writer.rows) // writer.size, writer.blocks_of(old_rows))
            writer.remove_blocks(range(first, writer.blocks_of(earlier_goal)))
        self._write_header(self.header | {"extending": writer.rows})
        new_blocks = range(writer.blocks_of(old_rows), writer.blocks_of(writer.rows))
        has_work = earlier_goal is not None or writer.rows > old_rows
        part_block = [old_rows // writer.size] if old_rows % writer.size and has_work else []
        return [*part_block, *(writer.unwritten(new_blocks) if earlier_goal else new_blocks)]

    def writer(self, rows: int, block_rows: int) -> DrawWriter:
        self._claim.check()
        return DrawWriter(self._writing_to, self.header, rows, block_rows, self._claim)

    def finish(self, writer: DrawWriter, notes: dict[str, Any]) -> None:
        """Put the store in its place, and mark it as whole. An older one gains `notes`."""
        writer.declare_rows(writer.rows)
        if self._is_drafting:
            self._claim.copy_to(self._writing_to)
            locations.patiently(Path(self.location).rename, self._hidden_sibling("replaced"))
            self._complete_swap()
            self._writing_to = self.location
        if self._is_local:
            locations.remove_drafts(self.location)
        header: dict[str, Any] = {"paths": {}} | notes | self.header | _SIGNATURE
        header.pop("unfinished", None)
        header.pop("extending", None)
        shapes = header["arrays"].items()
        header["arrays"] = {name: [writer.rows, *shape[1:]] for name, shape in shapes}
        self._write_header(header)

    def give_up(self) -> None:
        if self._is_drafting and self._claim.is_held():
            shutil.rmtree(self._writing_to, ignore_errors=True)

    def _write_header(self, header: dict[str, Any]) -> None:
        self._claim.check()
        zarr_nodes.write_header(self._writing_to, header)
        self.header = header

    @property
    def _is_drafting(self) -> bool:
        return self._writing_to != self.location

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
                locations.patiently(draft.rename, self.location)
            else:
                shutil.rmtree(draft)  # The user has deleted the store that it was to replace.
        shutil.rmtree(replaced, ignore_errors=True)
