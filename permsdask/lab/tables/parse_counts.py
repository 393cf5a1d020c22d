"""Turn the chosen columns into successes and trials."""

import math
from decimal import Decimal

from permsdask.lab.tables import cells, survey
from permsdask.lab.tables.grid import offer, quoted, text_of
from permsdask.lab.tables.names import kind_of
from permsdask.lab.tables.parse_levels import refuse_some_percent
from permsdask.lab.tables.roles import Count, Counts
from permsdask.lab.tables.select_rows import totals_fault
from permsdask.lab.tables.table import Table
from permsdask.support.remedies import option

# Spreadsheets keep 15 digits, so a computed count or share can be off in the last of them.
_ROUNDING = Decimal("1e-9")


def read_counts(table: Table, counts: Counts) -> tuple[list[int], list[int]]:
    """Successes and trials, from any two of successes, failures and trials."""
    events = counts.get("successes") or counts["failures"]
    if rows := [row for row in table.rows if (row.line, events.added[0]) in table.grid.copies]:
        cause = f"its {events.label!r} is merged with the row above, and would count twice."
        raise table.grid.fault(rows, cause, "Give each row its own count, or make them one row.")
    trials = read_sum(table, counts["trials"]) if "trials" in counts else None
    parts = {}
    for role in (role for role in ("successes", "failures") if role in counts):
        if fractions := _fractions(table, counts[role], trials):
            parts[role], trials = fractions
        else:
            parts[role] = _events(table, counts[role], role, trials)
    if trials is None:
        return parts["successes"], list(map(sum, zip(*parts.values(), strict=True)))
    for role, part in parts.items():
        if over := [i for i, (k, n) in enumerate(zip(part, trials, strict=True)) if k > n]:
            k, n = part[over[0]], trials[over[0]]
            raise table.grid.fault(
                [table.rows[index] for index in over],
                f"{k} {role} but only {n} trials ({counts[role].label!r} is {k} of {n}).",
                f"Correct the file, or give the number tested with {option('trials')}.",
            )
    if "successes" not in parts:
        return [n - k for k, n in zip(parts["failures"], trials, strict=True)], trials
    if "failures" in parts:
        _check_total(table, counts, parts["successes"], parts["failures"], trials)
    return parts["successes"], trials


def read_sum(table: Table, count: Count) -> list[int]:
    total = [count.constant] * len(table.rows)
    for column in count.columns:
        sign = 1 if column in count.added else -1
        total = [a + sign * b for a, b in zip(total, _counts(table, column), strict=True)]
    if rows := [row for row, value in zip(table.rows, total, strict=True) if value < 0]:
        raise table.grid.fault(rows, f"{count.label} is negative.", "Correct the file.")
    return total


def _counts(table: Table, column: int) -> list[int]:
    values, wanted = table.numbers(column), "a count (a whole number, not negative)"
    whole = {value: round(value) for value in set(values) if value >= 0 and _is_whole(value)}
    if whole.keys() == set(values) and all(map(cells.is_plain, table.distinct(column))):
        return [whole[value] for value in values]
    pairs = list(zip(table.rows, values, strict=True))
    if rows := [row for row, value in pairs if value < 0 or not cells.is_plain(row.at(column))]:
        raise table.unreadable(rows, column, wanted, "Correct it, or write NA if it is unknown.")
    raise table.unreadable(
        [row for row, value in pairs if not _is_whole(value)],
        column,
        wanted,
        "These look like means of replicates or corrected values, which hide how many were "
        "tested. Give the raw counts, or their sums over the replicates.",
    )


def _is_whole(value: Decimal) -> bool:
    return abs(value - round(value)) <= _ROUNDING


def _fractions(
    table: Table, count: Count, trials: list[int] | None
) -> tuple[list[int], list[int]] | None:
    """From cells such as 3/12."""
    column = count.added[0]
    if len(count.columns) > 1 or not cells.are_fractions(table.column(column)):
        return None
    if rows := [row for row in table.rows if not cells.is_fraction(row.at(column))]:
        raise table.unreadable(rows, column, "a count out of a total, as others in its column are")
    pairs = [cells.fraction_parts(cell) for cell in table.column(column)]
    above, below = map(list, zip(*pairs, strict=True))
    if kind_of(count.label.partition("/")[2]) in ("failures", "successes"):  # As dead/alive.
        below = list(map(sum, pairs))
    if rows := [
        row for row, a, b in zip(table.rows, below, trials or below, strict=True) if a != b
    ]:
        raise table.unreadable(rows, column, "out of the row's number of trials")
    return above, below


