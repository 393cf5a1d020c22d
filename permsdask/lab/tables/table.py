"""Named columns over rows, and the numbers that they hold."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import TypeVar, cast

import numpy as np

from permsdask.lab.tables import cells
from permsdask.lab.tables.grid import Cell, Grid, Row, Sentence, TableError, offer, quoted, text_of
from permsdask.lab.tables.names import same_name, whole_of
from permsdask.lab.tables.purposes import Purpose
from permsdask.support.arrays import Floats
from permsdask.support.remedies import option

T = TypeVar("T")
_POSITION = re.compile(r"#([1-9]\d*)")
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d:\d\d:\d\d")


@dataclass
class Table:
    """`rows` narrows as unwanted rows are left out. `body` keeps them all."""

    grid: Grid
    names: list[str]
    titles: list[Row]
    rows: list[Row]
    body: list[Row] = field(default_factory=list)
    mark: str | None = None
    mark_is_given: bool = False
    block_column: int | None = None
    """A column that the reader added, to label blocks that each have a heading."""
    warnings: list[tuple[Sentence, ...]] = field(default_factory=list)
    """Raised only once the whole table has been read."""
    is_tried: bool = False
    """Only whether a remedy reads is wanted, so the slower checks that merely warn are skipped."""
    purpose: Purpose | None = None

    def warn(self, message: str, *advice: Sentence) -> None:
        self.warnings.append((f"{self.grid.name}: {message}", *advice))

    def refusal(self, cause: str, *advice: Sentence) -> TableError:
        return TableError(f"{self.grid.name}: {cause}", *advice)

    def label(self, column: int) -> str:
        """What a user would write to choose this column."""
        name = self.names[column]
        return name if name and self.names.count(name) == 1 else f"#{column + 1}"

    def condition(self, column: int, relation: str, value: Cell) -> str:
        label = self.label(column)
        safe = f"#{column + 1}" if re.search("[<=>!]", label) else label
        return f"{safe}{relation}{text_of(value)}"

    def kept(self, what: str, column: int, make: Callable[[], T]) -> T:
        """Many checks ask about a column, so it is kept until `rows` changes. Do not alter it."""
        rows, value = self.grid.kept.get((what, column), (None, None))
        if rows is not self.rows and rows != self.rows:
            value = make()
        self.grid.kept[what, column] = self.rows, value
        return cast(T, value)

    def column(self, column: int) -> list[Cell]:
        def make() -> list[Cell]:
            return [cells[column] if column < len(cells) else "" for _, cells in self.rows]

        return self.kept("cells", column, make)

    def distinct(self, column: int) -> list[Cell]:
        """In order of appearance."""
        return self.kept("distinct", column, lambda: list(dict.fromkeys(self.column(column))))

    def missing(self, column: int) -> set[Cell]:
        return self.kept(
            "missing", column, lambda: set(filter(cells.is_missing, self.distinct(column)))
        )

    def filled(self, column: int) -> list[Cell]:
        values, missing = self.column(column), self.missing(column)
        return [cell for cell in values if cell not in missing] if missing else values

    def rows_with(self, column: int, wanted: Collection[Cell]) -> list[Row]:
        pairs = zip(self.rows, self.column(column), strict=True)
        return [row for row, cell in pairs if cell in wanted] if wanted else []

    def wordy_rows(self) -> list[Row]:
        """Those without any number."""

        def make() -> list[Row]:
            rows = self.rows
            # A column of numbers settles nearly every row, and the fewer its values the sooner.
            for column in sorted(range(len(self.names)), key=lambda c: len(self.distinct(c))):
                numbers = set(filter(cells.is_number, self.distinct(column) if rows else ()))
                rows = [row for row in rows if row.at(column) not in numbers] if numbers else rows
            return [row for row in rows if not any(map(cells.is_number, row.cells))]

        return self.kept("wordy", len(self.names), make)

    def is_numeric(self, column: int) -> bool:
        return self.kept("numeric", column, lambda: cells.are_numeric(self.filled(column)))

    def whole_numbers(self, column: int) -> list[int]:
        """Of the filled cells. Empty, unless each could be a count."""
        return self.kept("whole", column, lambda: cells.whole_numbers(self.filled(column)))

    def is_serial(self, column: int) -> bool:
        return len(self.distinct(column)) > 2 and cells.are_serial(self.whole_numbers(column))

    def share_scale(self, column: int) -> int | None:
        """100 for percentages and 1 for proportions, if the cells or the name say so."""
        is_marked = any(map(cells.is_percent, self.distinct(column)))
        return 100 if is_marked else whole_of(self.names[column])

    def floats(self, column: int) -> Floats:
        """For a first look, which refuses nothing: NaN where a cell is no number."""

        def make() -> Floats:
            numbers = {cell: cells.as_float(cell, mark) for cell in self.distinct(column)}
            return np.fromiter(map(numbers.__getitem__, self.column(column)), float)

        return self.kept(mark := self.mark or ".", column, make)

    def has_column_of(self, values: Floats | list[int]) -> bool:
        return any((self.floats(column) == values).all() for column in range(len(self.names)))

    def matching(self, wanted: str) -> list[int]:
        exact = [i for i, name in enumerate(self.names) if name == wanted]
        position = _POSITION.fullmatch(wanted)
        if not exact and position and int(position[1]) <= len(self.names):
            return [int(position[1]) - 1]
        return exact or [i for i, name in enumerate(self.names) if same_name(name, wanted)]

    def find(self, wanted: str, keyword: str) -> int:
        if not isinstance(wanted, str):
            raise TypeError(f"{keyword} must name a column, as text, not {wanted!r}.")
        found = self.matching(wanted)
        if not found:
            labels = [self.label(i) for i, name in enumerate(self.names) if name or self.filled(i)]
            listing = f"Its columns are {quoted(*labels, most=30)}.{self.grid.encoding_hint}"
            raise TableError(f"{self.grid.name} has no column {wanted!r}. {listing}")
        if len(found) > 1:
            raise TableError(
                f"{self.grid.name} has {len(found)} columns called {wanted!r}. "
                f"In {option(keyword)}, write one of {quoted(*map(self.label, found))}."
            )
        return found[0]

    def numbers(self, column: int, rows: Sequence[Row] | None = None) -> list[Decimal]:
        if rows is None:
            what = f"numbers by {self.mark} {self.mark_is_given}"
            return self.kept(what, column, lambda: self.numbers(column, self.rows))
        written = [row.at(column) for row in rows]
        found = {cell: cells.readings(cell) for cell in dict.fromkeys(written)}
        if not all(found.values()):
            faulty = [row for row in rows if not found[row.at(column)]]
            raise self.unreadable(faulty, column, "a number")
        if self.mark_is_given and (
            faulty := [r for r in rows if self.mark not in found[r.at(column)]]
        ):
            raise self.unreadable(faulty, column, f"a number with the decimal mark {self.mark!r}")
        if self.mark is None:
            self._refuse_ambiguous(column, rows, set(filter(cells.is_ambiguous, found)))
        mark = self.mark or "."
        values = {c: f[mark] if mark in f else next(iter(f.values())) for c, f in found.items()}
        return [values[cell] for cell in written]

    def _refuse_ambiguous(self, column: int, rows: Sequence[Row], doubtful: set[Cell]) -> None:
        if doubtful and self._reads_points(column):
            doubtful = {cell for cell in doubtful if "." not in text_of(cell)}
        if doubtful:
            faulty = [row for row in rows if row.at(column) in doubtful]
            cell = faulty[0].at(column)
            point, comma = (float(cells.readings(cell)[mark]) for mark in ".,")
            raise self.grid.fault(
                faulty,
                f"{quoted(cell)} in {self.label(column)!r} is {point:g} with a decimal point but "
                f"{comma:g} with a decimal comma.",
                *(offer("Say which:", decimal=mark) for mark in ".,"),
            )

    def _reads_points(self, column: int) -> bool:
        """1.250 has decimals, unless there is a sign of a country that groups with points."""
        values = self.column(column)
        has_commas = any(list(cells.readings(cell)) == [","] for cell in values)
        return not (self.grid.separator == ";" or has_commas or cells.may_group_with_points(values))

    def refuse_formulas(self, columns: Sequence[int]) -> None:
        for column in columns:
            if formulas := {c for c in self.distinct(column) if isinstance(c, cells.Formula)}:
                raise self.unreadable(self.rows_with(column, formulas), column, "a value")

    def unreadable(
        self, rows: Sequence[Row], column: int, wanted: str, *advice: Sentence
    ) -> TableError:
        cell, label = text_of(rows[0].at(column)), self.label(column)
        cause = f"{quoted(cell)} in {label!r} is not {wanted}."
        if cell.startswith("="):
            cause = f"{label!r} holds the formula {quoted(cell)} but not its value."
            advice = ("Recalculate the file in a spreadsheet program, and save it again.",)
        elif _DATE.match(cell):
            cause = f"{label!r} holds the date or time {cell}, not {wanted}."
            advice = ("If a spreadsheet converted it, format the cell as a number and retype it.",)
        return self.grid.fault(rows, cause, *advice or ["Correct the file."])
