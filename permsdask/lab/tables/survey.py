"""What each column holds, for the question that is asked wherever nothing is proved."""

import itertools
from collections import defaultdict

import numpy as np

from permsdask.lab.tables import cells
from permsdask.lab.tables.arithmetic import Outcomes
from permsdask.lab.tables.grid import Ask, quoted, text_of
from permsdask.lab.tables.table import Table
from permsdask.support.remedies import named

_LONGEST_LIST = 480


def ask(table: Table) -> Ask:
    """The columns by kind, and the kind that each keyword takes. A wide table gets less detail."""
    table.refuse_formulas(range(len(table.names)))  # They may well be why nothing is proved.
    kinds = defaultdict(list)
    for column in filter(table.filled, range(len(table.names))):
        kinds[_kind(table, column)].append(column)
    listing = "; ".join(
        f"{kind}: {', '.join(f'{quoted(table.label(c))} ({_range(table, c)})' for c in columns)}"
        for kind, columns in kinds.items()
    )
    most = _LONGEST_LIST // 4
    while len(listing) > _LONGEST_LIST and (most := most - 1):
        names = (f"{k}: {quoted(*map(table.label, c), most=most)}" for k, c in kinds.items())
        listing = "; ".join(names)
    return Ask(
        f"Its columns hold {listing}. Name the level ({named('level')}: numbers), and two counts "
        f"({named('successes')}, {named('failures')}, {named('trials')}: whole numbers; a plus "
        "adds columns, a comma lists groups, and the trials may be one number) or each outcome "
        f"({named('response')}: two values).{table.grid.encoding_hint}"
    )


def _kind(table: Table, column: int) -> str:
    if len(set(table.filled(column))) == 2:
        return "two values"
    if not table.is_numeric(column) or cells.is_date(table.filled(column)[0]):
        return "labels"
    if table.is_serial(column):
        return "serial numbers"
    return "whole numbers" if table.whole_numbers(column) else "numbers"


def _range(table: Table, column: int) -> str:
    values, numbers = list(dict.fromkeys(table.filled(column))), table.floats(column)
    if len(values) > 2 and _kind(table, column) != "labels" and not np.isnan(numbers).all():
        return f"{np.nanmin(numbers):.7g} to {np.nanmax(numbers):.7g}"
    shown = ", ".join(text_of(cell)[:20] for cell in values[:2])
    return shown if len(values) <= 2 else f"{shown} and {len(values) - 2} more"


def about_intervals(table: Table, outcomes: Outcomes | None = None) -> list[str]:
    """Names columns of starts and ends: spans that follow on, or neighbours that are left open.

    Bands of age follow on too, but have two counts beside them, where inspections have one,
    or `outcomes` that use up the subjects.
    """
    # A nameless column numbers the rows from 0, and may lie beside one that does so from 1.
    columns = [column for column, name in enumerate(table.names) if name]
    for pair in itertools.permutations(filter(table.is_numeric, columns), 2):
        start, end = map(table.floats, pair)
        both = ~np.isnan(start + end)
        if both.sum() < 3 or (start > end).any() or np.mean(start[both] < end[both]) < 0.5:
            continue
        follows = (end[:-1] == start[1:]) & (start < end)[:-1]
        if follows.mean() > 0.6 and follows.sum() > 2:
            whole = (c for c in columns if c not in pair and _kind(table, c) == "whole numbers")
            are_bands = sum(np.diff(table.floats(c))[follows].any() for c in whole) > 1
            if outcomes and (are_bands or np.ptp(outcomes.trials) == 0):
                are_bands = not outcomes.are_used_up(start)
            if are_bands:
                continue
        elif pair[1] - pair[0] != 1 or both.mean() > 0.9 or np.isin(end[both], start).mean() < 0.5:
            continue
        return [
            f"{quoted(*map(table.label, pair))} look like the inspections between which an event "
            "happened. This package has no method for such interval-censored times."
        ]
    return []
