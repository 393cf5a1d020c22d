"""Find the columns of responses that the caller did not name, or say why they are in doubt."""

import itertools
import math
import re

import numpy as np

from permsdask.lab.tables import ask_counts, cells
from permsdask.lab.tables.arithmetic import agree, spread
from permsdask.lab.tables.grid import offer
from permsdask.lab.tables.names import kind_of, may_be_negated, names_a_moment
from permsdask.lab.tables.roles import Candidates, Count, which
from permsdask.lab.tables.table import Table
from permsdask.support.remedies import option

_TOT = re.compile(r"tot\.?$|\btot(\b|_)", re.I)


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
        raise which(table, columns, "response") if columns else ask_counts.no_responses(found)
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
    for first in (True, False):
        if len(counts) < 2:
            _take_counts(found, first, named)
    if not counts.keys() - {"trials"}:
        raise ask_counts.no_responses(found)
    events = counts.get("successes", counts.get("failures", []))[0]
    column = events.added[0]
    if "successes" not in counts and not events.is_named and may_be_negated(events.label):
        raise table.refusal(
            f"the 'no' in {events.label!r} may stand for number, or for none.",
            offer("If it counts those that responded, give", successes=events.label),
            offer("If it counts those that did not, give", failures=events.label),
        )
    if "successes" in counts and not events.is_named and _is_outcome(table, column):
        _refuse_doubtful_outcomes(found, column)
        if len(counts) == 1:
            roles.response, roles.counts = column, {}
    elif len(counts) == 1 and not cells.are_fractions(table.filled(column)):
        counts["trials"] = [Count.found(table, ask_counts.total_by_arithmetic(found, events))]
    if "trials" not in counts and len(counts) == 2:
        _refuse_doubtful_pair(found)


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
    if any(np.mean(table.floats(c) > own) < 0.25 or ask_counts.is_share(table, c) for c in others):
        found.meanings[tot] = found.meanings[tot]._replace(kind="trials")


def _settle_no(found: Candidates) -> None:
    """Beside a column called yes, it does not stand for number. Nor does nNo beside nYes."""
    names = [re.sub(r"^n(um)?[ ._]?(?=yes$|no$)", "", n.casefold()) for n in found.table.names]
    for column in found.spare if "yes" in names else ():
        if names[column] == "no" and abs(column - names.index("yes")) == 1:
            numbers = found.table.whole_numbers(column)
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
        raise which(table, columns, "response")
    labels = [table.label(column) for column in columns]
    are_counts = all(table.whole_numbers(column) for column in columns)
    # Counts at two times are of the same subjects, and must not be added.
    if role == "trials" or not are_counts or any(map(names_a_moment, labels)):
        raise which(table, columns, role)
    sides = offer("If they are groups side by side, give", **{role: ",".join(labels)})
    lead = "If they count different subjects of one row, add them up with"
    raise which(table, columns, role, sides, offer(lead, **{role: "+".join(labels)}))


def _is_outcome(table: Table, column: int) -> bool:
    """Whether the values could be those of single trials. An odd word gets its message later."""
    values = set(table.filled(column))
    if ask_counts.is_share(table, column) or any(map(cells.is_fraction, values)):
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
    advice = [
        offer("If each row is one trial, give", response=label),
        offer("If that many had the row's outcome, give", response=label, trials=other),
    ]
    if trials and cells.are_numeric(values):
        is_open = kind_of(label) == "response" and set(cells.whole_numbers(values)) <= {0, 1}
        if trials.is_named or set(totals) == {1} or not (is_open or cells.count_upwards(totals)):
            return
        advice.append(offer(f"If {label!r} counts successes, give", successes=label, trials=other))
    if trials and cells.count_upwards(totals):
        cause = f"{other!r} seems to number the rows, not to count trials."
        raise table.refusal(cause, *advice[2:], advice[0])
    raise table.refusal(f"{other!r} suggests that a row stands for several trials.", *advice)


def _refuse_doubtful_pair(found: Candidates) -> None:
    """Without totals, only the values can show that successes and failures are what they seem."""
    table, counts = found.table, found.roles.counts
    for role, other in itertools.permutations(counts):
        count, partner = counts[role][0], counts[other][0]
        if count.is_named or len(partner.columns) > 1:
            continue
        as_named = offer(f"If it counts the {role}, give", **{role: count.label})
        if kind_of(count.label) == "mortality":
            raise table.refusal(
                f"{count.label!r} may or may not count the successes. If it "
                f"holds percentages, they need {option('trials')}.",
                as_named,
            )
        own, its = table.floats(count.added[0]), table.floats(partner.added[0])
        has_rest = any(agree(table.floats(column), own - its) for column in found.spare)
        is_telling = np.nanmax(its) - np.nanmin(its) > (2 if len(own) > 3 else max(2, own[0] / 4))
        is_steady = is_telling and spread(own) < spread(own + its) / 10
        is_steady |= bool(_TOT.search(count.label)) and spread(own) < spread(own + its)
        if spread(its) > 0 and not (own < its).any() and (has_rest or is_steady):
            raise table.refusal(
                f"{count.label!r} is named like the {role}, but behaves like "
                f"the total, of which {partner.label!r} is a part.",
                as_named,
                offer("If it is the total, give", **{other: partner.label}, trials=count.label),
            )
