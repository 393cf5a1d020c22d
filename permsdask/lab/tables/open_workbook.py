"""From an xlsx workbook to a grid of cells, as the spreadsheet shows them."""

import fnmatch
import io
import itertools
import re
import warnings
import zipfile
from typing import Any
from xml.etree.ElementTree import iterparse

from permsdask.lab.tables.cells import Formula, is_value
from permsdask.lab.tables.grid import (
    Cell,
    Grid,
    Percent,
    Row,
    TableError,
    as_cell,
    check_bytes,
    filled_rows,
    offer,
    quoted,
)
from permsdask.support.extras import require

_OTHER_FORMATS = {
    "content.xml": "in the OpenDocument format (.ods)",
    "xl/workbook.bin": "a binary workbook (.xlsb)",
    "Index/Document.iwa": "a Numbers document",
    "word/document.xml": "a Word document",
}
_STRICT = b"purl.oclc.org/ooxml/spreadsheetml"
# Writers that calculate nothing store 0 for each formula, and ask for this. openpyxl reports it
# as set wherever it is absent, so it is looked up here.
_UNCALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
# In a number format: text, an escaped sign, and a sign that only gives a width (_) or a fill (*).
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|[_*].|\[[^\]]*\]')


def open_workbook(content: bytes, name: str, sheet: str | None) -> Grid:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            for part in _OTHER_FORMATS.keys() & set(archive.namelist()):
                what = _OTHER_FORMATS[part]
                raise TableError(f"{name} is {what}, which cannot be read. Save it as xlsx or CSV.")
            check_bytes(sum(part.file_size for part in archive.infolist()), f"{name}, unpacked,")
            outline = b"".join(map(archive.read, fnmatch.filter(archive.namelist(), "*book.xml")))
        if _STRICT in outline:
            raise TableError(f"{name} is in Strict Open XML. Save it as an ordinary xlsx, or CSV.")
        sheets = _read_sheets(content, name, sheet, bool(_UNCALCULATED.search(outline)))
    except (TableError, ImportError):
        raise
    except Exception as error:  # A damaged archive fails in many ways, deep inside openpyxl.
        raise TableError(
            f"{name} is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from error
    # A sheet of notes is no rival to a sheet of data.
    tables = [
        title
        for title, grid in sheets.items()
        if any(sum(is_value(c) or str(c).startswith("=") for c in r.cells) > 1 for r in grid.rows)
    ] or [title for title, grid in sheets.items() if grid.rows]
    if len(tables) > 1:
        raise TableError(
            f"{name} has {len(tables)} sheets that could be the table: {quoted(*tables)}.",
            *(offer("Choose one, as in", sheet=title) for title in tables[:4]),
        )
    return sheets[tables[0]] if tables else Grid(name, [], "row")


def _read_sheets(content: bytes, name: str, sheet: str | None, is_stale: bool) -> dict[str, Grid]:
    openpyxl = require("openpyxl", "excel", "Reading an xlsx workbook")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles and extensions.
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=cached)
            for cached in (True, False)
        )
        titles = [worksheet.title for worksheet in values.worksheets]
        chosen = [t for t in titles if sheet is None or t.casefold() == str(sheet).casefold()]
        # Only a macro can show a very hidden sheet, so it is no rival to what the user sees.
        chosen = [t for t in chosen if values[t].sheet_state != "veryHidden"] or chosen
        if not chosen:
            raise TableError(f"{name} has no sheet {sheet!r}. Its sheets are {quoted(*titles)}.")
        return {t: _sheet(values[t], formulas[t], f"{name}, sheet {t!r}", is_stale) for t in chosen}


def _sheet(values: Any, formulas: Any, name: str, is_stale: bool) -> Grid:
    for worksheet in (values, formulas):
        worksheet.reset_dimensions()  # Some programs declare too few rows.
    zeros: dict[tuple[int, int], Formula] = {}
    calculated = set()

    def read(line: int, cached: Any, written: Any) -> Row:
        for column, (value, cell) in enumerate(zip(cached, written, strict=True)):
            if is_stale and cell.data_type == "f" and value.value == 0:
                zeros[line, column] = _formula(cell)
            elif cell.data_type == "f" and value.value is not None:
                calculated.add(column)
        return Row(line, list(map(_cell, cached, written)))

    rows = filled_rows(map(read, itertools.count(1), values.rows, formulas.rows), name)
    by_line = {row.line: row for row in rows}
    for (line, column), formula in zeros.items():
        if column not in calculated:  # Among real results, a 0 is one too.
            by_line[line].cells[column] = formula
    hidden, merged = _hidden_and_merged(values)
    return Grid(name, rows, "row", hidden=hidden, copies=_fill(rows, merged))


def _hidden_and_merged(worksheet: Any) -> tuple[set[int], list[tuple[int, int, int, int]]]:
    """Read from the sheet's XML. Read-only, openpyxl skips both; else it may need gigabytes."""
    from openpyxl.utils import range_boundaries

    if not hasattr(worksheet, "_get_source"):
        raise ImportError(
            "With this version of openpyxl, hidden rows and merged cells cannot be found. "
            "Install openpyxl 3.1.5, or save the table as CSV."
        )
    hidden = set()
    merged = []
    line = 0
    with worksheet._get_source() as xml:  # noqa: SLF001
        for _, element in iterparse(xml):
            if element.tag.endswith("}row"):
                line = int(float(element.get("r", line + 1)))
                if element.get("hidden") in ("1", "true"):
                    hidden.add(line)
            elif element.tag.endswith("}mergeCell"):
                merged.append(range_boundaries(element.get("ref")))
            element.clear()
    return hidden, merged


def _fill(rows: list[Row], merged: list[tuple[int, int, int, int]]) -> set[tuple[int, int]]:
    """Rows and columns with nothing of their own stay empty, and a title stays one cell."""
    used = {column for row in rows for column, cell in enumerate(row.cells) if cell != ""}
    by_line, copies = {row.line: row for row in rows}, set()
    for left, top, right, bottom in merged:
        if not (first := by_line.get(top)) or first.cells.count("") == len(first.cells) - 1:
            continue
        for row in filter(None, map(by_line.get, range(top, min(bottom, rows[-1].line) + 1))):
            for column in (column for column in used if left - 1 <= column < right):
                row.cells.extend([""] * (column + 1 - len(row.cells)))
                row.cells[column] = first.at(left - 1)
                if row is not first:
                    copies.add((row.line, column))
    return copies


def _formula(written: Any) -> Formula:
    return Formula(written.value if isinstance(written.value, str) else "=(a formula)")


def _cell(cached: Any, written: Any) -> Cell:
    from openpyxl.utils.escape import unescape

    if cached.value is None and written.data_type == "f" and cached.data_type == "n":
        return _formula(written)
    # Excel writes a carriage return as _x000D_, which openpyxl leaves in the text.
    cell = as_cell(unescape(cached.value) if cached.data_type == "s" else cached.value)
    if isinstance(cell, str) or "%" not in (style := cached.number_format or ""):
        return cell
    # A percent sign in quotes or after a backslash is only a label, and scales nothing.
    marked = _LITERAL.sub(lambda found: "\0" * ("%" in (found[1] or found[2] or "")), style)
    sections = marked.split(";")  # For positive numbers, negative ones, zero and text.
    section = sections[1] if cell < 0 and len(sections) > 1 else sections[0]
    if "%" in section:
        return Percent(f"{100 * cell:.15g}")
    return Percent(cell) if "\0" in section else cell
