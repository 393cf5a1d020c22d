"""The roles that columns play: those that the caller named, and the candidates for the rest."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from permsdask.lab.tables.grid import TableError, quoted
from permsdask.lab.tables.names import meaning_of
from permsdask.lab.tables.request import Request
from permsdask.lab.tables.table import Table
from permsdask.support.arrays import Floats
from permsdask.support.remedies import option

COUNT_ROLES = ("successes", "failures", "trials")
LABEL_ROLES = ("by", "batch", "each")
_LOG_OF = re.compile(r"log\((.+)\)")
_NUMBER = re.compile(r"[-+]?[\d.]+")


class Covariate(NamedTuple):
    column: int
    logged: bool


class Count(NamedTuple):
    """A column, a sum of columns less some others, or one number for all rows."""

    label: str
    added: tuple[int, ...] = ()
    subtracted: tuple[int, ...] = ()
    constant: int = 0
    is_named: bool = True
    is_percent: bool = False

    @classmethod
    def found(cls, table: Table, column: int) -> "Count":
        return cls(table.label(column), (column,), is_named=False)

    @property
    def columns(self) -> tuple[int, ...]:
        return self.added + self.subtracted


Counts = dict[str, Count]


@dataclass
class Roles:
    level: int | None = None
    response: int | None = None
    counts: dict[str, list[Count]] = field(default_factory=dict)
    """For each role, one for the whole table or one for each of the groups side by side."""
    by: list[int] = field(default_factory=list)
    batch: list[int] = field(default_factory=list)
    each: list[int] = field(default_factory=list)
    covariates: list[Covariate] = field(default_factory=list)

    @property
    def label_columns(self) -> list[int]:
        return [*self.by, *self.batch, *self.each]

    @property
    def response_columns(self) -> list[int]:
        counted = [c for counts in self.counts.values() for count in counts for c in count.columns]
        return counted if self.response is None else [self.response, *counted]

    @property
    def describing_columns(self) -> list[int]:
        columns = [
            self.level,
            *(covariate.column for covariate in self.covariates),
            *self.label_columns,
        ]
        return [column for column in dict.fromkeys(columns) if column is not None]

    @property
    def taken(self) -> set[int]:
        return {*self.response_columns, *self.describing_columns}

    def levels(self, table: Table) -> Floats:
        return np.zeros(len(table.rows)) if self.level is None else table.floats(self.level)

    def side_by_side(self) -> dict[str | None, Counts]:
        """Each group's counts, under its name. A lone group has none."""
        ordered = {role: self.counts[role] for role in COUNT_ROLES if role in self.counts}
        longest: list[Count] = max(ordered.values(), key=len, default=[])
        names: list[str | None] = [count.label for count in longest]
        return {
            name: {role: counts[index % len(counts)] for role, counts in ordered.items()}
            for index, name in enumerate(names if len(names) > 1 else [None])
        }

    def labels(self, table: Table) -> dict[str, str]:
        single = {"level": self.level, "response": self.response}
        labels = {role: table.label(c) for role, c in single.items() if c is not None}
        for role in (role for role in COUNT_ROLES if role in self.counts):
            labels[role] = ", ".join(count.label for count in self.counts[role])
        named = {role: getattr(self, role) for role in LABEL_ROLES}
        return labels | {role: ", ".join(map(table.label, c)) for role, c in named.items() if c}


class Candidates:
    """The columns that have something in them, and no role yet."""

    def __init__(self, table: Table, roles: Roles) -> None:
        self.table, self.roles = table, roles
        self.meanings = {
            column: meaning_of(name)
            for column, name in enumerate(table.names)
            if column != table.block_column and table.distinct(column) != [""]
        }

    @property
    def spare(self) -> list[int]:
        return [column for column in self.meanings if column not in self.roles.taken]

    def of(self, *kinds: str | None, first: bool | None = None) -> list[int]:
        """A covariate can be the level too."""
        also = {c.column for c in self.roles.covariates} if kinds == ("level",) else set()
        taken = self.roles.taken - also
        return [
            column
            for column, meaning in self.meanings.items()
            if meaning.kind in kinds and column not in taken and first in (None, meaning.is_first)
        ]

    def numeric(self, columns: list[int]) -> list[int]:
        return [column for column in columns if self.table.is_numeric(column)]


