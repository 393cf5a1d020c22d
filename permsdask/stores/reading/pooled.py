"""Several sets of stored draws as one source, with the rows of each after those of the last."""

import bisect
import itertools
import os
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from permsdask.checks.doubts import distinct
from permsdask.data.draws import Draws
from permsdask.data.responses import Responses
from permsdask.stores import locations
from permsdask.stores.reading.encoding import is_instance
from permsdask.stores.reading.stored import Stored, StoredSpan
from permsdask.support.arrays import Ints, Params
from permsdask.support.digest import digest, is_same_input

# Two sources are taken for one if so many of their first draws agree.
_ROWS_COMPARED = 64


def open_stored(
    source: Any,
    data: Responses,
    scheduler: Any = None,
    block_multiple: int = 1,
    width: int | None = None,
) -> Stored:
    """Open one source of stored draws, or a list of them."""
    if not is_several(source):
        return Stored(source, data, scheduler, block_multiple, width)
    members = []
    names = [_name_of(member, place) for place, member in enumerate(source)]
    for name, member in zip(names, source, strict=True):
        try:
            members.append(Stored(member, data, scheduler, block_multiple, width))
        except (ValueError, TypeError) as error:
            error.args = (f"In {name}: {error}",)
            raise
    _check_poolable(members, names)
    return Pooled(members) if len(members) > 1 else members[0]


def is_several(source: Any) -> bool:
    """A list may also be one matrix, whose items are then single draws."""
    return isinstance(source, list | tuple) and bool(source) and _is_a_source(source[0])


def _is_a_source(item: Any) -> bool:
    is_store = isinstance(item, str | os.PathLike | Draws) or is_instance(item, "zarr", "Group")
    return is_store or len(getattr(item, "shape", ())) == 2


def anchored(source: Any) -> Any:
    """Return the source with absolute paths, so that it is found again from any folder."""
    if is_several(source):
        return [anchored(member) for member in source]
    return locations.located(source) if isinstance(source, str | os.PathLike) else source


def _name_of(member: Any, place: int) -> str:
    return os.fspath(member) if isinstance(member, str | os.PathLike) else f"source {place + 1}"


def _check_poolable(members: list[Stored], names: list[str]) -> None:
    # A store that records its seed needs no look at its draws, unless another records none.
    are_all_saved = all(member.header for member in members)
    first_draws = [None if are_all_saved else _first_draws(member) for member in members]
    for one, other in itertools.combinations(range(len(members)), 2):
        a, b = members[one], members[other]
        both = f"{names[one]} and {names[other]}"
        if set(a.seeds) & set(b.seeds) or _begin_alike(first_draws[one], first_draws[other]):
            raise ValueError(
                f"{both} hold the same draws, as stores with one seed do. Pooling them would "
                "count those twice. Leave one out, or write it again with a seed of its own."
            )
        if a.mark and b.mark and not is_same_input(a.mark, b.mark):
            raise ValueError(
                f"{both} were drawn from different models ({a.header['model']} and "
                f"{b.header['model']}). Estimate each by itself, and compare the results."
            )
        if _row_shapes(a) != _row_shapes(b):
            raise ValueError(
                f"{both} have different arrays: {_row_shapes(a)} and {_row_shapes(b)}. Pass "
                "those that they share, as Draws(x, ...) for each."
            )


def _row_shapes(stored: Stored) -> dict[str, tuple[int, ...]]:
    return {name: reader.shape[1:] for name, reader in stored.readers.items()}


def _first_draws(stored: Stored) -> Any:
    if not stored.rows:
        return None
    span = stored.span([0, min(_ROWS_COMPARED, stored.rows)], False, set(stored.readers))
    if span.needs:  # A cluster holds them. The run's own count of copies must do.
        return None
    _, fields = next(span.blocks())
    return np.asarray(fields["x"])


