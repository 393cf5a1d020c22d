"""Refusals for columns whose roles are in doubt."""

import itertools
import math

from permsdask.support.remedies import option
from permsdask.tables import cells
from permsdask.tables.grid import TableError, is_for_fit, listed, refusal
from permsdask.tables.names import kind_of, may_be_negated, names_a_moment, whole_of
from permsdask.tables.roles import Count, Roles
from permsdask.tables.table import Table


def only(table: Table, columns: list[int], role: str, more: str = "") -> int | None:
    if len(columns) > 1:
        names = listed(table.names[column] for column in columns)
        choices = " or ".join(option(role, table.label(column)) for column in columns[:4])
        raise TableError(
            f"{table.grid.name}: the {role} could be any of the columns {names}. "
            f"Choose with {choices}.{more}"
        )
    return columns[0] if columns else None


def refuse_several_counts(table: Table, columns: list[int], role: str, has_trials: bool) -> None:
    if len(columns) < 2:
        return
    if not has_trials and role == "successes" and all(is_outcome(table, c) for c in columns):
        only(table, columns, "response")
    labels = [table.label(column) for column in columns]
    are_counts = all(cells.whole_numbers(table.filled(column)) for column in columns)
    # Counts at two times are of the same subjects, and must not be added.
    if role == "trials" or not are_counts or any(map(names_a_moment, labels)):
        only(table, columns, role)
    total = "" if has_trials else f" and {option('trials')}, the number tested in a whole row"
    more = (
        f" If they are groups side by side, give {option(role, ','.join(labels))}. If they count "
        f"different subjects of one row, add them up with {option(role, '+'.join(labels))}{total}."
    )
    only(table, columns, role, more)


def is_outcome(table: Table, column: int) -> bool:
    """Whether the values could be those of single trials. An odd word gets its message later."""
    values = set(table.filled(column))
    if _is_share(table, column) or any(map(cells.is_fraction, values)):
        return False
    numbers = {number for cell in values for number in cells.readings(cell).values()}
    # Codes such as 1 and 2 repeat too often for counts, in a column that is not named as one.
    are_codes = len(table.rows) > {2: 4, 3: 30}.get(len(numbers), math.inf)
    return numbers <= {-1, 0, 1} or (are_codes and kind_of(table.names[column]) == "response")


def _is_share(table: Table, column: int) -> bool:
    return bool(whole_of(table.names[column])) or any(map(cells.is_percent, table.column(column)))


def no_responses(table: Table, roles: Roles, spare: list[int]) -> TableError:
    start = (
        f"{table.grid.name} has no column with a usual name for the responses, such as dead. "
        f"{table.contents}"
    )
    if cycles := [c for c in spare if kind_of(table.names[c]) == "cycle"]:
        return refusal(
            f"{start} To take a cycle number as a response, and Undetermined as none, give",
            response=table.label(cycles[0]),
        )
    unknown = [c for c in spare if kind_of(table.names[c]) is None]
    labels = [table.label(c) for c in unknown if cells.whole_numbers(table.filled(c))]
    has_level = roles.level is not None or any(kind_of(name) == "level" for name in table.names)
    if "trials" in roles.counts and labels and has_level:
        one = f"Name the column of successes, as in {option('successes', labels[0])}."
        groups = f"For groups side by side, give {option('successes', ','.join(labels))}."
        choices = [one] if len(labels) == 1 else [one, groups] if is_for_fit() else [groups, one]
        return TableError(" ".join([start, *choices]))
    pairs = [table.label(c) for c in unknown if len(cells.codes(table.filled(c))) == 2]
    return TableError(
        f"{start} Name it with {option('successes')} for counts, or for a row per trial with "
        f"{option('response', pairs[0] if len(pairs) == 1 else None)}."
    )


def needs_trials(table: Table, events: Count) -> TableError:
    label, column = events.label, events.added[0]
    if events.is_percent or _is_share(table, column):
        cause = f"{label!r} holds percentages or proportions, which need the number of trials."
    else:
        cause = f"the counts in {label!r} need the number of trials."
    if len(events.columns) == 1 and len(codes := cells.codes(table.filled(column))) <= 2:
        event = "" if is_outcome(table, column) else f" and {option('event')}"
        cause += (
            f" If {listed(codes)} are the outcomes of single trials, give "
            f"{option('response', label)}{event}."
        )
    return TableError(
        f"{table.grid.name}: {cause} {table.contents} Give their column, or the number tested in "
        f"every row, with {option('trials')}."
    )


def refuse_frequencies(table: Table, column: int, frequencies: list[int]) -> None:
    if frequencies:
        label, count = table.label(column), table.label(frequencies[0])
        raise refusal(
            f"{table.grid.name}: {count!r} suggests that a row stands for several trials. If a row "
            f"is one trial, give {option('response', label)}. If {count!r} says how many had "
            "that outcome, give",
            response=label,
            trials=count,
        )


def refuse_doubtful_outcomes(table: Table, column: int, trials: Count) -> None:
    """The column could hold single outcomes, and yet there seem to be totals."""
    label = table.label(column)
    totals = cells.whole_numbers(table.filled(trials.added[0])) if trials.added else []
    if not cells.are_numeric(table.filled(column)) and trials.added:
        if not cells.count_upwards(totals):
            refuse_frequencies(table, column, [trials.added[0]])
    elif trials.is_named or set(totals) == {1}:
        return
    elif not cells.count_upwards(totals):
        is_binary = set(cells.whole_numbers(table.filled(column))) <= {0, 1}
        if not is_binary or kind_of(label) != "response":
            return
        raise TableError(
            f"{table.grid.name}: {label!r} may or may not count the successes. If each row is one "
            f"trial, give {option('response', label)}, with {option('trials', trials.label)} if "
            f"that many had its outcome. If it counts them, give {option('successes', label)}."
        )
    raise refusal(
        f"{table.grid.name}: {trials.label!r} seems to number the rows, not to count trials. If it "
        f"does count them, give {option('trials', trials.label)}. If each row is one trial, give",
        response=label,
    )


def refuse_doubtful_negation(table: Table, failures: Count) -> None:
    if not failures.is_named and may_be_negated(label := failures.label):
        raise refusal(
            f"{table.grid.name}: the 'no' in {label!r} may stand for number, or for none. If it "
            f"counts those that responded, give {option('successes', label)}. If it counts those "
            "that did not, give",
            failures=label,
        )


def refuse_doubtful_shares(table: Table, roles: Roles) -> None:
    """Without totals, nothing shows whether a mortality is a count or a percentage."""
    for count in itertools.chain(*roles.counts.values()):
        if not count.is_named and kind_of(count.label) == "mortality":
            raise refusal(
                f"{table.grid.name}: {count.label!r} may or may not count the successes. If it "
                f"holds percentages, they need {option('trials')}. If it holds counts, give",
                successes=count.label,
            )
