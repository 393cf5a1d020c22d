"""Set aside what lies among the data but is none: units, comments, notes and repeated headers."""

import re
from collections.abc import Collection

from permsdask.lab.tables import cells
from permsdask.lab.tables.grid import Row, offer, quoted, skipping, text_of
from permsdask.lab.tables.names import is_unit, kind_of, same_name
from permsdask.lab.tables.split_text import SPACES
from permsdask.lab.tables.table import Table
from permsdask.support.remedies import option

_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#+)")
_BRACKETED_OR_RULE = re.compile(r"\(\D.*\)|\[\D.*\]|[-=:]*")


def drop_headings(table: Table, kept: Collection[int]) -> None:
    header = _texts(Row(0, list(table.names)))
    units = _take_units(table, kept)
    _drop_lone_notes(table)
    _drop_comments(table, kept)
    blocks = _take_headings(table, header, units, kept)
    _check_widths(table)
    if len(set(blocks)) > 1:
        table.block_column = width = len(table.names)
        table.names.append("header block" if table.matching("block") else "block")
        table.rows = [
            Row(row.line, [*map(row.at, range(width)), block])
            for row, block in zip(table.rows, blocks, strict=True)
        ]
    table.body = table.rows


def is_comment(row: Row) -> bool:
    first = text_of(row.cells[0] or next(cell for cell in row.cells if cell != ""))
    return first.startswith(("#", "```")) and not _SPREADSHEET_ERROR.fullmatch(first)


def _texts(row: Row) -> dict[int, str]:
    return {i: text_of(cell).casefold() for i, cell in enumerate(row.cells) if cell != ""}


def _has_numbers(row: Row) -> bool:
    return any(map(cells.is_number, row.cells))


def _take_units(table: Table, kept: Collection[int]) -> dict[int, str] | None:
    """Join a row of units, just below the header, to the names."""
    if len(table.rows) < 2 or table.rows[0].line in kept:
        return None
    # A column that was filled down, such as a date, has its value in this row too.
    (line, written), second = table.rows[:2]
    first = Row(line, ["" if cell == second.at(i) else cell for i, cell in enumerate(written)])
    if not _holds_units(table, table.rows[0]) and not (
        len(_texts(first)) > 1 and _holds_units(table, first)
    ):
        return None
    for column, name in enumerate(table.names):
        if (line, column) in table.grid.copies:  # The name itself, merged over both rows.
            continue
        if unit := text_of(first.at(column)).strip("-=:"):
            is_bare = name and not _BRACKETED_OR_RULE.fullmatch(unit)
            table.names[column] = f"{name} ({unit})" if is_bare else f"{name} {unit}".strip()
    table.rows = table.rows[1:]
    return _texts(Row(line, written))


def _holds_units(table: Table, first: Row) -> bool:
    texts = {i: t for i, t in _texts(first).items() if not _BRACKETED_OR_RULE.fullmatch(t)}
    if not texts:
        return True
    is_short = table.grid.separator == SPACES and len(first.cells) != len(table.names)
    if is_short or _has_numbers(first) or is_comment(first) or max(texts) >= len(table.names):
        return False
    below = table.rows[1:1000]
    for column, text in texts.items():
        values = [row.at(column) for row in below]
        if text == table.names[column].casefold():
            if len(texts) == len(table.names) and not is_unit(text):
                return False
        elif any(text_of(cell).casefold() == text for cell in values):
            return False
        # "24 h" heads a column of plain numbers, while "2 mg" is the first of its kind.
        quantities = (
            cell for cell in values if cells.is_figure(cell) and not cells.is_number(cell)
        )
        if cells.is_figure(text) and any(quantities):
            return False
    over_numbers = [t for i, t in texts.items() if any(cells.is_figure(r.at(i)) for r in below)]
    return any(is_unit(text) and not cells.is_missing(text) for text in over_numbers) or (
        len(over_numbers) > 1
        and not any(cells.is_missing(t) or cells.is_value(t) or "=" in t for t in over_numbers)
        and not any(map(cells.is_control, over_numbers))
    )


def _drop_comments(table: Table, kept: Collection[int]) -> None:
    comments = table.kept("comments", 0, lambda: list(filter(is_comment, table.rows)))
    if len(comments) in (0, len(table.rows)):  # If all are, they are labels: #1, #2, ...
        return
    comments = [row for row in comments if row.line not in kept]
    if with_values := [row for row in comments if any(map(cells.is_value, row.cells))]:
        table.warn(
            "rows that start with # were left out as comments, though they hold values.",
            skipping("Read them with", with_values, "keep_lines"),
            skipping("Or confirm with", with_values),
        )
    lines = {row.line for row in comments}
    table.rows = [row for row in table.rows if row.line not in lines]


