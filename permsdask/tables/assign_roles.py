"""Give the remaining roles to columns whose names and values both fit them."""

import re

from permsdask.support.remedies import option
from permsdask.tables import cells, role_doubts
from permsdask.tables.grid import TableError
from permsdask.tables.names import is_logged, kind_of, meaning_of
from permsdask.tables.request import Request
from permsdask.tables.roles import Count, Roles, check_roles, named_roles
from permsdask.tables.table import Table


class NoLevel(TableError):
    """No column is known to be the level."""


class _Candidates:
    """The columns that have something in them, and no role yet."""

    def __init__(self, table: Table, roles: Roles) -> None:
        self.table, self.roles = table, roles
        self.meanings = {
            column: meaning_of(name)
            for column, name in enumerate(table.names)
            if column != table.block_column and any(row.at(column) != "" for row in table.rows)
        }

    @property
    def spare(self) -> list[int]:
        return [column for column in self.meanings if column not in self.roles.taken]

    def of(self, *kinds: str, first: bool | None = None) -> list[int]:
        """A covariate can be the level too."""
        also = {c.column for c in self.roles.covariates} if kinds == ("level",) else set()
        taken = self.roles.taken - also
        return [
            column
            for column, meaning in self.meanings.items()
            if meaning.kind in kinds and column not in taken and first in (None, meaning.is_first)
        ]

    def numeric(self, columns: list[int]) -> list[int]:
        return [column for column in columns if cells.are_numeric(self.table.filled(column))]


def choose_roles(table: Table, request: Request) -> Roles:
    roles = named_roles(table, request)
    found = _Candidates(table, roles)
    if roles.response is None and request.event:
        roles.response = _column_of_event(found, request.event)
    elif roles.response is None:
        _take_groups_as_counts(found)
        _complete_responses(found)
    if request.level is None:
        _complete_level(found, request.log_level)
    check_roles(table, roles)
    return roles


def _complete_level(found: _Candidates, log_level: bool) -> None:
    table, roles = found.table, found.roles
    needed = log_level or bool(found.spare and not roles.covariates)
    # R calls an unnamed column of row numbers "X".
    named = [c for c in found.of("level", first=True) if not (c == 0 and _is_rs_x(table))]
    others = found.of("level", first=False) if needed else []
    columns = found.numeric(named) or found.numeric(others) or named
    if len(columns) > 1 and not needed:
        return
    roles.level = role_doubts.only(table, columns, "level")
    if roles.level is None:
        if needed:
            numeric = [c for c in found.numeric(found.spare) if len(set(table.column(c))) > 1]
            label = table.label(numeric[0]) if len(numeric) == 1 else None
            raise NoLevel(
                f"{table.grid.name} has no column with a usual name for the level, such as dose. "
                f"{table.contents} Name {option('covariates')} for a regression, or else the "
                f"level: {option('level', label)}."
            )
    elif log_level and is_logged(label := table.label(roles.level)):
        raise TableError(
            f"{table.grid.name}: {label!r} seems to be a logarithm already. Leave out "
            f"{option('log_level', True)}, or insist with {option('level', label)}."
        )


def _is_rs_x(table: Table) -> bool:
    if table.names[0] != "X":
        return False
    return cells.whole_numbers(table.column(0)) == list(range(1, len(table.rows) + 1))


def _column_of_event(found: _Candidates, event: list[str]) -> int:
    table = found.table
    wanted = {cells.code(part) for value in event for part in (value, *value.split("+"))}
    holding = [c for c in found.spare if wanted & set(map(cells.code, set(table.column(c))))]
    named = found.of("response", "successes", "mortality", "failures", "survival", "cycle")
    pairs = [
        c for c in holding if not found.meanings[c].kind and len(cells.codes(table.filled(c))) == 2
    ]
    columns = [c for c in named if c in holding] or named or pairs
    if (column := role_doubts.only(table, columns, "response")) is None:
        raise TableError(
            f"{table.grid.name} has no column with a usual name for the responses, such as "
            f"outcome. {table.contents} Name it with {option('response')}."
        )
    return column


def _take_groups_as_counts(found: _Candidates) -> None:
    """With no other responses, `by` names groups that stand side by side."""
    table, roles = found.table, found.roles
    others = roles.counts.keys() - {"trials"} or found.of(
        "successes", "failures", "response", "mortality", "survival", "share", "cycle"
    )
    are_counts = all(cells.whole_numbers(table.filled(column)) for column in roles.by)
    if len(roles.by) > 1 and are_counts and not others:
        roles.counts["successes"] = [Count(table.label(c), (c,)) for c in roles.by]
        roles.by = []


def _complete_responses(found: _Candidates) -> None:
    table, roles, counts = found.table, found.roles, found.roles.counts
    named = set(counts)
    for first in (True, False):
        if len(counts) < 2:
            _take_counts(found, first, named)
    if not counts.keys() - {"trials"}:
        raise role_doubts.no_responses(table, roles, found.spare)
    events = counts.get("successes", counts.get("failures", []))[0]
    column = events.added[0]
    if "successes" not in counts:
        role_doubts.refuse_doubtful_negation(table, events)
    if "successes" in counts and not events.is_named and role_doubts.is_outcome(table, column):
        if len(counts) == 1:
            role_doubts.refuse_frequencies(table, column, found.numeric(found.of("frequency")))
            roles.response, roles.counts = column, {}
        elif "trials" in counts:
            role_doubts.refuse_doubtful_outcomes(table, column, counts["trials"][0])
    elif len(counts) == 1 and not cells.are_fractions(table.filled(column)):
        raise role_doubts.needs_trials(table, events)
    if "trials" not in counts and len(counts) == 2:
        role_doubts.refuse_doubtful_shares(table, roles)


def _take_counts(found: _Candidates, first: bool, named: set[str]) -> None:
    table, counts = found.table, found.roles.counts

    def take(role: str, columns: list[int]) -> None:
        if role in counts:
            return
        role_doubts.refuse_several_counts(table, columns, role, has_trials="trials" in counts)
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


def _settle_tot(found: _Candidates) -> None:
    """It is German for dead, and English for total."""
    table, counts = found.table, found.roles.counts
    columns = found.of("successes", "failures", "response", "mortality", "share")
    tot = [c for c in columns if table.names[c].casefold().rstrip(".").endswith("tot")]
    others = [found.meanings[c] for c in columns if c not in tot]
    has_partner = counts or any(m.kind != "failures" or m.language != "de" for m in others)
    is_german = any(found.meanings[c].language == "de" for c in found.roles.response_columns)
    if tot and has_partner and not ("trials" in counts or found.of("trials") or is_german):
        found.meanings[tot[0]] = found.meanings[tot[0]]._replace(kind="trials")


def _settle_no(found: _Candidates) -> None:
    """Beside a column called yes, it does not stand for number. Nor does nNo beside nYes."""
    names = [re.sub(r"^n(um)?[ ._]?(?=yes$|no$)", "", n.casefold()) for n in found.table.names]
    for column in found.spare if "yes" in names else ():
        if names[column] == "no" and abs(column - names.index("yes")) == 1:
            numbers = cells.whole_numbers(found.table.filled(column))
            if not cells.are_serial(numbers):
                found.meanings[column] = found.meanings[column]._replace(kind="failures")


def _fits_trials(found: _Candidates, column: int, first: bool) -> bool:
    values = found.table.filled(column)
    numbers = cells.whole_numbers([cell for cell in values if cells.readings(cell)])
    if not cells.are_numeric(values) or (numbers and set(numbers) == {0, 1}):
        return False
    return first or bool(numbers and not cells.are_serial(numbers))
