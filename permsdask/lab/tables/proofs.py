"""The roles that a table's values prove, where its names do not tell them.

That the table reads with some keywords proves nothing: a load in kN reads as a count.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from permsdask.lab.tables import cells, survey
from permsdask.lab.tables.arithmetic import CLEAR_TREND, Outcomes, echoes, spread, trend
from permsdask.lab.tables.grid import Offer, Sentence, TableError, proved, quoted
from permsdask.lab.tables.names import COUNT_KINDS, is_measure, kind_of, mentions
from permsdask.lab.tables.roles import Candidates
from permsdask.lab.tables.table import Table
from permsdask.support.arrays import Floats

MOST_LEVELS = 20  # So many steps of 1 may be a design. More are the numbers of rows.
_SIDES = {"successes": 1, "mortality": 1, "response": 1, "failures": -1, "survival": -1}
_MOST_SUBJECTS = 200_000  # No table may have more trials, so a larger number counts something else.


def unsettled(found: Candidates, cause: str) -> TableError:
    """The refusal of a table whose responses are in doubt: with what it proves, or a question."""
    counts = [column for column in found.meanings if holds_counts(found, column)]
    advice = _by_identity(found, counts) or [*survey.about_intervals(found.table)]
    advice = advice or _by_grades(found, counts) or _by_pair(found, counts)
    return found.table.refusal(cause, *advice, survey.ask(found.table))


def holds_counts(found: Candidates, column: int) -> bool:
    table, kind = found.table, found.meanings[column].kind
    numbers = table.whole_numbers(column)
    if not 0 < max(numbers, default=0) <= _MOST_SUBJECTS or table.share_scale(column):
        return False
    if kind is None and (is_measure(table.names[column]) or table.is_serial(column)):
        return False
    is_free = column not in found.roles.describing_columns
    return is_free and kind in (None, "between", "lost", "frequency", *COUNT_KINDS)


def could_count(values: Floats) -> bool:
    """An outcome is rare in some row, whereas a load or a temperature stays far from 0."""
    return bool(3 * np.nanmin(values) <= np.nanmax(values))


def _by_identity(found: Candidates, counts: list[int]) -> list[Sentence]:
    """Two counts that make a third, or one number, in every row. No other two may do so."""
    table = found.table
    identities = list(itertools.islice(_identities(table, counts), 2))
    if len(identities) != 1:
        return []
    a, b, total = identities[0]
    own, other = table.floats(a), table.floats(b)
    sides = [_SIDES.get(str(found.meanings[column].kind), 0) for column in (a, b)]
    lean = float(sides[0] - sides[1])
    if abs(lean) < 2:
        # Short of two names, one must rise as the other falls, and no larger count be left over.
        level = _level(found, {a, b, total}, Outcomes.of(own, own + other))
        if level is None or not spread(own + other) < min(spread(own), spread(other)):
            return []
        rise = trend(table.floats(level), Outcomes.of(own, own + other))
        lean = lean or rise * (abs(rise) > CLEAR_TREND)  # Males and females make the total too.
        left = [table.floats(c) for c in counts if c not in (a, b, total, level)]
        events = own if lean > 0 else other
        if not lean or any((v > own + other).any() or (v >= events).all() for v in left):
            return []
    if lean < 0:
        a, b = b, a
    for role, column in (("successes", a), ("failures", b)):
        if any(own.is_named and own.added != (column,) for own in found.roles.counts.get(role, ())):
            return []  # The caller's own choice stands.
    rest = {"failures": table.label(b)} if total is None else {"trials": table.label(total)}
    whole = "the same number" if total is None else quoted(table.label(total))
    lead = f"{quoted(table.label(a), table.label(b))} add up to {whole} in every row, so give"
    return [proved(lead, successes=table.label(a), **rest)]


def _identities(table: Table, counts: list[int]) -> Iterator[tuple[int, int, int | None]]:
    totals = {table.floats(column).tobytes(): column for column in counts}
    for a, b in itertools.combinations([c for c in counts if len(table.distinct(c)) > 2], 2):
        sums = table.floats(a) + table.floats(b)
        if sums.tobytes() in totals:
            yield a, b, totals[sums.tobytes()]
        elif np.ptp(sums) == 0 and sums[0] != 100:  # Percentages make 100 too.
            yield a, b, None


def _by_grades(found: Candidates, counts: list[int]) -> list[Sentence]:
    """All the counts, but for their total and the level, must be grades."""
    table, named = found.table, _named_levels(found)
    level = min(named or [c for c in found.numeric(found.spare) if not table.is_serial(c)] or [0])
    values = {column: table.floats(column) for column in counts if column != level}
    grades = [c for c in values if (2 * values[c] != sum(values.values())).any()]
    # From the other end, a level without a name could itself pass for the highest grade.
    is_plain = named or _are_grades(table, grades, table.floats(level))
    return about_grades(table, grades, table.floats(level)) if is_plain else []


def about_grades(table: Table, columns: list[int], levels: Floats) -> list[Sentence]:
    """Empty unless the columns are ordered grades, from either end. Each sum keeps everyone."""
    for grades in (columns, columns[::-1]):
        if _are_grades(table, grades, levels):
            labels = [table.label(column) for column in grades]
            worst = {"successes": labels[-1], "failures": "+".join(labels[:-1])}
            affected = {"successes": "+".join(labels[1:]), "failures": labels[0]}
            return [
                f"{quoted(*labels)} look like ordered grades, but a curve has two outcomes.",
                Offer("For the highest grade, give", worst),
                Offer("For any grade above the lowest, give", affected),
            ]
    return []


def _are_grades(table: Table, columns: list[int], levels: Floats) -> bool:
    """Whether each count takes over from the one before as the level rises.

    They must make up a total. Short of that, those in the middle must start from nothing or rise
    clearly, and not lie within a neighbour, as the same subjects at another time would.
    """
    counts = [table.floats(column) for column in columns]
    if len(counts) < 3 or np.isnan([levels, *counts]).any():
        return False
    totals, ranks = np.sum(counts, axis=0), np.unique(levels, return_inverse=True)[1]
    centres = [np.average(ranks, weights=count + 1e-9) for count in counts]
    if centres != sorted(centres) or trend(levels, Outcomes.of(counts[0], totals)) > -CLEAR_TREND:
        return False
    is_steady = all(4 * spread(totals) < spread(totals - count) for count in counts)
    if is_steady or table.has_column_of(totals):
        return True
    low = np.where(ranks <= ranks.max() / 2, levels, np.nan)
    rise = [trend(low, Outcomes.of(c, totals)) for c in counts[1:-1] if c[ranks == 0].any()]
    is_nested = any((a <= b).all() or (b <= a).all() for a, b in itertools.pairwise(counts[1:]))
    return not is_nested and min(rise, default=np.inf) > CLEAR_TREND


def _by_pair(found: Candidates, counts: list[int]) -> list[Sentence]:
    """The one column of two values, if it goes with the level and none could count responders."""
    table = found.table
    few = [c for c in found.meanings if len(table.distinct(c)) < 9]
    pairs = [c for c in few if len(cells.codes(table.filled(c))) == 2]
    pairs = [column for column in pairs if column not in found.roles.describing_columns]
    if len(pairs) != 1 or "trials" in found.roles.counts:
        return []
    (response,) = pairs
    outcomes = Outcomes.of_value(table, response, table.filled(response)[0])
    level = _level(found, {response}, outcomes)
    if level is None or any(could_count(table.floats(c)) for c in {*counts} - {response, level}):
        return []
    # A label of the higher levels goes with them too, but never turns back.
    changes = np.abs(np.diff(outcomes.shares[table.floats(level).argsort()])).sum()
    if changes < 2 or abs(trend(table.floats(level), outcomes)) < CLEAR_TREND:
        return []
    label = table.label(response)
    return [proved(f"Only {label!r} has two values, as single trials do, so give", response=label)]


def _named_levels(found: Candidates) -> list[int]:
    level = found.roles.level
    return found.numeric(found.of("level")) if level is None else [level]


def _level(found: Candidates, responses: set[int | None], outcomes: Outcomes) -> int | None:
    if named := _named_levels(found):
        return named[0]
    others = [column for column in found.spare if column not in responses]
    return proved_level(found.table, others, outcomes, min(c for c in responses if c is not None))


def proved_level(table: Table, spare: Sequence[int], outcomes: Outcomes, first: int) -> int | None:
    """The one column of numbers that is named like a level, or else that the responses go with.

    It is no row counter and no count. People write the design before the `first` column of
    responses, and what they measure or work out after it.
    """
    numeric = [
        column
        for column in spare
        if kind_of(table.names[column]) in (None, "level", "time")
        and table.is_numeric(column)
        and len(set(table.filled(column))) > 1
    ]
    derived = echoes(table, numeric, outcomes)
    numeric = [c for c in numeric if c not in derived and not outcomes.update(table.floats(c))]
    serial = [column for column in numeric if table.is_serial(column)]
    named = [c for c in numeric if mentions(table.names[c], "level") and c not in serial]
    if len(named) == 1:
        return named[0]
    # Numbers that run 1, 2, 3 are never offered, but a few of them may yet be the levels.
    numeric = [c for c in numeric if c not in serial or len(table.distinct(c)) <= MOST_LEVELS]
    numeric = [c for c in numeric if c < first or not outcomes.contain(table.floats(c))]
    trends = {column: abs(trend(table.floats(column), outcomes)) for column in numeric}
    telling = [c for c in numeric if trends[c] > min(max(trends.values()) / 2, 2)]
    if len(telling) != 1 or (column := telling[0]) > first or column in serial:
        return None
    is_other = outcomes.contain(table.floats(column)) or len(table.distinct(column)) < 3
    return column if trends[column] > CLEAR_TREND and not is_other else None
