"""Decide which rows are data. One that holds values is never left out unasked or unannounced."""

import operator
import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from decimal import Decimal, InvalidOperation
from typing import Any, NamedTuple

from permsdask.support.warning import warn
from permsdask.tables import cells
from permsdask.tables.find_header import Table
from permsdask.tables.grid import (
    Cell,
    Row,
    TableError,
    TableWarning,
    group_remedy,
    listed,
    option,
    quoted,
    skipping,
    text_of,
    trimmed,
)
from permsdask.tables.names import kind_of
from permsdask.tables.split_text import SPACES

_CONDITION = re.compile(r"(.+?)(!=|<=|>=|==|=|<|>)(.*)", re.DOTALL)
_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_SUMMARY = re.compile(
    r"((grand|sub)[ -]?)?(totals?|sum|summe|gesamt|overall|mean|average|all|pooled)( .*|:)?", re.I
)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#+)")
_UNIT_OR_RULE = re.compile(r"\(\D.*\)|\[\D.*\]|-*")


class Condition(NamedTuple):
    column: str
    relation: str
    value: str


def conditions_of(where: Any) -> list[Condition]:
    """From {"strain": "A"}, {"strain": ["A", "B"]}, "dose>0" or a list of such texts."""
    if isinstance(where, Mapping):
        return [
            Condition(column, "=", trimmed(str(value)))
            for column, values in where.items()
            for value in (values if isinstance(values, list | tuple | set) and values else [values])
        ]
    texts = [] if where is None else [where] if isinstance(where, str) else where
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise TypeError(f"where must be like {{'strain': 'A'}} or 'dose>0', not {where!r}.")
    conditions = []
    for text in texts:
        if not (match := _CONDITION.fullmatch(text)):
            raise TableError(
                f"{option('where', text)} is no condition. Write COLUMN=VALUE, as in "
                f"{option('where', 'strain=A')}; !=, <, <=, > and >= work too."
            )
        relation = match[2].replace("==", "=")
        conditions.append(Condition(trimmed(match[1]), relation, trimmed(match[3])))
    return conditions


def is_comment(row: Row) -> bool:
    first = next(text_of(cell) for cell in row.cells if cell != "")
    return first.startswith(("#", "```")) and not _SPREADSHEET_ERROR.fullmatch(first)


def drop_remarks(table: Table, kept: Collection[int]) -> None:
    """Leave out comments, lone notes, and a row of units or dashes just below the header."""
    first = table.rows[0]
    if len(table.rows) > 1 and all(_UNIT_OR_RULE.fullmatch(text_of(c)) for c in first.cells):
        units = (text_of(first.at(column)).strip("-") for column in range(len(table.names)))
        table.names = [f"{n} {unit}".strip() for n, unit in zip(table.names, units, strict=True)]
        table.rows = table.rows[1:]
    _drop_lone_notes(table)
    if all(map(is_comment, table.rows)):  # Then they are labels: #1, #2, ...
        return
    comments = [row for row in table.rows if is_comment(row) and row.line not in kept]
    with_values = [row.line for row in comments if any(map(cells.is_value, row.cells))]
    if with_values:
        warn(
            f"{table.grid.name}: rows that start with # were left out as comments, though they "
            f"hold values. Confirm with {option('skip_lines', with_values)}, or read them with "
            f"{option('keep_lines', with_values)}.",
            TableWarning,
        )
    lines = {row.line for row in comments}
    table.rows = [row for row in table.rows if row.line not in lines]


def _drop_lone_notes(table: Table) -> None:
    remarks = {column for column, name in enumerate(table.names) if kind_of(name) == "remark"}
    lines = {
        row.line
        for row in (table.rows if remarks else ())
        if all(cell == "" or column in remarks for column, cell in enumerate(row.cells))
    }
    if 0 < len(lines) < len(table.rows):
        warn(
            f"{table.grid.name}: rows with nothing but a note were left out. "
            f"Confirm with {option('skip_lines', sorted(lines))}.",
            TableWarning,
        )
        table.rows = [row for row in table.rows if row.line not in lines]


def check_shape(table: Table, taken: Collection[int], header_is_given: bool) -> None:
    """Refuse data above the header, and rows whose cells may have slipped out of their columns."""
    grid, width = table.grid, len(table.names)
    for row in () if header_is_given else table.titles:
        if not is_comment(row) and all(cells.is_value(row.at(column)) for column in taken):
            raise grid.fault(
                row,
                f"this looks like data, but is above the header. Move it, or {_or_skip(row)}.",
            )
    for row in table.rows:
        too_few = grid.separator == SPACES and len(row.cells) < width
        if too_few or any(cell != "" for cell in row.cells[width:]):
            commas = " Decimal commas between commas need quotes." * (grid.separator == ",")
            raise grid.fault(
                row,
                f"it has {len(row.cells)} cells, but the header has {width}.{commas} Correct it, "
                f"name the separator with {option('separator')}, or {_or_skip(row)}.",
            )


def _or_skip(row: Row) -> str:
    return f"leave it out with {skipping(row)}"


