"""What a cell says: a number under either decimal mark, a response in words, or nothing."""

import functools
import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal

from permsdask.lab.tables.grid import Cell, Percent, text_of

# The words for a response, then for none. Each outcome has a line, in all languages.
_YES_NO = (
    "yes y true t ja oui wahr vrai sí si verdadero",
    "no n false f nein non falsch faux falso",
)
_OUTCOMES = (
    (
        "dead died death killed mort morte tot muerto muerta",
        "alive live living survived vivant vivante lebend vivo viva",
    ),
    ("success", "failure fail"),
    ("positive pos + positif positiv positivo", "negative neg négatif negatif negativ negativo"),
    ("affected responded", "unaffected"),
    ("present", "absent"),
)
_WORDS = {
    word: (outcome, value)
    for outcome, sides in enumerate((_YES_NO, *_OUTCOMES))
    for value, words in zip((1, 0), sides, strict=True)
    for word in words.split()
}
_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "missing", "k.a.", "#nv", "s/d"}
_MISSING |= {"nd", "n.d.", "-", "--", "\u2013", "\u2014", ".", "?"}
_CONTROL = re.compile(
    r"(?!.*\bpos).*\b(control\w*|ctrl|ck|untreated|vehicle|solvent|none|t[eé]moins?|contrôle"
    r"|kontrolle|testigo|blanks?|blanco?s?|ntc|placebo|sham)\b.*",
    re.I,
)

# Minus signs and dashes, then the apostrophe that groups thousands in Switzerland.
_PLAIN = str.maketrans("\u2212\u2010\u2011\u2012\u2013\u2019", "-----'")
# East Asian keyboards type full-width forms of the ASCII characters.
_PLAIN |= {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}


class Formula(str):
    """What stands in a workbook's cell whose formula was never calculated."""


