"""Look over the columns that have no role, for one that would change the table's meaning."""

from collections.abc import Collection

from permsdask.lab.tables import cells, recounts, spare_counts, survey
from permsdask.lab.tables.arithmetic import Outcomes, echoes, paired
from permsdask.lab.tables.grid import quoted
from permsdask.lab.tables.names import is_form_of_level, kind_of
from permsdask.lab.tables.request import Request
from permsdask.lab.tables.roles import Roles
from permsdask.lab.tables.spare_groups import check_groups
from permsdask.lab.tables.spare_units import check_units
from permsdask.lab.tables.table import Table
from permsdask.support.arrays import Floats
from permsdask.support.remedies import named


def check_spare_columns(
    table: Table,
    roles: Roles,
    request: Request,
    levels: Floats | None,
    strata: list[str] | None,
    outcomes: Outcomes,
) -> tuple[list[int], list[int]]:
    """Gives the columns that no message named, and those that may count subjects."""
    filtered = {table.find(condition.column, "where") for condition in request.where} - roles.taken
    spare = [c for c in range(len(table.names)) if c not in roles.taken | filtered]

    def set_aside(named: Collection[int]) -> None:
        spare[:] = [column for column in spare if column not in named]

    if levels is not None:
        set_aside(check_units(table, roles, levels, strata, [*spare, *sorted(filtered), *roles.by]))
    counts = roles.side_by_side().get(None, {}) if roles.response is None else {}
    derived = set() if table.is_tried and not counts else echoes(table, spare, outcomes)
    left = spare_counts.left_out(table, roles, [c for c in spare if c not in derived], outcomes)
    if counts and left:
        set_aside(spare_counts.check_left_out(table, roles, left, outcomes))
    if table.is_tried:  # The other checks only warn.
        return [], list(left)
    spare_counts.check_given_total(table, counts, spare, outcomes)
    none = [None] * len(table.rows)
    known = [table.column(c.column) for c in roles.covariates if c.column != roles.level]
    groups = list(zip(strata or none, *known, strict=True))
    keys = paired(none if levels is None else levels.tolist(), groups)
    if counts and (intervals := survey.about_intervals(table, outcomes)):
        table.warn(*intervals)
    elif roles.level is not None:
        recounts.check_along_level(table, roles.level, groups, outcomes)
    if roles.response is not None:
        set_aside(spare_counts.check_beside_responses(table, roles, request, spare, keys))
    set_aside(derived)
    # The same subjects, counted at another time, make no groups.
    again = [c for c in left if len(table.distinct(c)) > 3 and outcomes.contain(left[c])]
    free = [column for column in spare if column not in again]
    set_aside(check_groups(table, roles, keys, outcomes, free, sorted(filtered)))
    return spare, list(left)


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
            f"the rows were sorted, so they no longer line up with {quoted(*labels)} in the file. "
            f"Read them as {named('covariates')}, or set {named('keep_order')} either way."
        )
