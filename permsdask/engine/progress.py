"""A progress line in a terminal or a log, and a live picture in a notebook."""

import os
import re
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from permsdask.engine.tasks import Workers
from permsdask.support import upward
from permsdask.support.catching import inside_a_run

# A run that ends within this time shows nothing, unless progress was asked for.
_QUIET_SECONDS = 1.0
_SECONDS_BETWEEN_REDRAWS = 0.25
_SECONDS_BETWEEN_LOG_LINES = 5.0
_BAR = "{percentage:3.0f}%|{bar}| "
_TEXT = "{n_fmt}/{total_fmt}{unit}, {rate_noinv_fmt}, {remaining} left{postfix}"


class Trace(NamedTuple):
    name: str
    points: tuple[tuple[int, float, float], ...]
    """(draws, estimate, se) so far."""


class Status(NamedTuple):
    done: int
    total: int
    unit: str
    note: str = ""
    trace: Trace | None = None


class Progress:
    """With `wanted=None`, it shows only to a person, and only once a run has proved long."""

    def __init__(self, wanted: bool | None, status: Callable[[], Status]) -> None:
        self._status = status
        if wanted is None and inside_a_run():
            wanted = False
        self._notebook = _in_notebook()
        self._terminal = not self._notebook and sys.stderr is not None and sys.stderr.isatty()
        self._is_live = self._notebook or self._terminal
        self._on = self._is_live if wanted is None else wanted
        self._started = self._since = time.monotonic()
        self._due = self._started + (0 if wanted else _QUIET_SECONDS)
        self._latest = status() if self._on else Status(0, 0, "")
        self._initial = self._latest.done
        self.workers: Callable[[], Workers] | None = None
        self._shown = False
        self._display: Any = None
        self._lock = threading.Lock()
        # The first task may take long, and nothing else would show until it is back.
        self._first = threading.Timer(_QUIET_SECONDS, self._show_first)
        if self._on:
            self._first.start()

    def _show_first(self) -> None:
        with self._lock:
            if not self._shown:
                self._draw()

    def update(self) -> None:
        if self._on and time.monotonic() >= self._due:
            self._show()
            pause = _SECONDS_BETWEEN_REDRAWS if self._is_live else _SECONDS_BETWEEN_LOG_LINES
            self._due = time.monotonic() + pause

    def close(self) -> None:
        if self._on:
            self._first.cancel()
            self._first.join()
        if self._shown or (self._on and self._due <= self._started):
            self._show()
            if self._terminal:
                print(file=sys.stderr)

    def _show(self) -> None:
        with self._lock:
            status = self._status()
            if status.unit != self._latest.unit:  # A pilot has ended, and its pace says nothing.
                self._since = time.monotonic()
                self._initial = status.done
            self._latest = status
            self._draw()

    def _draw(self) -> None:
        from tqdm import tqdm

        self._shown = True
        done, total, unit, note, trace = self._latest
        line = tqdm.format_meter(
            done,
            total,
            time.monotonic() - self._since,
            ncols=_terminal_width() if self._terminal else None,
            unit=f" {unit}",
            unit_scale=total >= 10_000,
            bar_format=_BAR + _TEXT if self._terminal else _TEXT,
            postfix=note,
            initial=self._initial,
        )
        if done <= self._initial:  # There is no pace yet, or was no work.
            line = re.sub(r", \? [^,]*/s, \S+ left", "", line, count=1)
        if self._notebook:
            workers = self.workers() if self.workers else None
            page = upward.view("live").page(line, done / max(total, 1), trace, workers)
            self._show_in_notebook(line, page)
        elif self._terminal:
            print(f"\r{line}", end="", file=sys.stderr, flush=True)
        else:
            print(line, file=sys.stderr, flush=True)

    def _show_in_notebook(self, line: str, markup: str) -> None:
        from IPython.display import display

        views = {"text/html": markup, "text/plain": line}
        if self._display is None:
            self._display = display(views, raw=True, display_id=True)
        else:
            self._display.update(views, raw=True)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _terminal_width() -> int:
    try:
        return (os.get_terminal_size(sys.stderr.fileno()).columns or 100) - 1
    except (OSError, ValueError):
        return 99
