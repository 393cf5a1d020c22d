"""Read responses from a table as people save them, and refuse what can be read in two ways."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from permsdask.data import checks
from permsdask.data.responses import Responses
from permsdask.tables import parse_values, select_rows
from permsdask.tables.assign_roles import Covariate, Roles, choose_covariates, choose_roles
from permsdask.tables.cells import evident_mark
from permsdask.tables.find_header import Table, find_table
from permsdask.tables.grid import TableError, TableWarning, option
from permsdask.tables.open_source import is_frame, load_grid

__all__ = ["TableWarning", "read_table"]


def read_table(
    path: Any,
    *,
    level: str | Literal[False] | None = None,
    successes: str | None = None,
    trials: str | None = None,
    failures: str | None = None,
    response: str | None = None,
    covariates: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | str | Sequence[str] | None = None,
    log_level: bool = False,
    sheet: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    skip_lines: Iterable[int] = (),
    keep_lines: Iterable[int] = (),
    keep_order: bool | None = None,
) -> Responses:
    """Read a CSV, TSV, text or xlsx file, or a DataFrame. `.columns` tells what was taken.

    Columns with usual names are found; name others by header or by position, as "#3".

    level        the dose or threshold; False if the thresholds come with the draws
    successes, trials, failures   any two, for a table of counts
    response     for a table with a row per trial
    covariates   columns for `.covariates`; "log(acid)" is the natural log of "acid"
    by           columns whose values label the strata
    where        the rows to use: {"strain": "A"}, "dose>0", or a list of such texts
    log_level    take the natural log of the level, also where it is among the covariates
    sheet, decimal, separator, encoding   for a file that leaves them in doubt
    header_line  the header's line, counting from 1; 0 if there is none
    skip_lines   lines that are not data
    keep_lines   lines that are data, though they look like totals or comments
    keep_order   whether counts keep their order: by default a DataFrame's do, and a file's are
                 sorted by stratum and level. Single trials always keep theirs

    >>> import pandas as pd
    >>> data = read_table(pd.DataFrame({"Dose (mg)": [2, 1], "Dead": [7, 2], "Alive": [3, 8]}))
    >>> data, data.levels.tolist()
    (Responses(20 trials in 2 groups, 9 successes), [2.0, 1.0])
    >>> data.columns
    {'level': 'Dose (mg)', 'successes': 'Dead', 'failures': 'Alive'}
    """
    if decimal not in (None, ".", ","):
        raise TableError(f"The decimal mark must be '.' or ',', not {decimal!r}.")
    if log_level and level is False:
        raise TableError(f"{option('log_level', True)} needs a level.")
    if header_line is not None:
        header_line = checks.as_whole(header_line, "header_line", least=0)
    named = {"successes": successes, "trials": trials, "failures": failures, "response": response}
    given = {role: name for role, name in named.items() if name is not None}
    wanted = _covariate_names(covariates)
    conditions = select_rows.conditions_of(where)
    kept = _lines(keep_lines, "keep_lines")

    grid = load_grid(path, sheet, encoding, separator)
    hints = [name for name in (level, *given.values(), *wanted) if isinstance(name, str)]
    table = find_table(grid, hints, header_line, _lines(skip_lines, "skip_lines"))
    select_rows.drop_remarks(table, kept)
    chosen = choose_covariates(table, wanted)
    roles = choose_roles(table, given, level, chosen, log_level)
    groups = [table.find(name, "by") for name in _covariate_names(by)]
    taken = {*roles.values(), *groups, *(covariate.column for covariate in chosen)}
    filtered = {table.find(condition.column, "where") for condition in conditions}

    select_rows.check_shape(table, taken, header_is_given=header_line is not None)
    table.mark = decimal or evident_mark(c for i in taken | filtered for c in table.column(i))
    table.mark_is_given = decimal is not None
    select_rows.select_rows(table, conditions)
    select_rows.refuse_summaries(table, taken, filtered, kept)
    keep_order = is_frame(path) if keep_order is None else keep_order
    data = _responses(table, roles, chosen, groups, log_level, kept, keep_order)
    select_rows.warn_of_pooling(table, taken | filtered, None if chosen else roles.get("level"))
    return data


def _covariate_names(covariates: Any) -> list[str]:
    if covariates is None or isinstance(covariates, str):
        return [covariates] if covariates else []
    names = list(covariates) if isinstance(covariates, Iterable) else [covariates]
    if not all(isinstance(name, str) for name in names):
        raise TypeError("covariates must be a list of column names.")
    return names


def _lines(lines: Any, name: str) -> set[int]:
    return {checks.as_whole(n, name) for n in (lines if isinstance(lines, Iterable) else [lines])}


def _responses(
    table: Table,
    roles: Roles,
    covariates: list[Covariate],
    groups: list[int],
    log_level: bool,
    kept: set[int],
    keep_order: bool,
) -> Responses:
    if "response" in roles:
        successes = parse_values.read_responses(table, roles["response"])
        trials = np.ones(len(successes))
    else:
        successes, trials = parse_values.read_counts(table, roles, kept)
    checks.check_size(trials.sum(), table.grid.name)
    if not trials.any():
        raise TableError(f"{table.grid.name} has no trials: every total is 0.")

    strata = parse_values.read_strata(table, groups)
    rank = {label: index for index, label in enumerate(dict.fromkeys(strata))}
    levels, order = None, list(range(len(trials)))
    if "level" in roles:
        levels = parse_values.read_numbers(table, roles["level"])
        if log_level:
            order = parse_values.usable_on_log_scale(table, roles["level"], levels, successes)
        if "response" not in roles and not keep_order:
            order.sort(key=levels.tolist().__getitem__)
            order.sort(key=lambda index: rank[strata[index]])
        levels = np.log(levels[order]) if log_level else levels[order]
    table.rows = [table.rows[index] for index in order]

    labels = [strata[index] for index in order] if groups else None
    if "response" in roles:
        data = Responses(levels, successes[order], labels)
    else:
        data = Responses.grouped(levels, successes[order], trials[order], labels)
    data.log_level = bool(log_level)
    data.columns = {role: table.label(column) for role, column in roles.items()}
    if groups:
        data.columns["by"] = ", ".join(map(table.label, groups))
    if covariates:
        data.covariates = _covariates(table, covariates, roles["level"] if log_level else None)
        data.columns["covariates"] = ", ".join(data.covariates.columns)
    return data


def _covariates(table: Table, covariates: list[Covariate], logged_level: int | None) -> Any:
    import pandas as pd

    columns = {}
    for column, logged in covariates:
        if logged or column == logged_level:
            columns[f"log({table.label(column)})"] = parse_values.read_logs(table, column)
        else:
            columns[table.label(column)] = parse_values.read_numbers(table, column, or_words=True)
    return pd.DataFrame(columns)
