"""From a path or a DataFrame to a grid of cells."""

import functools
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from permsdask.lab.tables import grid
from permsdask.lab.tables.grid import (
    Grid,
    Row,
    TableError,
    as_cell,
    check_bytes,
    filled_rows,
    trimmed,
)
from permsdask.lab.tables.open_workbook import open_workbook
from permsdask.lab.tables.split_text import split_text
from permsdask.support.remedies import option

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class MissingTable(FileNotFoundError, TableError):
    """Bad input, and also what a caller who handles missing files expects."""


def opened(source: Any, encoding: str | None, separator: str | None) -> Callable[[Any], Grid]:
    """Gives the grid of a sheet. The source is read once, however many remedies are tried."""
    # Importing pandas takes longer than reading most tables, and a frame's owner has done it.
    is_frame = isinstance(source, getattr(sys.modules.get("pandas"), "DataFrame", ()))
    if not is_frame and not isinstance(source, str | os.PathLike):
        raise TypeError(f"The table must be a path or a DataFrame, not {type(source).__name__}.")
    name, content = ("", b"") if is_frame else (os.fspath(source), _content(os.fspath(source)))
    if content.startswith(_OLD_EXCEL):
        raise TableError(
            f"{name} is an old (.xls) or password-protected workbook. Save it as xlsx or CSV."
        )

    @functools.cache
    def grid_of(sheet: str | None) -> Grid:
        if is_frame:
            _refuse_unused("A DataFrame", sheet=sheet, encoding=encoding, separator=separator)
            return _from_frame(source)
        if content.startswith(_ZIP):
            _refuse_unused(f"{name} is a workbook, which", encoding=encoding, separator=separator)
            return open_workbook(content, name, sheet)
        _refuse_unused(f"{name} is text, which", sheet=sheet)
        return split_text(content, name, encoding, separator)

    return grid_of


def _refuse_unused(subject: str, **given: str | None) -> None:
    for keyword, value in given.items():
        if value is not None:
            raise TableError(f"{subject} has no {keyword}. Leave out {option(keyword, value)}.")


def _content(name: str) -> bytes:
    path = Path(name).expanduser()
    try:
        check_bytes(path.stat().st_size, name)
        content = bytearray()
        with path.open("rb") as file:
            # A pipe does not tell its size, and one read would reserve all that it may return.
            while len(content) <= grid.MOST_BYTES and (piece := file.read(1 << 16)):
                content += piece
    except FileNotFoundError:
        raise MissingTable(f"There is no file {name}. Check the path.") from None
    except OSError as error:
        raise TableError(f"{name} cannot be read: {error.strerror}.") from None
    check_bytes(len(content), name)
    return bytes(content)


def _from_frame(frame: Any) -> Grid:
    """Rows count from 1, after the names in row 0."""
    index = frame.index
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    names = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame.columns]
    values = frame.astype(object).where(frame.notna(), None).to_numpy()
    rows = [Row(0, [trimmed(name) for name in names])]
    rows += [Row(number, [as_cell(v) for v in row]) for number, row in enumerate(values, 1)]
    return Grid("The DataFrame", filled_rows(rows, "The DataFrame"), "row", index=index)
