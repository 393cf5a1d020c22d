"""Turn the chosen columns into levels, responses and covariates."""

import math
from collections.abc import Collection
from decimal import Decimal

import numpy as np

from permsdask.support.arrays import Floats
from permsdask.support.warning import warn
from permsdask.tables import cells
from permsdask.tables.assign_roles import Roles
from permsdask.tables.find_header import Table
from permsdask.tables.grid import Row, TableWarning, fit_name, option, quoted, skipping, text_of
from permsdask.tables.names import whole_of
from permsdask.tables.select_rows import totals_fault

# Spreadsheets keep 15 digits, so a computed count or share can be off in the last of them.
_ROUNDING = Decimal("1e-9")


def read_numbers(table: Table, column: int, *, or_words: bool = False) -> Floats:
    """Percent signs are a unit here: 5% is 5. With `or_words`, yes and no are 1 and 0."""
    words = [cells.word_value(cell) for cell in table.column(column)] if or_words else [None]
    if None not in words:
        return np.array(words, dtype=float)
    values = np.array([float(table.number(row, column)) for row in table.rows])
    _refuse_some_percent(table, column)
    return values


def _refuse_some_percent(table: Table, column: int) -> None:
    if any(map(cells.is_percent, table.column(column))):
        for row in table.rows:
            if not cells.is_percent(row.at(column)) and table.number(row, column):
                raise table.unreadable(row, column, "a percentage, as others in its column are")


def read_responses(table: Table, column: int) -> Floats:
    values = []
    for row in table.rows:
        cell = row.at(column)
        value: Decimal | int | None = cells.word_value(cell)
        if value is None and cells.readings(cell) and not cells.is_percent(cell):
            value = table.number(row, column)
        if value is None or value not in (0, 1, -1):
            raise table.unreadable(row, column, "a response such as 0/1, yes/no or dead/alive")
        values.append(float(value))
    is_signed = -1 in values
    if is_signed and (0 in values or any(cells.word_value(c) for c in table.column(column))):
        raise table.unreadable(table.rows[values.index(-1)], column, "0 or 1, as the others are")
    return np.maximum(values, 0.0)


def read_counts(table: Table, roles: Roles, kept: Collection[int]) -> tuple[Floats, Floats]:
    """Successes and trials, from any two of successes, failures and trials."""
    wholes: dict[str, int | None] = {
        role: _whole(table, roles[role]) for role in ("successes", "failures") if role in roles
    }
    pairs = [_row_counts(table, row, roles, wholes) for row in table.rows]
    successes, trials = np.array(pairs, dtype=float).T
    for index in (-1, 0) if len(pairs) > 2 and trials.min() > 0 else ():
        row = table.rows[index]
        is_sum = 2 * trials[index] == trials.sum() and 2 * successes[index] == successes.sum()
        # A large control group at the top can match by chance, but it has a level of its own.
        has_level = index == 0 and "level" in roles and row.at(roles["level"]) != ""
        if is_sum and not has_level and row.line not in kept:
            raise totals_fault(table, row, "its counts are the sums of all the others")
    return successes, trials


def _whole(table: Table, column: int) -> int | None:
    if any(map(cells.is_percent, table.column(column))):
        _refuse_some_percent(table, column)
        return 100
    return whole_of(table.names[column])


def _row_counts(
    table: Table, row: Row, roles: Roles, wholes: dict[str, int | None]
) -> tuple[int, int]:
    trials = _count(table, row, roles["trials"]) if "trials" in roles else None
    counts = {
        role: _count_of_share(table, row, roles[role], whole, trials)
        if whole
        else _count(table, row, roles[role])
        for role, whole in wholes.items()
    }
    if trials is None:
        return counts["successes"], sum(counts.values())
    for role, count in counts.items():
        if count > trials:
            raise table.grid.fault(
                row,
                f"{count} {role} but only {trials} trials ({table.label(roles[role])!r} is "
                f"{count} of {trials}). Correct the row, or leave it out with {skipping(row)}.",
            )
    if len(counts) == 2 and sum(counts.values()) != trials:
        successes, failures, total = (
            option(role, table.label(roles[role])) for role in ("successes", "failures", "trials")
        )
        raise table.grid.fault(
            row,
            f"{counts['successes']} successes and {counts['failures']} failures do not make "
            f"{trials} trials. Correct the row, or give {successes} with either {failures} "
            f"or {total}.",
        )
    return counts["successes"] if "successes" in counts else trials - counts["failures"], trials


