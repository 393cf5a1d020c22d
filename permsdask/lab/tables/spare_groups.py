"""Name every column without a role that splits the rows, into groups or into readings."""

from collections import Counter
from collections.abc import Sequence
from itertools import compress

from permsdask.lab.tables import cells, recounts
from permsdask.lab.tables.arithmetic import Keys, Outcomes, follows_outcome, paired, splits
from permsdask.lab.tables.grid import quoted
from permsdask.lab.tables.group_remedies import advise, is_batch
from permsdask.lab.tables.names import COUNT_KINDS, is_measure, kind_of
from permsdask.lab.tables.roles import Roles
from permsdask.lab.tables.shot_logs import are_one_test
from permsdask.lab.tables.table import Table

_CODED_GROUPS = ({"0", "1"}, {"1", "2"})


def check_groups(
    table: Table, roles: Roles, keys: Keys, outcomes: Outcomes, spare: list[int], chosen: list[int]
) -> list[int]:
    """Gives the columns that it named. Those `chosen` by `where` may still hold several readings.

    The coarser come first, and each is judged within those before it. So a date, which changes
    with the strain or the time of reading, cannot hide either.
    """
    found: dict[int, str] = {}
    within = keys
    shares = outcomes.shares.tolist()
    for column in sorted([*spare, *chosen], key=lambda column: _coarseness(table, column)):
        values = table.column(column)
        if table.purpose == "next_level" and _is_of_one_test(table, roles, outcomes, column):
            continue
        if _is_reading(table, roles, within, outcomes, column):
            found[column] = "time"
        elif column in chosen or not _makes_groups(table, roles, keys, column):
            continue
        elif _is_planned(table, roles, column) or not follows_outcome(values, keys, outcomes):
            found[column] = "group"
        else:
            # A cause of death or a corrected mortality is plainly the outcome again.
            is_cause = roles.response is not None and not splits(values, shares)
            if not is_cause and (len(set(values)) < 4 or splits(shares, values)):
                found[column] = "outcome"
            continue
        within = paired(within, values)
    # Deaths may also happen to rise from one date of testing to the next.
    times = [column for column in found if found[column] == "time"]
    times.sort(key=lambda c: (not is_batch(table, c), kind_of(table.names[c]) == "time"))
    found |= dict.fromkeys(times[:-1], "group")
    if found:
        described = "; ".join(_described(table, column, found[column]) for column in found)
        advice = advise(table, roles, keys, outcomes, found)
        table.warn(f"{described}. Their rows were pooled.", *advice)
    elif roles.response is None:
        _check_vessels(table, keys, spare)
    return list(found)


def _is_of_one_test(table: Table, roles: Roles, outcomes: Outcomes, column: int) -> bool:
    if roles.response is None or roles.level is None or kind_of(table.names[column]) == "group":
        return False
    return are_one_test(table.column(column), table.floats(roles.level), outcomes)


def _coarseness(table: Table, column: int) -> tuple[int, bool, bool, bool]:
    """Of columns that split the rows alike, a usual name says most, and a date least."""
    values, kind = table.distinct(column), kind_of(table.names[column])
    is_numeric = all(map(cells.is_number, values))
    return len(values), is_batch(table, column), kind not in ("time", "group"), is_numeric


def _is_planned(table: Table, roles: Roles, column: int) -> bool:
    """Beside single trials, a date may be that of a death, though not in a log of shots."""
    dates_are_of_tests = roles.response is None or table.purpose == "next_level"
    is_of_testing = dates_are_of_tests and is_batch(table, column)
    return is_of_testing or kind_of(table.names[column]) == "group"


def _is_reading(table: Table, roles: Roles, keys: Keys, outcomes: Outcomes, column: int) -> bool:
    """A time by its name, or whatever the same rows' counts accumulate along."""
    name, values = table.names[column], table.column(column)
    if (kind := kind_of(name)) != "time" and (
        kind not in (None, "vessel") or is_measure(name) or roles.covariates
    ):
        return False
    if not splits(keys, values) or not (time := recounts.times_in(table, column)):
        return False
    if kind == "time":
        is_single = roles.response is not None
        return (
            not is_single
            or len(time) <= 4
            or bool(recounts.last_reading(table, column, keys, True))
        )
    if set(time.values()) <= {0, 1, 2} and set(map(cells.code, time)) in _CODED_GROUPS:
        return False
    series = recounts.series_along([time[cell] for cell in values], keys, outcomes)
    is_clock = len(time) > len(values) / 2
    if not recounts.accumulate(series) or (
        not is_clock and follows_outcome(values, keys, outcomes)
    ):
        return False
    if roles.response is not None or kind == "vessel" or is_clock:
        # These often fall in order by chance, unless they were read in rounds.
        is_in_rounds = bool(recounts.last_reading(table, column, keys, roles.response is not None))
        return is_in_rounds and (kind is None or recounts.chance_by_shuffling(series) < 1e-4)
    return True


def _makes_groups(table: Table, roles: Roles, keys: Keys, column: int) -> bool:
    kind, values = kind_of(table.names[column]), table.column(column)
    distinct = set(table.distinct(column)) - {""}
    # A label that only sets the controls apart makes no groups.
    dosed = (
        distinct
        if roles.level is None
        else set(compress(values, table.floats(roles.level).tolist()))
    )
    if kind in ("remark", "vessel") or len(distinct & dosed) < 2:
        return False
    is_numeric = all(map(cells.is_number, distinct))
    if column == table.block_column:
        return splits(keys, values) or not is_numeric
    if len(distinct) == len(values):
        return False
    # Where each value goes with one level, it names a vessel or the level itself.
    if roles.level is not None and len(set(keys)) > 1 and not splits(values, keys):
        return False
    if roles.by and not splits(list(zip(*map(table.column, roles.by), strict=True)), values):
        return False
    if not is_numeric or kind == "group":
        return True
    # In a regression, spare numbers are just other covariates.
    if roles.covariates or roles.level is None or len(distinct) > (len(values) + 1) // 2:
        return False
    if kind == "time":
        return roles.response is None and bool(recounts.times_in(table, column))
    is_switch = kind == "trials" and cells.whole_numbers(list(distinct)) in ([0, 1], [1, 0])
    if kind in (*COUNT_KINDS, "cycle", "frequency", "between", "lost") and not is_switch:
        return False
    # Measured levels coincide now and then by chance, across their nominal ones. And a trial's
    # number or duration has nearly as many values as there are trials at a level.
    crossed = len(set(paired(keys, values)))
    has_runs = roles.response is None or len(distinct) <= 4 or 2 * crossed <= len(values)
    return crossed >= 1.2 * len(set(keys)) and has_runs


def _described(table: Table, column: int, kind: str) -> str:
    values = [cell for cell in table.distinct(column) if cell != ""]
    label = f"{table.label(column)!r}{', by heading,' if column == table.block_column else ''}"
    doubt = ", which seem to follow from the outcomes" if kind == "outcome" else ""
    return f"{label} has {len(values)} values ({quoted(*values, most=4)}){doubt}"


def _check_vessels(table: Table, keys: Keys, spare: Sequence[int]) -> None:
    columns = [c for c in spare if kind_of(table.names[c]) == "vessel" and table.filled(c)]
    seen = Counter(zip(keys, *map(table.column, columns), strict=True))
    # One name for all rows is the type of vessel, or the replicate that the file holds.
    if any(len(table.distinct(c)) > 1 for c in columns) and max(seen.values()) > 1:
        table.warn(
            f"several rows have the same level and {quoted(*map(table.label, columns))}. If they "
            "count the same subjects again, keep only one reading of each."
        )
