"""Look over the columns that have no role, for one that would change the table's meaning."""

from collections.abc import Collection

from permsdask.lab.tables import cells, recounts, spare_counts
from permsdask.lab.tables.arithmetic import Outcomes, echoes, paired
from permsdask.lab.tables.grid import offer, quoted
from permsdask.lab.tables.names import is_form_of_level, kind_of
from permsdask.lab.tables.request import Request
from permsdask.lab.tables.roles import Roles
from permsdask.lab.tables.spare_groups import check_groups
from permsdask.lab.tables.spare_units import check_units
from permsdask.lab.tables.table import Table
from permsdask.support.arrays import Floats


def check_spare_columns(
    table: Table,
    roles: Roles,
    request: Request,
    levels: Floats | None,
    strata: list[str] | None,
    outcomes: Outcomes,
) -> list[int]:
    """Each column is named in one message at most. Gives those that are in none."""
    filtered = {table.find(condition.column, "where") for condition in request.where} - roles.taken
    spare = [c for c in range(len(table.names)) if c not in roles.taken | filtered]

    def set_aside(named: Collection[int]) -> None:
        spare[:] = [column for column in spare if column not in named]

    successes, trials, _ = outcomes
    if levels is not None:
        set_aside(check_units(table, roles, levels, strata, [*spare, *sorted(filtered), *roles.by]))
    counts = roles.side_by_side().get(None, {}) if roles.response is None else {}
    unused = [c for c in spare if c != table.block_column and counts]
    whole = spare_counts.whole_columns(table, unused)
    set_aside(spare_counts.check_third_outcomes(table, counts, whole, trials))
    if table.is_tried:  # The other checks only warn.
        return []
    none = [None] * len(trials)
    known = [table.column(c.column) for c in roles.covariates if c.column != roles.level]
    groups = list(zip(strata or none, *known, strict=True))
    keys = paired(none if levels is None else levels.tolist(), groups)
    if roles.level is not None:
        recounts.check_along_level(table, roles.level, groups, outcomes)
    if roles.response is not None:
        set_aside(spare_counts.check_beside_responses(table, roles, request, spare, keys))
    derived = echoes(table, spare, outcomes)
    named = check_groups(
        table, roles, keys, outcomes, [c for c in spare if c not in derived], sorted(filtered)
    )
    set_aside([*named, *(column for column, is_whole in derived.items() if is_whole)])
    if counts and not roles.covariates:
        whole = {column: numbers for column, numbers in whole.items() if column in spare}
        set_aside(spare_counts.check_unknown_counts(table, counts, whole, successes, trials))
    return spare


def warn_of_moved_rows(table: Table, spare: list[int]) -> None:
    """A program that reads covariates from the file by itself would pair them with other rows."""
    labels = [
        table.label(column)
        for column in spare
        if not is_form_of_level(table.names[column])
        and kind_of(table.names[column]) in (None, "time")
        and table.is_numeric(column)
        and len(set(table.filled(column))) > 1
        and not cells.count_upwards(sorted(table.whole_numbers(column)))
    ]
    if labels:
        table.warn(
            f"the rows were sorted, so they no longer line up with {quoted(*labels)} in the file.",
            offer("Get such columns with", covariates=labels),
            offer("Or keep the order with", keep_order=True),
            offer("Or confirm with", keep_order=False),
        )
