"""Sections as text, in which users' names are safe for a terminal."""

import unicodedata
from collections.abc import Sequence

from permsdask.support.sections import Section


def printable(text: str) -> str:
    """Control characters must not reach the terminal as commands, nor XML what it forbids."""
    return "".join(
        repr(letter)[1:-1]
        if unicodedata.category(letter) in ("Cc", "Cs") or letter in "\ufffe\uffff"
        else letter
        for letter in text
    )


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def as_text(sections: Sequence[Section]) -> str:
    """A section with a title is indented beneath it."""
    blocks = []
    for title, head, rows, _ in sections:
        lines = aligned([head, *rows] if head else rows)
        blocks.append("\n  ".join([printable(title), *lines]) if title else "\n".join(lines))
    return "\n\n".join(blocks)
