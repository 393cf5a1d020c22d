"""One set of keywords for all the columns that split the rows: groups, batches and readings."""

from collections import defaultdict

from permsdask.lab.tables import cells, recounts
from permsdask.lab.tables.arithmetic import (
    Keys,
    Outcomes,
    agree_by_chance,
    follows_outcome,
    paired,
    splits,
)
from permsdask.lab.tables.grid import Sentence, offer, quoted
from permsdask.lab.tables.names import kind_of, mentions
from permsdask.lab.tables.purposes import fitting
from permsdask.lab.tables.roles import Roles
from permsdask.lab.tables.table import Table
from permsdask.support.remedies import worded


def is_batch(table: Table, column: int) -> bool:
    """Dates, or a name such as run or laboratory."""
    is_named = column != table.block_column and mentions(table.names[column], "batch")
    return is_named or all(map(cells.is_date, set(table.filled(column))))


def advise(
    table: Table, roles: Roles, keys: Keys, outcomes: Outcomes, found: dict[int, str]
) -> list[Sentence]:
    times, groups = ([c for c in found if found[c] == kind] for kind in ("time", "group"))
    by = _groups(table, groups, times)
    within: Keys = list(zip(keys, *map(table.column, by), strict=True))
    # A day may be a batch, and is surely no reading if the counts go up and down.
    days = [time for time in times if is_batch(table, time)]
    if days and not recounts.accumulate_along(table, days[0], within, outcomes):
        times, groups = [], [*groups, *days]
    within = paired(within, table.column(times[0])) if times else within
    rest = [column for column in groups if column not in by]
    # The columns of a log of shots have been tested already.
    is_log = table.purpose == "next_level" and roles.response is not None
    calm = [c for c in rest if not is_log and agree_by_chance(table.column(c), within, outcomes)]
    batches = [
        c
        for c in rest
        if c not in calm and (splits(within, table.column(c)) or (is_batch(table, c) and not times))
    ]
    batches += [
        c
        for c in by
        if _are_runs(table, c) and not agree_by_chance(table.column(c), keys, outcomes)
    ]
    is_for_fit = table.purpose in (None, "fit") and not roles.covariates
    if (
        not by
        and not times
        and batches
        and not (is_for_fit and cells.is_date(table.filled(batches[0])[0]))
    ):
        by = batches[:1]

    advice: list[Sentence] = []
    if calm:
        advice.append(f"The values of {quoted(*map(table.label, calm))} agree within chance.")
    if days and not times:
        advice.append("If the same subjects were counted each time, keep one reading of each.")
    last = recounts.last_reading(table, times[0], keys, roles.response is not None) if times else []
    if times:
        advice += _for_readings(table, roles, keys, outcomes, times[0], by, last)
    if by:
        advice += _for_groups(table, outcomes, by, last)
    if is_for_fit:
        advice += _for_fit(table, roles, groups, by, batches, last)
    return advice


def _groups(table: Table, columns: list[int], times: list[int]) -> list[int]:
    """Without the batches, and those that lie within another, as a cage does within a strain."""
    by: list[int] = []
    for column in (column for column in columns if not is_batch(table, column)):
        values = table.column(column)
        coarser = [table.column(c) for c in (*by, *times) if not splits(values, table.column(c))]
        is_finer = all(splits(other, values) for other in coarser)
        if not coarser or (is_finer and kind_of(table.names[column]) == "group"):
            by.append(column)
    return by


def _are_runs(table: Table, column: int) -> bool:
    numbers = sorted(set(table.whole_numbers(column)))
    return not kind_of(table.names[column]) and len(numbers) > 2 and cells.count_upwards(numbers)


def _for_readings(
    table: Table,
    roles: Roles,
    keys: Keys,
    outcomes: Outcomes,
    time: int,
    by: list[int],
    last: list[str],
) -> list[Sentence]:
    advice: list[Sentence] = []
    if roles.response is None or not follows_outcome(table.column(time), keys, outcomes):
        own = {"by": [table.label(column) for column in (*by, time)]}
        if is_batch(table, time) and table.purpose in (None, "fit"):
            own = {"by": [table.label(column) for column in by]} if by else {}
            own["batch"] = [table.label(time)]
        advice.append(fitting(table.purpose, "If each time had subjects of its own,", **own))
    again = "If the same subjects were counted each time, they now count more than once"
    if last and not by:
        return [*advice, offer(f"{again}: keep only the last reading with", where=last)]
    return [*advice, f"{again}." if last else f"{again}: keep one reading of each."]


def _for_groups(table: Table, outcomes: Outcomes, by: list[int], last: list[str]) -> list[Sentence]:
    counts = outcomes.pooled(zip(*map(table.column, by), strict=True))
    shown = max(counts, key=lambda key: ("" not in key, 0 < counts[key][0] < counts[key][1]))
    one = [table.condition(column, "=", cell) for column, cell in zip(by, shown, strict=True)]
    then = " at the last reading" if last else ""
    when = {"where": last} if last else {}
    return [
        fitting(
            table.purpose, f"For a curve per group{then},", by=list(map(table.label, by)), **when
        ),
        offer(f"To analyse one group{then}, give", where=one + last),
    ]


def _for_fit(
    table: Table,
    roles: Roles,
    groups: list[int],
    by: list[int],
    batches: list[int],
    last: list[str],
) -> list[Sentence]:
    assays = [] if roles.each else [c for c in groups if _are_assays(table, roles, c)][-1:]
    batches = [] if roles.batch else [column for column in batches if column not in assays][:1]
    rest = [
        c
        for c in by
        if c not in batches and all(splits(table.column(a), table.column(c)) for a in assays)
    ]
    columns = {"each": assays, "by": rest, "batch": batches}
    remedy = {role: list(map(table.label, c)) for role, c in columns.items() if c}
    remedy |= {"where": last} if last else {}
    causes = [f"{table.label(column)!r} names unrelated assays" for column in assays]
    causes += [f"{table.label(c)!r} is a day, run or laboratory that may scatter" for c in batches]
    lead = f"If {', and '.join(causes)},"
    if assays:
        verb = worded(python="use read_tables with", command="give")
        return [offer(f"{lead} {verb}", **remedy)]
    return [fitting(table.purpose, lead, **remedy)] if causes else []


def _are_assays(table: Table, roles: Roles, column: int) -> bool:
    """By name, or by levels that have nothing to do with each other."""
    name = table.names[column]
    if mentions(name, "assay") or roles.level is None:
        return mentions(name, "assay")
    dosed = defaultdict(list)
    for value, level in set(
        zip(table.column(column), table.floats(roles.level).tolist(), strict=True)
    ):
        if level > 0:
            dosed[value].append(level)
    spans = [(min(own), max(own)) for own in dosed.values() if len(own) > 2]
    are_apart = len(spans) > 1 and 3 * min(high for _, high in spans) < max(spans)[0]
    return are_apart and kind_of(name) != "group" and not is_batch(table, column)
