"""A table as rows of cells that remember their line, and the ways to complain about one."""

import itertools
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from permsdask.support.remedies import Remedy, flags, option, subcommand
from permsdask.support.wording import listed

MOST_BYTES = 100_000_000
MOST_ROWS = 1_100_000  # More than a worksheet holds.

Cell = str | float
"""Trimmed text, or a number that a workbook or DataFrame already holds as one."""

_MOST_LISTED = 30
_MOST_SKIPPED = 500
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u202a-\u202e\u2060\ufeff]")


class TableError(ValueError):
    """A table is faulty, or can be read in two ways."""

    remedy: Remedy | None = None
    """The keywords with which the message ends, if they are all that this cause needs."""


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
    index: Any = None
    """The labels of the rows, if they come from a DataFrame."""

    def lines(self, rows: Sequence[Row]) -> str:
        """As "lines 3, 4, 9". Many are given as ranges."""
        numbers = sorted({row.line for row in rows})
        texts = list(map(str, numbers))
        if len(numbers) > _MOST_LISTED:
            runs = itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
            spans = [[number for _, number in run] for _, run in runs]
            texts = [f"{s[0]}-{s[-1]}" if len(s) > 1 else str(s[0]) for s in spans[:_MOST_LISTED]]
            if more := sum(map(len, spans[_MOST_LISTED:])):
                texts[-1] += f" and {more:,} more"
        return f"{self.unit}{'s' * (len(numbers) > 1)} {', '.join(texts)}"

    def fault(self, rows: Sequence[Row], cause: str, advice: str, /, **remedy: Any) -> TableError:
        """`cause` is told of the first row. The advice leads up to the remedy, if there is one."""
        others = [row for row in rows if row.line != rows[0].line]
        likewise = f" Likewise {self.lines(others)}." if others else ""
        place = f"{self.name}, {self.lines(rows[:1])}"
        return refusal(f"{place}: {cause}{likewise} {advice}", **remedy)

    @property
    def encoding_hint(self) -> str:
        if not self.encoding_assumed:
            return ""
        return f" If letters look wrong, name the code page: {option('encoding', 'cp1250')}."


def filled_rows(rows: Iterable[Row], name: str) -> list[Row]:
    kept = []
    for row in rows:
        if row.cells.count("") < len(row.cells):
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


def quoted(*cells: Cell, most: int = 12) -> str:
    return listed([t if len(t) <= 60 else f"{t[:57]}..." for t in map(text_of, cells)], most)


def refusal(text: str, /, **remedy: Any) -> TableError:
    error = TableError(f"{text} {flags(**remedy)}." if remedy else text)
    error.remedy = remedy
    return error


def skipping(rows: Sequence[Row]) -> Remedy:
    return {"skip_lines": [row.line for row in rows[:_MOST_SKIPPED]]}


def fit_name() -> str:
    return "permsdask fit" if subcommand() else "permsdask.fit"


def fitting_by(labels: list[str]) -> str:
    """Only fit gives each group a curve: to a built-in model, strata make no difference."""
    by = option("by", labels)
    if subcommand() == "fit":
        return f"give {by}"
    return f"use {fit_name()} with {by}" if subcommand() else f"read with {by} for {fit_name()}"
