"""The tree in which partials merge.

It is the binary tree over block numbers, so its shape, and with it every bit of the result, is
the same however the blocks are shared out. A task may take any run of blocks and hand back the
subtrees that cover it.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from permsdask.reductions.reduction import Reduction

Merge = Callable[[Any, Any], Any]


class Subtree(NamedTuple):
    blocks: int
    partial: Any


def is_stopping_point(blocks: int) -> bool:
    """Whether a run may stop early after so many blocks: eight times in each doubling."""
    return blocks > 0 and blocks % _stopping_interval(blocks) == 0


def _stopping_interval(blocks: int) -> int:
    return 1 << max(blocks.bit_length() - 4, 0)


def subtrees(start: int, stop: int, leaf: Callable[[int], Any], merge: Merge) -> Iterator[Subtree]:
    """Cover a run of blocks with the largest subtrees that cross no stopping point."""

    def merged(first: int, size: int) -> Any:
        if size == 1:
            return leaf(first)
        half = size // 2
        return merge(merged(first, half), merged(first + half, half))

    while start < stop:
        size = _stopping_interval(start)
        while start % size or start + size > stop:
            size //= 2
        yield Subtree(size, merged(start, size))
        start += size


def joined(start: int, adjacent: Iterable[Subtree], merge: Merge) -> list[Subtree]:
    """The subtrees from block `start` on, with siblings merged unless a run may stop between."""
    stack: list[Subtree] = []
    for size, partial in adjacent:
        while stack and stack[-1].blocks == size and _is_second_sibling(start, size):
            partial = merge(stack.pop().partial, partial)
            start -= size
            size *= 2
        stack.append(Subtree(size, partial))
        start += size
    return stack


def _is_second_sibling(start: int, size: int) -> bool:
    return start % (2 * size) != 0 and not is_stopping_point(start)


@dataclass(frozen=True)
class Tally:
    """All that a run has found so far, and all that a checkpoint stores of it."""

    blocks: int = 0
    stack: tuple[Any, ...] = ()
    """The partials of the finished subtrees: one for each set bit of `blocks`, largest first."""
    bulk: Any = None
    """What `Reduction.split` set apart from them."""
    tail: Any = None
    """The first `tail_rows` of the next block. A longer run replaces them by the whole block."""
    tail_rows: int = 0
    trace: tuple[tuple[int, float, float], ...] = ()
    """(draws, estimate, se) at each stopping point."""

    def push(self, subtree: Subtree, reduction: Reduction[Any]) -> "Tally":
        """With one more subtree, which merges upwards as a carry does in binary addition."""
        partial, bulk = reduction.split(subtree.partial)
        stack = list(self.stack)
        carry = subtree.blocks
        while self.blocks & carry:
            partial = reduction.merge(stack.pop(), partial)
            carry *= 2
        return Tally(
            blocks=self.blocks + subtree.blocks,
            stack=(*stack, partial),
            bulk=_merged(reduction, self.bulk, bulk),
            trace=self.trace,
        )

    def with_tail(self, tail: Any, rows: int) -> "Tally":
        return replace(self, tail=tail, tail_rows=rows)

    def sums(self, reduction: Reduction[Any]) -> Any:
        """The merged partial without its bulk; None before the first draw."""
        return _merged(reduction, *self.stack, self.tail)

    def total(self, reduction: Reduction[Any]) -> Any:
        return _merged(reduction, self.sums(reduction), self.bulk)


def _merged(reduction: Reduction[Any], *partials: Any) -> Any:
    present = [partial for partial in partials if partial is not None]
    return functools.reduce(reduction.merge, present) if present else None