def _events(table: Table, count: Count, role: str, trials: list[int] | None) -> list[int]:
    wholes = [100 if count.is_percent else table.share_scale(column) for column in count.columns]
    if any(wholes) and len(wholes) > 1:
        raise table.refusal(f"{count.label!r} adds up shares. Give the counts.")
    column, whole = count.added[0], wholes[0]
    if not count.is_percent:
        refuse_some_percent(table, column)
    if trials is None and whole:
        cause = f"{count.label!r} holds shares, which need the number of trials."
        raise table.refusal(cause, survey.ask(table))
    if trials is None or len(wholes) > 1:
        return read_sum(table, count)
    if whole := whole or _evident_whole(table, count, role, trials):
        return _counts_of_shares(table, column, whole, trials)
    return read_sum(table, count)


def _evident_whole(table: Table, count: Count, role: str, trials: list[int]) -> int | None:
    """A mortality is read as counts, percentages or proportions, if only one of them fits."""
    column = count.added[0]
    values = table.numbers(column)
    are_counts = all(_is_whole(v) and v <= n for v, n in set(zip(values, trials, strict=True)))
    is_open = kind_of(table.names[column]) in ("mortality", "survival")
    if are_counts and (count.is_named or not is_open):
        return None
    fits = {whole: _fitting_counts(table, column, whole, trials) for whole in (100, 1)}
    fits = {whole: ranges for whole, ranges in fits.items() if all(ranges)}
    if not is_open:
        are_percent = 100 in fits and max(values) > max(trials) and not all(map(_is_whole, values))
        if not are_percent and 1 not in fits:
            return None
    elif not are_counts and len(fits) < 2:
        return next(iter(fits), None)
    elif all(
        [list(found) for found in ranges] == [[v] for v in values] for ranges in fits.values()
    ):
        return None
    raise table.refusal(
        f"{count.label!r} may hold counts or shares. If these are proportions, put that word in "
        "its header. If they are means of replicates or corrected values, give the raw counts.",
        offer("If they are counts, give", **{role: count.label}),
        offer("If they are percentages, give", **{role: f"{count.label} %"}),
        survey.ask(table),
    )


def _fitting_counts(table: Table, column: int, whole: int, trials: list[int]) -> list[range]:
    """For each row, the counts that round to its share as it is written."""
    found = []
    for cell, share, n in zip(table.column(column), table.numbers(column), trials, strict=True):
        if not isinstance(cell, str):  # A float does not remember its written digits.
            share = Decimal(text_of(cell).rstrip("%"))
        exponent = min(int(share.as_tuple().exponent), 0 if whole == 100 else -2)
        slack = Decimal(10) ** exponent / 2 + _ROUNDING
        least = max(math.ceil((share - slack) * n / whole), 0)
        found.append(range(least, min(math.floor((share + slack) * n / whole), n) + 1))
    return found


def _counts_of_shares(table: Table, column: int, whole: int, trials: list[int]) -> list[int]:
    ranges = _fitting_counts(table, column, whole, trials)
    if odd := [index for index, found in enumerate(ranges) if found.stop - found.start != 1]:
        found, row = ranges[odd[0]], table.rows[odd[0]]
        fits = f"any count from {found[0]} to {found[-1]}" if found else "no whole number"
        raise table.grid.fault(
            [table.rows[index] for index in odd],
            f"{quoted(row.at(column))} in {table.label(column)!r} fits {fits} out of "
            f"{trials[odd[0]]} trials.",
            "Means of replicates and corrected values will not do. " * (not found)
            + f"Give the raw counts, and name their column with {option('successes')}.",
        )
    return [found[0] for found in ranges]


def _check_total(
    table: Table, counts: Counts, successes: list[int], failures: list[int], trials: list[int]
) -> None:
    rest = [n - s - f for s, f, n in zip(successes, failures, trials, strict=True)]
    if not (odd := [index for index, value in enumerate(rest) if value]):
        return
    s, f = counts["successes"].label, counts["failures"].label
    advice = []
    thirds = [column for column in range(len(table.names)) if table.whole_numbers(column) == rest]
    for third in map(table.label, thirds):
        lead = f"{third!r} makes up the difference. If they did not respond, give"
        advice.append(offer(lead, failures=f"{f}+{third}"))
        advice.append(offer("If they responded, give", successes=f"{s}+{third}"))
    k, spared, n = (counted[odd[0]] for counted in (successes, failures, trials))
    cause = f"{k} successes and {spared} failures do not make {n} trials."
    raise table.grid.fault([table.rows[i] for i in odd], cause, *advice, survey.ask(table))


def refuse_sum_of_rows(
    table: Table, successes: list[int], trials: list[int], level: int | None, kept: list[int]
) -> None:
    for index in (-1, 0) if len(trials) > 2 and min(trials) > 0 else ():
        row = table.rows[index]
        is_sum = 2 * trials[index] == sum(trials) and 2 * successes[index] == sum(successes)
        # A large row of controls at the top can match by chance, but it has a level of its own.
        has_level = index == 0 and level is not None
        if is_sum and not has_level and row.line not in kept:
            raise totals_fault(table, [row], "its counts are the sums of all the others")
