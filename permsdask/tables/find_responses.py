"""Find the columns of responses that the caller did not name, or say why they are in doubt."""

import itertools
import math
import re

from permsdask.support.remedies import option, subcommand
from permsdask.tables import cells
from permsdask.tables.grid import TableError, quoted, refusal
from permsdask.tables.names import kind_of, may_be_negated, names_a_moment, whole_of
from permsdask.tables.roles import Candidates, Count, Roles, only
from permsdask.tables.table import Table


def find_responses(found: Candidates, event: list[str]) -> None:
    if event:
        found.roles.response = _column_of_event(found, event)
    else:
        _take_groups_as_counts(found)
        _complete_responses(found)


def _column_of_event(found: Candidates, event: list[str]) -> int:
    table = found.table
    wanted = {cells.code(part) for value in event for part in (value, *value.split("+"))}
    holding = [c for c in found.spare if wanted & set(map(cells.code, set(table.column(c))))]
    named = found.of("response", "successes", "mortality", "failures", "survival", "cycle")
    pairs = [
        c for c in holding if not found.meanings[c].kind and len(cells.codes(table.filled(c))) == 2
    ]
    columns = [c for c in named if c in holding] or named or pairs
    if (column := only(table, columns, "response")) is None:
        raise TableError(
            f"{table.grid.name} has no column with a usual name for the responses, such as "
            f"outcome. {table.contents} Name it with {option('response')}."
        )
    return column


def _take_groups_as_counts(found: Candidates) -> None:
    """With no other responses, `by` names groups that stand side by side."""
    table, roles = found.table, found.roles
    others = roles.counts.keys() - {"trials"} or found.of(
        "successes", "failures", "response", "mortality", "survival", "share", "cycle"
    )
    are_counts = all(cells.whole_numbers(table.filled(column)) for column in roles.by)
    if len(roles.by) > 1 and are_counts and not others:
        roles.counts["successes"] = [Count(table.label(c), (c,)) for c in roles.by]
        roles.by = []


def _complete_responses(found: Candidates) -> None:
    table, roles, counts = found.table, found.roles, found.roles.counts
    named = set(counts)
    for first in (True, False):
        if len(counts) < 2:
            _take_counts(found, first, named)
    if not counts.keys() - {"trials"}:
        raise _no_responses(table, roles, found.spare)
    events = counts.get("successes", counts.get("failures", []))[0]
    column = events.added[0]
    if "successes" not in counts:
        _refuse_doubtful_negation(table, events)
    if "successes" in counts and not events.is_named and _is_outcome(table, column):
        if len(counts) == 1:
            _refuse_frequencies(table, column, found.numeric(found.of("frequency")))
            roles.response, roles.counts = column, {}
        elif "trials" in counts:
            _refuse_doubtful_outcomes(table, column, counts["trials"][0])
    elif len(counts) == 1 and not cells.are_fractions(table.filled(column)):
        raise _needs_trials(table, events)
    if "trials" not in counts and len(counts) == 2:
        _refuse_doubtful_shares(table, roles)


def _take_counts(found: Candidates, first: bool, named: set[str]) -> None:
    table, counts = found.table, found.roles.counts

    def take(role: str, columns: list[int]) -> None:
        if role in counts:
            return
        _refuse_several_counts(table, columns, role, has_trials="trials" in counts)
        if columns:
            counts[role] = [Count.found(table, columns[0])]

    if not first:
        _settle_tot(found)
        _settle_no(found)
    take("trials", [c for c in found.of("trials", first=first) if _fits_trials(found, c, first)])
    if "trials" in counts and named - {"trials"}:
        return
    (events, *_) = counts.get("successes", [None])
    if first or not events or kind_of(events.label) != "response":
        take("failures", found.numeric(found.of("failures", first=first)))
    columns = found.of("successes", "response", first=first)
    columns = columns or found.of("mortality", first=first)
    if not columns and "failures" not in counts:
        columns = found.of("share", first=first)
    if counts.keys() - {"successes"}:
        others = found.numeric(found.of("successes", "response", "mortality"))
        columns = found.numeric(columns) or ([] if others else columns)
    elif len(columns) > 1:
        columns = [c for c in columns if len(set(table.filled(c))) > 1] or columns
    take("successes", columns)
    if not first and not counts.keys() - {"trials"}:
        take("failures", found.numeric(found.of("survival")))


