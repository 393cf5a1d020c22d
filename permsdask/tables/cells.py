"""What a cell says: a number under either decimal mark, or a response in words."""

import functools
import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal

from permsdask.tables.grid import Cell, Percent

YES_NO = dict.fromkeys(("yes", "y", "true", "t", "ja", "oui", "wahr", "vrai"), 1)
YES_NO |= dict.fromkeys(("no", "n", "false", "f", "nein", "non", "falsch", "faux"), 0)
OUTCOMES = {
    word: int(word in ones.split())
    for ones, zeros in (
        ("dead died death killed", "alive live living survived"),
        ("success positive pos", "failure fail negative neg"),
        ("affected responded present", "unaffected absent"),
    )
    for word in (*ones.split(), *zeros.split())
}

# Minus signs and dashes, then the apostrophe that groups thousands in Switzerland.
_PLAIN = str.maketrans("\u2212\u2010\u2011\u2012\u2013\u2019", "-----'")
# East Asian keyboards type full-width forms of the ASCII characters.
_PLAIN |= {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}


def _grammar(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?P<gap>[{grouping} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
    digits = rf"(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"(?P<number>[+-]?(?:{digits})(?:[eE][+-]?\d{{1,4}})?)(?: ?%)?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


@functools.lru_cache(maxsize=4096)
def readings(cell: Cell) -> dict[str, Decimal]:
    """The cell's value under each decimal mark that gives it one, with its written digits."""
    if not isinstance(cell, str):
        return dict.fromkeys(".,", Decimal(repr(float(cell)))) if math.isfinite(cell) else {}
    # A leading apostrophe and ="..." are how people keep a spreadsheet from converting a cell.
    text = cell.translate(_PLAIN).removeprefix("'")
    text = text[2:-1] if text.startswith('="') and text.endswith('"') else text
    found = {}
    for mark, grammar in _GRAMMARS.items():
        if match := grammar.fullmatch(text):
            digits = match["number"].replace(match["gap"] or " ", "")
            value = Decimal(digits.replace(mark, "."))
            if math.isfinite(value):
                found[mark] = value
    return found


def is_percent(cell: Cell) -> bool:
    return cell.endswith("%") if isinstance(cell, str) else isinstance(cell, Percent)


def word_value(cell: Cell) -> int | None:
    word = cell.casefold() if isinstance(cell, str) else ""
    return YES_NO.get(word, OUTCOMES.get(word))


def is_value(cell: Cell) -> bool:
    return bool(readings(cell)) or word_value(cell) is not None


def is_ambiguous(cell: Cell) -> bool:
    """As 1,000 is: one, or a thousand."""
    return len(set(readings(cell).values())) > 1


def evident_mark(cells: Iterable[Cell]) -> str | None:
    """The decimal mark, if some cells can be read only with it and none only with the other."""
    marks = {mark for cell in set(cells) if len(found := readings(cell)) == 1 for mark in found}
    return marks.pop() if len(marks) == 1 else None


def may_group_with_points(column: Sequence[Cell]) -> bool:
    """Whoever writes 100 without decimals is unlikely to mean one by 1.000."""
    padded = any(isinstance(c, str) and c.endswith("0") and is_ambiguous(c) for c in column)
    return padded and any(not isinstance(c, str) or (c.isdigit() and c != "0") for c in column)
