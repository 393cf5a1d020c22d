"""One command for the columns that split the rows, from those that the table proves planned."""

from collections import defaultdict

from permsdask.lab.tables import cells, recounts
from permsdask.lab.tables.arithmetic import CLEAR_TREND, Keys, Outcomes, is_planned, splits, trend
from permsdask.lab.tables.grid import Ask, Offer, Sentence, offer
from permsdask.lab.tables.names import kind_of, mentions
from permsdask.lab.tables.roles import Roles
from permsdask.lab.tables.table import Table
from permsdask.support.remedies import Remedy, named, worded


def is_batch(table: Table, column: int) -> bool:
    """Dates, or a name such as run or laboratory."""
    is_named = column != table.block_column and mentions(table.names[column], "batch")
    return is_named or all(map(cells.is_date, set(table.distinct(column)) - table.missing(column)))


def is_of_design(table: Table, roles: Roles, column: int) -> bool:
    """By its name or its layout. Beside single trials, a date may be that of a death."""
    name = table.names[column]
    dates_are_of_tests = roles.response is None or table.purpose == "next_level"
    if kind_of(name) == "group" or mentions(name, "assay") or column == table.block_column:
        return True
    is_of_testing = dates_are_of_tests and is_batch(table, column)
    return is_of_testing or is_planned(table, roles, column)


def advise(
    table: Table, roles: Roles, keys: Keys, outcomes: Outcomes, found: list[int], times: list[int]
) -> list[Sentence]:
    groups = [c for c in found if c not in times and is_of_design(table, roles, c)]
    by = _groups(table, roles, groups, times)
    advice: list[Sentence] = []
    last: list[str] = []
    for time in times:
        advice.append("If the same subjects were counted each time, they count more than once.")
        within = list(zip(keys, *map(table.column, by), strict=True))
        if roles.response is not None or recounts.accumulate_along(table, time, within, outcomes):
            last = recounts.last_reading(table, time, keys, roles.response is not None)
            advice += _time_as_level(table, roles, outcomes, time)
            # A date that tells the time of reading is no batch.
            groups = [c for c in groups if splits(table.column(c), table.column(time))]
        elif is_of_design(table, roles, time):
            groups.append(time)
            by = _groups(table, roles, groups, [])
    if table.purpose in (None, "fit") and not roles.covariates:
        advice.append(_for_fit(table, roles, groups, by, last))
    elif one := [table.condition(c, "=", table.filled(c)[0]) for c in by or groups[:1]] + last:
        advice.append(offer("Only fit gives each group a curve. For one set, give", where=one))
    question = (
        f"Name what was planned as groups ({named('by')}), batches ({named('batch')}) or unrelated "
        f"assays, or choose rows ({named('where')}), but never by their outcomes."
    )
    return [*advice, Ask(question)]


def _groups(table: Table, roles: Roles, columns: list[int], times: list[int]) -> list[int]:
    """Those that leave each group a curve, and do not lie within another, as a cage in a strain."""
    by: list[int] = []
    for column in (column for column in columns if not is_batch(table, column)):
        values = table.column(column)
        is_crossed = all(splits(values, table.column(other)) for other in (*by, *times))
        is_finer = all(splits(table.column(other), values) for other in (*by, *times))
        is_own = is_crossed or (is_finer and kind_of(table.names[column]) == "group")
        if is_own and (roles.level is None or _have_curves(table, roles, [*roles.by, *by, column])):
            by.append(column)
    return by


def _have_curves(table: Table, roles: Roles, by: list[int]) -> bool:
    """Whether each group has two levels besides its controls."""
    levels, doses = roles.levels(table), defaultdict(set)
    groups = zip(*map(table.column, by), strict=True)
    for group, level in set(zip(groups, levels.tolist(), strict=True)):
        doses[group].add(level)
    controls = {0.0} if levels.min() >= 0 else set()
    return all(len(own - controls) > 1 for own in doses.values())


def _time_as_level(table: Table, roles: Roles, outcomes: Outcomes, time: int) -> list[Sentence]:
    """Where each level has a label of its own and hardly matters, the labels are the groups."""
    levels, times = roles.levels(table), table.column(time)
    bar = max(CLEAR_TREND, abs(trend(table.floats(time), outcomes)) / 2)
    if table.purpose not in (None, "fit") or abs(trend(levels, outcomes)) > bar:
        return []
    if roles.level is not None and len(table.distinct(roles.level)) == 1:
        return [offer("There is one level. For a curve in time, give", level=table.label(time))]
    for column in set(range(len(table.names))) - roles.taken:
        values, label = table.column(column), table.label(column)
        is_alike = not splits(values, levels.tolist()) and len(table.distinct(column)) > 1
        if is_alike and kind_of(label) != "vessel" and splits(values, times):
            lead = f"Each {label!r} has one level. For a curve along the time, give"
            return [offer(lead, level=table.label(time), by=[label])]
    return []


def _for_fit(
    table: Table, roles: Roles, groups: list[int], by: list[int], last: list[str]
) -> Offer:
    each = [c for c in groups if mentions(table.names[c], "assay") and not roles.each][-1:]
    batch = [c for c in groups if is_batch(table, c) and c not in each and not roles.batch][:1]
    by = [c for c in by if all(splits(table.column(assay), table.column(c)) for assay in each)]
    columns = {"each": each, "by": by, "batch": batch}
    remedy: Remedy = {role: list(map(table.label, c)) for role, c in columns.items() if c}
    verb = worded(python="use read_tables with", command="give") if each else "give"
    aim = "To keep only the last reading" if last else "To tell them apart"
    return Offer(f"{aim}, {verb}", remedy | ({"where": last} if last else {}))
