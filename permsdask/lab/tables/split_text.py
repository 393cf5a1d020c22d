"""Decode a text table and split it into cells.

The csv module does the splitting, because pandas' parser cannot say which line a row came from.
"""

import csv
import functools
import io
import itertools
import re
from collections.abc import Iterator

from permsdask.lab.tables.cells import is_figure, is_value
from permsdask.lab.tables.grid import Grid, Row, TableError, filled_rows, trimmed
from permsdask.support.remedies import option

SPACES, _ALIGNED = " ", "  "
_SEPARATORS = ("\t", ";", "|", ",", _ALIGNED, SPACES)
_BY_NAME = {"tab": "\t", "\\t": "\t", "space": SPACES}
_SAMPLE_ROWS = 300
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*(?=\n)', re.IGNORECASE)
# A unit in brackets belongs to the word before it.
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+(?: [(\[][^)\]]*[)\]])?)')


def split_text(content: bytes, name: str, encoding: str | None, separator: str | None) -> Grid:
    text, assumed = _decode(content, name, encoding)
    text = re.sub(r"\r*\n|\r", "\n", text).rstrip("\x1a\x00")
    if "\x00" in text:
        raise TableError(
            f"{name} is not a text table or an xlsx workbook. Save it as CSV or xlsx; "
            f"if it is text, name its encoding: {option('encoding', 'utf-16-le')} or, if that "
            f"fails, {option('encoding', 'utf-16-be')}."
        )
    if declared := _DECLARATION.match(text):
        text, separator = text[declared.end() :], separator or declared[1]
    if separator is None:
        separator = max(_SEPARATORS, key=lambda candidate: _fit(text, candidate))
    else:
        separator = _BY_NAME.get(separator, separator)
        if len(separator) != 1 or separator in '"\r\n':
            raise TableError(
                f"The separator must be one character, 'tab' or 'space', not {separator!r}."
            )
    rows = filled_rows(_rows(text, separator, name), name)
    hint = f" If letters look wrong, name the code page: {option('encoding', 'cp1250')}."
    return Grid(name, rows, separator=separator[0], encoding_hint=hint if assumed else "")


def _decode(content: bytes, name: str, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its code page was assumed. Numbers read alike in all of them."""
    from bs4 import UnicodeDammit

    if encoding is None:
        decoded = UnicodeDammit(content or b"\n", user_encodings=["utf-8", "cp1252", "latin-1"])
        return decoded.unicode_markup or "", decoded.original_encoding in ("cp1252", "latin-1")
    try:
        return content.decode(encoding), False
    except LookupError:
        raise TableError(f"There is no encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError as error:
        raise TableError(
            f"{name} is not valid {encoding} ({error}). "
            f"Save it again, or name its encoding with {option('encoding')}."
        ) from None


def _fit(text: str, separator: str) -> tuple[int, int]:
    """How many rows hold values under a header that is wide enough, then how many values."""
    width = fitting = values = 0
    try:
        for row in itertools.islice(_rows(text, separator, None), _SAMPLE_ROWS):
            figures = sum(map(is_figure, row.cells))
            found = sum(is_value(cell) or is_figure(cell) for cell in row.cells)
            if found and width > 1 and 1 < len(row.cells) <= width + 1:
                # Spaces also split remarks, so they have to fit exactly.
                fitting += not separator.startswith(SPACES) or len(row.cells) >= width
            values += found * (len(row.cells) > 1)
            # Words such as dead and positive are names until the first row of data.
            words = sum(cell != "" for cell in row.cells) - (found if figures or fitting else 0)
            if words > 1:
                width = max(width, len(row.cells)) if fitting else len(row.cells)
    except TableError:
        return 0, 0
    return fitting, values * (not (fitting and separator.startswith(SPACES)))


def _rows(text: str, separator: str, name: str | None) -> Iterator[Row]:
    """With a name, faults are reported; without one, the separator is only being tried."""
    lines = io.StringIO(text)
    if separator.startswith(SPACES):
        for number, line in enumerate(lines, 1):
            words = [a or b for a, b in _WORD.findall(line)]
            cells = re.split(r"\s{2,}", line.strip()) if separator == _ALIGNED else words
            yield Row(number, [trimmed(cell).strip('"') for cell in cells])
        return
    reader, number = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    shared = functools.lru_cache(4096)(trimmed)  # Most cells repeat, and so take no more memory.
    try:
        for cells in reader:
            if name and reader.line_num > number and _swallows_rows(cells, separator):
                raise TableError(
                    f"{name}, line {number}: a quotation mark opens a cell that takes in the rows "
                    f"down to line {reader.line_num}. Close or remove the quotation mark."
                )
            yield Row(number, list(map(shared, cells)))
            number = reader.line_num + 1
    except csv.Error as error:
        raise TableError(
            f"{name}, line {number}: {error}. Look for a quotation mark that is never closed."
        ) from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    inner = (line.split(separator) for cell in cells for line in cell.split("\n")[1:])
    return any(len(parts) > 1 and any(is_value(p.strip('" ')) for p in parts) for parts in inner)
