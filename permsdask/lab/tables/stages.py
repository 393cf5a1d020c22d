"""The stages of reading, in turn: from a grid to its assays, and from an assay to `Responses`."""

from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from permsdask.data import validate
from permsdask.data.responses import Responses
from permsdask.lab.tables import parse_counts, parse_levels, parse_responses, select_rows
from permsdask.lab.tables.arithmetic import Outcomes
from permsdask.lab.tables.cells import evident_mark
from permsdask.lab.tables.drop_headings import drop_headings, refuse_data_above_header
from permsdask.lab.tables.find_header import find_table
from permsdask.lab.tables.find_level import check_level, find_level
from permsdask.lab.tables.find_responses import find_responses
from permsdask.lab.tables.grid import Grid, Sentence, TableError
from permsdask.lab.tables.request import Request
from permsdask.lab.tables.roles import Candidates, Roles, check_roles, named_roles
from permsdask.lab.tables.spare_columns import check_spare_columns, warn_of_moved_rows
from permsdask.lab.tables.table import Table
from permsdask.support.remedies import named


class Unread(NamedTuple):
    """An assay's rows, and what is known of their columns."""

    table: Table
    roles: Roles
    levels_by_name: list[int] | None


def find_assays(grid: Grid, request: Request) -> dict[str, Unread]:
    """What holds for the whole file is settled here. Without `each` it is one assay, named ""."""
    table = find_table(grid, request.column_names, request.header_line, set(request.skip_lines))
    table.purpose = request.purpose
    drop_headings(table, set(request.keep_lines))
    roles = named_roles(table, request)
    found = Candidates(table, roles)
    if roles.response is None:
        find_responses(found, request.event)
    levels_by_name = find_level(found, request.log_level) if request.level is None else None
    check_roles(table, roles)
    if request.header_line is None:
        refuse_data_above_header(table, roles.taken)
    if roles.level is not None:
        parse_levels.plain_levels(table, roles.level, request.controls)
    used = roles.taken | {table.find(condition.column, "where") for condition in request.where}
    numeric = used - set(roles.label_columns)
    table.mark = request.decimal or evident_mark(c for i in numeric for c in table.distinct(i))
    table.mark_is_given = request.decimal is not None
    select_rows.select_rows(table, roles, request)
    table.refuse_formulas(sorted(used))
    if not roles.each:
        return {"": Unread(table, roles, levels_by_name)}
    select_rows.drop_missing(table, roles, {c: {""} for c in roles.each}, request.drop_missing)
    rows = defaultdict(list)
    for name, row in zip(
        parse_levels.read_labels(table, roles.each) or (), table.rows, strict=True
    ):
        rows[name].append(row)
    grids = {name: replace(grid, name=f"{grid.name}, assay {name!r}") for name in rows}
    return {
        name: Unread(replace(table, grid=grids[name], rows=rows[name]), roles, levels_by_name)
        for name in rows
    }


def read_assay(
    assay: Unread, request: Request, is_tried: bool = False
) -> tuple[Responses, list[tuple[Sentence, ...]]]:
    table = replace(assay.table, warnings=list(assay.table.warnings), is_tried=is_tried)
    roles = assay.roles
    if roles.level is not None:
        parse_levels.check_rows_without_level(table, roles.level, request.drop_missing)
    outcomes = _outcomes(table, roles, request)
    if assay.levels_by_name is not None:
        check_level(Candidates(table, roles), assay.levels_by_name, outcomes)
    data = _responses(table, roles, request, outcomes)
    if request.purpose is not None and not is_tried:
        _check_for_purpose(table, data, request)
    return data, table.warnings


def _check_for_purpose(table: Table, data: Responses, request: Request) -> None:
    """What reads well may still not suit the analysis that it is meant for."""
    level = (data.columns or {}).get("level")
    if level is None or data.covariates is None:
        return
    if level in data.covariates.columns or f"log({level})" in data.covariates.columns:
        return
    cause = f"a regression uses only the {named('covariates')}, and {level!r} is not among them"
    if request.log_level and request.purpose == "estimate":
        raise table.refusal(f"{named('log_level')} would have no effect: {cause}. Add it to them.")
    if request.level is not None:
        cause += f", though it is the {named('level')}"
    table.warn(f"{cause}.")


