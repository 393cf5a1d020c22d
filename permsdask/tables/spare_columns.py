"""Look over the columns that have no role, for one that would change the table's meaning."""

from collections.abc import Sequence

from permsdask.support.arrays import Floats
from permsdask.support.remedies import option, subcommand
from permsdask.tables import cells, spare_counts
from permsdask.tables.grid import quoted
from permsdask.tables.names import is_form_of_level, kind_of
from permsdask.tables.request import Request
from permsdask.tables.roles import Roles
from permsdask.tables.spare_groups import check_groups
from permsdask.tables.spare_units import check_units
from permsdask.tables.table import Table


def check_spare_columns(
    table: Table,
    roles: Roles,
    request: Request,
    levels: Floats | None,
    strata: list[str] | None,
    successes: Sequence[int],
    trials: Sequence[int],
) -> list[int]:
    """Each column is named in one message at most. Gives those that are in none."""
    filtered = {table.find(condition.column, "where") for condition in request.where} - roles.taken
    spare = [c for c in range(len(table.names)) if c not in roles.taken | filtered]
    if levels is not None:
        units = check_units(table, roles, levels, strata, [*spare, *sorted(filtered), *roles.by])
        spare = [column for column in spare if column not in units]
    if not spare and not filtered:
        return []

    def set_aside(named: list[int]) -> None:
        spare[:] = [column for column in spare if column not in named]

    counts = roles.side_by_side().get(None, {}) if roles.response is None else {}
    known = [table.column(covariate.column) for covariate in roles.covariates]
    none = [None] * len(trials)
    keys = list(
        zip(none if levels is None else levels.tolist(), strata or none, *known, strict=True)
    )
    if roles.response is not None:
        set_aside(spare_counts.check_beside_responses(table, roles, request, spare, keys))
    elif counts:
        whole = spare_counts.whole_columns(table, [c for c in spare if c != table.block_column])
        set_aside(spare_counts.check_third_outcomes(table, counts, whole, trials))
    set_aside(check_groups(table, roles, keys, spare, sorted(filtered)))
    if counts and not roles.covariates:
        whole = {column: numbers for column, numbers in whole.items() if column in spare}
        set_aside(spare_counts.check_unknown_counts(table, counts, whole, successes, trials))
    if request.level is None and roles.level is not None:
        _check_other_levels(table, roles.level, spare)
    return spare


def _check_other_levels(table: Table, level: int, spare: list[int]) -> None:
    """A column called t or x may as well be a time or a position."""
    label = table.label(level)
    others = [
        c for c in spare if kind_of(table.names[c]) == "level" and len(set(table.column(c))) > 1
    ]
    if others and label.casefold().split()[0] in ("t", "x"):
        table.warn(
            f"{label!r} was taken for the level. Confirm with {option('level', label)}, or "
            f"give {option('level', table.label(others[0]))}."
        )


def warn_of_moved_rows(table: Table, spare: list[int]) -> None:
    """A program that reads covariates from the file by itself would pair them with other rows."""
    labels = [
        table.label(column)
        for column in spare
        if not is_form_of_level(table.names[column])
        and kind_of(table.names[column]) in (None, "time")
        and cells.are_numeric(values := table.filled(column))
        and len(set(values)) > 1
        and not cells.count_upwards(sorted(cells.whole_numbers(values)))
    ]
    if labels and not subcommand():
        table.warn(
            f"the rows were sorted, so they no longer line up with {quoted(*labels)} in the file. "
            f"Get such columns with {option('covariates')} or keep the order with "
            f"{option('keep_order', True)}, or confirm with {option('keep_order', False)}."
        )
