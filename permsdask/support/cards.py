"""What a notebook shows of a result."""

import html
from collections.abc import Iterable, Mapping


def html_card(title: str, fields: Mapping[str, str], notes: Iterable[str] = ()) -> str:
    """A compact notebook view. All text is escaped."""
    heads = "".join(f"<th>{html.escape(name)}</th>" for name in fields)
    cells = "".join(f"<td>{html.escape(value)}</td>" for value in fields.values())
    alerts = "".join(
        f'<p style="border-left:3px solid #d55e00;padding-left:.6em">{html.escape(note)}</p>'
        for note in notes
    )
    return (
        f"<div><strong>{html.escape(title)}</strong><table><thead><tr>{heads}</tr></thead>"
        f"<tbody><tr>{cells}</tr></tbody></table>{alerts}</div>"
    )