def _outcomes(table: Table, roles: Roles, request: Request) -> Outcomes:
    """Leaves the table with the rows that they are for: once for each group side by side."""
    chosen, rows, outcomes = table.rows, [], Outcomes([], [], [])
    for side, counts in roles.side_by_side().items():
        table.rows = chosen
        columns = [*roles.describing_columns, *(c for n in counts.values() for c in n.columns)]
        missing = {column: table.missing(column) for column in columns}
        missing |= {c: missing[c] & {""} for c in roles.label_columns}  # NA can be a name.
        if (column := roles.response) is not None:
            missing[column] = parse_responses.missing_responses(table, column, request.event)
        select_rows.drop_missing(table, roles, missing, request.drop_missing)
        if column is None:
            successes, trials = parse_counts.read_counts(table, counts)
            parse_counts.refuse_sum_of_rows(
                table, successes, trials, roles.level, request.keep_lines
            )
        else:
            successes = parse_responses.read_responses(table, column, request.event, roles.level)
            trials = (
                parse_counts.read_sum(table, counts["trials"]) if counts else [1] * len(successes)
            )
        rows += table.rows
        outcomes.successes.extend(successes)
        outcomes.trials.extend(trials)
        outcomes.sides.extend([side] * len(trials))
    table.rows = rows
    validate.check_size(min(sum(outcomes.trials), 10**18), table.grid.name)
    if not any(outcomes.trials):
        raise TableError(f"{table.grid.name} has no trials: every total is 0.")
    return outcomes


def _responses(table: Table, roles: Roles, request: Request, outcomes: Outcomes) -> Responses:
    successes, trials, sides = outcomes
    strata = parse_levels.read_labels(table, roles.by, sides)
    levels = None
    order = list(range(len(trials)))
    if roles.level is not None:
        levels = parse_levels.read_levels(table, roles.level)
    unexplained, unused = check_spare_columns(table, roles, request, levels, strata, outcomes)
    if roles.level is not None and levels is not None and request.log_level:
        responded = [k * n for k, n in zip(successes, trials, strict=True)]
        order = parse_levels.usable_on_log_scale(table, roles.level, levels, responded)

    keep_order = request.keep_order
    if keep_order is None:
        is_frame = table.grid.index is not None
        keep_order = is_frame or request.purpose in ("next_level", "changepoint")
    if roles.response is not None:
        order = [index for index in order for _ in range(trials[index])]
    elif not keep_order:
        if levels is not None:
            order.sort(key=levels.tolist().__getitem__)
        if strata is not None:
            rank = {label: place for place, label in enumerate(dict.fromkeys(strata))}
            order.sort(key=[rank[label] for label in strata].__getitem__)
        # With a purpose, the data go to that analysis and are not paired with other columns.
        if request.keep_order is None and request.purpose is None and order != sorted(order):
            warn_of_moved_rows(table, unexplained)
    table.rows = [table.rows[index] for index in order]

    if levels is not None:
        levels = np.log(levels[order]) if request.log_level else levels[order]
    groups = None if strata is None else [strata[index] for index in order]
    labels = groups, parse_levels.read_labels(table, roles.batch)
    if roles.response is None:
        data = Responses.grouped(levels, np.take(successes, order), np.take(trials, order), *labels)
    else:
        data = Responses(levels, np.take(successes, order), *labels)
    data.log_level = bool(request.log_level)
    data.columns = roles.labels(table)
    data.unused_counts = tuple(map(table.label, unused))
    if roles.covariates:
        data.covariates = _covariates(table, roles, request.log_level)
        data.columns["covariates"] = ", ".join(data.covariates.columns)
    return data


def _covariates(table: Table, roles: Roles, log_level: bool) -> Any:
    columns = parse_levels.read_covariates(table, roles, log_level)
    import pandas as pd

    index = table.grid.index  # A frame's rows keep their labels, so that pandas aligns by them.
    labels = None if index is None else index[[row.line - 1 for row in table.rows]]
    return pd.DataFrame(columns, index=labels)