def _drop_lone_notes(table: Table) -> None:
    remarks = {column for column, name in enumerate(table.names) if kind_of(name) == "remark"}
    noted = (row for c in remarks for row in table.rows_with(c, set(table.distinct(c)) - {""}))
    lines = {row.line for row in noted if _texts(row).keys() <= remarks}
    if 0 < len(lines) < len(table.rows):
        confirm = offer("Confirm with", skip_lines=sorted(lines))
        table.warn("rows with nothing but a note were left out.", confirm)
        table.rows = [row for row in table.rows if row.line not in lines]


def _take_headings(
    table: Table, header: dict[int, str], units: dict[int, str] | None, kept: Collection[int]
) -> list[str]:
    """Leave out repeated headers and the titles of blocks. Gives each remaining row's block."""
    rows = table.rows
    if not (lines := {row.line for row in table.wordy_rows()} - set(kept)):
        return []
    words = {i for i, row in enumerate(rows) if row.line in lines}
    headers = {i for i in words if _repeats(header, rows[i], rows[max(i - 1, 0) : i + 2])}
    unit_rows = {i + 1 for i in headers if i + 1 in words and _texts(rows[i + 1]) == units}
    _refuse_other_headers(table, sorted(words - headers - unit_rows), headers, units is not None)
    lone = {i for i in words - unit_rows - headers if _is_title(table, rows[i])}
    titles = set()
    for index in headers:
        while (index := index - 1) in lone:
            titles.add(index)
    if 0 in lone and len(sections := lone - {len(rows) - 1}) > 1:
        titles |= sections
    headings = headers | unit_rows | titles
    if not headings or len(headings) == len(rows):
        return []

    names: list[str] = []
    blocks, table.rows = [], []
    title = [_title(row) for row in table.titles[-1:]] if titles and 0 not in titles else []
    for index, row in enumerate(rows):
        if index in titles:
            title.append(_title(row))
        elif index not in headings:
            if not names or index - 1 in headings:
                names.append(" ".join(title))
                title = []
            blocks.append(len(names) - 1)
            table.rows.append(row)
    if len(set(names) - {""}) < len(names):
        return [str(block + 1) for block in blocks]
    return [names[block] for block in blocks]


def _repeats(header: dict[int, str], row: Row, neighbours: list[Row]) -> bool:
    """A column that was filled down has its value in a repeated header too."""
    texts = _texts(row)
    odd = {i for i in texts.keys() | header.keys() if texts.get(i) != header.get(i)}
    return not odd or (
        len(header) - len(odd) > 2
        and all(any(r.at(i) == row.at(i) for r in neighbours if _has_numbers(r)) for i in odd)
    )


def _title(row: Row) -> str:
    return " ".join(text_of(cell) for cell in row.cells if cell != "")


def _is_title(table: Table, row: Row) -> bool:
    filled = [cell for cell in row.cells if cell != ""]
    is_alone = len(filled) == 1 or table.grid.separator == SPACES
    is_datum = any(cells.is_missing(cell) or cells.is_value(cell) for cell in filled[:1])
    return is_alone and not is_datum and len(table.names) > 1


def _refuse_other_headers(
    table: Table, indices: list[int], headers: set[int], has_units: bool
) -> None:
    """To skip such a row would read the rows below it in the wrong columns or units."""

    def differs(index: int) -> bool:
        texts = list(_texts(table.rows[index]).values())
        if index - 1 in headers and has_units:
            return any(map(is_unit, texts))
        shared = sum(any(same_name(n, t) or same_name(t, n) for n in table.names) for t in texts)
        return shared > 1 and index < len(table.rows) - 1

    if rows := [table.rows[index] for index in indices if differs(index)]:
        raise table.grid.fault(
            rows,
            f"a second header ({quoted(*_texts(rows[0]).values())}) differs from the first.",
            "Give all rows the same columns and units, or save each block in a file of its own.",
        )


def _check_widths(table: Table) -> None:
    """Refuse rows whose cells may have slipped out of their columns."""
    grid, width = table.grid, len(table.names)
    least = width if grid.separator == SPACES else 0
    rows = [row for row in table.rows if len(row.cells) != width]
    rows = [r for r in rows if len(r.cells) < least or any(c != "" for c in r.cells[width:])]
    if rows:
        commas = " Decimal commas between commas need quotes." * (grid.separator == ",")
        cause = f"it has {len(rows[0].cells)} cells, but the header has {width}."
        advice = f"{commas} Correct the file, or name the separator with {option('separator')}."
        if any(cells.is_figure(cell) for row in rows for cell in row.cells):
            raise grid.fault(rows, cause, advice.strip())
        raise grid.fault(rows, cause, skipping("Leave out what is not data with", rows))


def refuse_data_above_header(table: Table, taken: Collection[int]) -> None:
    columns = set(taken) - {table.block_column}
    if rows := [
        row
        for row in table.titles
        if not is_comment(row) and all(cells.is_value(row.at(column)) for column in columns)
    ]:
        cause = "this looks like data, but is above the header."
        raise table.grid.fault(rows, cause, skipping("Move it if it is, or else give", rows))