def which(table: Table, columns: list[int], role: str) -> str:
    return f"the {role} could be any of {quoted(*(table.label(c) for c in columns), most=6)}."


def named_roles(table: Table, request: Request) -> Roles:
    roles = Roles(covariates=_covariates(table, request.covariates))
    if request.level is not None and request.level is not False:
        roles.level = table.find(request.level, "level")
    if request.response is not None:
        roles.response = table.find(request.response, "response")
    for role in LABEL_ROLES:
        columns = (table.find(name, role) for name in _split(table, getattr(request, role)))
        setattr(roles, role, list(dict.fromkeys(columns)))
    for role in COUNT_ROLES:
        if names := _split(table, getattr(request, role)):
            roles.counts[role] = [_count(table, name, role) for name in names]
    return roles


def check_roles(table: Table, roles: Roles) -> None:
    sizes = {role: len(counts) for role, counts in roles.counts.items()}
    groups = max((size for role, size in sizes.items() if role != "trials"), default=1)
    if any(size != groups and (role, size) != ("trials", 1) for role, size in sizes.items()):
        raise TableError(
            "Groups side by side need a column each in "
            f"{' and '.join(map(option, sizes))}; only the trials can be shared."
        )
    taken = [*roles.response_columns, *roles.describing_columns]
    taken += [column for column in roles.label_columns if column == roles.level]
    shared = [c for count in roles.counts.get("trials", ()) for c in count.columns]
    for column in taken:
        # The trials may be a sum that takes in the successes: dead+alive+moribund.
        is_term = column in shared and len(shared) > 1
        if taken.count(column) - is_term * shared.count(column) > 1:
            raise table.refusal(f"{table.label(column)!r} is given two roles.")


def _covariates(table: Table, wanted: list[str]) -> list[Covariate]:
    chosen = []
    for name in wanted:
        log = None if table.matching(name) else _LOG_OF.fullmatch(name)
        chosen.append(Covariate(table.find(log[1] if log else name, "covariates"), bool(log)))
    if len(set(chosen)) < len(chosen):
        raise TableError(f"{option('covariates')} names a column twice: {quoted(*wanted)}.")
    return chosen


def _split(table: Table, names: list[str]) -> list[str]:
    return [part for name in names for _, part in _parts(table, name, ",")]


def _is_sum(table: Table, text: str) -> bool:
    return all(_is_column(table, name) for _, name in _parts(table, text, "+-"))


def _parts(table: Table, text: str, signs: str) -> list[tuple[str, str]]:
    """Each part, after the sign before it. A sign within a column's name divides nothing."""
    pieces = re.split(f"([{signs}])", signs[0] + text)[1:]
    parts, is_part = [], _is_sum if signs == "," else _is_column
    while pieces:
        ends = range(len(pieces), 1, -2)
        end = next((e for e in ends if is_part(table, "".join(pieces[1:e]))), 2)
        parts.append((pieces[0], "".join(pieces[1:end])))
        pieces = pieces[end:]
    return parts if all(name.strip() for _, name in parts) else [(signs[0], text)]


def _is_column(table: Table, name: str) -> bool:
    return bool(name.strip() and table.matching(name))


def _count(table: Table, text: str, role: str) -> Count:
    if not table.matching(text):
        if role == "trials" and _NUMBER.fullmatch(text.strip()):
            if not re.fullmatch(r"0*[1-9]\d{0,14}", text.strip()):
                raise TableError(f"{option('trials')} must be a whole number above 0, not {text}.")
            return Count(str(int(text)), constant=int(text))
        if role != "trials" and text.endswith("%") and _is_column(table, text[:-1]):
            column = table.find(text[:-1], role)
            return Count(f"{table.label(column)} %", (column,), is_percent=True)
    terms = _parts(table, text, "+-")
    if not any(table.matching(name) for _, name in terms):
        terms = [("+", text)]
    signed = [(sign, table.find(name, role)) for sign, name in terms]
    added, subtracted = (tuple(c for sign, c in signed if sign == wanted) for wanted in "+-")
    if len({*added, *subtracted}) < len(signed):
        raise TableError(f"{option(role, text)} names a column twice.")
    return Count("".join(sign + table.label(c) for sign, c in signed)[1:], added, subtracted)
