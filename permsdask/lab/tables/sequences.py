"""A table in order of time, for a changepoint. It needs no level, and may number its rows."""

import numpy as np

from permsdask.lab.tables.cells import is_date
from permsdask.lab.tables.roles import Candidates
from permsdask.lab.tables.table import Table


def counts_rows(table: Table, column: int) -> bool:
    """Whether it goes up by one from most rows to the next. A staircase also goes down."""
    steps = np.diff(table.floats(column))
    return len(steps) > 1 and bool(np.mean(steps == 1) > 0.5 and not (steps < 0).any())


def beside_counters(found: Candidates) -> list[int]:
    """The spare columns of numbers that vary, and are neither row counters nor dates."""
    table = found.table
    varying = [c for c in found.numeric(found.spare) if len(set(table.filled(c))) > 1]
    return [c for c in varying if not (counts_rows(table, c) or is_date(table.filled(c)[0]))]


def lone_response(found: Candidates) -> int | None:
    """A column of 0 and 1, if nothing else varies but the row's number."""
    table = found.table
    varying = [c for c in found.spare if len(set(table.filled(c))) > 1]
    others = [column for column in varying if not counts_rows(table, column)]
    is_lone = len(others) == 1 and set(table.floats(others[0]).tolist()) == {0, 1}
    return others[0] if is_lone else None
