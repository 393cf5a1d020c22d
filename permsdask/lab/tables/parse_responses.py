"""Turn a column with a row per trial into responses, from words, codes or PCR cycles."""

import re
from collections import Counter

from permsdask.lab.tables import cells, survey
from permsdask.lab.tables.arithmetic import CLEAR_TREND, Outcomes, trend
from permsdask.lab.tables.grid import Cell, Sentence, TableError, offer, proved, quoted, text_of
from permsdask.lab.tables.names import kind_of
from permsdask.lab.tables.request import RELATION
from permsdask.lab.tables.select_rows import ORDERINGS, bound_of
from permsdask.lab.tables.shot_logs import FIRST_SHOTS
from permsdask.lab.tables.table import Table
from permsdask.support.remedies import named, option

_CONDITION = re.compile(rf"{RELATION} ?(.+)")
_UNDETERMINED = re.compile(r"undet\w*\.?|no ?(c[tqp]|amp\w*)|ind[eé]termin\w+|unbestimmt", re.I)
_NOT_DETECTED = re.compile(r"n\.?d\.?|not detected|neg\w*\.?|-+|> ?\d+([.,]\d+)?", re.I)
# These may say that nothing was found, as well as that nothing is known.
_NONE_OR_MISSING = {"-", "nd", "n.d."}
_MOST_CYCLES = 60
_USUAL = "a response such as 0/1, yes/no or dead/alive"


def missing_responses(table: Table, column: int, event: list[str]) -> set[Cell]:
    missing = table.missing(column)
    if _holds_cycles(table, column):
        # Some instruments write N/A, or nothing, where there was no amplification.
        has_word = any(map(_is_undetected, _all_cells(table, column)))
        return {cell for cell in missing if has_word and not _is_undetected(cell)}
    known = cells.codes(c for c in _all_cells(table, column) if not cells.is_missing(c))
    meant = {cells.code(value) for value in event} | (_NONE_OR_MISSING if len(known) < 2 else set())
    missing = {cell for cell in missing if cells.code(cell) not in meant}
    if len(known) == 1 and missing == table.missing(column) and missing:
        raise table.grid.fault(
            [row for row in table.rows if row.at(column) in missing],
            f"{table.label(column)!r} is empty or missing, and is otherwise only {quoted(*known)}.",
            "If these had the other outcome, write it in: to leave them out would bias the result.",
        )
    return missing


def read_responses(table: Table, column: int, event: list[str], level: int | None) -> list[int]:
    written = {cells.code(cell) for cell in _all_cells(table, column)}
    is_plain = len(event) != 1 or cells.code(event[0]) in written
    condition = None if is_plain else _CONDITION.fullmatch(event[0])
    if _holds_cycles(table, column) and (condition or not event):
        values = _by_cycles(table, column, condition)
    elif condition and condition[1] in ORDERINGS:
        bound = bound_of(condition[2], "event", condition[1])
        return [int(ORDERINGS[condition[1]](value, bound)) for value in table.numbers(column)]
    elif event:
        values = _by_event(table, column, [condition[2]] if condition else event, condition)
    else:
        values = _by_usual_words(table, column, level)
    return [values[cell] for cell in table.column(column)]


def _all_cells(table: Table, column: int) -> list[Cell]:
    """Of the whole table: the chosen rows may happen to have one outcome only."""
    if len(table.rows) == len(table.body):
        return table.distinct(column)
    return list(dict.fromkeys(row.at(column) for row in table.body))


def _by_usual_words(table: Table, column: int, level: int | None) -> dict[Cell, int]:
    chosen = table.distinct(column)
    everywhere = [c for c in _all_cells(table, column) if c in chosen or not cells.is_missing(c)]
    if values := cells.usual_responses(everywhere):
        return values
    if len(pair := cells.codes(everywhere)) == 2 or len(pair := cells.codes(chosen)) <= 2:
        if len(cells.codes(everywhere)) > 2 and (values := cells.usual_responses(chosen)):
            return values
        raise _needs_event(table, column, pair, level)
    if values := cells.usual_responses(chosen):
        return values
    raise _too_many_codes(table, column, [])


def _needs_event(table: Table, column: int, pair: list[Cell], level: int | None) -> TableError:
    odd = next((r for r in table.rows if not cells.usual_responses([r.at(column)])), table.rows[0])
    advice: list[Sentence] = [offer(f"For {quoted(c)}, give", event=text_of(c)) for c in pair]
    if len(pair) == 1:
        advice.append(f"If it is none, give {option('event')} with the word for a response.")
    outcomes = Outcomes.of_value(table, column, pair[0])
    if abs(rise := 0 if level is None else trend(table.floats(level), outcomes)) > CLEAR_TREND:
        likelier = text_of(pair[0] if rise > 0 else pair[-1])
        lead = f"For {likelier!r}, which is commoner at higher levels, give"
        advice = [proved(lead, event=likelier)]
    question = f"The column holds {quoted(*pair)}, so say which is a response ({named('event')})."
    return table.unreadable([odd], column, _USUAL, question, *advice, survey.ask(table))


