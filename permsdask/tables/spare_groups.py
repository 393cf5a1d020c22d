"""Speak up about a column without a role that splits the rows, into groups or into readings."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence

from permsdask.support.remedies import flags, option, subcommand
from permsdask.tables import cells
from permsdask.tables.grid import Cell, fitting_by, quoted, text_of
from permsdask.tables.names import COUNT_KINDS, kind_of
from permsdask.tables.roles import Roles
from permsdask.tables.table import Table

_TIME = re.compile(r"\D*(\d+(?:[.,]\d+)?) ?(\D*)")
_HOURS = {"min": 1 / 60, "h": 1, "st": 1, "d": 24, "j": 24, "t": 24, "w": 168, "sem": 168}
# Times that differ by less than this share of the last are one reading, taken a little late.
_LATE = 0.1
_MOST_GROUPS = 50

Keys = Sequence[Hashable]
"""For each row, all that the analysis knows of it: its level, covariates and stratum."""


def check_groups(
    table: Table, roles: Roles, keys: Keys, spare: Sequence[int], filtered: Sequence[int]
) -> list[int]:
    """Gives the columns that it named. `filtered` may still hold several readings."""
    lasts = {
        column: last
        for column in (*spare, *filtered)
        if _may_be_time(table, roles, column, column in spare)
        and (last := _last_reading(table, roles, keys, column)) is not None
    }
    others = [c for c in spare if c not in lasts and _makes_groups(table, roles, keys, c)]
    groups = _fewest(table, others, [*lasts, *roles.by])
    for column, last in list(lasts.items())[:1]:
        _warn_of_readings(table, column, last)
    if groups:
        _warn_of_pooling(table, groups)
    elif not lasts and roles.response is None:
        _check_vessels(table, keys, spare)
    return [*lasts, *others]


def _splits(keys: Keys, values: Sequence[Hashable]) -> bool:
    return len(set(zip(keys, values, strict=True))) > len(set(keys))


def _fewest(table: Table, columns: list[int], known: list[int]) -> list[int]:
    """Without those that follow from the others, as a strain's origin does from the strain."""
    columns = [c for c in columns if len(set(table.column(c))) <= _MOST_GROUPS] or columns
    for column in reversed(columns):
        others = [table.column(c) for c in (*known, *columns) if c != column]
        if others and not _splits(list(zip(*others, strict=True)), table.column(column)):
            columns = [c for c in columns if c != column]
    return columns


def _makes_groups(table: Table, roles: Roles, keys: Keys, column: int) -> bool:
    kind, values = kind_of(table.names[column]), table.column(column)
    distinct = set(values) - {""}
    if kind in ("remark", "vessel") or len(distinct) < 2:
        return False
    is_numeric = all(map(cells.readings, distinct))
    if column == table.block_column:
        return _splits(keys, values) or not is_numeric
    if len(distinct) == len(values):
        return False
    # Where each value goes with one level, it names a vessel or the level itself.
    if roles.level is not None and len(set(keys)) > 1 and not _splits(values, keys):
        return False
    if not is_numeric or kind == "group":
        return True
    # In a regression, spare numbers are just other covariates.
    if roles.covariates or roles.level is None or len(distinct) > (len(values) + 1) // 2:
        return False
    if kind == "time":
        times = [float(min(cells.readings(cell).values())) for cell in distinct]
        return roles.response is None and max(times) - min(times) > _LATE * max(times)
    is_switch = kind == "trials" and cells.whole_numbers(list(distinct)) in ([0, 1], [1, 0])
    if kind in (*COUNT_KINDS, "cycle", "frequency", "between", "lost") and not is_switch:
        return False
    # Measured levels coincide now and then by chance, across their nominal ones.
    is_crossed = len(set(zip(keys, values, strict=True))) >= 1.2 * len(set(keys))
    return is_crossed and (roles.response is None or _has_batches(keys, values))


def _may_be_time(table: Table, roles: Roles, column: int, is_spare: bool) -> bool:
    """An unknown name will do if the values are too many for groups, as times by the clock are."""
    kind, values = kind_of(table.names[column]), table.column(column)
    is_unknown = is_spare and kind is None and roles.response is None and not roles.covariates
    return kind == "time" or (
        is_unknown and 2 * len(set(values)) > len(values) + 1 and all(map(cells.readings, values))
    )


