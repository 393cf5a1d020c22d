"""Seeds, and the generators that follow from them."""

import enum
import secrets
from typing import Any

import numpy as np

from permsdask.data import validate


class Stream(enum.IntEnum):
    """The last entry of the key of a generator under `adapt`. Seeded results rest on these."""

    STAGES = 1
    PEAK = 2
    PROPOSAL = 3
    ISLANDS = 4
    WIDTH = 5
    FEW_CURVES = 6
    MANY_CURVES = 7
    SEGMENTS = 8
    NO_CHANGE = 9


def generator(seed: int, *key: int) -> np.random.Generator:
    """Block i has the key (i,). Every other use has a key of three numbers."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def check_seed(seed: Any) -> int | None:
    return None if seed is None else validate.as_whole(seed, "seed", least=0)


def fresh_seed() -> int:
    """Below 2**53, so that it survives JSON."""
    return secrets.randbits(53)