def _settle_tot(found: Candidates) -> None:
    """It is German for dead, and English for total."""
    table, counts = found.table, found.roles.counts
    columns = found.of("successes", "failures", "response", "mortality", "share")
    tot = [c for c in columns if table.names[c].casefold().rstrip(".").endswith("tot")]
    others = [found.meanings[c] for c in columns if c not in tot]
    has_partner = counts or any(m.kind != "failures" or m.language != "de" for m in others)
    is_german = any(found.meanings[c].language == "de" for c in found.roles.response_columns)
    if tot and has_partner and not ("trials" in counts or found.of("trials") or is_german):
        found.meanings[tot[0]] = found.meanings[tot[0]]._replace(kind="trials")


def _settle_no(found: Candidates) -> None:
    """Beside a column called yes, it does not stand for number. Nor does nNo beside nYes."""
    names = [re.sub(r"^n(um)?[ ._]?(?=yes$|no$)", "", n.casefold()) for n in found.table.names]
    for column in found.spare if "yes" in names else ():
        if names[column] == "no" and abs(column - names.index("yes")) == 1:
            numbers = cells.whole_numbers(found.table.filled(column))
            if not cells.are_serial(numbers):
                found.meanings[column] = found.meanings[column]._replace(kind="failures")


def _fits_trials(found: Candidates, column: int, first: bool) -> bool:
    values = found.table.filled(column)
    numbers = cells.whole_numbers([cell for cell in values if cells.readings(cell)])
    if not cells.are_numeric(values) or (numbers and set(numbers) == {0, 1}):
        return False
    return first or bool(numbers and not cells.are_serial(numbers))


def _refuse_several_counts(table: Table, columns: list[int], role: str, has_trials: bool) -> None:
    if len(columns) < 2:
        return
    if not has_trials and role == "successes" and all(_is_outcome(table, c) for c in columns):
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


def _is_outcome(table: Table, column: int) -> bool:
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


def _no_responses(table: Table, roles: Roles, spare: list[int]) -> TableError:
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
        choices = [one, groups] if subcommand() == "fit" else [groups, one]
        return TableError(" ".join([start, *(choices if len(labels) > 1 else [one])]))
    pairs = [table.label(c) for c in unknown if len(cells.codes(table.filled(c))) == 2]
    return TableError(
        f"{start} Name it with {option('successes')} for counts, or for a row per trial with "
        f"{option('response', pairs[0] if len(pairs) == 1 else None)}."
    )


def _needs_trials(table: Table, events: Count) -> TableError:
    label, column = events.label, events.added[0]
    if events.is_percent or _is_share(table, column):
        cause = f"{label!r} holds percentages or proportions, which need the number of trials."
    else:
        cause = f"the counts in {label!r} need the number of trials."
    if len(events.columns) == 1 and len(codes := cells.codes(table.filled(column))) <= 2:
        event = "" if _is_outcome(table, column) else f" and {option('event')}"
        cause += (
            f" If {quoted(*codes)} are the outcomes of single trials, give "
            f"{option('response', label)}{event}."
        )
    return TableError(
        f"{table.grid.name}: {cause} {table.contents} Give their column, or the number tested in "
        f"every row, with {option('trials')}."
    )


def _refuse_frequencies(table: Table, column: int, frequencies: list[int]) -> None:
    if frequencies:
        label, count = table.label(column), table.label(frequencies[0])
        raise refusal(
            f"{table.grid.name}: {count!r} suggests that a row stands for several trials. If a row "
            f"is one trial, give {option('response', label)}. If {count!r} says how many had "
            "that outcome, give",
            response=label,
            trials=count,
        )


def _refuse_doubtful_outcomes(table: Table, column: int, trials: Count) -> None:
    """The column could hold single outcomes, and yet there seem to be totals."""
    label = table.label(column)
    totals = cells.whole_numbers(table.filled(trials.added[0])) if trials.added else []
    if not cells.are_numeric(table.filled(column)) and trials.added:
        if not cells.count_upwards(totals):
            _refuse_frequencies(table, column, [trials.added[0]])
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


def _refuse_doubtful_negation(table: Table, failures: Count) -> None:
    if not failures.is_named and may_be_negated(label := failures.label):
        raise refusal(
            f"{table.grid.name}: the 'no' in {label!r} may stand for number, or for none. If it "
            f"counts those that responded, give {option('successes', label)}. If it counts those "
            "that did not, give",
            failures=label,
        )


def _refuse_doubtful_shares(table: Table, roles: Roles) -> None:
    """Without totals, nothing shows whether a mortality is a count or a percentage."""
    for count in itertools.chain(*roles.counts.values()):
        if not count.is_named and kind_of(count.label) == "mortality":
            raise refusal(
                f"{table.grid.name}: {count.label!r} may or may not count the successes. If it "
                f"holds percentages, they need {option('trials')}. If it holds counts, give",
                successes=count.label,
            )
