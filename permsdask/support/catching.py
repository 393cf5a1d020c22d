"""Collect the warnings of one run of a study, while other threads do other runs.

`warnings.catch_warnings` acts on the whole process. The filter and the hook here act only on the
thread that asked.
"""

import contextlib
import threading
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

# Python hides these by default, and when they come depends on what a process has done before.
_FOR_DEVELOPERS = DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning
_CAUGHT: ContextVar[list[str] | None] = ContextVar("caught", default=None)


def inside_a_run() -> bool:
    return _CAUGHT.get() is not None


class _MatchesInsideARun(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return inside_a_run() and not issubclass(category, _FOR_DEVELOPERS)


class _Caught(Warning, metaclass=_MatchesInsideARun):
    pass


class _Hook:
    """It is in place from the first thread's entry to the last one's exit."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._usual: Any = None

    def __call__(self, message: Any, category: type[Warning], *place: Any) -> None:
        if (caught := _CAUGHT.get()) is None:
            self._usual(message, category, *place)
        elif not issubclass(category, _FOR_DEVELOPERS):
            caught.append(str(message))

    def __enter__(self) -> None:
        with self._lock:
            if not self._users or _Caught not in (first[2] for first in warnings.filters[:1]):
                warnings.simplefilter("always", _Caught)
            self._users += 1
            if not isinstance(warnings.showwarning, _Hook):
                self._usual = warnings.showwarning
                warnings.showwarning = self  # type: ignore[assignment]

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users and isinstance(warnings.showwarning, _Hook):
                warnings.showwarning = self._usual


_HOOK = _Hook()


@contextlib.contextmanager
def caught_warnings() -> Iterator[list[str]]:
    caught: list[str] = []
    token = _CAUGHT.set(caught)
    try:
        with _HOOK:
            yield caught
    finally:
        _CAUGHT.reset(token)
