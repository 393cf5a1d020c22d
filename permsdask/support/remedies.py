"""Remedies as their reader would type them: keywords in Python, and flags at the command."""

import contextlib
import itertools
import shlex
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

Remedy = dict[str, Any]
"""Keywords to add to the call that gave the message."""

_SUBCOMMAND: ContextVar[str | None] = ContextVar("subcommand", default=None)


def subcommand() -> str | None:
    """The one that is running; None in Python."""
    return _SUBCOMMAND.get()


@contextlib.contextmanager
def at_command(name: str) -> Iterator[None]:
    """Within this, messages are worded for that subcommand. Workers know nothing of it."""
    token = _SUBCOMMAND.set(name)
    try:
        yield
    finally:
        _SUBCOMMAND.reset(token)


def named(keyword: str) -> str:
    """The bare name, as in "leave adapt out"."""
    if not subcommand():
        return keyword
    return "--link" if keyword == "links" else f"--{keyword.replace('_', '-')}"


def option(keyword: str, value: Any = None) -> str:
    """
    >>> option("samples", 2_000_000)
    'samples=2_000_000'
    >>> with at_command("estimate"):
    ...     option("target_se", 0.05)
    '--target-se 0.05'
    """
    if isinstance(value, list) and len(value) == 1 and isinstance(value[0], str):
        value = value[0]
    if not subcommand():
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
    return f"{named(keyword)} {shlex.quote(text)}"


def flags(**remedy: Any) -> str:
    return (" " if subcommand() else ", ").join(itertools.starmap(option, remedy.items()))


def call(function: str, **remedy: Any) -> str:
    """Another analysis, as `fit(..., chance=0.5)` or `permsdask fit --chance 0.5`."""
    if subcommand():
        name = "simulate" if function == "save_draws" else function
        return f"permsdask {name} {flags(**remedy)}".strip()
    return f"{function}(..., {flags(**remedy)})" if remedy else function
