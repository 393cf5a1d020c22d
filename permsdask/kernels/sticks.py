"""The cell counts of Dirichlet process draws, broken off one level at a time.

A NumPy call for each level would cost more than its numbers when levels are many. So the loop
calls the C functions behind `Generator.beta` and `Generator.binomial`. NumPy documents them, but
the module that exports them is private. Where they are missing or give other numbers, the same
loop runs in Python on the methods themselves.

Numba's own `Generator` would not do. Where both shapes are tiny its Beta takes other numbers, and
its time grows as one over the shapes. It also needs Numba's runtime, which adds a fifth of a
second to every process, and it takes several times as long to compile.
"""

import ctypes
import functools
import importlib
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from permsdask.kernels.compiling import IN_1D, INTS_OUT, OUT_1D, OUT_2D, kernel
from permsdask.support.arrays import Floats, Ints

# NumPy's Beta cannot take a shape under this, and is at its limit of 0 or 1 there.
LEAST_SHAPE = 1e-300

_ADDRESS = ctypes.c_size_t
_BETA = ctypes.CFUNCTYPE(ctypes.c_double, _ADDRESS, ctypes.c_double, ctypes.c_double)
_BINOMIAL = ctypes.CFUNCTYPE(ctypes.c_int64, _ADDRESS, ctypes.c_double, ctypes.c_int64, _ADDRESS)
# Ample for NumPy's binomial_t, in which it remembers its last set-up.
_MEMO_BYTES = 1024


class _Samplers(NamedTuple):
    """With C's arguments: `state` is the address of a bitgen_t, and `memo` of a binomial_t."""

    beta: Callable[[int, float, float], float]
    binomial: Callable[[int, float, int, int], int]


def fitting_cells(
    rng: np.random.Generator, size: int, masses: Floats, ones_to: Floats, zeros_to: Floats
) -> tuple[Ints, Floats]:
    """Which of `size` draws have w > 0, and how many values of those are at most each level."""
    beyond = np.cumsum(masses[::-1])[::-1].copy()
    shares = np.empty(size)
    rows = np.arange(size, dtype=np.int64)
    at_most = np.empty((len(masses) - 1, size))
    arrays: Any = masses, beyond, ones_to, zeros_to, shares, rows, at_most
    if samplers := _c_samplers():
        memo = ctypes.create_string_buffer(_MEMO_BYTES)
        with rng.bit_generator.lock:
            kept = _break_off(*samplers, _state_of(rng), ctypes.addressof(memo), *arrays)
    else:
        kept = inspect.unwrap(_break_off)(*_python_samplers(rng), 0, 0, *arrays)
    return rows[:kept], at_most.T[rows[:kept]]


def _state_of(rng: np.random.Generator) -> int:
    return int(rng.bit_generator.ctypes.bit_generator.value)


def _python_samplers(rng: np.random.Generator) -> _Samplers:
    return _Samplers(
        beta=lambda state, a, b: rng.beta(a, b),
        binomial=lambda state, p, n, memo: rng.binomial(n, p),
    )


@functools.cache
def _c_samplers() -> _Samplers | None:
    """None if this build of NumPy hides them, or if its methods no longer call them."""
    try:
        module = importlib.import_module("numpy.random._generator")
        library = ctypes.CDLL(inspect.getfile(module))
        samplers = _Samplers(
            beta=_BETA(("random_beta", library)),
            binomial=_BINOMIAL(("random_binomial", library)),
        )
    except (ImportError, OSError, AttributeError, TypeError):
        return None
    in_c = np.random.default_rng(0)
    in_python = np.random.default_rng(0)
    if _specimen(samplers, in_c) != _specimen(_python_samplers(in_python), in_python):
        return None
    return samplers


def _specimen(samplers: _Samplers, rng: np.random.Generator) -> list[float]:
    """A few numbers from each of the algorithms among which the samplers choose."""
    state = _state_of(rng)
    memo = ctypes.create_string_buffer(_MEMO_BYTES)
    numbers = []
    for _ in range(8):
        for a, b in (2.0, 3.0), (0.3, 0.2), (1e-4, 3e-4), (1e-200, 1e-200):
            numbers.append(samplers.beta(state, a, b))
        for p, n in (0.1, 20), (0.9, 20), (0.3, 5000), (0.7, 5000):
            numbers.append(samplers.binomial(state, p, n, ctypes.addressof(memo)))
    return numbers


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
    n = int(ones_to[-1] + zeros_to[-1])
    kept = len(rows)
    for j in range(len(at_most)):
        a = masses[j]
        b = beyond[j + 1]
        live = kept
        for i in range(live):
            if min(a, b) >= LEAST_SHAPE:
                shares[i] = beta(state, a, b)
            else:
                shares[i] = 1.0 if a >= b else 0.0
        fewest = ones_to[j + 1]
        most = ones_to[-1] + zeros_to[j]
        kept = 0
        for i in range(live):
            row = rows[i]
            placed = int(at_most[j - 1, row]) if j else 0
            placed += binomial(state, shares[i], n - placed, memo)
            at_most[j, row] = placed
            rows[kept] = row
            if fewest <= placed <= most:
                kept += 1
    return kept
