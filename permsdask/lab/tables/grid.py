"""A table as rows of cells that remember their line, and the ways to complain about one."""

import itertools
import math
import numbers
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from permsdask.support.remedies import Remedy
from permsdask.support.wording import listed

MOST_BYTES = 100_000_000
MOST_ROWS = 1_100_000  # More than a worksheet holds.

Cell = str | float
"""Trimmed text, or a number that a workbook or DataFrame already holds as one."""

_MOST_LISTED = 30
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u202a-\u202e\u2060\ufeff]")


class Offer(NamedTuple):
    """A remedy, and the words that lead up to it. `advice.py` prints it only once it has read."""

    lead: str
    remedy: Remedy
    is_proved: bool = False
    """Whether the table shows that it is right, and not only its author could."""


class Ask(str):
    """A question, which is put where none of the offers before it works."""


Sentence = str | Offer
"""A message is a row of these."""


class TableError(ValueError):
    """A table is faulty, or can be read in two ways."""

    sentences: tuple[Sentence, ...] = ()

    def __init__(self, *sentences: Sentence) -> None:
        super().__init__(" ".join(each for each in sentences if isinstance(each, str)))
        self.sentences = sentences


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
    encoding_hint: str = ""
    index: Any = None
    """The labels of the rows, if they come from a DataFrame."""
    hidden: Collection[int] = ()
    copies: Collection[tuple[int, int]] = ()
    """The line and column of each cell that a merged cell was filled into."""
    kept: dict[tuple[str, int], tuple[list[Row], object]] = field(default_factory=dict)
    """What `Table.kept` has worked out, which serves again when a remedy is tried."""

    def lines(self, rows: Sequence[Row]) -> str:
        """As "lines 3, 4, 9-20"."""
        lines = sorted({row.line for row in rows})
        texts = []
        for _, pairs in itertools.groupby(enumerate(lines), lambda pair: pair[1] - pair[0]):
            run = [str(line) for _, line in pairs]
            texts += [f"{run[0]}-{run[-1]}"] if len(run) > 5 else run
        more = " and more" if len(texts) > _MOST_LISTED else ""
        unit = f"{self.unit}s" if len(lines) > 1 else self.unit
        return f"{unit} {', '.join(texts[:_MOST_LISTED])}{more}"

    def fault(self, rows: Sequence[Row], cause: str, *advice: Sentence) -> TableError:
        """`cause` is told of the first row."""
        others = [row for row in rows if row.line != rows[0].line]
        likewise = f" Likewise {self.lines(others)}." if others else ""
        return TableError(f"{self.name}, {self.lines(rows[:1])}: {cause}{likewise}", *advice)


def filled_rows(rows: Iterable[Row], name: str) -> list[Row]:
    kept = []
    for row in rows:
        if row.cells.count("") < len(row.cells):
            kept.append(row)
            if len(kept) > MOST_ROWS:
                raise TableError(f"{name} has over {MOST_ROWS:,} rows. Save a subset of them.")
    return kept


def check_bytes(size: int, name: str) -> None:
    if size > MOST_BYTES:
        limit = f"{MOST_BYTES // 10**6} MB"
        raise TableError(f"{name} is over the limit of {limit}. Save only the part that you need.")


def as_cell(value: Any) -> Cell:
    is_huge = isinstance(value, numbers.Integral) and abs(int(value)) > 2**53
    if isinstance(value, numbers.Real) and not (isinstance(value, bool) or is_huge):
        return "" if math.isnan(value) else float(value)  # Arrow does not count NaN as missing.
    return "" if value is None else trimmed(str(value))


def trimmed(text: str) -> str:
    """Without invisible marks, and with every run of spaces, of whatever kind, as one."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    return " ".join(text.split())


def text_of(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    return f"{cell:.15g}%" if isinstance(cell, Percent) else f"{cell:.15g}"


def quoted(*cells: Cell, most: int = 12) -> str:
    return listed([t if len(t) <= 60 else f"{t[:57]}..." for t in map(text_of, cells)], most)


def offer(lead: str, /, **remedy: Any) -> Offer:
    return Offer(lead, remedy)


def proved(lead: str, /, **remedy: Any) -> Offer:
    return Offer(lead, remedy, is_proved=True)


def skipping(lead: str, rows: Sequence[Row], keyword: str = "skip_lines") -> Offer:
    return Offer(lead, {keyword: [row.line for row in rows]})
