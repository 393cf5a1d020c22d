"""A forked process has its parent's pools and clients, but none of their threads."""

import contextlib
import contextvars
import multiprocessing
import sys
import threading
import weakref
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

_SECONDS_TO_ANSWER = 3.0
_FORKED = "A Client does not work in a forked process, so this one computes on its own threads."
_ORPHANED: weakref.WeakKeyDictionary[Any, bool] = weakref.WeakKeyDictionary()


@contextlib.contextmanager
def fresh_threads(count: int) -> Iterator[ThreadPoolExecutor]:
    """A pool for one computation. Dask's lasting one would wait for ever in a forked child."""
    pool = ThreadPoolExecutor(count, initializer=_adopt, initargs=(contextvars.copy_context(),))
    try:
        yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C must not wait for a slow task.


def is_orphaned(get: Any) -> bool:
    """Whether this is the method of a Client whose thread stayed behind in the parent."""
    client: Any = getattr(get, "__self__", None)
    if multiprocessing.parent_process() is None or not hasattr(client, "loop"):
        return False
    if client not in _ORPHANED:
        answered = threading.Event()
        client.loop.add_callback(answered.set)
        _ORPHANED[client] = not answered.wait(_SECONDS_TO_ANSWER)
        if _ORPHANED[client]:
            print(_FORKED, file=sys.stderr, flush=True)
    return _ORPHANED[client]


def _adopt(context: contextvars.Context) -> None:
    """The caller's settings, such as `numpy.errstate`, hold on these threads too."""
    for variable, value in context.items():
        variable.set(value)
