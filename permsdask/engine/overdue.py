"""Name the block that hangs. Each process knows what its threads are doing, and since when."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

# A block is far overdue after this long, and so many times the longest task that came back.
GRACE_SECONDS = 20.0
_TIMES_LONGEST = 10
_FIRST_GUESS_SECONDS = 10.0

_UNDERWAY: dict[int, tuple[float, str]] = {}


@contextlib.contextmanager
def underway(what: str = "A task") -> Iterator[None]:
    thread = threading.get_ident()
    outer = _UNDERWAY.get(thread)
    _UNDERWAY[thread] = time.monotonic(), what
    try:
        yield
    finally:
        if outer:
            _UNDERWAY[thread] = outer
        else:
            del _UNDERWAY[thread]


def longest_underway() -> tuple[float, str]:
    """The seconds that it has run for, and what it is."""
    since, what = min(_UNDERWAY.copy().values(), default=(time.monotonic(), ""))
    return time.monotonic() - since, what


def is_paused(dask_worker: Any) -> bool:
    """Dask stops giving tasks to a worker that has used most of its memory."""
    return bool(dask_worker.status.name == "paused")


class OverdueRule:
    """How long to wait before saying that something hangs. Each thing is named once."""

    def __init__(self) -> None:
        self._longest: float | None = None
        self._named: set[tuple[str, str]] = set()

    def learn(self, seconds: float) -> None:
        self._longest = max(seconds, self._longest or 0)

    @property
    def seconds(self) -> float:
        longest = _FIRST_GUESS_SECONDS if self._longest is None else self._longest
        return GRACE_SECONDS + _TIMES_LONGEST * longest

    def complaint(self, seconds: float, what: str, where: str) -> str | None:
        if seconds < self.seconds or (what, where) in self._named:
            return None
        self._named.add((what, where))
        usual = ""
        if self._longest is not None:
            usual = f" (other tasks took at most {self._longest:.2g} s)"
        return (
            f"{what} has run for {seconds:,.0f} s {where}{usual}. The run waits for it. "
            "If the simulator or the storage hangs there, interrupt the run."
        )


@contextlib.contextmanager
def watched_here(overdue_rule: OverdueRule) -> Iterator[None]:
    """For tasks on this process's threads, while the caller waits for them."""
    finished = threading.Event()

    def watch() -> None:
        while not finished.wait(GRACE_SECONDS / 4):
            if complaint := overdue_rule.complaint(*longest_underway(), "in this process"):
                print(complaint, file=sys.stderr, flush=True)

    if threading.get_ident() not in _UNDERWAY:  # A run inside a task is watched with that task.
        threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        finished.set()
