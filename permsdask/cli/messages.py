"""Warnings and errors as plain lines on stderr, with remedies that can be typed in a shell."""

import contextlib
import io
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import click

from permsdask.cli.own_model import describe_failure
from permsdask.lab.tables.grid import TableError
from permsdask.support.remedies import at_command
from permsdask.support.warning import WorkerTraceback
from permsdask.views.text import printable

_INTERRUPTED = 130


def note(text: str) -> None:
    click.echo(printable(text), err=True)


class _Warnings:
    """Shows each warning once, and remembers it for the JSON."""

    def __init__(self) -> None:
        self.shown: list[str] = []

    def __call__(self, message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        text = " ".join(str(message).splitlines())
        if text not in self.shown:
            self.shown.append(text)
            note(f"Warning: {text}")


def warnings_shown() -> list[str]:
    shown: list[str] = click.get_current_context().meta[__name__].shown
    return shown


@contextlib.contextmanager
def warnings_about(name: str) -> Iterator[None]:
    show = warnings.showwarning

    def named(message: Warning | str, *rest: Any) -> None:
        show(f"{name}: {message}", *rest)

    warnings.showwarning = named  # type: ignore[assignment]
    try:
        yield
    finally:
        warnings.showwarning = show


@contextlib.contextmanager
def stdout_kept_clean() -> Iterator[None]:
    """What a user's model prints, here or in a worker process, must not land among the results."""
    with contextlib.redirect_stdout(sys.stderr), contextlib.ExitStack() as restoring:
        with contextlib.suppress(OSError):  # One of the two may be closed.
            results = os.dup(1)
            restoring.callback(os.close, results)
            restoring.callback(os.dup2, results, 1)
            os.dup2(2, 1)
        yield


@contextlib.contextmanager
def plain_messages() -> Iterator[None]:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A console may lack a letter of a column's name.
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(), at_command():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = click.get_current_context().meta[__name__] = _Warnings()
            yield
    except KeyboardInterrupt:
        raise click.exceptions.Exit(_INTERRUPTED) from None
    except (click.ClickException, BrokenPipeError):
        raise
    except Exception as error:
        message = _explain(error)
        if message is None or os.environ.get("PERMSDASK_TRACEBACK"):
            raise
        raise click.ClickException(printable(" ".join(message.splitlines()))) from None


def _explain(error: Exception) -> str | None:
    """None for what can only be a fault of this library, whose traceback is worth having."""
    if isinstance(error, TableError):
        return str(error)
    if in_own_model := describe_failure(error):
        return in_own_model
    if isinstance(error, MemoryError):
        return f"There is not enough memory. {error}"
    if any(k.__module__.startswith(("distributed", "concurrent")) for k in type(error).__mro__):
        return f"The cluster failed ({type(error).__name__}): {error}"
    if isinstance(error, ValueError | TypeError | OSError | ImportError):
        notes = [n for n in getattr(error, "__notes__", ()) if not isinstance(n, WorkerTraceback)]
        return " ".join([str(error), *notes])
    return None
