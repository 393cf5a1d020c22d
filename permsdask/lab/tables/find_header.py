"""Find the header in a grid."""

from collections.abc import Collection, Sequence

from permsdask.lab.tables import cells
from permsdask.lab.tables.grid import Cell, Grid, Row, TableError, offer, quoted, text_of
from permsdask.lab.tables.names import COUNT_KINDS, meaning_of, same_name
from permsdask.lab.tables.split_text import SPACES
from permsdask.lab.tables.table import Table
from permsdask.support.remedies import option

_MOST_TITLE_ROWS = 200
_TELLING_KINDS = {"level", "frequency", "cycle", *COUNT_KINDS}


class NoRows(TableError):
    """Only a header, as in the record of a test that has yet to start."""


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
        raise NoRows(f"{grid.name} has no rows below its header, in {grid.unit} {header_line}.")
    names = _names(grid, header) if header else [""] * len(body[0].cells)
    table = Table(grid, names, [row for row in rows if row.line < header_line], body)
    if grid.separator is None:  # In a sheet, a cell's column is never in doubt.
        names += [""] * (max(len(row.cells) for row in body) - len(names))
    elif _has_row_names(grid, names, body):
        table.warn(
            f"the header is one name short, so the first column, 1 to {len(body)}, was taken to "
            "number the rows, as R writes them."
        )
        names.insert(0, "")
    return table


def _names(grid: Grid, header: Row) -> list[str]:
    names = [text_of(cell) for cell in header.cells]
    if grid.separator == SPACES and names[0] == "#":  # As numpy.savetxt writes a header.
        return names[1:]
    return names


def _header_line(grid: Grid, rows: list[Row], named: Sequence[str]) -> int:
    def score(row: Row) -> tuple[int, int, int, bool]:
        names = [text_of(cell) for cell in row.cells]
        words = [name for name in names if any(map(str.isalpha, name)) or "%" in name]
        meanings = [m for m in map(meaning_of, words) if m.kind in _TELLING_KINDS]
        asked = sum(any(same_name(name, wanted) for name in names) for wanted in named)
        known = len({meaning.kind for meaning in meanings}) + asked
        filled = sum(name != "" for name in names)
        has_numbers = any(cells.readings(cell) for cell in row.cells)
        if known < 2 and (has_numbers or all(cells.is_value(n) for n in names if n)):
            return -1, 0, 0, False
        first = len({meaning.kind for meaning in meanings if meaning.is_first}) + asked
        # Words such as hit and mort are names of columns, but also outcomes. So are X, Y and R.
        first *= not has_numbers or asked > 0 or any(map(_is_telling_word, words))
        known *= filled > 1 and not (has_numbers and first == 0)
        return known, first * (filled > 1), min(filled, 2), not names[0].startswith("# ")

    header = max(rows[:_MOST_TITLE_ROWS], key=score)
    names = list(filter(None, map(_name_of_series, rows[:_MOST_TITLE_ROWS])))
    across, down = score(header)[0], score(Row(0, names))[0] if names else -1
    is_wide = across < 1 and not named and len(names) + 1 < len(rows[-1].cells)
    if len(set(names)) == len(names) > 1 and (down > max(across, 0) or is_wide) and across < 2:
        raise TableError(
            f"{grid.name} seems to be transposed, with a row for each of {quoted(*names)}. Turn "
            "its rows into columns: in a spreadsheet, copy it and use Paste Special, Transpose."
        )
    if across < 0:
        raise grid.fault(
            rows[:1],
            "there is no header.",
            "Add a row of names such as dose, dead, total.",
            offer("Or go by the columns' positions, with", header_line=0),
        )
    return header.line


def _is_telling_word(name: str) -> bool:
    return len(name) > 1 and meaning_of(name).kind in _TELLING_KINDS


def _name_of_series(row: Row) -> Cell:
    """Empty, unless the row is a name and then numbers, perhaps with a unit between."""
    name, *rest = (cell for cell in row.cells if cell != "")
    is_series = sum(map(cells.is_figure, rest)) >= max(len(rest) - 1, 3)
    return name if is_series and not cells.is_figure(name) else ""


def _has_row_names(grid: Grid, names: list[str], body: list[Row]) -> bool:
    # Among commas, one cell too many is more likely half of a decimal number.
    return grid.separator != "," and all(
        len(row.cells) == len(names) + 1 and row.cells[0] == str(number) and row.cells[-1] != ""
        for number, row in enumerate(body, 1)
    )
