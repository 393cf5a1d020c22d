"""Rows without a level that look like untreated controls or blanks, which belong at level 0."""

import re
from collections import defaultdict

import numpy as np

from permsdask.lab.tables import cells
from permsdask.lab.tables.arithmetic import Outcomes
from permsdask.lab.tables.grid import Cell, Offer, Sentence, offer, quoted, text_of
from permsdask.lab.tables.names import is_logged
from permsdask.lab.tables.request import Request
from permsdask.lab.tables.table import Table

# How far a control's rate may lie from that of the lowest levels, on the way to the highest.
_TOLERANCE = 0.2


def has_no_level(cell: Cell) -> bool:
    return not cells.is_number(cell) and not re.match(
        r"[=#](?!N/A)|\W*(\d|inf)", text_of(cell), re.I
    )


def check_controls(table: Table, level: int, outcomes: Outcomes, request: Request) -> None:
    """To drop clean controls would leave nothing to show that the background is small."""
    levels, written = table.floats(level), table.column(level)
    dosed, k, n = ~np.isnan(levels), np.array(outcomes.successes), np.array(outcomes.trials)
    if not n[dosed].any() or levels[dosed].min() < 0 or is_logged(table.names[level]):
        return None
    ends = np.quantile(levels[dosed & (n > 0)], [0.2, 0.8])
    low, high = (k[end].sum() / n[end].sum() for end in (levels <= ends[0], levels >= ends[1]))
    column = _kind_of_sample(table, level, dosed.tolist())
    kinds: dict[tuple[Cell, Cell], list[int]] = defaultdict(list)
    for index, cell in enumerate(written):
        if has_no_level(cell) and n[index]:
            kinds["NA" if cells.is_missing(cell) else cell, table.column(column)[index]] += [index]
    way = 1 if high >= low else -1
    labelled = {kind: kind[0] for kind in kinds if any(map(cells.is_control, kind))}
    alike = [
        kind
        for kind, rows in kinds.items()
        if kind in labelled
        or (
            kind[0] not in labelled.values()
            and way * (k[rows].sum() / n[rows].sum() - low) <= _TOLERANCE * abs(high - low)
        )
    ]
    if not alike:
        return None
    rows = sorted(index for kind in alike for index in kinds[kind])
    marks = list(dict.fromkeys(text_of(mark) for mark, _ in alike))
    others = [kind[1] for kind in kinds if kind not in alike and kind[0] in marks]
    where = {"where": [table.condition(column, "!=", kind) for kind in others]} if others else {}
    lines = [table.rows[index] for index in rows]
    cause = (
        f"{table.label(level)!r} is {quoted(written[rows[0]])}, and such rows without a level "
        f"look like controls: {k[rows].sum()} of {n[rows].sum()} responded."
    )
    lead = "If they are, read them as level 0" + (", without the other samples," if others else "")
    as_controls = Offer(lead=f"{lead} with", remedy={"controls": marks, **where}, is_likeliest=True)
    sentences: list[Sentence] = [as_controls]
    if request.drop_missing and marks == ["NA"]:
        return table.warn(f"{cause} They were left out.", *sentences)
    if not (labelled or request.log_level) and 0 < k[rows].sum() < n[rows].sum():
        words = [table.condition(level, "!=", mark) for mark in marks if mark != "NA"]
        leaving = {"where": words} if words else {"drop_missing": True}
        sentences.append(offer("If they are not, leave them out with", **leaving))
    raise table.grid.fault(lines, cause, *sentences)


def _kind_of_sample(table: Table, level: int, dosed: list[bool]) -> int:
    """A column of labels that tells the rows without a level from the rest, and from each other."""
    found = {}
    for column in range(len(table.names)):
        own = {cell for cell, has in zip(table.column(column), dosed, strict=True) if not has}
        rest = {cell for cell, has in zip(table.column(column), dosed, strict=True) if has}
        if (
            column != level
            and not own & rest
            and "" not in own
            and not any(map(cells.is_value, own))
        ):
            found[column] = len(own)
    return min((c for c in found if found[c] <= 20), key=found.__getitem__, default=level)
