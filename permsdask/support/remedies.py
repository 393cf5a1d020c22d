"""Remedies as their reader would type them: keywords in Python, and flags at the command.

Only the wording depends on who is reading. What is checked, and which remedies are offered, must
follow from a function's arguments, so that Python can do whatever the command does.
"""

import contextlib
import re
import shlex
import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from typing import Any

Remedy = dict[str, Any]
"""Keywords to add to the call that gave the message."""

_AT_COMMAND: ContextVar[bool] = ContextVar("at_command", default=False)


@contextlib.contextmanager
def at_command() -> Iterator[None]:
    """Within this, remedies are worded as flags. Workers know nothing of it."""
    token = _AT_COMMAND.set(True)
    try:
        yield
    finally:
        _AT_COMMAND.reset(token)


def worded(*, python: str, command: str) -> str:
    """One piece of advice, in whichever of its two wordings suits the reader."""
    return command if _AT_COMMAND.get() else python


def named(keyword: str) -> str:
    """The bare name, as in "leave adapt out"."""
    flag = "--link" if keyword == "links" else f"--{keyword.replace('_', '-')}"
    return worded(python=keyword, command=flag)


def option(keyword: str, value: Any = None) -> str:
    """
    >>> option("samples", 2_000_000)
    'samples=2_000_000'
    >>> with at_command():
    ...     option("target_se", 0.05)
    '--target-se 0.05'
    """
    if isinstance(value, list) and len(value) == 1 and isinstance(value[0], str):
        value = value[0]
    if not _AT_COMMAND.get():
        if value is None:
            return f"{keyword}=..."
        return f"{keyword}={value:_}" if keyword == "samples" else f"{keyword}={value!r}"
    if value is None or value is True:
        return named(keyword)
    if value is False:
        return named(f"no_{keyword}")
    if isinstance(value, list) and keyword == "where":
        return " ".join(option(keyword, one) for one in value)
    text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
    return f"{named(keyword)} {shell_line([text])}"


def shell_line(words: Iterable[str]) -> str:
    """The words, quoted as the shells of this system need."""
    if sys.platform == "win32":
        return " ".join(map(_quoted_for_windows, words))
    return shlex.join(words)


def _quoted_for_windows(word: str) -> str:
    """cmd.exe knows only double quotes. PowerShell would split a bare word at a comma."""
    if re.fullmatch(r"[\w+=:./\\-]+", word):
        return word
    # A leading space makes it quote the word, and escape what must then be escaped.
    return '"' + subprocess.list2cmdline([f" {word}"])[2:]


def flags(**remedy: Any) -> str:
    """At the command, an empty list is said by leaving its flag out."""
    if _AT_COMMAND.get():
        typed = {k: v for k, v in remedy.items() if not isinstance(v, list) or v}
        return " ".join(option(name, value) for name, value in typed.items())
    return ", ".join(option(name, value) for name, value in remedy.items())


def call(function: str, **remedy: Any) -> str:
    """Another analysis, as `fit(..., chance=0.5)` or `permsdask fit --chance 0.5`."""
    if _AT_COMMAND.get():
        name = "simulate" if function == "save_draws" else function
        return f"permsdask {name} {flags(**remedy)}".strip()
    return f"{function}(..., {flags(**remedy)})" if remedy else function
