"""What an object shows of itself, before `views/` renders it as text or as HTML."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from permsdask.support import upward


class Section(NamedTuple):
    """A table of text. Its first column labels the rows."""

    title: str
    head: tuple[str, ...]
    """Empty for a list of labelled lines."""
    rows: Sequence[tuple[str, ...]]
    warnings: Sequence[str] = ()

    @classmethod
    def of(cls, title: str, fields: Mapping[str, str], warnings: Sequence[str] = ()) -> "Section":
        """A table of one row."""
        return cls(title, tuple(fields), [tuple(fields.values())], warnings)


class Shown:
    """A notebook shows its headline."""

    def headline(self) -> Section:
        raise NotImplementedError

    def _repr_html_(self) -> str:
        return str(upward.view("html").card(self.headline()))