def _too_many_codes(table: Table, column: int, events: list[str]) -> TableError:
    """The two commonest are taken to be the pair, unless `events` or the usual words say more."""
    counts = Counter(map(cells.code, table.column(column)))
    ranked = sorted(counts, key=lambda c: (c == "-1", not cells.usual_responses([c]), -counts[c]))
    pair = [*events, *(code for code in ranked if code not in events)][: max(len(events), 1) + 1]
    rows = [row for row in table.rows if cells.code(row.at(column)) not in pair] or table.rows
    question = (
        f"The column holds {quoted(*cells.codes(table.column(column)))}. Correct a slip, or write "
        "NA for what is unknown. If these are grades or measurements, say which are responses "
        f"({named('event')}: a value after =, a sum of values, or a cut-off such as >5). If they "
        f"are counts, name them as such ({named('successes')})."
    )
    return table.unreadable(rows, column, f"one of the two responses, {quoted(*pair)}", question)


def _by_event(
    table: Table, column: int, event: list[str], condition: re.Match[str] | None
) -> dict[Cell, int]:
    """A plain value needs all other cells to agree, so that a slip is not read as no response."""
    everywhere, label = _all_cells(table, column), table.label(column)
    written = {cells.code(cell) for cell in everywhere}
    parts = [p for v in event for p in ([v] if cells.code(v) in written else v.split("+"))]
    wanted = list(dict.fromkeys(cells.code(part.strip()) for part in parts))
    if absent := [code for code in wanted if code not in written]:
        never = (
            f"{label!r} is never {quoted(*absent)}. It holds {quoted(*cells.codes(everywhere))}."
        )
        if len(written) > 1:
            raise table.refusal(f"{never} Check {option('event')}.")
        has_only_begun = table.purpose == "next_level" and len(table.rows) <= FIRST_SHOTS
        if not has_only_begun:
            table.warn(never)
    chosen = table.distinct(column)
    if not condition and len({cells.code(cell) for cell in chosen} - set(wanted)) > 1:
        usual = cells.usual_responses([*chosen, *wanted])  # Such as Y, yes, N and no.
        if not usual or len({usual[code] for code in wanted}) > 1:
            raise _too_many_codes(table, column, wanted)
        return {cell: int(usual[cell] == usual[wanted[0]]) for cell in chosen}
    is_negated = bool(condition and condition[1] == "!=")
    return {cell: int((cells.code(cell) in wanted) != is_negated) for cell in chosen}


def _is_undetected(cell: Cell) -> bool:
    return bool(_UNDETERMINED.fullmatch(text_of(cell)) or _NOT_DETECTED.fullmatch(text_of(cell)))


def _holds_cycles(table: Table, column: int) -> bool:
    values = _all_cells(table, column)
    is_named = kind_of(table.names[column]) == "cycle"
    if not is_named and not any(_UNDETERMINED.fullmatch(text_of(cell)) for cell in values):
        return False
    numbers = [number for cell in values for number in cells.readings(cell).values()]
    return max(numbers) > 5 if numbers else is_named and all(map(_is_undetected, values))


def _by_cycles(table: Table, column: int, cut_off: re.Match[str] | None) -> dict[Cell, int]:
    label = table.label(column)
    blank = {c for c in table.missing(column) if not _is_undetected(c)}
    if rows := [row for row in table.rows if row.at(column) in blank]:
        table.warn(
            f"{label!r} is empty or missing in {table.grid.lines(rows)}, which was read as no "
            "amplification, since no cell says Undetermined. Write that in them to confirm."
        )
    values = dict.fromkeys((c for c in table.column(column) if c in blank or _is_undetected(c)), 0)
    rows = [row for row in table.rows if row.at(column) not in values]
    if odd := [row for row in rows if not cells.is_number(row.at(column))]:
        advice = "Write Undetermined where nothing amplified, and NA where the well failed."
        raise table.unreadable(odd, column, "a cycle number", advice)
    cycles = table.numbers(column, rows)
    if cut_off and cut_off[1] not in ("<", "<="):
        raise TableError(f"A cut-off for cycles is an upper one, as in {option('event', '<38')}.")
    last = max(cycles, default=0)
    # Some instruments write the run's last cycle, or 999, where nothing amplified.
    is_limit = not values and last >= 35 and last % 5 == 0 and min(cycles) > 0
    if not cut_off and (last > _MOST_CYCLES or is_limit):
        bound = min(last, _MOST_CYCLES)
        raise table.grid.fault(
            [row for row, cycle in zip(rows, cycles, strict=True) if cycle >= bound],
            f"{float(last):g} in {label!r} may stand for no amplification.",
            offer("If it is a response, give", event=f"<={float(last):g}"),
            offer("If not, give", event=f"<{float(bound):g}"),
        )
    relation = cut_off[1] if cut_off else "<="
    limit = bound_of(cut_off[2], "event", relation) if cut_off else last
    for row, cycle in zip(rows, cycles, strict=True):
        values[row.at(column)] = int(cycle > 0 and ORDERINGS[relation](cycle, limit))
    return values
