"""Seeds, and the generators that follow from them."""

import secrets
from typing import Any

import numpy as np

from permsdask.data import validate


def generator(seed: int, *key: int) -> np.random.Generator:
    """Block i has the key (i,). Every other use has a key of three numbers."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def check_seed(seed: Any) -> int | None:
    return None if seed is None else validate.as_whole(seed, "seed", least=0)


def fresh_seed() -> int:
    """Below 2**53, so that it survives JSON."""
    return secrets.randbits(53)
