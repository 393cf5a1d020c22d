"""Decide which column plays which role."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Literal, NamedTuple

from permsdask.tables import cells
from permsdask.tables.find_header import Table
from permsdask.tables.grid import TableError, listed, option
from permsdask.tables.names import is_logged, kind_of, whole_of

Roles = dict[str, int]
_LOG_OF = re.compile(r"log\((.+)\)")


class NoLevel(TableError):
    """No column is known to be the level."""


class Covariate(NamedTuple):
    column: int
    logged: bool


def choose_covariates(table: Table, wanted: Sequence[str]) -> list[Covariate]:
    chosen = []
    for name in wanted:
        log = None if table.matching(name) else _LOG_OF.fullmatch(name)
        chosen.append(Covariate(table.find(log[1] if log else name, "covariates"), bool(log)))
    if len(set(chosen)) < len(chosen):
        raise TableError(f"{option('covariates')} names a column twice: {listed(wanted)}.")
    return chosen


def choose_roles(
    table: Table,
    given: dict[str, str],
    level: str | Literal[False] | None,
    covariates: list[Covariate],
    log_level: bool,
) -> Roles:
    """`given` holds the columns that the caller named for the responses."""
    if "response" in given and len(given) > 1:
        raise TableError(
            f"{option('response')} is for a row per trial, and {option('successes')}, "
            f"{option('trials')} and {option('failures')} for counts. Give one kind only."
        )
    named = given if level is None or level is False else {"level": level} | given
    roles = {role: table.find(name, role) for role, name in named.items()}
    covariate_columns = {covariate.column for covariate in covariates}
    candidates: dict[str | None, list[int]] = defaultdict(list)
    for column, name in enumerate(table.names):
        kind = kind_of(name)
        free = column not in roles.values() and (kind == "level" or column not in covariate_columns)
        if free and any(cell != "" for cell in table.column(column)):
            candidates[kind].append(column)

    if "response" not in roles:
        _complete_responses(table, roles, candidates)
    if level is None:
        spare = any(column not in roles.values() for some in candidates.values() for column in some)
        needed = log_level or (spare and not covariates)
        _complete_level(table, roles, candidates["level"], needed, log_level)

    taken = [*roles.values(), *(covariate_columns - {roles.get("level", -1)})]
    for column in taken:
        if taken.count(column) > 1:
            raise TableError(f"{table.grid.name}: {table.label(column)!r} is given two roles.")
    order = ("level", "response", "successes", "failures", "trials")
    return {role: roles[role] for role in order if role in roles}


def _only(table: Table, columns: list[int], role: str) -> Roles:
    if len(columns) > 1:
        labels = [table.label(column) for column in columns]
        names = listed(table.names[column] for column in columns)
        choices = " or ".join(option(role, label) for label in labels[:4])
        raise TableError(
            f"{table.grid.name}: the {role} could be any of the columns {names}. "
            f"Choose with {choices}."
        )
    return {role: columns[0]} if columns else {}


def _complete_level(
    table: Table, roles: Roles, columns: list[int], needed: bool, log_level: bool
) -> None:
    # R calls an unnamed column of row numbers "X".
    columns = [c for c in columns if not (table.names[c] == "X" and _numbers_rows(table, c))]
    if len(columns) > 1 and not needed:
        return
    roles |= _only(table, columns, "level")
    if needed and not columns:
        raise NoLevel(
            f"{table.grid.name} has no column with a usual name for the level, such as dose. "
            f"Name it with {option('level')}, or name {option('covariates')} for a regression. "
            f"{table.contents}"
        )
    if log_level and is_logged(label := table.label(roles["level"])):
        raise TableError(
            f"{table.grid.name}: {label!r} seems to be a logarithm already. Leave out "
            f"{option('log_level', True)}, or insist with {option('level', label)}."
        )


def _numbers_rows(table: Table, column: int) -> bool:
    numbers = [cells.readings(cell).get(".") for cell in table.column(column)]
    return column == 0 and numbers == list(range(1, len(numbers) + 1))


def _complete_responses(
    table: Table, roles: Roles, candidates: dict[str | None, list[int]]
) -> None:
    name, given = table.grid.name, set(roles) - {"level"}
    if len(given) >= 2:
        return
    if "trials" not in given:
        roles |= _only(table, candidates["trials"], "trials")
    if not (given and "trials" in roles and given != {"trials"}):
        if "failures" not in given:
            roles |= _only(table, candidates["failures"], "failures")
        if "successes" not in given:
            events = sorted(candidates["successes"] + candidates["response"])
            if not events and "failures" not in roles:
                events = candidates["share"]
            grouped = "trials" in roles or "failures" in roles
            if found := _only(table, events, "successes" if grouped else "response"):
                roles["successes"] = next(iter(found.values()))

    present = set(roles) - {"level"}
    if not present - {"trials"}:
        raise TableError(
            f"{name} has no column with a usual name for the responses, such as dead. Name it with "
            f"{option('successes')} for counts, or {option('response')} for a row per trial. "
            f"{table.contents}"
        )
    if present == {"successes"} and not given and _is_binary(table, roles["successes"]):
        _refuse_frequencies(table, roles["successes"], candidates["frequency"])
        roles["response"] = roles.pop("successes")
    elif len(present) == 1:
        raise _needs_trials(table, roles[present.pop()])
    elif "successes" in present - given and kind_of(table.names[roles["successes"]]) == "response":
        _refuse_doubtful_counts(table, roles)


def _is_binary(table: Table, column: int) -> bool:
    """Judged by the numbers alone: a word that is no response gets its own message later."""
    values = table.column(column)
    if whole_of(table.names[column]) or any(map(cells.is_percent, values)):
        return False
    return all(set(cells.readings(cell).values()) <= {-1, 0, 1} for cell in set(values))


def _needs_trials(table: Table, column: int) -> TableError:
    label = table.label(column)
    if whole_of(table.names[column]) or any(map(cells.is_percent, table.column(column))):
        cause = f"{label!r} holds percentages or proportions, which need the number of trials"
    else:
        cause = f"the counts in {label!r} need the number of trials"
    return TableError(
        f"{table.grid.name}: {cause}. Add a column of totals, or name it with {option('trials')}. "
        f"If each row is one trial, name its 0/1 column with {option('response')}. {table.contents}"
    )


def _refuse_frequencies(table: Table, column: int, frequencies: list[int]) -> None:
    if frequencies:
        count = table.label(frequencies[0])
        raise TableError(
            f"{table.grid.name}: {count!r} suggests that a row stands for several trials. If so, "
            f"give each level one row of counts, and name the totals with {option('trials')}. "
            f"If a row is one trial, say {option('response', table.label(column))}."
        )


def _refuse_doubtful_counts(table: Table, roles: Roles) -> None:
    """A column called response may be a count, but also one trial's outcome or a percentage."""
    column = roles["successes"]
    label, values = table.label(column), table.column(column)
    totals = table.column(roles["trials"]) if "trials" in roles else []
    if totals and all(cells.readings(total).get(".") == 1 for total in totals):
        return
    if _is_binary(table, column):
        other = f"{option('response', label)} if each row is one trial"
    elif "mortality" in label.casefold() and not any(map(cells.is_percent, values)):
        other = "a % in its header if it holds percentages"
    else:
        return
    raise TableError(
        f"{table.grid.name}: {label!r} may or may not count the successes. "
        f"Give {option('successes', label)} if it does, or {other}."
    )
