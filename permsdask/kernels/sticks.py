"""The cell counts of Dirichlet process draws, broken off one level at a time.

A NumPy call for each level would cost more than its numbers when levels are many. So the loop
calls the C functions behind `Generator.beta` and `Generator.binomial`, which NumPy exports for
such use. Numba's copies of them would not do: its Beta differs where both shapes are tiny.
"""

import ctypes
import functools
import importlib
import inspect
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types

from permsdask.kernels.compiling import IN_1D, INTS_OUT, OUT_1D, OUT_2D, kernel
from permsdask.support.arrays import Floats, Ints

# NumPy's Beta cannot take a shape under this, and is at its limit of 0 or 1 there.
LEAST_SHAPE = 1e-300

_ADDRESS, _DOUBLE, _WHOLE = ctypes.c_size_t, ctypes.c_double, ctypes.c_int64
_BETA = ctypes.CFUNCTYPE(_DOUBLE, _ADDRESS, _DOUBLE, _DOUBLE)
_BINOMIAL = ctypes.CFUNCTYPE(_WHOLE, _ADDRESS, _DOUBLE, _WHOLE, _ADDRESS)
# Ample for NumPy's binomial_t, in which it remembers its last set-up.
_MEMO_BYTES = 1024


def fitting_cells(
    rng: np.random.Generator, size: int, masses: Floats, ones_to: Floats, zeros_to: Floats
) -> tuple[Ints, Floats]:
    """Which of `size` draws have w > 0, and how many values of those are at most each level."""
    beyond = np.cumsum(masses[::-1])[::-1].copy()
    rows, at_most = np.arange(size, dtype=np.int64), np.empty((len(masses) - 1, size))
    problem: Any = masses, beyond, ones_to, zeros_to, np.empty(size), rows, at_most
    if samplers := _numpy_samplers():
        source, memo = rng.bit_generator, ctypes.create_string_buffer(_MEMO_BYTES)
        with source.lock:
            state = source.ctypes.bit_generator.value
            kept = _break_off(*samplers, state, ctypes.addressof(memo), *problem)
    else:
        slowly = (lambda _, a, b: rng.beta(a, b)), (lambda _, p, n, __: rng.binomial(n, p))
        kept = inspect.unwrap(_break_off)(*slowly, 0, 0, *problem)
    return rows[:kept], at_most.T[rows[:kept]]


@functools.cache
def _numpy_samplers() -> tuple[Any, Any] | None:
    """None if this build of NumPy hides them."""
    try:
        library = ctypes.CDLL(inspect.getfile(importlib.import_module("numpy.random._generator")))
        return _BETA(("random_beta", library)), _BINOMIAL(("random_binomial", library))
    except (ImportError, OSError, AttributeError, TypeError):
        return None


@kernel(
    *(numba.typeof(_BETA()), numba.typeof(_BINOMIAL()), types.uintp, types.uintp),
    *(IN_1D, IN_1D, IN_1D, IN_1D, OUT_1D, INTS_OUT, OUT_2D),
)
def _break_off(
    beta: Callable[[int, float, float], float],
    binomial: Callable[[int, float, int, int], int],
    state: int,
    memo: int,
    masses: Floats,
    beyond: Floats,
    ones_to: Floats,
    zeros_to: Floats,
    shares: Floats,
    rows: Ints,
    at_most: Floats,
) -> int:
    """Drop a draw from `rows` as soon as its w must be zero, and return how many are left.

    A level takes all its Betas and then all its binomials. A seed's draws depend on that order.
    """
    kept, n = len(rows), int(ones_to[-1] + zeros_to[-1])
    for j in range(len(at_most)):
        a, b, live = masses[j], beyond[j + 1], kept
        for i in range(live):
            shares[i] = beta(state, a, b) if min(a, b) >= LEAST_SHAPE else 1.0 * (a >= b)
        kept = 0
        for i in range(live):
            placed = int(at_most[j - 1, rows[i]]) if j else 0
            placed += binomial(state, shares[i], n - placed, memo)
            at_most[j, rows[i]], rows[kept] = placed, rows[i]
            kept += ones_to[j + 1] <= placed <= ones_to[-1] + zeros_to[j]
    return kept
