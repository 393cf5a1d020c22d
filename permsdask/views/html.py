"""Sections as HTML. All text is escaped."""

from collections.abc import Iterable
from html import escape

from permsdask.support.sections import Section

_ALERT = '<p class="warning" style="border-left:3px solid #d55e00;padding-left:.6em">'


def table(section: Section) -> str:
    head = "".join(f'<th scope="col">{escape(name)}</th>' for name in section.head)
    if head:
        head = f"<thead><tr>{head}</tr></thead>"
    rows = (
        f'<tr><th scope="row">{escape(first)}</th>'
        + "".join(f"<td>{escape(cell)}</td>" for cell in rest)
        + "</tr>"
        for first, *rest in filter(None, section.rows)
    )
    return f"<table>{head}<tbody>{''.join(rows)}</tbody></table>"


def alerts(warnings: Iterable[str]) -> str:
    return "".join(f"{_ALERT}<strong>Warning. </strong>{escape(text)}</p>" for text in warnings)


def card(section: Section) -> str:
    """A compact view, for a notebook."""
    title = f"<strong>{escape(section.title)}</strong>"
    return f"<div>{title}{table(section)}{alerts(section.warnings)}</div>"
