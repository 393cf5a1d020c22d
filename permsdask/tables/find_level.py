"""Find the column of levels, where the caller did not name it."""

from permsdask.support.remedies import option
from permsdask.tables import cells
from permsdask.tables.grid import TableError
from permsdask.tables.names import is_logged
from permsdask.tables.roles import Candidates, only
from permsdask.tables.table import Table


class NoLevel(TableError):
    """No column is known to be the level."""


def find_level(found: Candidates, log_level: bool) -> None:
    table, roles = found.table, found.roles
    needed = log_level or bool(found.spare and not roles.covariates)
    # R calls an unnamed column of row numbers "X".
    named = [c for c in found.of("level", first=True) if not (c == 0 and _is_rs_x(table))]
    others = found.of("level", first=False) if needed else []
    columns = found.numeric(named) or found.numeric(others) or named
    if len(columns) > 1 and not needed:
        return
    roles.level = only(table, columns, "level")
    if roles.level is None:
        if needed:
            numeric = [c for c in found.numeric(found.spare) if len(set(table.column(c))) > 1]
            label = table.label(numeric[0]) if len(numeric) == 1 else None
            raise NoLevel(
                f"{table.grid.name} has no column with a usual name for the level, such as dose. "
                f"{table.contents} Name {option('covariates')} for a regression, or else the "
                f"level: {option('level', label)}."
            )
    elif log_level and is_logged(label := table.label(roles.level)):
        raise TableError(
            f"{table.grid.name}: {label!r} seems to be a logarithm already. Leave out "
            f"{option('log_level', True)}, or insist with {option('level', label)}."
        )


def _is_rs_x(table: Table) -> bool:
    if table.names[0] != "X":
        return False
    return cells.whole_numbers(table.column(0)) == list(range(1, len(table.rows) + 1))
