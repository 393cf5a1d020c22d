"""Numba's options, and a disk cache that can cost a recompile but never a crash."""

import contextlib
import functools
import hashlib
import pickle
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.core import caching, serialize

Function = TypeVar("Function", bound=Callable[..., Any])

INT, FLOAT = types.int64, types.float64
ANY_2D = types.Array(types.float64, 2, "A", readonly=True)
IN_1D = types.Array(types.float64, 1, "C", readonly=True)
IN_2D = types.Array(types.float64, 2, "C", readonly=True)
OUT_1D = types.Array(types.float64, 1, "C")
OUT_2D = types.Array(types.float64, 2, "C")
INTS_IN = types.Array(types.int64, 1, "C", readonly=True)
INTS_OUT = types.Array(types.int64, 1, "C")
INTS_OUT_2D = types.Array(types.int64, 2, "C")
SINGLES_2D = types.Array(types.float32, 2, "C", readonly=True)

# No fastmath: it breaks the NaN checks. Kernels allocate nothing, so they need no reference counts.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_COMPILING = threading.Lock()


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def kernel(*argument_types: Any) -> Callable[[Function], Function]:
    """Compile an entry point at its first call, for one signature.

    The result is a plain importable function, so a worker loads it from its own disk cache
    instead of compiling a pickled dispatcher.
    """

    def decorate(function: Function) -> Function:
        @functools.cache
        def compiled() -> Any:
            if numba.config.DISABLE_JIT:
                return np.errstate(over="ignore")(function)  # Hashes overflow on purpose.
            dispatcher = numba.njit(**_OPTIONS)(function)
            with contextlib.suppress(RuntimeError, OSError):  # No cache folder is writable.
                dispatcher._cache = _ForgivingCache(function)  # noqa: SLF001  Numba has no hook.
            dispatcher.compile(argument_types)
            dispatcher.disable_compile()
            return dispatcher

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            with _COMPILING:
                dispatcher = compiled()
            return dispatcher(*arguments)

        return cast(Function, call)

    return decorate


@functools.cache
def _sources_digest() -> bytes:
    """Numba misses edits to callees in other files, so an edit to any kernel invalidates."""
    package = Path(__file__).parents[1]
    sources = sorted([*package.glob("kernels/*.py"), *package.glob("*/kernels/*.py")])
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).digest()


class _CheckedCode(caching.CompileResultCacheImpl):  # type: ignore[misc]
    """Stores machine code with a checksum: a flipped bit must not be run."""

    def _digest(self, code: bytes) -> bytes:
        return hashlib.sha256(_sources_digest() + self.filename_base.encode() + code).digest()

    def reduce(self, compiled: Any) -> tuple[bytes, bytes]:
        code = serialize.dumps(super().reduce(compiled))
        return self._digest(code), code

    def rebuild(self, target_context: Any, payload: tuple[bytes, bytes]) -> Any:
        digest, code = payload
        if digest != self._digest(code):
            return None
        if b"NRT_" in code:  # It calls Numba's runtime, which must be there to link to.
            target_context.refresh()
        return super().rebuild(target_context, pickle.loads(code))


class _ForgivingCache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _CheckedCode

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        """Numba would first import all that it needs to compile, which takes a quarter second."""
        try:
            return self._load_overload(signature, target_context)
        except Exception:  # A damaged pickle can raise anything.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, compiled)
