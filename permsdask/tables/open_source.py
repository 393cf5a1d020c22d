"""From a path or a DataFrame to a grid of cells."""

import io
import numbers
import os
import sys
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from permsdask.support.extras import require
from permsdask.support.remedies import option
from permsdask.tables.cells import is_value
from permsdask.tables.grid import (
    MOST_BYTES,
    Cell,
    Grid,
    Percent,
    Row,
    TableError,
    filled_rows,
    quoted,
    trimmed,
)
from permsdask.tables.split_text import split_text

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_OTHER_FORMATS = {
    "content.xml": "in the OpenDocument format (.ods)",
    "xl/workbook.bin": "a binary workbook (.xlsb)",
    "Index/Document.iwa": "a Numbers document",
    "word/document.xml": "a Word document",
}


class MissingTable(FileNotFoundError, TableError):
    """Bad input, and also what a caller who handles missing files expects."""


def load_grid(source: Any, sheet: str | None, encoding: str | None, separator: str | None) -> Grid:
    # Importing pandas takes longer than reading most tables, and a frame's owner has done it.
    if isinstance(source, getattr(sys.modules.get("pandas"), "DataFrame", ())):
        _refuse_unused("A DataFrame", sheet=sheet, encoding=encoding, separator=separator)
        return _from_frame(source)
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"The table must be a path or a DataFrame, not {type(source).__name__}.")
    name = os.fspath(source)
    content = _content(name)
    if content.startswith(_OLD_EXCEL):
        raise TableError(
            f"{name} is an old (.xls) or password-protected workbook. Save it as xlsx or CSV."
        )
    if content.startswith(_ZIP):
        _refuse_unused(f"{name} is a workbook, which", encoding=encoding, separator=separator)
        return _from_workbook(content, name, sheet)
    _refuse_unused(f"{name} is text, which", sheet=sheet)
    return split_text(content, name, encoding, separator)


def _refuse_unused(subject: str, **given: str | None) -> None:
    for keyword, value in given.items():
        if value is not None:
            raise TableError(f"{subject} has no {keyword}. Leave out {option(keyword, value)}.")


def _content(name: str) -> bytes:
    path = Path(name).expanduser()
    try:
        _check_size(path.stat().st_size, name)
        content = bytearray()
        with path.open("rb") as file:
            # A pipe does not tell its size, and one read would reserve all that it may return.
            while len(content) <= MOST_BYTES and (piece := file.read(1 << 16)):
                content += piece
    except FileNotFoundError:
        raise MissingTable(f"There is no file {name}. Check the path.") from None
    except OSError as error:
        raise TableError(f"{name} cannot be read: {error.strerror}.") from None
    _check_size(len(content), name)
    return bytes(content)


def _check_size(size: int, name: str) -> None:
    if size > MOST_BYTES:
        raise TableError(
            f"{name} is over the limit of {MOST_BYTES // 10**6} MB. "
            "Save only the rows and columns that you need."
        )


def _cell(value: Any) -> Cell:
    if isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, numbers.Integral) and abs(int(value)) > 2**53:
        return str(value)
    if isinstance(value, numbers.Real):
        return float(value)
    return "" if value is None else trimmed(str(value))


def _from_frame(frame: Any) -> Grid:
    """Rows count from 1, after the names in row 0."""
    index = frame.index
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    names = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame.columns]
    values = frame.astype(object).where(frame.notna(), None).to_numpy()
    rows = [Row(0, [trimmed(name) for name in names])]
    rows += [Row(number, [_cell(v) for v in row]) for number, row in enumerate(values, 1)]
    return Grid("The DataFrame", filled_rows(rows, "The DataFrame"), "row", index=index)


def _from_workbook(content: bytes, name: str, sheet: str | None) -> Grid:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _refuse_other_formats(archive, name)
            _check_size(sum(part.file_size for part in archive.infolist()), f"{name}, unpacked,")
        sheets = _read_sheets(content, name, sheet)
    except (TableError, ImportError):
        raise
    except Exception as error:  # A damaged archive fails in many ways, deep inside openpyxl.
        raise TableError(
            f"{name} is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from error
    # A sheet of notes is no rival to a sheet of data.
    tables = [
        title
        for title, rows in sheets.items()
        if any(sum(is_value(c) or str(c).startswith("=") for c in r.cells) > 1 for r in rows)
    ] or [title for title, rows in sheets.items() if rows]
    if len(tables) > 1:
        raise TableError(
            f"{name} has {len(tables)} sheets that could be the table: {quoted(*tables)}. "
            f"Choose one, as in {option('sheet', tables[0])}."
        )
    if not tables:
        return Grid(name, [], "row")
    return Grid(f"{name}, sheet {tables[0]!r}", sheets[tables[0]], "row")


def _refuse_other_formats(archive: zipfile.ZipFile, name: str) -> None:
    for part, what in _OTHER_FORMATS.items():
        if part in archive.namelist():
            raise TableError(f"{name} is {what}, which cannot be read. Save it as xlsx or CSV.")


def _read_sheets(content: bytes, name: str, sheet: str | None) -> dict[str, list[Row]]:
    openpyxl = require("openpyxl", "excel", "Reading an xlsx workbook")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles and extensions.
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=cached)
            for cached in (True, False)
        )
        titles = [worksheet.title for worksheet in values.worksheets]
        chosen = [t for t in titles if sheet is None or t.casefold() == str(sheet).casefold()]
        if not chosen:
            raise TableError(f"{name} has no sheet {sheet!r}. Its sheets are {quoted(*titles)}.")
        return {t: filled_rows(_sheet_rows(values[t], formulas[t]), name) for t in chosen}


def _sheet_rows(values: Any, formulas: Any) -> Iterator[Row]:
    for worksheet in (values, formulas):
        worksheet.reset_dimensions()  # Some programs declare too few rows.
    for number, pair in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        yield Row(number, [_sheet_cell(*cells) for cells in zip(*pair, strict=True)])


def _sheet_cell(cached: Any, written: Any) -> Cell:
    if cached.value is None and written.data_type == "f" and cached.data_type == "n":
        return written.value if isinstance(written.value, str) else "=(a formula)"
    cell = _cell(cached.value)
    # A percent sign in quotes or after a backslash is only a label, and scales nothing.
    if isinstance(cell, float) and "%" in (style := cached.number_format or ""):
        is_label = "\\%" in style or "%" in "".join(style.split('"')[1::2])
        return Percent(cell if is_label else f"{100 * cell:.15g}")
    return cell
