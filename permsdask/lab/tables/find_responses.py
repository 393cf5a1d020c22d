"""Find the columns of responses that the caller did not name, or say why they are in doubt."""

import itertools
import math
import re

import numpy as np

from permsdask.lab.tables import cells, survey
from permsdask.lab.tables.arithmetic import agree, is_rounded, spread
from permsdask.lab.tables.grid import offer, proved
from permsdask.lab.tables.names import kind_of, may_be_negated
from permsdask.lab.tables.proofs import holds_counts, unsettled
from permsdask.lab.tables.roles import Candidates, Count, which
from permsdask.lab.tables.sequences import lone_response
from permsdask.lab.tables.table import Table

_TOT = re.compile(r"tot\.?$|\btot(\b|_)", re.I)
_NO_NAME = "no column has a usual name for the responses, such as dead."


def find_responses(found: Candidates, event: list[str]) -> None:
    if not event:
        _take_groups_as_counts(found)
        _complete_responses(found)
        return
    table = found.table
    wanted = {cells.code(part) for value in event for part in (value, *value.split("+"))}
    holding = [c for c in found.spare if wanted & set(map(cells.code, set(table.column(c))))]
    named = found.of("response", "successes", "mortality", "failures", "survival", "cycle")
    pairs = [c for c in found.of(None) if c in holding and len(cells.codes(table.filled(c))) == 2]
    columns = [c for c in named if c in holding] or named or pairs
    if len(columns) != 1:
        raise unsettled(found, which(table, columns, "response") if columns else _NO_NAME)
    found.roles.response = columns[0]


def _take_groups_as_counts(found: Candidates) -> None:
    """With no other responses, `by` names groups that stand side by side."""
    table, roles = found.table, found.roles
    others = roles.counts.keys() - {"trials"} or found.of(
        "successes", "failures", "response", "mortality", "survival", "share", "cycle"
    )
    are_counts = all(table.whole_numbers(column) for column in roles.by)
    if len(roles.by) > 1 and are_counts and not others:
        roles.counts["successes"] = [Count(table.label(c), (c,)) for c in roles.by]
        roles.by = []


def _complete_responses(found: Candidates) -> None:
    table, roles, counts = found.table, found.roles, found.roles.counts
    named = set(counts)
    _set_shares_aside(found)
    for first in (True, False):
        if len(counts) < 2:
            _take_counts(found, first, named)
    if not counts.keys() - {"trials"}:
        if cycles := found.of("cycle"):
            lead = "To take a cycle number as a response, and Undetermined as none, give"
            raise table.refusal(_NO_NAME, proved(lead, response=table.label(cycles[0])))
        if table.purpose == "changepoint" and not counts:
            roles.response = lone_response(found)
            if roles.response is not None:
                return
        raise unsettled(found, _NO_NAME)
    events = counts.get("successes", counts.get("failures", []))[0]
    column = events.added[0]
    if "successes" not in counts and not events.is_named and may_be_negated(events.label):
        raise unsettled(found, f"the 'no' in {events.label!r} may stand for number, or for none.")
    if "successes" in counts and not events.is_named and _is_outcome(table, column):
        _refuse_doubtful_outcomes(found, column)
        if len(counts) == 1:
            roles.response, roles.counts = column, {}
    elif len(counts) == 1 and not cells.are_fractions(table.filled(column)):
        counts["trials"] = [Count.found(table, _total_by_arithmetic(found, events))]
    if "trials" not in counts and len(counts) == 2:
        _refuse_doubtful_pair(found)


def _take_counts(found: Candidates, first: bool, named: set[str]) -> None:
    table, counts = found.table, found.roles.counts

    def take(role: str, columns: list[int]) -> None:
        if role in counts:
            return
        if len(columns) > 1:
            raise unsettled(found, which(table, columns, role))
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
    """It is German for dead, and English for total: that, if another count fits within it."""
    table, counts = found.table, found.roles.counts
    columns = found.of("successes", "failures", "response", "mortality", "share")
    tot = next((column for column in columns if _TOT.search(table.names[column])), None)
    if tot is None or "trials" in counts or found.of("trials"):
        return
    own, known = table.floats(tot), {*columns, *found.roles.response_columns} - {tot}
    german = [c for c in known if c in found.meanings and found.meanings[c].language == "de"]
    if any(c in found.roles.taken or found.meanings[c].kind == "failures" for c in german):
        return
    others = known or [c for c in found.of(None) if spread(table.floats(c)) > 4 * spread(own)]
    if any(np.mean(table.floats(c) > own) < 0.25 or table.share_scale(c) for c in others):
        found.meanings[tot] = found.meanings[tot]._replace(kind="trials")


def _settle_no(found: Candidates) -> None:
    """Beside a column called yes, it does not stand for number. Nor does nNo beside nYes."""
    names = [re.sub(r"^n(um)?[ ._]?(?=yes$|no$)", "", n.casefold()) for n in found.table.names]
    for column in found.spare if "yes" in names else ():
        is_beside = abs(column - names.index("yes")) == 1
        if names[column] == "no" and is_beside and not found.table.is_serial(column):
            found.meanings[column] = found.meanings[column]._replace(kind="failures")


