"""A disk cache of compiled kernels that can cost a recompile, but never a crash or stale code.

Numba has no hook for this, so all here rests on its internals. If they have changed, importing
this module or calling `attach` raises an ImportError or an AttributeError.
"""

import contextlib
import functools
import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core import caching, serialize

# The seconds for which a process waits for another that is compiling the same kernel.
_PATIENCE = 20


def attach(dispatcher: Any, function: Callable[..., Any], held: contextlib.ExitStack) -> None:
    """Have the dispatcher of this function load and save its code, if any folder is writable.

    If there is none to load, a lock goes into `held`, which must be closed once it is compiled.
    """
    # To set or override a name that Numba has dropped raises nothing, and would skip our checks.
    _require(dispatcher, "_cache")
    _require(caching.FunctionCache, "_impl_class", "_load_overload", "load_overload")
    _require(caching.FunctionCache, "save_overload", "flush", "cache_path")
    _require(caching.CompileResultCacheImpl, "reduce", "rebuild", "filename_base")
    _require(serialize, "dumps")
    with contextlib.suppress(RuntimeError, OSError):  # No folder is writable.
        dispatcher._cache = _ForgivingCache(function, held)  # noqa: SLF001


def _require(owner: Any, *names: str) -> None:
    for name in names:
        getattr(owner, name)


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

    def __init__(self, function: Callable[..., Any], held: contextlib.ExitStack) -> None:
        super().__init__(function)
        self._lock_file, self._held = f"{function.__module__}.{function.__qualname__}.lock", held

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        """Of a cluster's workers, one compiles, and the others wait for it and then load."""
        if (code := self._load(signature, target_context)) is not None:
            return code
        import filelock

        with contextlib.suppress(OSError, NotImplementedError):  # Then each compiles for itself.
            lock = filelock.FileLock(Path(self.cache_path) / self._lock_file, timeout=_PATIENCE)
            self._held.enter_context(lock)
        return self._load(signature, target_context)

    def _load(self, signature: Any, target_context: Any) -> Any:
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
