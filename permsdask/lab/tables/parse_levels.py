"""Turn the chosen columns into levels, strata and covariates."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from permsdask.lab.tables import cells, survey
from permsdask.lab.tables.grid import Ask, Cell, Row, Sentence, offer, quoted, text_of
from permsdask.lab.tables.names import is_logged, is_unit, kind_of
from permsdask.lab.tables.roles import Roles
from permsdask.lab.tables.select_rows import refuse_unfilled
from permsdask.lab.tables.table import Table
from permsdask.support.arrays import Floats
from permsdask.support.remedies import call, named, option

_WITH_UNIT = re.compile(r"(.*\d) ?([^\W\d_]\D*)")
_UNDILUTED = {"neat", "undiluted", "pur", "unverdünnt", "puro"}
_MEANT_AS_NUMBER = re.compile(r"[=#](?!N/A)|\W*(\d|inf)", re.I)
_TEN_E = re.compile(r"10e[-+]?\d+", re.I)


def plain_levels(table: Table, column: int, controls: list[str]) -> None:
    """Take off a unit that all cells share; write an undiluted sample as 1, and a control as 0."""
    texts = [c for c in table.distinct(column) if isinstance(c, str) and not cells.is_number(c)]
    matches = {
        text: match
        for text in texts
        if (match := _WITH_UNIT.fullmatch(text)) and cells.readings(match[1]) and is_unit(match[2])
    }
    plain: dict[Cell, Cell] = {}
    if texts:
        bare = [max(f.values()) for c in table.distinct(column) if (f := cells.readings(c))]
        if len({match[2] for match in matches.values()}) == 1 and not any(bare):
            plain |= {text: match[1] for text, match in matches.items()}
        if bare and min(bare) > 0 and max(bare) < 1:
            plain |= {text: "1" for text in texts if text.casefold() in _UNDILUTED}
    marks = {mark.strip().casefold() for text in controls for mark in (text, *text.split(","))}
    takes_missing = any(map(cells.is_missing, marks))
    plain |= {
        t: "0" for t in texts if t.casefold() in marks or (takes_missing and cells.is_missing(t))
    }
    if plain:
        table.rows = table.body = [
            Row(row.line, [*map(row.at, range(column)), plain[cell], *row.cells[column + 1 :]])
            if (cell := row.at(column)) in plain
            else row
            for row in table.rows
        ]


def check_rows_without_level(table: Table, column: int, may_drop: bool) -> None:
    """To drop controls would hide the background. Only a label, never an outcome, proves one."""
    words = [cell for cell in table.distinct(column) if not _MEANT_AS_NUMBER.match(text_of(cell))]
    rows = table.rows_with(column, {word for word in words if not cells.is_number(word)})
    if not 0 < len(rows) < len(table.rows):
        return
    marks = dict.fromkeys(row.at(column) for row in rows)
    names = ["NA" if cells.is_missing(mark) else text_of(mark) for mark in marks]
    label, first = table.label(column), rows[0].at(column)
    cause = f"{quoted(first)} in {label!r} is no level." if first else f"it has no {label!r}."
    advice: list[Sentence] = []
    has_zero = not (is_logged(label) or (table.floats(column) < 0).any())
    if has_zero and all(any(map(cells.is_control, row.cells)) for row in rows):
        advice.append(offer("To read these controls as level 0, give", controls=names))
    elif may_drop and set(names) == {"NA"}:
        return
    else:
        refuse_unfilled(table, column, table.rows_with(column, {""}))
    question = (
        f"Fill in what is known. Controls belong at level 0, so name their "
        f"mark ({named('controls')}; NA if it is empty). Leave other rows out "
        f"({named('drop_missing' if 'NA' in names else 'where')}), but never by their outcomes."
    )
    advice.append(Ask(question))
    fault = table.grid.fault(rows, cause, *survey.about_intervals(table) or advice)
    if not may_drop or set(names) != {"NA"}:
        raise fault
    table.warnings.append(fault.sentences)


def read_levels(table: Table, column: int) -> Floats:
    label = table.label(column)
    if words := {cell for cell in table.distinct(column) if not cells.is_number(cell)}:
        advice = f"Write plain numbers, in one unit, or name another {option('level')}."
        rows = table.rows_with(column, words)
        raise table.unreadable(rows, column, "a number", *survey.about_intervals(table) or [advice])
    levels = _numbers(table, column)
    if ratios := table.rows_with(column, set(filter(cells.is_ratio, table.distinct(column)))):
        is_clock = ":" in text_of(ratios[0].at(column)) and (
            label == "t" or kind_of(label) == "time"
        )
        if is_clock or (levels.max() > 1 and ":" in text_of(ratios[0].at(column))):
            raise table.unreadable(ratios, column, "clearly a dilution", "Write plain numbers.")
    tens = [c for c in table.distinct(column) if isinstance(c, str) and _TEN_E.fullmatch(c)]
    if len(tens) > 1:
        first = tens[0]
        table.warn(
            f"{first!r} in {label!r} was read as {float(first):g}, as a calculator would. If it "
            f"means a power of ten, write 10^{first[3:]}."
        )
    return levels


def _numbers(table: Table, column: int) -> Floats:
    """Percent signs are a unit here: 5% is 5."""
    values = np.fromiter(map(float, table.numbers(column)), float)
    refuse_some_percent(table, column)
    return values


def refuse_some_percent(table: Table, column: int) -> None:
    if any(map(cells.is_percent, table.distinct(column))):
        pairs = zip(table.rows, table.numbers(column), strict=True)
        if rows := [row for row, value in pairs if value and not cells.is_percent(row.at(column))]:
            raise table.unreadable(rows, column, "a percentage, as others in its column are")


def usable_on_log_scale(
    table: Table, column: int, levels: Floats, successes: Sequence[int]
) -> list[int]:
    """The rows to keep. On a log scale nothing responds at 0, so such controls say nothing."""
    label, logging = table.label(column), option("log_level", True)
    if rows := [table.rows[index] for index in np.flatnonzero(levels < 0)]:
        raise table.grid.fault(
            rows,
            f"{label!r} is {levels[levels < 0][0]:g}, which has no logarithm.",
            f"If the levels are logarithms already, leave out {logging}.",
        )
    controls = np.flatnonzero(levels == 0).tolist()
    if len(controls) == len(levels):
        raise table.refusal(f"{label!r} is always 0, which has no logarithm.")
    if rows := [table.rows[index] for index in controls if successes[index]]:
        raise table.grid.fault(
            rows,
            f"there is a response at {label} 0, which has no logarithm.",
            f"Keep these controls, since the effective doses would be biased without them. Drop "
            f"{logging}, and allow for responses among the controls with {call('fit')}.",
        )
    if rows := [table.rows[index] for index in controls]:
        cause = f"controls at {label} 0 were left out."
        reason = "None responded, as a curve on the log scale assumes."
        confirm = offer("Confirm with", where=[table.condition(column, ">", "0")])
        table.warnings.append(table.grid.fault(rows, cause, reason, confirm).sentences)
    return [int(index) for index in np.flatnonzero(levels)]


def read_labels(
    table: Table, columns: list[int], sides: Sequence[str | None] = ()
) -> list[str] | None:
    """`sides` names each row's group, where groups stand side by side."""
    sides = sides or [None] * len(table.rows)
    if not columns and sides[0] is None:
        return None
    for column in columns:
        spellings = defaultdict(list)
        for cell in table.distinct(column):
            spellings[cells.spelling(cell)].append(text_of(cell))
        if alike := [texts for texts in spellings.values() if len(set(texts)) > 1]:
            table.warn(
                f"{quoted(*alike[0])} in {table.label(column)!r} were taken as different labels. "
                "If they are one, spell them alike."
            )
    texts = [map(text_of, table.column(column)) for column in columns]
    keys = list(zip(*texts, *([] if sides[0] is None else [map(str, sides)]), strict=True))
    labels = {key: ", ".join(key) for key in set(keys)}
    if len(set(labels.values())) < len(labels):  # Commas within labels made two of them one.
        labels = {key: ", ".join(map(repr, key)) for key in labels}
    return [labels[key] for key in keys]


def read_covariates(table: Table, roles: Roles, log_level: bool) -> dict[str, Floats]:
    columns = {}
    for column, logged in roles.covariates:
        values, label = table.column(column), table.label(column)
        if not any(map(cells.is_number, values)):
            if not (coded := cells.usual_responses(list(table.distinct(column)))):
                raise table.refusal(
                    f"{label!r} is a category ({quoted(*table.distinct(column), most=4)}), and a "
                    "covariate must be a number. Code it as 0/1, with a column for each value but "
                    f"one, or take it out of the covariates and choose rows with {option('where')}."
                )
            numbers = np.array([coded[cell] for cell in values], dtype=float)
        else:
            numbers = _numbers(table, column)
        if logged or (log_level and column == roles.level):
            if rows := [table.rows[index] for index in np.flatnonzero(numbers <= 0)]:
                advice = f"Use {label!r} itself, or a column with a constant added."
                raise table.unreadable(rows, column, "above 0, as a logarithm needs", advice)
            label, numbers = f"log({label})", np.log(numbers)
        columns[label] = numbers
    return columns
