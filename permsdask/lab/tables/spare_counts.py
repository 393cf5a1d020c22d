"""Name the columns without a role that may count subjects too."""

import functools
from collections.abc import Sequence

import numpy as np

from permsdask.lab.tables import cells, survey
from permsdask.lab.tables.arithmetic import Outcomes, is_planned, spread
from permsdask.lab.tables.grid import Ask, Offer, offer, quoted
from permsdask.lab.tables.names import is_measure, kind_of, names_a_moment
from permsdask.lab.tables.proofs import about_grades, could_count
from permsdask.lab.tables.request import Request
from permsdask.lab.tables.roles import COUNT_ROLES, Counts, Roles
from permsdask.lab.tables.table import Table
from permsdask.support.arrays import Floats
from permsdask.support.remedies import named

Numbers = dict[int, Floats]
_LEADS = {"failures": "If they did not respond, give", "successes": "If they responded, give"}
_COUNTING = ("successes", "failures", "response", "mortality", "between", "lost")


def left_out(table: Table, roles: Roles, spare: Sequence[int], outcomes: Outcomes) -> Numbers:
    """Columns that are named as counts, or could be. A rare outcome's cell is often empty for 0."""
    found = {}
    for column in spare if roles.response is None else ():
        kind, has_total = kind_of(table.names[column]), "trials" in roles.counts
        table.refuse_formulas([column] if kind == "between" and not has_total else [])
        if column == table.block_column or not any(table.whole_numbers(column)):
            continue
        values = np.nan_to_num(table.floats(column))
        # Where no total bounds it, the outcome that was left out may be by far the commonest.
        is_unbounded = not has_total and could_count(values)
        evens_rows = len(values) > 4 and np.ptp(values + outcomes.trials) == 0 < np.ptp(values)
        if (kind in _COUNTING or (evens_rows and not has_total)) or (
            kind is None
            and not (is_measure(table.names[column]) or table.is_serial(column))
            and values.min() < values.max() <= max(outcomes.trials) * (20 if is_unbounded else 1)
            and not is_planned(table, roles, column)
        ):
            found[column] = values
    return found


def check_left_out(table: Table, roles: Roles, spare: Numbers, outcomes: Outcomes) -> list[int]:
    """Gives the columns that it named. Sums are offered where they hold subjects of their own."""
    counts = roles.side_by_side()[None]
    further = [c for c in spare if _is_further(table, counts, c, spare[c], outcomes)]
    columns = sorted({*roles.response_columns, *spare})
    grades = [] if "trials" in counts else about_grades(table, columns, roles.levels(table))
    are_named = all(count.is_named for role, count in counts.items() if role != "trials")
    has_total = "trials" in counts or table.has_column_of(outcomes.trials)
    may_be_lost = not has_total and len(set(outcomes.trials)) > 1
    is_rare = (lambda values: values.min() == 0) if "trials" in counts else could_count
    doubtful = [c for c in spare if kind_of(table.names[c]) or is_rare(spare[c])]
    doubtful = list(spare) if may_be_lost and not roles.covariates else doubtful
    if are_named or roles.covariates or len(counts) > 2:
        doubtful = [c for c in doubtful if may_be_lost and not outcomes.follow(spare[c])]
    if not (told := [column for column in spare if grades or column in (*further, *doubtful)]):
        return []
    more = [table.label(column) for column in further]
    sums = [
        Offer(lead, {role: "+".join([counts[role].label, *more])})
        for role, lead in _LEADS.items()
        if role in counts and more
    ]
    cause = f"{quoted(*map(table.label, told))} may count subjects too, and had no role."
    has_third = further or any(kind_of(table.names[column]) == "between" for column in told)
    if "trials" not in counts and has_third and not are_named:
        raise table.refusal(cause, *grades or sums, survey.ask(table))
    question = f"Name the counts ({', '.join(map(named, COUNT_ROLES))}), as sums if need be."
    question += " If nobody was left out, give the sum of both as the trials." * may_be_lost
    table.warn(cause, *grades or sums, Ask(question))
    return told


