"""Name every column without a role that splits the rows, into groups or into readings."""

from collections import Counter
from collections.abc import Sequence
from itertools import compress, groupby

from permsdask.lab.tables import cells, recounts
from permsdask.lab.tables.arithmetic import Keys, Outcomes, is_planned, paired, splits
from permsdask.lab.tables.grid import quoted
from permsdask.lab.tables.group_remedies import advise, is_batch, is_of_design
from permsdask.lab.tables.names import COUNT_KINDS, is_measure, kind_of
from permsdask.lab.tables.roles import Roles
from permsdask.lab.tables.shot_logs import is_of_one_test
from permsdask.lab.tables.table import Table

_CODED_GROUPS = ({"0", "1"}, {"1", "2"})
_MOST_TIMES = 2000  # A column of unknown name with more values is no record of inspections.


def check_groups(
    table: Table, roles: Roles, keys: Keys, outcomes: Outcomes, spare: list[int], chosen: list[int]
) -> list[int]:
    """Gives the columns that it named. Those `chosen` by `where` may still hold several readings.

    The coarser come first, and each is judged within those before it. So a date, which changes
    with the strain or the time of reading, cannot hide either.
    """
    found, times = [], []
    within = keys
    for column in sorted([*spare, *chosen], key=lambda column: _coarseness(table, column)):
        if table.purpose == "next_level" and is_of_one_test(table, roles, outcomes, column):
            continue
        if _is_reading(table, roles, within, outcomes, column):
            times.append(column)
        elif column in chosen or not _makes_groups(table, roles, keys, column):
            continue
        if column in times or is_of_design(table, roles, column):
            within = paired(within, table.column(column))
        elif _restates(table, roles, outcomes, column):
            continue
        found.append(column)
    # Deaths may also happen to rise from one date of testing to the next.
    times.sort(key=lambda c: (not is_batch(table, c), kind_of(table.names[c]) == "time"))
    if found:
        described = "; ".join(_described(table, column) for column in found)
        advice = advise(table, roles, keys, outcomes, found, times[-1:])
        table.warn(f"{described}.", "Their rows were pooled.", *advice)
    elif roles.response is None:
        _check_vessels(table, keys, spare)
    return found


def _coarseness(table: Table, column: int) -> tuple[int, bool, bool, bool]:
    """Of columns that split the rows alike, a usual name says most, and a date least."""
    values, kind = table.distinct(column), kind_of(table.names[column])
    is_numeric = all(map(cells.is_number, values))
    return len(values), is_batch(table, column), kind not in ("time", "group"), is_numeric


def _restates(table: Table, roles: Roles, outcomes: Outcomes, column: int) -> bool:
    """A cause of death or a corrected mortality is plainly the outcome again."""
    values, shares = table.column(column), outcomes.shares.tolist()
    if roles.response is not None:
        return not splits(values, shares)
    runs = list(groupby(values[row] for row in outcomes.shares.argsort()))
    return len(runs) == len(table.distinct(column)) > 3 and not splits(shares, values)


def _is_reading(table: Table, roles: Roles, keys: Keys, outcomes: Outcomes, column: int) -> bool:
    """A time by its name, or whatever the same rows' counts accumulate along."""
    kind, values = kind_of(table.names[column]), table.column(column)
    is_clock = len(values) / 2 < len(table.distinct(column)) < _MOST_TIMES
    is_open = kind is None and not is_measure(table.names[column]) and not roles.covariates
    if kind != "time" and not (is_open and (is_clock or is_planned(table, roles, column))):
        return False
    if not splits(keys, values) or not (time := recounts.times_in(table, column)):
        return False
    if kind != "time":
        is_coded = set(map(cells.code, time)) in _CODED_GROUPS
        if is_coded or not recounts.accumulate_along(table, column, keys, outcomes):
            return False
    # A clock or single trials often fall in order by chance, unless they were read in rounds.
    is_single = roles.response is not None
    in_doubt = (is_single and len(time) > 4) if kind == "time" else (is_single or is_clock)
    return not in_doubt or bool(recounts.last_reading(table, column, keys, is_single))


def _makes_groups(table: Table, roles: Roles, keys: Keys, column: int) -> bool:
    kind, values = kind_of(table.names[column]), table.column(column)
    distinct = set(table.distinct(column)) - {""}
    is_numeric = all(map(cells.is_number, distinct))
    is_block = column == table.block_column
    is_quantity = is_numeric and kind != "group" and not is_block
    # In a regression, spare numbers are just other covariates.
    is_regression = roles.covariates or roles.level is None
    if is_quantity and (is_regression or 2 * len(distinct) > len(values) + 1):
        return False
    # A label that only sets the controls apart makes no groups.
    is_dosed = [True] * len(values) if roles.level is None else table.floats(roles.level).tolist()
    own, their = ([*compress(each, is_dosed)] for each in (values, keys))
    if kind in ("remark", "vessel") or len(distinct.intersection(own)) < 2:
        return False
    if is_block:
        return splits(keys, values) or not is_numeric
    # Where each value goes with one level, it names a vessel or the level itself.
    has_levels = roles.level is not None and len(set(their)) > 1
    if len(distinct) == len(values) or (has_levels and not splits(own, their)):
        return False
    if roles.by and not splits(list(zip(*map(table.column, roles.by), strict=True)), values):
        return False
    if not is_quantity:
        return True
    if kind == "time":
        return roles.response is None and bool(recounts.times_in(table, column))
    is_switch = kind == "trials" and cells.whole_numbers(list(distinct)) in ([0, 1], [1, 0])
    if kind in (*COUNT_KINDS, "cycle", "frequency", "between", "lost") and not is_switch:
        return False
    # Measured levels coincide now and then by chance, across their nominal ones. And a trial's
    # number or duration has nearly as many values as there are trials at a level.
    crossed = len(set(zip(keys, values, strict=True)))
    has_runs = roles.response is None or len(distinct) <= 4 or 2 * crossed <= len(values)
    return crossed >= 1.2 * len(set(keys)) and has_runs


def _described(table: Table, column: int) -> str:
    values = [cell for cell in table.distinct(column) if cell != ""]
    label = f"{table.label(column)!r}{', by heading,' if column == table.block_column else ''}"
    return f"{label} has {len(values)} values ({quoted(*values, most=4)})"


def _check_vessels(table: Table, keys: Keys, spare: Sequence[int]) -> None:
    columns = [c for c in spare if kind_of(table.names[c]) == "vessel" and table.filled(c)]
    seen = Counter(zip(keys, *map(table.column, columns), strict=True))
    # One name for all rows is the type of vessel, or the replicate that the file holds.
    if any(len(table.distinct(c)) > 1 for c in columns) and max(seen.values()) > 1:
        table.warn(
            f"several rows have the same level and {quoted(*map(table.label, columns))}. If they "
            "count the same subjects again, keep only one reading of each."
        )
