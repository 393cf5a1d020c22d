"""Speak up about a column without a role that may count subjects too."""

import functools
from collections.abc import Sequence

import numpy as np

from permsdask.lab.tables import cells
from permsdask.lab.tables.arithmetic import spread
from permsdask.lab.tables.grid import Offer, offer, quoted
from permsdask.lab.tables.names import is_measure, kind_of, names_a_moment
from permsdask.lab.tables.request import Request
from permsdask.lab.tables.roles import Counts, Roles
from permsdask.lab.tables.table import Table


def whole_columns(table: Table, columns: Sequence[int]) -> dict[int, list[int]]:
    """Those that hold counts, not all 0. People leave a rare outcome's cell empty for 0."""
    found = {
        column: cells.whole_numbers(
            ["0" if cells.is_missing(c) else c for c in table.column(column)]
        )
        for column in columns
        if kind_of(table.names[column]) or not is_measure(table.names[column])
    }
    return {column: numbers for column, numbers in found.items() if any(numbers)}


def check_third_outcomes(
    table: Table, counts: Counts, spare: dict[int, list[int]], trials: Sequence[int]
) -> list[int]:
    """Columns that are known by their names, or by filling up the rows. Gives those it named."""
    named = []
    is_open = "trials" not in counts and len(counts) == 2
    is_sum = "successes" in counts and len(counts["successes"].added) > 1
    for column, numbers in spare.items():
        label, kind = table.label(column), kind_of(table.names[column])
        if kind == "trials" and "trials" in counts and not counts["trials"].columns:
            if numbers != list(trials) and not cells.are_serial(numbers):
                table.warn(
                    f"{label!r} was not used, and differs from the {trials[0]} trials given.",
                    offer("If it holds the numbers tested, give", trials=label),
                )
            continue
        evens_out = 4 * spread(np.add(numbers, trials)) < spread(np.array(trials))
        fills_up = is_open and kind in (None, "successes", "failures") and evens_out
        is_term = is_sum and kind == "successes" and not names_a_moment(label)
        if kind == "lost" and not is_open:
            if not _are_named(counts) and len(counts) == 2:
                total = counts["trials"].label
                rest = None if total.isdigit() else f"{total}-{label}"
                table.warn(
                    f"those in {label!r} were counted among the trials.",
                    _confirming("Confirm with", counts),
                    offer("Or take them out with", trials=rest),
                )
        elif (kind == "between" and len(counts) < 3) or fills_up or is_term:
            text = f"{label!r} looks like another count, and has no role."
            if is_open and not _are_named(counts):
                raise table.refusal(f"{text}", *_uses(label, counts))
            table.warn(text, *_uses(label, counts))
        elif kind != "lost":
            continue
        named.append(column)
    return named


def _are_named(counts: Counts) -> bool:
    return all(count.is_named for count in counts.values())


def _confirming(lead: str, counts: Counts) -> Offer:
    return offer(lead, **{role: count.label for role, count in list(counts.items())[-2:]})


def _uses(label: str, counts: Counts) -> list[Offer]:
    """The ways to place a third outcome. The last takes it for a response."""
    uses = [] if "trials" in counts else [_confirming("To leave those subjects out, give", counts)]
    if "failures" in counts and len(counts) == 2:
        failures = f"{counts['failures'].label}+{label}"
        uses.append(offer("If they did not respond, give", failures=failures))
    if "successes" not in counts:
        return [*uses, _confirming("If they did, give", counts)]
    lead = "" if uses else "Those subjects were taken not to have responded. "
    both = f"{counts['successes'].label}+{label}"
    return [*uses, offer(f"{lead}If they did, give", successes=both)]


def check_unknown_counts(
    table: Table,
    counts: Counts,
    spare: dict[int, list[int]],
    successes: Sequence[int],
    trials: Sequence[int],
) -> list[int]:
    """Columns that merely could be counts. To name the roles oneself settles the matter."""
    if all(count.is_named for role, count in counts.items() if role != "trials") or len(counts) > 2:
        return []
    failures = [n - k for k, n in zip(successes, trials, strict=True)]
    named = []
    for column, numbers in spare.items():
        label, kind = table.label(column), kind_of(table.names[column])
        is_count = kind in ("successes", "failures", "response") or (
            kind is None and len(set(numbers)) > 1 and not cells.are_serial(numbers)
        )
        room = trials if "trials" in counts else [max(trials)] * len(trials)
        fits = all(a <= b for a, b in zip(numbers, room, strict=True))
        if not is_count or not fits:
            continue
        other = offer("If it counts the successes, give", successes=label)
        if "successes" in counts and (
            "trials" not in counts or all(a <= b for a, b in zip(numbers, failures, strict=True))
        ):
            both = f"{counts['successes'].label}+{label}"
            other = offer("If it counts further responses, give", successes=both)
        confirm = _confirming("Confirm with", counts)
        table.warn(f"{label!r} may be another count, and was not used.", confirm, other)
        named.append(column)
    return named


def check_beside_responses(
    table: Table, roles: Roles, request: Request, spare: Sequence[int], keys: Sequence[object]
) -> list[int]:
    """With a row per trial: a second outcome, or a number of trials for which the row stands."""
    assert roles.response is not None
    named, response = [], table.label(roles.response)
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
                named.append(column)
            elif kind == "trials" and not table.filled(column) and request.response is None:
                confirm = offer("Fill it in, or confirm with", response=response)
                table.warn(f"{label!r} is empty, so each row was read as one trial.", confirm)
        elif kind in ("successes", "response", "between", "cycle"):
            named.append(column)
            pairs = set(zip(values, table.column(roles.response), strict=True))
            is_other = len(pairs) > len(set(values)) > 1 and len(set(values)) <= 3
            if is_other and request.response is None:
                table.warn(
                    f"{label!r} ({quoted(*dict.fromkeys(values))}) may be another outcome.",
                    offer("It was not used. Choose it with", response=label),
                    offer("Or confirm with", response=response),
                )
    return named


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
