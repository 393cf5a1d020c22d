"""Blocks and their seeds. Both depend on the problem alone, never on the scheduler."""

import bisect
from typing import NamedTuple

_ALIKE = 32


class Sizes(NamedTuple):
    """Blocks of `rows` draws. If `first` is less they start at that, so that even a short run has
    work for many threads, and then double after every 32."""

    rows: int
    first: int

    def of(self, block: int) -> int:
        return min(self.first << min(max(block // _ALIKE - 1, 0), 32), self.rows)

    def rows_in(self, blocks: int) -> int:
        growing = min(blocks // _ALIKE, (self.rows // self.first).bit_length() + 1) * _ALIKE
        early = sum(_ALIKE * self.of(block) for block in range(0, growing, _ALIKE))
        return early + (blocks - growing) * self.of(growing)

    def split(self, rows: int) -> tuple[int, int]:
        """So many whole blocks, and rows of the next."""
        blocks = bisect.bisect_right(range(rows // self.first + 1), rows, key=self.rows_in) - 1
        return blocks, rows - self.rows_in(blocks)