def _count(table: Table, row: Row, column: int) -> int:
    value = table.number(row, column)
    if value < 0 or abs(value - round(value)) > _ROUNDING or cells.is_percent(row.at(column)):
        raise table.unreadable(row, column, "a count (a whole number, not negative)")
    return round(value)


def _count_of_share(table: Table, row: Row, column: int, whole: int, trials: int | None) -> int:
    """The one count that rounds to the share as it is written."""
    written = f"{quoted(row.at(column))} in {table.label(column)!r}"
    if trials is None:
        raise table.grid.fault(
            row, f"{written} is a share, which needs the number of trials: {option('trials')}."
        )
    share = table.number(row, column)
    if not isinstance(row.at(column), str):  # A float does not remember its written digits.
        share = Decimal(text_of(row.at(column)).rstrip("%"))
    exponent = min(int(share.as_tuple().exponent), 0 if whole == 100 else -2)
    slack = Decimal(10) ** exponent / 2 + _ROUNDING
    least = max(math.ceil((share - slack) * trials / whole), 0)
    most = min(math.floor((share + slack) * trials / whole), trials)
    if least != most:
        fits = "no whole number" if least > most else f"any count from {least} to {most}"
        raise table.grid.fault(
            row,
            f"{written} fits {fits} out of {trials} trials. "
            f"Give the counts themselves, and name their column with {option('successes')}.",
        )
    return least


def usable_on_log_scale(table: Table, column: int, levels: Floats, successes: Floats) -> list[int]:
    """The rows to keep. On a log scale nothing responds at 0, so such controls say nothing."""
    label = table.label(column)
    remedy = option("where", f"{label}>0")
    for row, level, responded in zip(table.rows, levels, successes, strict=True):
        if level < 0:
            raise table.grid.fault(
                row,
                f"{label!r} is {level:g}, which has no logarithm. If the levels are logarithms "
                f"already, leave out {option('log_level', True)}.",
            )
        if not levels.any():
            raise table.grid.fault(row, f"{label!r} is always 0, which has no logarithm.")
        if level == 0 and responded:
            raise table.grid.fault(
                row,
                f"there is a response at {label} 0, which has no logarithm. Leaving the controls "
                f"out ({remedy}) would bias the effective doses. Use {fit_name()}, which allows "
                f"for responses among the controls, without {option('log_level', True)}.",
            )
    if controls := [row for row, level in zip(table.rows, levels, strict=True) if level == 0]:
        more = f" and {len(controls) - 1} more" * (len(controls) > 1)
        warn(
            f"{table.grid.place(controls[0])}{more}: controls at {label} 0 were left out. None "
            f"responded, as a curve on the log scale assumes. Confirm with {remedy}.",
            TableWarning,
        )
    return [int(index) for index in np.flatnonzero(levels)]


def read_strata(table: Table, columns: list[int]) -> list[str]:
    for column in columns:
        for row in table.rows:
            if row.at(column) == "":
                raise table.unreadable(row, column, "a label")
    return [", ".join(text_of(row.at(column)) for column in columns) for row in table.rows]


def read_logs(table: Table, column: int) -> Floats:
    values = read_numbers(table, column)
    if (values <= 0).any():
        row = table.rows[int(np.argmax(values <= 0))]
        raise table.unreadable(row, column, "above 0, as a logarithm needs")
    return np.log(values)
