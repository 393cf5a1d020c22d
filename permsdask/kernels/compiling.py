"""Numba's types and options, and the decorators that compile."""

import contextlib
import functools
import importlib
import threading
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types

from permsdask.support.collector import collector_paused

Function = TypeVar("Function", bound=Callable[..., Any])

INT, FLOAT = types.int64, types.float64
ANY_2D = types.Array(types.float64, 2, "A", readonly=True)
IN_1D = types.Array(types.float64, 1, "C", readonly=True)
IN_2D = types.Array(types.float64, 2, "C", readonly=True)
OUT_1D = types.Array(types.float64, 1, "C")
OUT_2D = types.Array(types.float64, 2, "C")
INTS_IN = types.Array(types.int64, 1, "C", readonly=True)
INTS_OUT = types.Array(types.int64, 1, "C")
SHORTS = types.Array(types.int32, 1, "C")
SHORTS_2D = types.Array(types.int32, 2, "C")
SINGLES_2D = types.Array(types.float32, 2, "C", readonly=True)
SINGLES_OUT_3D = types.Array(types.float32, 3, "C")

_COMPILING = threading.Lock()


def _options(**undocumented: bool) -> dict[str, Any]:
    """Numba's options, less any undocumented one that it has dropped. Those only save time."""
    # Kernels allocate nothing, so they need no reference counts.
    undocumented |= {"_nrt": False, "no_cfunc_wrapper": True}
    try:
        known = dir(importlib.import_module("numba.core.cpu").CPUTargetOptions)
    except (ImportError, AttributeError):
        known = []
    kept = {name: value for name, value in undocumented.items() if name in known}
    # No fastmath: it breaks the NaN checks.
    return {"nogil": True, "error_model": "numpy"} | kept


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(
        Function, numba.njit(**_options(no_cpython_wrapper=True), forceinline=True)(function)
    )


def section(function: Function) -> Function:
    """A large helper, whose text goes into its caller's. Numba would otherwise optimise it and all
    that it calls, and make machine code of them, once for itself and again for the caller."""
    return cast(Function, numba.njit(inline="always")(function))


def kernel(*argument_types: Any) -> Callable[[Function], Function]:
    """Compile an entry point at its first call, for one signature.

    The result is a plain importable function, so a worker loads it from its own disk cache
    instead of compiling a pickled dispatcher.
    """

    def decorate(function: Function) -> Function:
        def compiled() -> Any:
            if numba.config.DISABLE_JIT:
                return np.errstate(over="ignore")(function)  # Hashes overflow on purpose.
            dispatcher = numba.njit(**_options())(function)
            with contextlib.ExitStack() as held, collector_paused():
                _cache_on_disk(dispatcher, function, held)
                dispatcher.compile(argument_types)
            dispatcher.disable_compile()
            return dispatcher

        ready: list[Any] = []

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            if not ready:
                with _COMPILING:
                    if not ready:  # Another thread may have compiled it meanwhile.
                        ready.append(compiled())
            return ready[0](*arguments)

        return cast(Function, call)

    return decorate


def _cache_on_disk(
    dispatcher: Any, function: Callable[..., Any], held: contextlib.ExitStack
) -> None:
    """Failing ours, use none: Numba's `cache=True` would run stale or damaged code."""
    try:
        importlib.import_module("permsdask.kernels.disk_cache").attach(dispatcher, function, held)
    except (ImportError, AttributeError) as error:
        warnings.warn(
            f"Compiled code cannot be cached with Numba {numba.__version__} ({error}), so every "
            "process compiles it again. Results are the same. Upgrade permsdask, or install an "
            "older Numba.",
            stacklevel=1,
        )
