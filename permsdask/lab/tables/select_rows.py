"""Decide which rows are data. One that holds values is never left out unasked or unannounced."""

import itertools
import operator
import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from decimal import Decimal, InvalidOperation

from permsdask.lab.tables import cells
from permsdask.lab.tables.grid import Cell, Row, TableError, offer, quoted, skipping, text_of
from permsdask.lab.tables.names import kind_of
from permsdask.lab.tables.request import Request
from permsdask.lab.tables.roles import Roles
from permsdask.lab.tables.table import Table
from permsdask.support.remedies import option

ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_SUMMARY = re.compile(
    r"((grand|sub|sous)[ -]?)?(totals?|totale|totales|totaux|sum|summe|somme|suma|gesamt|insgesamt"
    r"|overall|mean|average|moyenne|mittelwert|promedio|all|pooled)( .*|:)?",
    re.I,
)

Missing = Mapping[int, Collection[Cell]]
"""For each column, the cells that stand for a missing value."""


def select_rows(table: Table, roles: Roles, request: Request) -> None:
    """Several values for one column are alternatives; all other conditions must hold together."""
    conditions: dict[tuple[int, str], list[str]] = defaultdict(list)
    for name, relation, value in request.where:
        conditions[table.find(name, "where"), relation].append(value)
    meant = {
        key: set().union(*(_equal_cells(table, *key, value) for value in values))
        for key, values in conditions.items()
        if key[1] not in ORDERINGS
    }
    # Equalities go first, so that dose!=control can clear the way for dose>1.
    for (column, relation), matches in meant.items():
        if relation == "=" and "" not in matches:
            blank = [r for r in table.rows if r.at(column) == "" and _has_values(r)]
            refuse_unfilled(table, column, blank)
            _drop(table, blank, {column: {""}}, request.drop_missing)
        table.rows = [r for r in table.rows if (r.at(column) in matches) == (relation == "=")]
    _refuse_summaries(table, roles, {column for column, _ in conditions}, request)
    for (column, relation), values in conditions.items():
        for value in values if relation in ORDERINGS else ():
            bound, holds = bound_of(value, "where", relation), ORDERINGS[relation]
            drop_missing(table, roles, {column: table.missing(column)}, request.drop_missing)
            pairs = zip(table.rows, table.numbers(column), strict=True)
            table.rows = [row for row, number in pairs if holds(number, bound)]
    if not table.rows:
        raise table.refusal(f"no row meets every condition of {option('where')}.")
    lines = set(table.grid.hidden) - set(request.keep_lines)
    if lines and (hidden := [row for row in table.rows if row.line in lines]):
        table.warn(
            f"what is hidden in the sheet was read too: {table.grid.lines(hidden)}.",
            skipping("To leave it out, give", hidden),
            skipping("Or confirm with", hidden, "keep_lines"),
        )


def bound_of(text: str, keyword: str, relation: str) -> Decimal:
    if (bound := _as_number(text)) is None:
        raise TableError(f"In {option(keyword)}, {relation} needs a number, not {text!r}.")
    return bound


def _as_number(text: str) -> Decimal | None:
    try:
        number = Decimal(text)
    except InvalidOperation:
        return cells.readings(text).get(".") if re.search(r"[\^:/*]", text) else None
    return number if number.is_finite() else None


def _has_values(row: Row) -> bool:
    return any(cells.is_value(cell) or cells.is_figure(cell) for cell in row.cells)


def _equal_cells(table: Table, column: int, relation: str, value: str) -> set[Cell]:
    rows = {row.at(column): row for row in reversed(table.rows)}
    number = _as_number(value)
    found = {
        cell
        for cell, row in rows.items()
        if text_of(cell) == value
        or (number in cells.readings(cell).values() and table.numbers(column, [row]) == [number])
    }
    alike = {cell for cell in rows if cells.spelling(cell) == cells.spelling(value)} - found
    label = table.label(column)
    if found and alike and relation == "=":
        table.warn(f"{label!r} also holds {quoted(*alike)}, which was not taken for {value!r}.")
    if not found and not alike and (relation == "=" or number is None):
        raise table.refusal(
            f"{label!r} is never {value!r}. Its values are "
            f"{quoted(*table.distinct(column))}.{table.grid.encoding_hint}"
        )
    return found or alike


