"""A doubt: what a check has found, in words for a person and as a record for the code."""

from collections.abc import Iterable
from typing import Any

from permsdask.support.remedies import Remedy
from permsdask.support.warning import warn


class EvidenceWarning(UserWarning):
    """An estimate, or something derived from it, should not be taken at face value."""


class Doubt(str):
    """It is its own text, so a result's `warnings` are strings. Code looks at the rest.

    code    the kind of doubt, whatever its figures and wording
    remedy  the keywords that the text advises, which it words by `support.remedies`
    label   a few words for a picture, if it belongs there
    groups  the labels of those that it is about; empty if it is about them all
    """

    code: str
    remedy: Remedy
    label: str
    groups: tuple[Any, ...] = ()

    def __new__(cls, code: str, text: str, /, label: str = "", **remedy: Any) -> "Doubt":
        doubt = super().__new__(cls, text)
        doubt.code, doubt.label, doubt.remedy = code, label, remedy
        return doubt

    def about(self, groups: Iterable[Any]) -> "Doubt":
        self.groups = tuple(groups)
        return self

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)


def code_of(doubt: str) -> str:
    """Text that was read from a file has no code, and stands for itself."""
    return doubt.code if isinstance(doubt, Doubt) else doubt


def distinct(doubts: Iterable[str]) -> tuple[str, ...]:
    """The first of each kind: a rehearsal and its run may find one fault, with other figures."""
    first: dict[str, str] = {}
    for doubt in doubts:
        if doubt not in first.values():
            first.setdefault(code_of(doubt), doubt)
    return tuple(first.values())


def in_brief(doubts: Iterable[str], group: Any) -> tuple[str, ...]:
    """Those that concern a group, in a few words each."""
    return tuple(
        (doubt.label or doubt.code) if isinstance(doubt, Doubt) else doubt
        for doubt in doubts
        if group in (getattr(doubt, "groups", ()) or [group])
    )


def of_assay(name: Any, doubt: str) -> Doubt:
    return Doubt(code_of(doubt), f"{name}: {doubt}", **getattr(doubt, "remedy", {}))


def warn_of(doubts: Iterable[str]) -> None:
    for doubt in doubts:
        warn(doubt, EvidenceWarning)