def _grammar(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?P<gap>[{grouping} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
    digits = rf"(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"(?P<number>[+-]?(?:{digits})(?:[eE][+-]?\d{{1,4}})?)(?: ?%)?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_EVERYDAY = re.compile(r"-?[0-9]{1,20}(\.(?![0-9]{3}$)[0-9]+)?")
_NUMERAL = re.compile(r"-?[0-9]{1,20}(?:\.[0-9]+)?")
_RAISED = "\u207b\u207a\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079"
_LOWERED = str.maketrans(_RAISED, "-+0123456789")
_POWER = re.compile(
    r"(?:(?P<factor>[\d.,]+) ?[x*\u00d7\u00b7] ?)?(?P<base>[1-9]\d?)"
    rf"(?: ?(?:\^|\*\*) ?[({{]?(?P<exponent>[-+]?\d{{1,3}}(?:[.,]\d{{1,2}})?)[)}}]?"
    rf"|(?P<raised>[{_RAISED[:2]}]?[{_RAISED[2:]}]{{1,3}}))",
    re.I,
)
_RATIO = re.compile(r"1 ?(?:[:/]|in) ?([1-9][^:/%]*)")
_NUMBER_START = re.compile(r"[-\u2212]?\d")
_QUANTITY = re.compile(r"(.*\d) ?[^\W\d_]{1,6}(/[^\W\d_]{1,6})?")
_DATE = re.compile(
    r"(\d{1,4}([-/.])\d\d?\2\d{1,4}|\d\d?[-. ]+[^\W\d]{3,9}[-. ]+\d{2,4})([ T]\d.*)?"
)
_FRACTION = re.compile(r"(\d{1,9})(?: ?/ ?| (?:of|out of|sur|von|de) )(\d{1,9})")


@functools.lru_cache(maxsize=4096)
def readings(cell: Cell) -> dict[str, Decimal]:
    """The cell's value under each decimal mark that gives it one, with its written digits."""
    if not isinstance(cell, str):
        return dict.fromkeys(".,", Decimal(repr(float(cell)))) if math.isfinite(cell) else {}
    if match := _EVERYDAY.fullmatch(cell):  # Most cells are, and need no more work.
        return dict.fromkeys("." if match[1] else ".,", Decimal(cell))
    # A leading apostrophe and ="..." are how people keep a spreadsheet from converting a cell.
    text = cell.translate(_PLAIN).removeprefix("'")
    text = text[2:-1] if text.startswith('="') and text.endswith('"') else text
    found = _plain(text) or _power(text) or _ratio(text)
    return {mark: value for mark, value in found.items() if math.isfinite(value)}


def is_number(cell: Cell) -> bool:
    """Whether it has any reading. Most cells show that without being parsed."""
    return bool((isinstance(cell, str) and _NUMERAL.fullmatch(cell)) or readings(cell))


def as_float(cell: Cell, mark: str) -> float:
    """By this decimal mark if it can be, and NaN if it is no number."""
    if mark == "." and isinstance(cell, str) and _NUMERAL.fullmatch(cell):
        return float(cell)
    found = readings(cell)
    return float(found.get(mark, min(found.values()))) if found else math.nan


def _plain(text: str) -> dict[str, Decimal]:
    found = {}
    for mark, grammar in _GRAMMARS.items():
        if match := grammar.fullmatch(text):
            digits = match["number"].replace(match["gap"] or " ", "")
            found[mark] = Decimal(digits.replace(mark, "."))
    return found


def _power(text: str) -> dict[str, Decimal]:
    """As 10^-5 and 2.5 x 10^3."""
    if not (match := _POWER.fullmatch(text)):
        return {}
    exponent = match["exponent"] or match["raised"].translate(_LOWERED)
    power = Decimal(match["base"]) ** Decimal(exponent.replace(",", "."))
    return {mark: factor * power for mark, factor in _plain(match["factor"] or "1").items()}


def _ratio(text: str) -> dict[str, Decimal]:
    """A dilution, as 1:1000. Nobody writes 1:1,000 for one in one."""
    if not (match := _RATIO.fullmatch(text)):
        return {}
    found = _plain(match[1]) or _power(match[1])
    if found and re.fullmatch(r"\d{1,3}([.,]\d\d0)+", match[1]):
        found = dict.fromkeys(".,", max(found.values()))
    return {mark: 1 / value for mark, value in found.items() if value >= 1}


def is_ratio(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_RATIO.fullmatch(cell))


def is_fraction(cell: Cell) -> bool:
    """As 3/12 or "3 of 12": successes out of trials."""
    return bool(fraction_parts(cell))


def fraction_parts(cell: Cell) -> list[int]:
    found = _FRACTION.fullmatch(cell) if isinstance(cell, str) else None
    return [int(part) for part in found.groups()] if found else []


def is_plain(cell: Cell) -> bool:
    return not (is_percent(cell) or is_ratio(cell))


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.casefold() in _MISSING


def is_control(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_CONTROL.fullmatch(cell[:100]))


def is_date(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_DATE.fullmatch(cell))


def is_percent(cell: Cell) -> bool:
    return cell.endswith("%") if isinstance(cell, str) else isinstance(cell, Percent)


def word_value(cell: Cell) -> int | None:
    found = _WORDS.get(cell.casefold()) if isinstance(cell, str) else None
    return found[1] if found else None


def code(cell: Cell) -> str:
    """The same for cells that differ only in letter case, or as 1 and 1.0 do."""
    numbers = set(readings(cell).values()) if is_plain(cell) else set()
    return text_of(float(numbers.pop()) + 0) if len(numbers) == 1 else text_of(cell).casefold()


def spelling(cell: Cell) -> str:
    """The same also for labels that differ by full-width letters, or by a stray full stop."""
    return code(unicodedata.normalize("NFKC", text_of(cell)).strip(" .,;\u3002"))


def codes(column: Iterable[Cell]) -> list[Cell]:
    """The first spelling of each code."""
    spellings: dict[str, Cell] = {}
    for cell in dict.fromkeys(column):
        spellings.setdefault(code(cell), cell)
    return list(spellings.values())


def usual_responses(distinct: Sequence[Cell]) -> dict[Cell, int] | None:
    """What each cell stands for, if together they can mean nothing else."""
    written = {code(cell) for cell in distinct}
    known = _WORDS | {"1": (0, 1), "0": (0, 0)}
    if written <= {"1", "-1"} or written == {"+", "-"}:
        known = known | {"-1": (0, 0), "-": (0, 0)}
    if not written <= known.keys():
        return None
    meanings = {known[word] for word in written}
    # F is false beside T, and fire beside N. A failed test is no negative one.
    is_fire = "f" in written and not any(value for _, value in meanings)
    is_fire |= {"f", "n"} <= written and not {"t", "y"} <= written
    sides = [[outcome for outcome, v in meanings if v == value] for value in (0, 1)]
    if is_fire or any(sum(map(bool, side)) > 1 or len(meanings) == len(side) > 1 for side in sides):
        return None
    return {cell: known[code(cell)][1] for cell in distinct}


def are_numeric(column: Sequence[Cell]) -> bool:
    """Most of them, at least at their start: the others get a message of their own."""
    words = {c for c in set(column) if not (_NUMBER_START.match(text_of(c)) or readings(c))}
    return 2 * sum(map(words.__contains__, column)) < len(column)


def are_fractions(column: Sequence[Cell]) -> bool:
    """Most of them, likewise."""
    fractions = set(filter(is_fraction, set(column)))
    return 2 * sum(map(fractions.__contains__, column)) > len(column)


def whole_numbers(column: Sequence[Cell]) -> list[int]:
    """Empty, unless every cell could be a count."""
    numbers: dict[Cell, int] = {}
    for cell in set(column):
        if isinstance(cell, str) and cell.isdecimal() and len(cell) < 20:
            numbers[cell] = int(cell)
            continue
        values = [v for v in readings(cell).values() if v >= 0 and v == round(v)]
        if not values or not is_plain(cell):
            return []
        numbers[cell] = int(min(values))
    return [numbers[cell] for cell in column]


def count_upwards(numbers: Sequence[int]) -> bool:
    """As the numbers of rows, subjects or replicates do: 1, 2, 3, 1, 2, 3 or 1, 1, 2, 2, 3, 3."""
    steps = itertools.pairwise(numbers)
    starts = bool(numbers) and numbers[0] == 1 and max(numbers) > 1
    return starts and all(after in (before, before + 1, 1) for before, after in steps)


def are_serial(numbers: Sequence[int]) -> bool:
    """Numbers that were given to the rows, though these may have been sorted since."""
    steps = {after - before for before, after in itertools.pairwise(sorted(numbers))}
    return count_upwards(numbers) or (steps == {1} and (len(numbers) > 3 or min(numbers) == 1))


def is_value(cell: Cell) -> bool:
    return is_number(cell) or word_value(cell) is not None


def is_figure(cell: Cell) -> bool:
    """A number, also with a unit or out of a total."""
    if is_number(cell) or is_fraction(cell):
        return True
    match = _QUANTITY.fullmatch(text_of(cell))
    return bool(match and readings(match[1]))


def is_ambiguous(cell: Cell) -> bool:
    """As 1,000 is: one, or a thousand."""
    return len(found := readings(cell)) > 1 and found["."] != found[","]


def evident_mark(cells: Iterable[Cell]) -> str | None:
    """The decimal mark, if some cells can be read only with it and none only with the other."""
    marks: set[str] = set()
    for cell in set(cells):
        if isinstance(cell, str) and (match := _EVERYDAY.fullmatch(cell)):
            marks.update("." if match[1] else "")
        elif len(found := readings(cell)) == 1:
            marks.update(found)
    return marks.pop() if len(marks) == 1 else None


def may_group_with_points(column: Sequence[Cell]) -> bool:
    """Whoever writes 100 without decimals is unlikely to mean one by 1.000."""
    padded = any(isinstance(c, str) and c.endswith("0") and is_ambiguous(c) for c in column)
    return padded and any(not isinstance(c, str) or (c.isdigit() and c != "0") for c in column)
