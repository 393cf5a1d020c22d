"""Keep BLAS to one thread while draws are made.

Dask supplies the threads, so more would oversubscribe the cores; and a matrix product's last
bits can depend on how many threads share it.
"""

import contextlib
import os
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from threadpoolctl import ThreadpoolController


class _Limit:
    """Some libraries have a limit for each thread, so every caller sets its own.

    OpenBLAS has one for the process, and threadpoolctl lets only the thread that set it lift it.
    So a keeper thread holds it from the first caller's entry to the last one's exit.
    """

    def __init__(self) -> None:
        self._reset()
        if hasattr(os, "register_at_fork"):  # A forked child has neither users nor a keeper.
            os.register_at_fork(after_in_child=self._reset)

    def _reset(self) -> None:
        self._lock = threading.Lock()
        self._users = self._modules_seen = 0
        self._controller: Any = None
        self._held = contextlib.ExitStack()

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            # Looking for libraries is slow, and only an import can bring a new one.
            imported = len(sys.modules) != self._modules_seen
            if imported:
                self._modules_seen, self._controller = len(sys.modules), ThreadpoolController()
            if not self._users:
                self._keeper = ThreadPoolExecutor(1)
            if imported or not self._users:
                self._keeper.submit(lambda: self._held.enter_context(self._limit())).result()
            self._users += 1
        try:
            with self._limit():
                yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._keeper.submit(self._held.close)
                    self._keeper.shutdown()

    def _limit(self) -> Any:
        return self._controller.limit(limits=1, user_api="blas")


one_blas_thread = _Limit()