def drop_missing(table: Table, roles: Roles, missing: Missing, allowed: bool) -> None:
    shared = [c for count in roles.counts.get("trials", ()) for c in count.columns]
    for column in missing.keys() & {*roles.describing_columns, *shared}:
        blank = table.rows_with(column, table.missing(column) & {""})
        refuse_unfilled(table, column, [r for r in blank if any(r.at(c) != "" for c in missing)])
    missing = {column: marks for column, marks in missing.items() if marks}
    if missing:
        rows = [r for r in table.rows if any(r.at(c) in marks for c, marks in missing.items())]
        _drop(table, rows, missing, allowed)


def _drop(table: Table, rows: Sequence[Row], missing: Missing, allowed: bool) -> None:
    if not rows:
        return
    column = next(c for c, marks in missing.items() if rows[0].at(c) in marks)
    cell, label = rows[0].at(column), table.label(column)
    cause = f"{quoted(cell)} in {label!r} is a missing value." if cell else f"it has no {label!r}."
    if len(rows) == len(table.rows):
        raise table.grid.fault(rows, cause, "No row is complete. Fill the cells in.")
    if not allowed:
        advice = "Fill in what is known, with 0 where 0 is meant."
        leaving = offer("Leave out the rest with", drop_missing=True)
        raise table.grid.fault(rows, cause, advice, leaving)
    went = "1 row was" if len(rows) == 1 else f"{len(rows):,} rows were"
    labels = [table.label(c) for c in missing if any(r.at(c) in missing[c] for r in rows)]
    table.warn(
        f"{went} left out for a missing value in {quoted(*labels)}: {table.grid.lines(rows)}."
    )
    lines = {row.line for row in rows}
    table.rows = [row for row in table.rows if row.line not in lines]


def refuse_unfilled(table: Table, column: int, blank: Sequence[Row]) -> None:
    """A label that is written only on the first of its rows is not missing from the others."""
    if not blank or table.rows[0].at(column) == "":
        return
    below = [b for a, b in itertools.pairwise([*table.column(column), "end"]) if a != ""]
    if 2 * below.count("") >= len(below):
        raise table.grid.fault(
            blank,
            f"it has no {table.label(column)!r}.",
            "The value seems to be written once for several rows, as merged cells leave it. "
            "Fill it in on every row.",
        )


def _refuse_summaries(
    table: Table, roles: Roles, chosen: Collection[int], request: Request
) -> None:
    """Refuse footnotes, and rows labelled as totals other than in a column chosen by `where`."""
    for column, name in enumerate(table.names):
        if column in chosen or kind_of(name) == "remark":
            continue
        values = table.distinct(column)
        labels = {cell for cell in values if _is_summary(cell)}
        if len(labels) in (0, len(values)):
            continue
        if rows := [
            r for r in table.rows if r.at(column) in labels and r.line not in request.keep_lines
        ]:
            raise totals_fault(table, rows, f"it is labelled {quoted(rows[0].at(column))}")
    taken = roles.taken - {table.block_column}
    rows = [
        r for r in table.wordy_rows() if _is_text(r, taken, roles.response, request.drop_missing)
    ]
    if len(taken) > 1 and rows:
        first = next(cell for cell in rows[0].cells if cell != "")
        heads = " If it heads a group, name the groups in a column." * (rows[0] != table.rows[-1])
        cause = f"{quoted(first)} starts a row with no values, such as a footnote.{heads}"
        raise table.grid.fault(rows, cause, skipping("Leave out what is not data with", rows))


def _is_summary(cell: Cell) -> bool:
    return isinstance(cell, str) and cell[:1].isalpha() and bool(_SUMMARY.fullmatch(cell))


def _is_text(row: Row, taken: Collection[int], response: int | None, may_drop: bool) -> bool:
    if _has_values(row) or any(text_of(cell).startswith("=") for cell in row.cells):
        return False
    if not (filled := [row.at(column) for column in taken if row.at(column) != ""]):
        # With several cells it is a record of something else, such as a screen of instructions.
        return not may_drop and row.cells.count("") == len(row.cells) - 1
    is_trial = response is not None and row.at(response) != "" and (response > 0 or len(filled) > 1)
    return not is_trial and not any(map(cells.is_missing, filled))


def totals_fault(table: Table, rows: Sequence[Row], sign: str) -> TableError:
    keep = skipping("If it is data, give", rows, "keep_lines")
    cause = f"this looks like a totals row: {sign}."
    return table.grid.fault(rows, cause, keep, skipping("Otherwise leave it out with", rows))
