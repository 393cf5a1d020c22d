"""Find the header in a grid, and read the columns below it."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

from permsdask.support.warning import warn
from permsdask.tables import cells
from permsdask.tables.grid import (
    Cell,
    Grid,
    Row,
    TableError,
    TableWarning,
    listed,
    option,
    quoted,
    skipping,
    text_of,
)
from permsdask.tables.names import kind_of, same_name
from permsdask.tables.split_text import SPACES

_MOST_TITLE_ROWS = 200
_POSITION = re.compile(r"#([1-9]\d*)")


@dataclass
class Table:
    """`rows` narrows as comments and unwanted rows are left out."""

    grid: Grid
    names: list[str]
    titles: list[Row]
    rows: list[Row]
    mark: str | None = None
    mark_is_given: bool = False
    _point_is_safe: dict[int, bool] = field(default_factory=dict)

    def label(self, column: int) -> str:
        """What a user would write to choose this column."""
        name = self.names[column]
        return name if name and self.names.count(name) == 1 else f"#{column + 1}"

    def column(self, column: int) -> list[Cell]:
        return [row.at(column) for row in self.rows]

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
            raise TableError(f"{self.grid.name} has no column {wanted!r}. {self.contents}")
        if len(found) > 1:
            raise TableError(
                f"{self.grid.name} has {len(found)} columns called {wanted!r}. "
                f"In {option(keyword)}, write one of {listed(map(self.label, found))}."
            )
        return found[0]

    @property
    def contents(self) -> str:
        labels = [self.label(i) for i, name in enumerate(self.names) if name or any(self.column(i))]
        return f"Its columns are {listed(labels, 30)}.{self.grid.encoding_hint}"

    def number(self, row: Row, column: int) -> Decimal:
        cell = row.at(column)
        found = cells.readings(cell)
        if not found:
            raise self.unreadable(row, column, "a number")
        if self.mark in found:
            return found[self.mark]
        if self.mark_is_given:
            raise self.unreadable(row, column, f"a number with the decimal mark {self.mark!r}")
        if not cells.is_ambiguous(cell):
            return next(iter(found.values()))
        if "." in text_of(cell) and self._reads_points(column):
            return found["."]
        raise self.grid.fault(
            row,
            f"{quoted(cell)} in {self.label(column)!r} is {float(found['.']):g} with "
            f"{option('decimal', '.')} but {float(found[',']):g} with {option('decimal', ',')}. "
            "Say which.",
        )

    def _reads_points(self, column: int) -> bool:
        """1.250 has decimals, unless there is a sign of a country that groups with points."""
        if column not in self._point_is_safe:
            values = self.column(column)
            has_commas = any(list(cells.readings(cell)) == [","] for cell in values)
            doubtful = self.grid.separator == ";" or cells.may_group_with_points(values)
            self._point_is_safe[column] = not (doubtful or has_commas)
        return self._point_is_safe[column]

    def unreadable(self, row: Row, column: int, wanted: str) -> TableError:
        cell, label = text_of(row.at(column)), self.label(column)
        leave = f"leave the row out with {skipping(row)}"
        if not cell:
            cause = f"it has no {label!r}. Fill the cell in, or {leave}."
        elif cell.startswith("="):
            cause = (
                f"{label!r} holds the formula {quoted(cell)} but not its value. "
                "Open the file in a spreadsheet program and save it again."
            )
        elif re.match(r"\d{4}-\d\d-\d\d|\d\d:\d\d:\d\d", cell):
            cause = (
                f"{label!r} holds the date or time {cell}, not {wanted}. A spreadsheet may have "
                "converted it: format the cell as a number and type the value again."
            )
        else:
            cause = f"{quoted(cell)} in {label!r} is not {wanted}. Replace it, or {leave}."
        return self.grid.fault(row, cause)


def find_table(
    grid: Grid, named: Sequence[str], header_line: int | None, skip_lines: Collection[int]
) -> Table:
    """`named` holds the columns that the caller asked for, which help to find the header."""
    if absent := set(skip_lines) - {row.line for row in grid.rows}:
        raise TableError(
            f"{grid.name} has nothing in {grid.unit} {min(absent)}. Check {option('skip_lines')}."
        )
    rows = [row for row in grid.rows if row.line not in skip_lines]
    if not rows:
        raise TableError(f"{grid.name} is empty.")
    if header_line is None:
        header_line = 0 if rows[0].line == 0 else _header_line(grid, rows, named)
    header = next((row for row in rows if row.line == header_line), None)
    if header is None and header_line:
        raise TableError(f"{grid.name} has no header in {grid.unit} {header_line}: it is blank.")
    body = [row for row in rows if row.line > header_line]
    if not body:
        raise TableError(f"{grid.name} has no rows below its header, in {grid.unit} {header_line}.")
    names = _names(grid, header) if header else [""] * len(body[0].cells)
    if grid.separator is None:  # In a sheet, a cell's column is never in doubt.
        names += [""] * (max(len(row.cells) for row in body) - len(names))
    elif _has_row_names(grid, names, body):
        warn(
            f"{grid.name}: the header is one name short, so the first column, 1 to {len(body)}, "
            "was taken to number the rows, as R writes them.",
            TableWarning,
        )
        names = ["", *names]
    return Table(grid, names, [row for row in rows if row.line < header_line], body)


def _names(grid: Grid, header: Row) -> list[str]:
    names = [text_of(cell) for cell in header.cells]
    if grid.separator == SPACES and names[0] == "#":  # As numpy.savetxt writes a header.
        return names[1:]
    return names


def _header_line(grid: Grid, rows: list[Row], named: Sequence[str]) -> int:
    def score(row: Row) -> tuple[int, int, bool]:
        names = [text_of(cell) for cell in row.cells]
        kinds = {kind_of(name) for name in names} - {None, "remark"}
        known = len(kinds) + sum(any(same_name(n, wanted) for n in names) for wanted in named)
        filled = sum(name != "" for name in names)
        has_numbers = any(cells.readings(cell) for cell in row.cells)
        if known < 2 and (has_numbers or all(cells.is_value(n) for n in names if n)):
            return -1, 0, False
        return known * (filled > 1), min(filled, 2), not names[0].startswith("# ")

    header = max(rows[:_MOST_TITLE_ROWS], key=score)
    if score(header)[0] < 0:
        raise grid.fault(
            rows[0],
            "there is no header. Add a row of names such as dose, dead, total; or give "
            f"{option('header_line', 0)} and choose the columns by position, as in "
            f"{option('level', '#1')}.",
        )
    return header.line


def _has_row_names(grid: Grid, names: list[str], body: list[Row]) -> bool:
    # Among commas, one cell too many is more likely half of a decimal number.
    return grid.separator != "," and all(
        len(row.cells) == len(names) + 1 and row.cells[0] == str(number) and row.cells[-1] != ""
        for number, row in enumerate(body, 1)
    )
