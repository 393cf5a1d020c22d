"""Find the column of levels by its name, and hold that choice against the responses."""

import numpy as np

from permsdask.lab.tables import cells
from permsdask.lab.tables.arithmetic import Outcomes, echoes, is_of_shares, trend
from permsdask.lab.tables.grid import Sentence, TableError, offer
from permsdask.lab.tables.names import is_logged, kind_of, mentions
from permsdask.lab.tables.roles import Candidates, which
from permsdask.support.arrays import Floats
from permsdask.support.remedies import option

_CLEAR_TREND = 4  # As a z score, which chance does not reach in any of a few dozen columns.


class NoLevel(TableError):
    """No column is known to be the level."""


def find_level(found: Candidates, log_level: bool) -> list[int] | None:
    """Gives the columns with a usual name, of which a lone one is taken; None if none is needed."""
    table, roles = found.table, found.roles
    needed = log_level or bool(found.spare and not roles.covariates)
    # R calls an unnamed column of row numbers "X".
    is_rs_x = table.names[0] == "X" and table.floats(0).tolist() == [*range(1, len(table.rows) + 1)]
    named = [c for c in found.of("level", first=True) if c or not is_rs_x]
    others = found.numeric(found.of("level", first=False)) if needed else []
    surer = [c for c in others if found.meanings[c].language != "last"]
    columns = found.numeric(named) or surer or others or named
    if len(columns) != 1:
        return columns if needed else None
    roles.level = columns[0]
    if log_level and is_logged(label := table.label(roles.level)):
        raise table.refusal(
            f"{label!r} seems to be a logarithm already. Leave out {option('log_level', True)}.",
            offer("Or insist with", level=label),
        )
    return columns


def check_level(found: Candidates, named: list[int], outcomes: Outcomes) -> None:
    """Refuses a level that is missing, in doubt, or made from the responses."""
    table, level = found.table, found.roles.level
    numeric = found.numeric([*found.spare, *named])
    if named == numeric == [level]:
        return
    derived = {c for c in numeric if _is_updated_by(table.floats(c), outcomes)}
    derived |= echoes(table, numeric, outcomes).keys()
    others = [c for c in numeric if c not in derived and c != level]
    plain = [c for c in others if not cells.are_serial(table.whole_numbers(c))]
    # Levels may run 1, 2, 3, but row numbers must not unseat a column with a usual name.
    rivals = _rivals(found, plain, outcomes) or _rivals(found, [] if named else others, outcomes)
    offers: list[Sentence] = [offer("Name the level with", level=table.label(c)) for c in rivals]
    if not named:
        cause = (
            f"{table.grid.name} has no column with a usual name for the level, such as dose. "
            f"{table.contents}"
        )
        if table.purpose not in ("fit", "next_level"):
            cause += f" A regression needs only {option('covariates')}."
        raise NoLevel(cause, *(offers or [f"Name the level with {option('level')}."]))
    if level is None:
        raise which(table, [c for c in named if c not in derived] or named, "level")
    label, own = table.label(level), abs(trend(table.floats(level), outcomes))
    if level in derived and rivals:
        cause = f"{label!r} is named like a level, but its values follow from the responses."
        raise table.refusal(cause, *offers)
    for rival in rivals[-1:]:
        kind, its = kind_of(table.names[rival]), abs(trend(table.floats(rival), outcomes))
        # A column called t or x may as well be a time or a position.
        is_vague = label.casefold().split()[0] in ("t", "x") and kind == "level"
        is_better = 2 * own < _CLEAR_TREND < its and kind != "time" and not found.roles.covariates
        if is_vague or is_better:
            table.warn(
                f"{label!r} was taken for the level, but the responses go with "
                f"{table.label(rival)!r}{', and not with it' if is_better else ' too'}.",
                offer("Confirm with", level=label),
                offer("Or give", level=table.label(rival)),
            )


def _rivals(found: Candidates, columns: list[int], outcomes: Outcomes) -> list[int]:
    """Columns that could be the level, the likeliest last.

    People write the design before the responses, and what they work out from them after.
    """
    table, first = found.table, min(found.roles.response_columns)
    sizes = {
        column: len(set(table.filled(column)))
        for column in columns
        if kind_of(table.names[column]) in (None, "level", "time")
        and (column < first or not is_of_shares(table.floats(column), outcomes))
    }
    graded = [c for c in sizes if sizes[c] > 2] or [c for c in sizes if sizes[c] == 2]
    trends = {column: abs(trend(table.floats(column), outcomes)) for column in graded}
    telling = [column for column in graded if trends[column] >= 0.6 * max(trends.values())]
    named = [column for column in graded if mentions(table.names[column], "level")]
    return (named or [column for column in telling if column < first] or telling)[2::-1]


def _is_updated_by(values: Floats, outcomes: Outcomes) -> bool:
    """A running estimate moves with its own trial's response; a staircase, with the last's."""
    steps, signs = np.sign(np.nan_to_num(np.diff(values))), 2 * outcomes.shares - 1
    own, last, moves = abs(steps @ signs[1:]), abs(steps @ signs[:-1]), np.abs(steps).sum()
    return bool(max(outcomes.trials) == 1 and moves >= 20 and own >= 0.9 * moves and own > last)
