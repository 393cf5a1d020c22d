"""Blocks and their seeds. Both depend on the problem alone, never on the scheduler."""

import bisect
import secrets
from typing import Any, NamedTuple

import numpy as np

from permsdask.data import validate
from permsdask.data.responses import Responses
from permsdask.models.contract import built_in

_VALUES_IN_BLOCK = 2**19
# A user's simulator may be slow, and nothing can be saved or stopped within a block.
_MOST_ROWS, _MOST_ROWS_OF_USER_CODE = 8192, 1024
_ALIKE = 32


def block_rows(model: object, data: Responses, width: int | None = None) -> int:
    ours = built_in(model)
    most = _MOST_ROWS if ours and not ours.runs_user_code else _MOST_ROWS_OF_USER_CODE
    fitting = max(_VALUES_IN_BLOCK // (width or data.n), 2)
    return min(most, 1 << (fitting.bit_length() - 1))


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


def generator(seed: int, *key: int) -> np.random.Generator:
    """Block i has the key (i,). Every other use has a key of three numbers."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def check_seed(seed: Any) -> int | None:
    return None if seed is None else validate.as_whole(seed, "seed", least=0)


def fresh_seed() -> int:
    """Below 2**53, so that it survives JSON."""
    return secrets.randbits(53)
