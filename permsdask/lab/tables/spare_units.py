"""Speak up about a column that gives the levels more than one unit."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import compress

from permsdask.lab.tables import cells
from permsdask.lab.tables.grid import Cell, quoted, text_of
from permsdask.lab.tables.names import is_logged, mentions
from permsdask.lab.tables.roles import Roles
from permsdask.lab.tables.table import Table
from permsdask.support.arrays import Floats

_POWERS = {"": 0, "k": 3, "d": -1, "c": -2, "m": -3, "u": -6, "mc": -6, "n": -9, "p": -12, "f": -15}
_SPELLED = {"\u03bc": "u", "micro": "u", "milli": "m", "nano": "n", "pico": "p", "molar": "m"}
# Parts are taken as by weight in water, where 1 ppm is 1 mg/L.
_PARTS = {"%": "cg/ml", "ppm": "mg/l", "ppb": "ug/l"}
_PREFIXED = re.compile(rf"({'|'.join(_POWERS)})(mol|g|l|m|iu|u|gy|v|pa|j|bq|cfu|pfu|copies)")
_PER = re.compile(r"/| per | (?=\w+-1$)")

_Unit = tuple[str, str, int]
"""What is measured, what it is taken per, and the power of ten."""


def check_units(
    table: Table, roles: Roles, levels: Floats, strata: list[str] | None, columns: Sequence[int]
) -> list[int]:
    """Gives those of the columns that hold units. They are no groups, even where they differ."""
    assert roles.level is not None
    level, found = table.label(roles.level), []
    # A control has no unit, whatever is written beside it.
    is_dosed = ((levels != 0) | is_logged(level)).tolist()
    for column in columns:
        values, missing = table.column(column), table.missing(column)
        written = [c for c in dict.fromkeys(compress(values, is_dosed)) if c not in missing]
        if not _are_units(table.names[column], written):
            continue
        found.append(column)
        units = {cell: _unit(cell) or cells.code(cell) for cell in written}
        if len(set(units.values())) == 1:
            continue
        several = f"{table.label(column)!r} has several units ({quoted(*written, most=4)})"
        first: dict[str | None, Cell] = {}
        odd = [
            i
            for i in compress(range(len(values)), is_dosed)
            if values[i] in units
            and units[first.setdefault(strata[i] if strata else None, values[i])]
            != units[values[i]]
        ]
        if odd and _is_of_level(table, roles, roles.level, column):
            raise table.grid.fault(
                [table.rows[i] for i in odd],
                f"{level!r} is in {quoted(values[odd[0]])} here, but {several}.",
                "Write the levels in one unit.",
            )
        harm = "the results are wrong" if odd else "potencies between groups are not valid"
        table.warn(f"{several}. If they are those of {level!r}, {harm}. Write them in one unit.")
    return found


def _are_units(name: str, written: list[Cell]) -> bool:
    """Letters such as M and L, or initials such as MG, are more likely to be labels."""
    is_of_other = mentions(name, "measure", "time") and not mentions(name, "level")
    if is_of_other and mentions(name, "units"):  # As "weight unit" is.
        return False
    if not mentions(name, "units") and not all(map(_unit, written)):
        return False
    known = [text_of(cell) for cell in written if _unit(cell)]
    plain = [text for text in known if len(text) > 1 or text == "%"]
    if mentions(name, "units"):
        return bool(plain) and 2 * len(known) >= len(written)
    return not all(map(str.isupper, plain))


def _is_of_level(table: Table, roles: Roles, level: int, column: int) -> bool:
    """It may instead belong to another quantity, or to the levels before they were converted."""
    if re.search(r"\(.*\)|\[.*\]", name := table.names[level]) or mentions(name, "unit"):
        return False
    others = set(range(len(table.names))) - {level, *roles.response_columns, *roles.by}
    has_rival = any(table.is_numeric(other) for other in others)
    return column == level + 1 or (mentions(table.names[column], "units") and not has_rival)


def _unit(cell: Cell) -> _Unit | None:
    """The same for all spellings of one size, as for mg/L, ug/mL and ppm."""
    text = unicodedata.normalize("NFKC", text_of(cell)).casefold().replace("\u2212", "-")
    for spelled, short in _SPELLED.items():
        text = text.replace(spelled, short)
    top, *rest = _PER.split(_PARTS.get(text, text), maxsplit=1)
    if not (amount := _PREFIXED.fullmatch(re.sub(r" a\.?i\.?", "", top).strip())):
        return None
    what, power, per = amount[2], _POWERS[amount[1]], "".join(rest).strip().removesuffix("-1")
    if what == "m" and not per:  # Molar. Metres have the same prefixes, so they compare rightly.
        return "mol", "l", power
    if share := _PREFIXED.fullmatch(per):
        per, power = share[2], power - _POWERS[share[1]]
    return what, per, power
