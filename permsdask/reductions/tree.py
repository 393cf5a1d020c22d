"""The tree in which partials merge.

It is the binary tree over block numbers, so its shape, and with it every bit of the result, is
the same however the blocks are shared out. A task may take any run of blocks and hand back the
subtrees that cover it.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self


class Mergeable(Protocol):
    @property
    def draws(self) -> int: ...
    @property
    def floor(self) -> float: ...
    def merge(self, later: Any) -> Self: ...
    def split(self) -> tuple[Self, Any]: ...


Piece = tuple[int, Mergeable]
"""A subtree: its number of blocks and its partial."""


def _mark_spacing(blocks: int) -> int:
    return 1 << max(blocks.bit_length() - 4, 0)


def is_mark(blocks: int) -> bool:
    """Marks are where a run may stop early: eight to each doubling of the number of blocks."""
    return blocks > 0 and blocks % _mark_spacing(blocks) == 0


def subtrees(start: int, stop: int, leaf: Callable[[int], Mergeable]) -> Iterator[Piece]:
    """Cover a run of blocks with the largest subtrees that cross no mark."""

    def merged(first: int, size: int) -> Mergeable:
        half = size // 2
        return merged(first, half).merge(merged(first + half, half)) if half else leaf(first)

    while start < stop:
        size = _mark_spacing(start)
        while start % size or start + size > stop:
            size //= 2
        yield size, merged(start, size)
        start += size


def joined(start: int, pieces: Iterable[Piece]) -> list[Piece]:
    """Adjacent subtrees from block `start` on, with siblings merged unless a mark parts them."""
    stack: list[Piece] = []
    for size, partial in pieces:
        while stack and stack[-1][0] == size and start % (2 * size) and not is_mark(start):
            start, size, partial = start - size, 2 * size, stack.pop()[1].merge(partial)
        stack.append((size, partial))
        start += size
    return stack


@dataclass(frozen=True)
class Tally:
    """All that a run has found so far, and all that a checkpoint stores of it."""

    blocks: int = 0
    stack: tuple[Mergeable, ...] = ()
    """The finished subtrees: one for each set bit of `blocks`, largest first."""
    bulk: Mergeable | None = None
    """What merges exactly in any order, and so is kept once instead of in every subtree."""
    tail: Mergeable | None = None
    """The first `tail_rows` of the next block. A longer run replaces them by the whole block."""
    tail_rows: int = 0
    trace: tuple[tuple[int, float, float], ...] = ()
    """(draws, estimate, se) at each mark."""

    def push(self, size: int, partial: Mergeable) -> "Tally":
        partial, bulk = partial.split()
        stack, carry = list(self.stack), size
        while self.blocks & carry:
            partial, carry = stack.pop().merge(partial), 2 * carry
        bulk = _merged(self.bulk, bulk)
        return Tally(self.blocks + size, (*stack, partial), bulk, trace=self.trace)

    def with_tail(self, tail: Mergeable | None, rows: int) -> "Tally":
        return replace(self, tail=tail, tail_rows=rows)

    def sums(self) -> Any:
        """The merged partial without its bulk; None before the first draw."""
        return _merged(*self.stack, self.tail)

    def total(self) -> Any:
        return _merged(self.sums(), self.bulk)


def _merged(*partials: Mergeable | None) -> Mergeable | None:
    present = [partial for partial in partials if partial is not None]
    return functools.reduce(lambda a, b: a.merge(b), present) if present else None
