"""Blocks and their seeds. Both depend on the problem alone, never on the scheduler."""

import secrets
from typing import Any

import numpy as np

from permsdask.data import validate
from permsdask.data.responses import Responses
from permsdask.models.contract import built_in

_VALUES_IN_BLOCK = 2**19
# A user's simulator may be slow, and nothing can be saved or stopped within a block.
_MOST_ROWS, _MOST_ROWS_OF_USER_CODE = 8192, 1024


def block_rows(model: object, data: Responses) -> int:
    ours = built_in(model)
    most = _MOST_ROWS if ours and not ours.runs_user_code else _MOST_ROWS_OF_USER_CODE
    fitting = max(_VALUES_IN_BLOCK // data.n, 2)
    return min(most, 1 << (fitting.bit_length() - 1))


def generator(seed: int, *key: int) -> np.random.Generator:
    """Block i has the key (i,). Every other use has a key of three numbers."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def check_seed(seed: Any) -> int | None:
    return None if seed is None else validate.as_whole(seed, "seed", least=0)


def fresh_seed() -> int:
    """Below 2**53, so that it survives JSON."""
    return secrets.randbits(53)