def _has_batches(keys: Keys, values: Sequence[Cell]) -> bool:
    """A trial's number or duration has nearly as many values as there are trials at a level."""
    return len(set(values)) <= 4 or 2 * len(set(zip(keys, values, strict=True))) <= len(values)


def _times(values: set[Cell]) -> dict[Cell, float]:
    """Each cell's time, in one unit. Empty unless all have one."""
    found = {cell: match for cell in values if (match := _TIME.fullmatch(text_of(cell)))}
    units = {match[2] for match in found.values()}
    hours = {u: h for u in units for start, h in _HOURS.items() if u.casefold().startswith(start)}
    if len(found) < len(values) or (len(units) > 1 and hours.keys() != units):
        return {}
    return {cell: float(m[1].replace(",", ".")) * hours.get(m[2], 1) for cell, m in found.items()}


def _last_reading(table: Table, roles: Roles, keys: Keys, column: int) -> list[str] | None:
    """The condition that keeps the last reading, or none; or None if there is only one reading."""
    values = table.column(column)
    if not (time := _times(set(values))):
        return None
    is_named = kind_of(table.names[column]) == "time"
    at: dict[float, Counter[Hashable]] = defaultdict(Counter)
    for key, cell in zip(keys, values, strict=True):
        at[time[cell]][key] += 1
    times = sorted(at)
    if times[-1] - times[0] <= _LATE * times[-1] or not _splits(keys, [time[c] for c in values]):
        return None
    everything = set(keys)
    if all(at[moment].keys() == everything for moment in times[-2:]):
        cut = len(times) - 1
    else:
        gaps = [after - before for before, after in itertools.pairwise(times)]
        cut = max(i for i, gap in enumerate(gaps, 1) if 4 * gap >= max(gaps))
        if not is_named and 2 * gaps[cut - 1] < times[-1] - times[0]:
            return None
    last: Counter[Hashable] = Counter()
    for moment in times[cut:]:
        last.update(at[moment])
    if roles.response is not None:
        # A time of death or a reaction time is no reading: to choose by it would bias the result.
        totals = Counter(keys)
        multiples = {totals[key] / last[key] if last[key] else 0 for key in everything}
        if len(multiples) > 1 or not float(multiples.pop()).is_integer():
            return [] if len(times) <= 4 else None
    if last.keys() != everything:
        return [] if is_named else None
    latest = [cell for cell in time if time[cell] >= times[cut]]
    if len(latest) == 1 or not all(map(cells.readings, time)):
        return [table.condition(column, "=", cell) for cell in sorted(latest, key=text_of)]
    return [table.condition(column, ">", (times[cut - 1] + times[cut]) / 2)]


def _described(table: Table, column: int) -> str:
    values = [cell for cell in dict.fromkeys(table.column(column)) if cell != ""]
    label = f"{table.label(column)!r}{', by heading,' * (column == table.block_column)}"
    return f"{label} has {len(values)} values ({quoted(*values, most=4)})"


def _warn_of_readings(table: Table, column: int, last: list[str]) -> None:
    remedy = f"the last reading with {flags(where=last)}" if last else "one reading of each"
    own = f" If each time had subjects of its own, give {option('by', table.label(column))}."
    own = own if subcommand() == "fit" else ""
    table.warn(
        f"{_described(table, column)}, and their rows were pooled.{own} If the same "
        f"subjects were counted each time, they now count more than once: keep only {remedy}."
    )


def _warn_of_pooling(table: Table, columns: list[int]) -> None:
    found = "; ".join(_described(table, column) for column in columns)
    row = max(table.rows, key=lambda row: sum(row.at(column) != "" for column in columns))
    by = fitting_by([table.label(column) for column in columns])
    where = flags(where=[table.condition(column, "=", row.at(column)) for column in columns])
    table.warn(
        f"{found}, and their rows were pooled. For a curve per group, {by}. "
        f"To analyse one group, give {where}."
    )


def _check_vessels(table: Table, keys: Keys, spare: Sequence[int]) -> None:
    columns = [c for c in spare if kind_of(table.names[c]) == "vessel" and table.filled(c)]
    seen = Counter(zip(keys, *map(table.column, columns), strict=True))
    # One name for all rows is the type of vessel, or the replicate that the file holds.
    if any(len(set(table.column(c))) > 1 for c in columns) and max(seen.values()) > 1:
        table.warn(
            f"several rows have the same level and {quoted(*map(table.label, columns))}. If they "
            "count the same subjects again, keep only one reading of each."
        )
