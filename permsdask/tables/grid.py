"""A table as rows of cells that remember their line, and the ways to complain about one."""

import contextlib
import re
import shlex
import unicodedata
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import NamedTuple

MOST_BYTES = 100_000_000
MOST_ROWS = 1_100_000  # More than a worksheet holds.

Cell = str | float
"""Trimmed text, or a number that a workbook or DataFrame already holds as one."""

_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u202a-\u202e\u2060\ufeff]")
_AS_FLAGS = ContextVar("as_flags", default=False)
_FITTING = ContextVar("fitting", default=False)


class TableError(ValueError):
    """A table is faulty, or can be read in two ways."""


class TableWarning(UserWarning):
    """A table was read, but perhaps not as its author meant."""


class Percent(float):
    """A number that a workbook shows with a percent sign: 25% is Percent(25)."""


class Row(NamedTuple):
    line: int
    cells: list[Cell]

    def at(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass
class Grid:
    """The rows that are not blank. `unit` is what the source calls one: a line or a row."""

    name: str
    rows: list[Row]
    unit: str = "line"
    separator: str | None = None
    encoding_assumed: bool = False

    def place(self, row: Row) -> str:
        return f"{self.name}, {self.unit} {row.line}"

    def fault(self, row: Row, cause: str) -> TableError:
        return TableError(f"{self.place(row)}: {cause}")

    @property
    def encoding_hint(self) -> str:
        if not self.encoding_assumed:
            return ""
        return f" If letters look wrong, name the code page: {option('encoding', 'cp1250')}."


def filled_rows(rows: Iterable[Row], name: str) -> list[Row]:
    kept = []
    for row in rows:
        if any(cell != "" for cell in row.cells):
            kept.append(row)
            if len(kept) > MOST_ROWS:
                raise TableError(f"{name} has over {MOST_ROWS:,} rows. Save a subset of them.")
    return kept


def trimmed(text: str) -> str:
    """Without invisible marks, and with every run of spaces, of whatever kind, as one."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    return " ".join(text.split())


def text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}{'%' * isinstance(cell, Percent)}"


def quoted(cell: Cell) -> str:
    text = text_of(cell)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def listed(cells: Iterable[Cell], most: int = 12) -> str:
    shown = [quoted(cell) for cell in cells]
    return ", ".join(shown[:most]) + f" and {len(shown) - most} more" * (len(shown) > most)


def option(keyword: str, value: str | int | list[int] | None = None) -> str:
    """A remedy as its reader would type it: a keyword in Python, a flag at the command."""
    if not _AS_FLAGS.get():
        return f"{keyword}=..." if value is None else f"{keyword}={value!r}"
    flag = f"--{keyword.replace('_', '-')}"
    if value is None or value is True:
        return flag
    text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
    return f"{flag} {shlex.quote(text)}"


def skipping(row: Row) -> str:
    return option("skip_lines", [row.line])


def fit_name() -> str:
    return "permsdask fit" if _AS_FLAGS.get() else "permsdask.fit"


def group_remedy(by: str, where: str) -> str:
    """Only `fit` gives each group a curve: to a built-in model, strata make no difference."""
    if _FITTING.get():
        return f"For a curve per group, give {by}. To analyse one group, give {where}."
    return f"For a curve per group, use {fit_name()} with {by}. To analyse one group, give {where}."


def remedies_as_flags() -> contextlib.AbstractContextManager[None]:
    return _switched_on(_AS_FLAGS)


def remedies_for_fit() -> contextlib.AbstractContextManager[None]:
    """Within this, the table is known to be read for `fit`."""
    return _switched_on(_FITTING)


@contextlib.contextmanager
def _switched_on(switch: ContextVar[bool]) -> Iterator[None]:
    token = switch.set(True)
    try:
        yield
    finally:
        switch.reset(token)