def _begin_alike(one: Any, other: Any) -> bool:
    """Draws that are all the same may agree by chance."""
    if one is None or other is None:
        return False
    rows = min(len(one), len(other))
    return np.array_equal(one[:rows], other[:rows]) and bool((one[:rows] != one[0]).any())


@dataclass
class _PooledSpan(StoredSpan):
    parts: list[tuple[int, StoredSpan]] = field(default_factory=list)
    """Each source's own span, after the number of rows that come before that source."""

    def blocks(self, *inputs: Any) -> Iterator[tuple[int, Params]]:
        remaining = iter(inputs)
        for offset, part in self.parts:
            for first_row, fields in part.blocks(*itertools.islice(remaining, len(part.needs))):
                yield offset + first_row, fields


class Pooled(Stored):
    """No block crosses from one member to the next, so each is read as it would be alone."""

    def __init__(self, members: list[Stored]) -> None:
        first = members[0]
        self._members = members = [member for member in members if member.rows] or [first]
        self._starts = [0, *itertools.accumulate(member.rows for member in members)]
        self.rows = self._starts[-1]
        self.edges = self._joined_edges()
        self.readers = first.readers
        self.row_bytes = first.row_bytes
        self.piece_rows = self.rows
        self.blocks_in_chunk = first.blocks_in_chunk
        self.is_lazy = any(member.is_lazy for member in members)
        self.doubts = distinct(doubt for member in members for doubt in member.doubts)
        self.seeds = tuple(seed for member in members for seed in member.seeds)
        self.mark = next((member.mark for member in members if member.mark), None)
        self.header = {}
        self.may_grow = False

    def _joined_edges(self) -> list[int]:
        edges = [0]
        for start, member in zip(self._starts, self._members, strict=False):
            edges += [start + edge for edge in member.edges[1:]]
        return edges

    @property
    def is_counted_in_place(self) -> bool:
        return all(member.is_counted_in_place for member in self._members)

    def enlarge_later_blocks(self) -> None:
        for member in self._members:
            member.enlarge_later_blocks()
        self.piece_rows = max(member.piece_rows for member in self._members)
        self.edges = self._joined_edges()

    def keep_only(self, names: Collection[str]) -> None:
        super().keep_only(names)
        for member in self._members:
            member.keep_only(names)

    def span(
        self, edges: Sequence[int], is_remote: bool, read_now: Collection[str] = ()
    ) -> StoredSpan:
        span = _PooledSpan(edges=edges, encodings={})
        for place in range(self._place_of(edges[0]), self._place_of(edges[-1] - 1) + 1):
            member = self._members[place]
            start, stop = self._starts[place : place + 2]
            own_edges = [edge - start for edge in edges if start <= edge <= stop]
            part = member.span(own_edges, is_remote, read_now)
            span.parts.append((start, part))
            span.needs += part.needs
            span.graph |= part.graph
            span.nbytes += part.nbytes
            if not member.header:
                span.unrehearsed_starts += (start,)
        return span

    def _place_of(self, row: int) -> int:
        return max(bisect.bisect_right(self._starts[:-1], row) - 1, 0)

    def rows_in_memory(self, rows: Ints) -> Params | None:
        parts = []
        for member, start in zip(self._members, self._starts, strict=False):
            part = member.rows_in_memory(
                rows[(start <= rows) & (rows < start + member.rows)] - start
            )
            if part is None:
                return None
            parts.append(part)
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    @property
    def only_here(self) -> set[str]:
        return {name for member in self._members for name in member.only_here}

    def large_inputs(self) -> dict[Any, Any]:
        return {k: v for member in self._members for k, v in member.large_inputs().items()}

    def identity(self) -> str:
        return digest(*(member.identity() for member in self._members))

    def revision(self) -> str:
        return "".join(member.revision() for member in self._members)

    def damage(self, first_row: int) -> str | None:
        place = self._place_of(first_row)
        found = (member.damage(first_row - self._starts[place]) for member in self._members[place:])
        return next(filter(None, found), None)