def select_rows(table: Table, conditions: Sequence[Condition]) -> None:
    """Several values for one column are alternatives; all other conditions must hold together."""
    groups: dict[tuple[int, str], list[str]] = defaultdict(list)
    for name, relation, value in conditions:
        groups[table.find(name, "where"), relation].append(value)
    meant = {
        key: set().union(*(_equal_cells(table, *key, value) for value in values))
        for key, values in groups.items()
        if key[1] not in _ORDERINGS
    }
    # Equalities go first, so that dose!=control can clear the way for dose>1.
    for (column, relation), matches in meant.items():
        if relation == "=" and "" not in matches:
            _refuse_blanks(table, column)
        table.rows = [r for r in table.rows if (r.at(column) in matches) == (relation == "=")]
    for (column, relation), values in groups.items():
        for value in values if relation in _ORDERINGS else ():
            if (bound := _as_number(value)) is None:
                raise TableError(f"In {option('where')}, {relation} needs a number, not {value!r}.")
            holds = _ORDERINGS[relation]
            table.rows = [r for r in table.rows if holds(table.number(r, column), bound)]
    if not table.rows:
        raise TableError(f"{table.grid.name}: no row meets every condition of {option('where')}.")


def _as_number(text: str) -> Decimal | None:
    try:
        number = Decimal(text)
    except InvalidOperation:
        return None
    return number if number.is_finite() else None


def _equal_cells(table: Table, column: int, relation: str, value: str) -> set[Cell]:
    rows = {row.at(column): row for row in reversed(table.rows)}
    number = _as_number(value)
    found = {
        cell
        for cell, row in rows.items()
        if text_of(cell) == value
        or (number in cells.readings(cell).values() and table.number(row, column) == number)
    }
    alike = {cell for cell in rows if text_of(cell).casefold() == value.casefold()} - found
    place = f"{table.grid.name}: {table.label(column)!r}"
    if found and alike:
        warn(
            f"{place} also holds {listed(alike)}, which was not taken for {value!r}.", TableWarning
        )
    if not found and not alike and (relation == "=" or number is None):
        raise TableError(
            f"{place} is never {value!r}. Its values are "
            f"{listed(dict.fromkeys(table.column(column)))}.{table.grid.encoding_hint}"
        )
    return found or alike


def _refuse_blanks(table: Table, column: int) -> None:
    """A label that is written only at the top of its group would select one row of it."""
    for row in table.rows:
        if row.at(column) == "" and any(map(cells.is_value, row.cells)):
            raise table.unreadable(row, column, "a value")


def refuse_summaries(
    table: Table, taken: Collection[int], chosen: Collection[int], kept: Collection[int]
) -> None:
    """Refuse footnotes, and rows labelled as totals other than in a column chosen by `where`."""
    labelling = [c for c in range(len(table.names)) if kind_of(table.names[c]) != "remark"]
    for column in (c for c in labelling if c not in chosen):
        values = set(table.column(column))
        labels = {cell for cell in values if _SUMMARY.fullmatch(text_of(cell))}
        for row in table.rows if labels and labels != values else ():
            if row.at(column) in labels and row.line not in kept:
                raise totals_fault(table, row, f"it is labelled {quoted(row.at(column))}")
    for row in table.rows:
        filled = [cell for cell in row.cells if cell != ""]
        is_text = not any(cells.is_value(c) or text_of(c).startswith("=") for c in filled)
        if is_text and len(taken) > 1:
            raise table.grid.fault(
                row,
                f"{quoted(filled[0])} starts a row with no values, such as a footnote, units or a "
                f"second header. Delete it, or {_or_skip(row)}.",
            )


def totals_fault(table: Table, row: Row, sign: str) -> TableError:
    return table.grid.fault(
        row,
        f"this looks like a totals row: {sign}. Leave it out with {skipping(row)}, "
        f"or read it as data with {option('keep_lines', [row.line])}.",
    )


def warn_of_pooling(table: Table, used: Collection[int], level: int | None) -> None:
    """`level` is None in a regression, where spare numeric columns are just other covariates."""
    pooled = {}
    for column, name in enumerate(table.names):
        if column in used or kind_of(name) not in (None, "level"):
            continue
        values = table.column(column)
        distinct = [cell for cell in dict.fromkeys(values) if cell != ""]
        if all(map(cells.readings, distinct)):
            levels = [] if level is None else table.column(level)
            splits_levels = len(set(zip(levels, values, strict=False))) > len(set(levels))
            groups = splits_levels and len(distinct) <= (len(values) + 1) // 2
        else:
            groups = len(distinct) < len(values)
        if groups and len(distinct) > 1:
            pooled[table.label(column)] = distinct
    if pooled:
        found = "; ".join(
            f"{label!r} has {len(values)} values ({listed(values, 4)})"
            for label, values in pooled.items()
        )
        label, values = next(iter(pooled.items()))
        warn(
            f"{table.grid.name}: {found}, and their rows were pooled. "
            + group_remedy(option("by", label), option("where", f"{label}={text_of(values[0])}")),
            TableWarning,
        )
