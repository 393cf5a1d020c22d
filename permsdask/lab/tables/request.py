"""What the caller asked of `read_table`, checked and in one form."""

import dataclasses
import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from permsdask.data import validate
from permsdask.lab.tables.grid import TableError, trimmed
from permsdask.lab.tables.purposes import Purpose, as_purpose
from permsdask.support.remedies import Remedy, option

RELATION = r"(!=|<=|>=|==|=|<|>)"
_CONDITION = re.compile(rf"(.+?){RELATION}(.*)", re.DOTALL)


class Condition(NamedTuple):
    column: str
    relation: str
    value: str


@dataclass(frozen=True)
class Request:
    level: str | Literal[False] | None
    successes: list[str]
    failures: list[str]
    trials: list[str]
    response: str | None
    event: list[str]
    covariates: list[str]
    by: list[str]
    where: list[Condition]
    log_level: bool
    drop_missing: bool
    decimal: str | None
    header_line: int | None
    skip_lines: list[int]
    keep_lines: list[int]
    keep_order: bool | None
    controls: list[str]
    sheet: str | None
    batch: list[str]
    each: list[str]
    purpose: Purpose | None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise TableError(f"The decimal mark must be '.' or ',', not {self.decimal!r}.")
        if self.log_level and self.level is False:
            raise TableError(f"{option('log_level', True)} needs a level.")
        if (self.response is not None or self.event) and (self.successes or self.failures):
            raise TableError(
                f"{option('event' if self.event else 'response')} is for a row per trial, and "
                f"{option('successes')} and {option('failures')} for counts. Give one kind only."
            )

    @classmethod
    def of(cls, **keywords: Any) -> "Request":
        return cls(**{name: _checked(name, value) for name, value in keywords.items()})

    def amended(self, remedy: Remedy) -> "Request":
        return dataclasses.replace(self, **{k: _checked(k, value) for k, value in remedy.items()})

    def joined(self, given: Remedy, more: Remedy) -> Remedy:
        """A list keeps what the caller had in it, so that it can be pasted over theirs."""
        both = given | more
        for name in more.keys() & {"by", "controls", "where", "skip_lines", "keep_lines"}:
            own = ["".join(one) if name == "where" else one for one in getattr(self, name)]
            both[name] = list(dict.fromkeys([*given.get(name, own), *more[name]]))
        return both

    @property
    def column_names(self) -> list[str]:
        names = [self.level, self.response, *self.successes, *self.failures, *self.trials]
        names += [*self.covariates, *self.by, *self.batch, *self.each]
        whole = [name for name in names if isinstance(name, str)]
        parts = [part for name in whole for part in re.split("[+,]", name)]
        return [name for name in dict.fromkeys(whole + parts) if not name.isdigit()]


def _checked(name: str, value: Any) -> Any:
    if name == "purpose":
        return as_purpose(value)
    if name == "where":
        return _conditions(value)
    if name == "header_line" and value is not None:
        return validate.as_whole(value, name, least=0)
    if name in ("skip_lines", "keep_lines"):
        return [validate.as_whole(line, name) for line in _several(value)]
    if name in ("event", "controls"):
        return [trimmed(str(one)) for one in _several(value)]
    if name == "trials" and isinstance(value, numbers.Real):
        return [str(validate.as_whole(value, name))]
    if name in ("successes", "failures", "trials", "covariates", "by", "batch", "each"):
        names = [] if isinstance(value, str) and not value else _several(value)
        if not all(isinstance(one, str) for one in names):
            raise TypeError(f"{name} must name a column, as text, or be a list of column names.")
        return names
    return value


def _several(value: Any) -> list[Any]:
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(value)
    return [] if value is None else [value]


def _conditions(where: Any) -> list[Condition]:
    """From {"strain": "A"}, {"strain": ["A", "B"]}, "dose>0" or a list of such texts."""
    if isinstance(where, Mapping):
        return [
            Condition(column, "=", trimmed(str(value)))
            for column, values in where.items()
            for value in (values if isinstance(values, list | tuple | set) and values else [values])
        ]
    texts = [] if where is None else [where] if isinstance(where, str) else where
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise TypeError(f"where must be like {{'strain': 'A'}} or 'dose>0', not {where!r}.")
    conditions = []
    for text in texts:
        if not (match := _CONDITION.fullmatch(text)):
            raise TableError(
                f"{option('where', text)} is no condition. Write COLUMN=VALUE, as in "
                f"{option('where', 'strain=A')}; !=, <, <=, > and >= work too."
            )
        relation = match[2].replace("==", "=")
        conditions.append(Condition(trimmed(match[1]), relation, trimmed(match[3])))
    return conditions
