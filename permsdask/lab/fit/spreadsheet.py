"""Rows as a CSV or xlsx file, in which users' text stays text."""

import csv
import io
import math
import numbers
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from permsdask.support.extras import require
from permsdask.views.text import printable

_WIDEST = 60
_NUMBER = re.compile(r"[+-]?(\d+(\.\d+)?|inf)")


def write(path: Any, rows: list[dict[str, Any]]) -> None:
    """All rows have the same keys, which head the columns."""
    cells = [[_cell(value) for value in row] for row in (rows[0], *map(dict.values, rows))]
    Path(path).expanduser().write_bytes(writer_for(path)(cells))


def writer_for(path: Any) -> Callable[[list[list[Any]]], bytes]:
    """Or the reason why there is none, which is worth having before a long run."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".xlsx"):
        raise ValueError(f"The table {path} must end in .csv or .xlsx.")
    if suffix == ".xlsx":
        require("openpyxl", "excel", "An xlsx table")
    return _as_csv if suffix == ".csv" else _as_workbook


def _cell(value: Any) -> str | float | None:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return None
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    return printable(str(value))


def _as_csv(cells: list[list[Any]]) -> bytes:
    """A spreadsheet would run a cell that opens like a formula, so an apostrophe goes first."""

    def inert(cell: Any) -> Any:
        is_live = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if is_live and not _NUMBER.fullmatch(cell) else cell

    text = io.StringIO()
    csv.writer(text).writerows(map(inert, row) for row in cells)
    # Without a byte-order mark, Excel takes UTF-8 for its local code page.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def _as_workbook(cells: list[list[Any]]) -> bytes:
    book = require("openpyxl", "excel", "An xlsx table").Workbook()
    sheet = book.active
    sheet.title = "fit"
    sheet.freeze_panes = "A2"
    for row in cells:
        sheet.append(row)
    for column in sheet.columns:
        texts = [cell for cell in column if isinstance(cell.value, str)]
        for cell in texts:
            cell.data_type = "s"
            cell.number_format = "@"
        longest = max(9, *(len(cell.value) for cell in texts))
        sheet.column_dimensions[column[0].column_letter].width = min(longest + 2, _WIDEST)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()