def _is_further(
    table: Table, counts: Counts, column: int, values: Floats, outcomes: Outcomes
) -> bool:
    """As opposed to the same subjects at another time."""
    label, kind = table.label(column), kind_of(table.names[column])
    k, n = np.array(outcomes.successes), np.array(outcomes.trials, float)
    if "trials" not in counts and len(counts) == 2:
        return kind != "lost" and 4 * spread(n + values) < spread(n)
    # Knockdown is mostly read early, in the very insects that are counted again later.
    is_between = kind == "between" and not (names_a_moment(label) or "knock" in label.casefold())
    has_room = "successes" not in counts or bool((k + values <= n).all())
    return is_between and has_room and len(counts) < 3


def check_given_total(table: Table, counts: Counts, spare: list[int], outcomes: Outcomes) -> None:
    """Where the trials are one number or a sum that the caller named, or may be no trials."""
    k, n = np.array(outcomes.successes), np.array(outcomes.trials)
    # As with the cycles N of specimens that broke, or did not. A count would grow with its total.
    is_single = len(n) > 5 and min(k.max(), (n - k).max()) == 1 and n.max() > max(3 * n.min(), 100)
    if is_single and "trials" in counts and not any(count.is_named for count in counts.values()):
        cause = f"{counts['trials'].label!r} was read as the trials, but the count is only 0 or 1."
        table.warn(cause, f"If each row is one trial, name its outcome ({named('response')}).")
    are_summed = len(counts) == 2 and all(count.is_named for count in counts.values())
    are_given = counts["trials"].constant if "trials" in counts else are_summed
    for column in (c for c in spare if are_given and kind_of(table.names[c]) == "trials"):
        numbers, label = table.whole_numbers(column), table.label(column)
        if any(numbers) and numbers != outcomes.trials and not table.is_serial(column):
            table.warn(
                f"{label!r} was not used, and differs from the trials given.",
                offer("If it holds the numbers tested, give", trials=label),
            )


def check_beside_responses(
    table: Table, roles: Roles, request: Request, spare: Sequence[int], keys: Sequence[object]
) -> list[int]:
    """With a row per trial: a second outcome, or a number of trials for which the row stands."""
    assert roles.response is not None
    told, response = [], table.label(roles.response)
    tallies = _tallies(table, roles.response, spare, keys) if request.response is None else set()
    for column in spare:
        label, kind = table.label(column), kind_of(table.names[column])
        values = table.column(column)
        if (kind in ("trials", "frequency") or column in tallies) and not roles.counts:
            numbers = table.whole_numbers(column)
            if max(numbers, default=0) > 1 and not cells.count_upwards(numbers):
                lead = "If it says how many had the row's outcome, give"
                table.warn(
                    f"{label!r} was not used, and each row was read as one trial.",
                    offer(lead, response=response, trials=label),
                )
                told.append(column)
            elif kind == "trials" and not table.filled(column) and request.response is None:
                confirm = offer("Fill it in, or confirm with", response=response)
                table.warn(f"{label!r} is empty, so each row was read as one trial.", confirm)
        elif kind in ("successes", "response", "between", "cycle"):
            told.append(column)
            pairs = set(zip(values, table.column(roles.response), strict=True))
            is_other = len(pairs) > len(set(values)) > 1 and len(set(values)) <= 3
            if is_other and request.response is None:
                doubt = f"{label!r} ({quoted(*dict.fromkeys(values))}) may be another outcome."
                table.warn(doubt, f"It was not used. Say which is meant ({named('response')}).")
    return told


def _tallies(table: Table, response: int, spare: Sequence[int], keys: Sequence[object]) -> set[int]:
    """Columns of counts beside one row for each level and outcome, as single trials seldom have."""
    groups = {column for column in spare if 2 * len(table.distinct(column)) <= len(keys)}

    @functools.cache
    def is_tallied(by: frozenset[int]) -> bool:
        sets = list(zip(keys, *map(table.column, by), strict=True))
        distinct = len(set(sets))
        # A level at which all or none responded may have one row only.
        if len(sets) < max(1.3 * distinct, distinct + 2):
            return False
        return len(set(zip(sets, table.column(response), strict=True))) == len(sets)

    return {
        column
        for column in spare
        if kind_of(table.names[column]) is None
        and is_tallied(frozenset(groups - {column}))
        and len(set(numbers := table.whole_numbers(column))) > 1
        and not cells.are_serial(numbers)
    }
