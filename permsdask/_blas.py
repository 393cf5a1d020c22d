"""Keep BLAS to one thread while draws are made.

Dask supplies the threads, so more would oversubscribe the cores; and a matrix product's last
bits can depend on how many threads share it.
"""

import contextlib
import sys
import threading
from collections.abc import Iterator
from typing import Any

from threadpoolctl import ThreadpoolController


class _Limit:
    """The limit is process-wide, so the first thread in sets it and the last one out lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = self._modules_seen = 0
        self._controller: Any = None
        self._limits: list[Any] = []

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            # Looking for libraries is slow, and only an import can bring a new one.
            imported = len(sys.modules) != self._modules_seen
            if imported:
                self._modules_seen, self._controller = len(sys.modules), ThreadpoolController()
            if imported or not self._users:
                self._limits.append(self._controller.limit(limits=1, user_api="blas"))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                while self._limits and not self._users:
                    self._limits.pop().restore_original_limits()


one_blas_thread = _Limit()