def _fits_trials(found: Candidates, column: int, first: bool) -> bool:
    values = found.table.filled(column)
    numbers = cells.whole_numbers([cell for cell in values if cells.readings(cell)])
    if not cells.are_numeric(values) or (numbers and set(numbers) == {0, 1}):
        return False
    return first or bool(numbers and not cells.are_serial(numbers))


def _set_shares_aside(found: Candidates) -> None:
    """A column that is named as one outcome's count may hold its share, beside the other's."""
    table, given = found.table, found.roles.counts.get("trials", ())
    totals = [*found.of("trials"), *(column for count in given for column in count.added)]
    pairs = itertools.permutations(found.of("successes", "failures"), 2)
    for (column, other), total in itertools.product(pairs, totals):
        values, k, n = map(table.floats, (column, other, total))
        is_share = any(is_rounded(values / whole, 1 - k / n.clip(1)) for whole in (1, 100))
        if is_share and holds_counts(found, other) and not agree(values + k, n):
            found.meanings[column] = found.meanings[column]._replace(kind=None)


def _total_by_arithmetic(found: Candidates, events: Count) -> int:
    """The column that is the steady sum of the known count and another."""
    table = found.table
    own = np.sum([table.floats(added) for added in events.added], axis=0)
    values = {c: table.floats(c) for c in found.of(None) if holds_counts(found, c)}
    for column, totals in values.items():
        if spread(totals) < spread(own) and any(agree(own + v, totals) for v in values.values()):
            return column
    are_shares = events.is_percent or table.share_scale(events.added[0])
    held = "percentages or proportions" if are_shares else "counts"
    raise unsettled(found, f"the {held} in {events.label!r} need the number of trials.")


def _is_outcome(table: Table, column: int) -> bool:
    """Whether the values could be those of single trials. An odd word gets its message later."""
    values = set(table.filled(column))
    if table.share_scale(column) or any(map(cells.is_fraction, values)):
        return False
    numbers = {number for cell in values for number in cells.readings(cell).values()}
    # Codes such as 1 and 2 repeat too often for counts, in a column that is not named as one.
    are_codes = len(table.rows) > {2: 4, 3: 30}.get(len(numbers), math.inf)
    return numbers <= {-1, 0, 1} or (are_codes and kind_of(table.names[column]) == "response")


def _refuse_doubtful_outcomes(found: Candidates, column: int) -> None:
    """The column could hold single outcomes, and yet another seems to count trials."""
    table, counts, values = found.table, found.roles.counts, found.table.filled(column)
    (trials, *_) = counts.get("trials", [None])
    others = trials.added if trials else found.numeric(found.of("frequency")) * (len(counts) == 1)
    if not others:
        return
    label, other = table.label(column), table.label(others[0])
    totals = table.whole_numbers(others[0])
    if trials and cells.are_numeric(values):
        is_open = kind_of(label) == "response" and set(cells.whole_numbers(values)) <= {0, 1}
        if trials.is_named or set(totals) == {1} or not (is_open or cells.count_upwards(totals)):
            return
    if cells.count_upwards(totals):
        single = offer("If each row is one trial, give", response=label)
        raise table.refusal(f"{other!r} seems to number the rows.", single, survey.ask(table))
    cause = f"{other!r} suggests that a row stands for several trials."
    tally = offer("If that many had the row's outcome, give", response=label, trials=other)
    may_be_counts = trials and cells.are_numeric(values)
    raise table.refusal(cause, *([] if may_be_counts else [tally]), survey.ask(table))


def _refuse_doubtful_pair(found: Candidates) -> None:
    """Without totals, only the values can show that successes and failures are what they seem."""
    table, counts = found.table, found.roles.counts
    for role, other in itertools.permutations(counts):
        count, partner = counts[role][0], counts[other][0]
        if count.is_named or len(partner.columns) > 1:
            continue
        own, its = table.floats(count.added[0]), table.floats(partner.added[0])
        # Were it a percentage, the other count would be the rest of these totals.
        totals = 100 * its / np.where(own < 100, 100 - own, np.nan)
        is_percent = np.sum(totals > 0) > 4 and 100 * spread(totals) < spread(own + its)
        if kind_of(count.label) == "mortality" or (is_percent and spread(totals) < spread(its) / 9):
            raise unsettled(found, f"{count.label!r} may be a count, or a percentage.")
        has_rest = any(agree(table.floats(column), own - its) for column in found.spare)
        is_telling = np.nanmax(its) - np.nanmin(its) > (2 if len(own) > 3 else max(2, own[0] / 4))
        is_steady = is_telling and spread(own) < spread(own + its) / 10
        is_steady |= bool(_TOT.search(count.label)) and spread(own) < spread(own + its)
        if spread(its) > 0 and not (own < its).any() and (has_rest or is_steady):
            cause = f"{count.label!r} is named like the {role}, but behaves like the total."
            raise unsettled(found, cause)
