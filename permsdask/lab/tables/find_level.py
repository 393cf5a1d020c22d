"""Find the column of levels by its name, and hold that choice against the responses."""

import numpy as np

from permsdask.lab.tables import survey
from permsdask.lab.tables.arithmetic import CLEAR_TREND, Outcomes, echoes, trend
from permsdask.lab.tables.grid import Offer, TableError, offer, proved
from permsdask.lab.tables.names import is_logged
from permsdask.lab.tables.proofs import MOST_LEVELS, proved_level
from permsdask.lab.tables.roles import Candidates, which
from permsdask.lab.tables.sequences import beside_counters, counts_rows
from permsdask.support.remedies import named, option


class NoLevel(TableError):
    """No column is known to be the level."""


def find_level(found: Candidates, log_level: bool) -> list[int] | None:
    """Gives the columns with a usual name, of which a lone one is taken; None if none is needed."""
    table, roles = found.table, found.roles
    needed = log_level or bool(found.spare and not roles.covariates)
    # R calls an unnamed column of row numbers "X".
    is_rs_x = table.names[0] == "X" and table.floats(0).tolist() == [*range(1, len(table.rows) + 1)]
    usual = [c for c in found.of("level", first=True) if c or not is_rs_x]
    others = found.numeric(found.of("level", first=False)) if needed else []
    if table.purpose == "changepoint":  # As a level, a row counter would hide any change.
        usual, others = ([c for c in each if not counts_rows(table, c)] for each in (usual, others))
    surer = [c for c in others if found.meanings[c].language != "last"]
    columns = found.numeric(usual) or surer or others or usual
    if len(columns) != 1:
        return columns if needed else None
    roles.level = columns[0]
    if log_level and is_logged(label := table.label(roles.level)):
        raise table.refusal(
            f"{label!r} seems to be a logarithm already. Leave out {option('log_level', True)}.",
            offer("Or insist with", level=label),
        )
    return columns


def check_level(found: Candidates, usual: list[int], outcomes: Outcomes) -> None:
    """Refuses a level that is missing, in doubt, a row counter, or made from the responses."""
    table, level = found.table, found.roles.level
    if usual and level is None:
        raise table.refusal(which(table, usual, "level"), survey.ask(table))
    if level is None:
        cause = f"{table.grid.name} has no column with a usual name for the level, such as dose."
        if table.purpose not in ("fit", "next_level"):
            cause += f" A regression needs only its predictors ({named('covariates')})."
        if table.purpose == "changepoint" and not beside_counters(found):
            return
        advice = survey.about_intervals(table, outcomes) or _rival(found, outcomes)
        raise NoLevel(cause, *advice, survey.ask(table))
    label, values = table.label(level), table.floats(level)
    own = abs(trend(values, outcomes))
    is_derived = echoes(table, [level], outcomes) or outcomes.update(values)
    is_counter = len(table.distinct(level)) > MOST_LEVELS and np.mean(np.diff(values) == 1) > 0.5
    # A column called t or x may as well be a time or a position.
    is_vague = label.casefold().split()[0] in ("t", "x")
    if not (is_derived or is_counter or is_vague or (own < 2 and not found.roles.covariates)):
        return
    others = found.numeric(found.of(None, "level"))
    others = [column for column in others if column not in echoes(table, [column], outcomes)]
    best = max((abs(trend(table.floats(column), outcomes)) for column in others), default=0)
    rival, is_outdone = _rival(found, outcomes), best > max(1.5 * own, CLEAR_TREND)
    # Doses too may run 1, 2, 3, and be outdone by what was measured after the response.
    if (is_derived and rival) or (is_counter and is_outdone and (rival or is_vague)):
        doubt = "follows from the responses" if is_derived else "seems to number the rows"
        cause = f"{label!r} is named like a level, but {doubt}."
        raise table.refusal(cause, *rival, survey.ask(table))
    is_rivalled = is_vague and (is_outdone or found.numeric(found.of("level")))
    if (is_counter and is_outdone) or (rival and (is_rivalled or (own < 2 and best > 4))):
        table.warn(f"{label!r} was taken for the level. If that is right, name it as such.", *rival)


def _rival(found: Candidates, outcomes: Outcomes) -> list[Offer]:
    first = min(found.roles.response_columns)
    if (column := proved_level(found.table, found.spare, outcomes, first)) is None:
        return []
    label = found.table.label(column)
    return [proved(f"The responses go with {label!r}, so give", level=label)]
