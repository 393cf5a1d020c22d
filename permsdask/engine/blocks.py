"""How a run's draws are cut into blocks. That depends on the problem, never on the scheduler."""

import bisect
from typing import NamedTuple

_BLOCKS_OF_ONE_SIZE = 32


class Span(NamedTuple):
    """The blocks from `start` to `stop`; with `tail`, only so many rows of the one block."""

    start: int
    stop: int
    tail: int = 0

    @property
    def blocks(self) -> int:
        return self.stop - self.start

    def __str__(self) -> str:
        if self.blocks == 1:
            return f"Block {self.start:,}"
        return f"One of the blocks {self.start:,} to {self.stop - 1:,}"


class Sizes(NamedTuple):
    """Blocks of `rows` draws. If `first` is less they start at that, so that even a short run has
    work for many threads, and then double after every 32."""

    rows: int
    first: int

    def of(self, block: int) -> int:
        doublings = max(block // _BLOCKS_OF_ONE_SIZE - 1, 0)
        return min(self.first << min(doublings, 32), self.rows)

    def rows_in(self, blocks: int) -> int:
        """The draws in the first so many blocks."""
        most_sizes = (self.rows // self.first).bit_length() + 1
        growing = min(blocks // _BLOCKS_OF_ONE_SIZE, most_sizes) * _BLOCKS_OF_ONE_SIZE
        early_sizes = [self.of(block) for block in range(0, growing, _BLOCKS_OF_ONE_SIZE)]
        return _BLOCKS_OF_ONE_SIZE * sum(early_sizes) + (blocks - growing) * self.of(growing)

    def split(self, rows: int) -> tuple[int, int]:
        """So many whole blocks, and rows of the next."""
        blocks = bisect.bisect_right(range(rows // self.first + 1), rows, key=self.rows_in) - 1
        return blocks, rows - self.rows_in(blocks)
