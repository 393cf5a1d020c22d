"""A fit as HTML: a page that needs nothing else, and the same for a notebook."""

import base64
import io
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any

from permsdask._version import __version__
from permsdask.lab.fit import panels, sections
from permsdask.lab.fit.assay_fit import AssayFit
from permsdask.lab.fit.figures import FigureTable
from permsdask.support.extras import require
from permsdask.support.sections import Section
from permsdask.views import html

_MOST_ROWS = 5000
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# The number format keeps a name such as =1+1 as text when a table is pasted into Excel.
_STYLE = r"""
.permsdask-fit table { border-collapse: collapse; margin: 0; font-variant-numeric: tabular-nums }
.permsdask-fit th, .permsdask-fit td { padding: .2em 1.1em .2em 0; text-align: left;
  vertical-align: top; overflow-wrap: break-word }
.permsdask-fit thead th { border-bottom: 1px solid #888 }
.permsdask-fit tbody th { font-weight: normal; mso-number-format: "\@" }
.permsdask-fit h2 { font-size: 1.1em; margin: 1.5em 0 .4em }
.permsdask-fit img { max-width: 100%; margin-top: 1.5em }
.permsdask-fit pre { white-space: pre-wrap; overflow-wrap: anywhere }
.permsdask-fit summary { cursor: pointer; margin-top: 1em }
"""
_PAGE_STYLE = (
    "body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff; "
    "max-width: 64em; margin: 2em auto; padding: 0 1em } h1 { font-size: 1.5em }"
)
_METHOD = (
    "Figures are posterior medians with {ends}, averaged over the candidate curves by their "
    "marginal likelihoods. EDp is the level at which {meaning}. In the plot, lines are mean curves "
    "with pointwise bands, dotted beyond the tested levels. Marks are observed proportions, and "
    "the bars beneath are the doses."
)
_RELATIVE = "a curve has gone p% of the way from its background to its ceiling"


def page(
    table: FigureTable,
    *,
    source: str | None = None,
    command: str | None = None,
    warnings: Sequence[str] | None = None,
) -> str:
    """The keywords are for the command, which knows the file and every warning that it showed."""
    title = escape(f"Dose-response fit of {source}" if source else "Dose-response fit")
    if command is None:
        keywords = ", ".join(f"{name}={value!r}" for name, value in table.asked._asdict().items())
        command = f"result = {table.first_fit.call}\nresult.report(path, {keywords})"
    if warnings is None:
        warnings = _all_warnings(table)
    content = _content(table, warnings, command, is_open=table.is_alone)
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{title}</title>'
        f"<style>{_PAGE_STYLE}</style></head>\n"
        f"<body><h1>{title}</h1>\n{content}</body></html>\n"
    )


def body(table: FigureTable) -> str:
    return _content(table, _all_warnings(table), table.first_fit.call, is_open=False)


def write(path: Any, text: str) -> None:
    Path(path).expanduser().write_text(text, "utf-8", errors="xmlcharrefreplace")


def _all_warnings(table: FigureTable) -> list[str]:
    """The reader's come first. One of those may concern several assays, and is told once."""
    of_reader = dict.fromkeys(doubt for fit in table.fits.values() for doubt in fit.data.doubts)
    return [*of_reader, *table.warnings]


def _content(table: FigureTable, warnings: Sequence[str], command: str, is_open: bool) -> str:
    asked = table.asked
    method = _METHOD.format(
        ends="one-sided bounds on doses" if asked.one_sided else "equal-tailed credible intervals",
        meaning="the rate of success is p%" if asked.absolute else _RELATIVE,
    )
    parts = [
        html.alerts(warnings),
        _tables(sections.doses(table)),
        _picture(table),
        f"<p>{method}</p>",
        _tables(sections.details(table)),
    ]
    opening = "<details open>" if is_open else "<details>"
    for name, fit in table.fits.items():
        read = _as_read(fit)
        if name is None:
            title = read.title
            inner = html.table(read)
        else:
            title = f"{name}: candidates, priors and data"
            inner = _tables([*sections.methods(table, name), read])
        parts.append(f"{opening}<summary>{escape(title)}</summary>{inner}</details>")
    parts.append(f"<h2>To repeat it, with permsdask {__version__}</h2><pre>{escape(command)}</pre>")
    return f'<div class="permsdask-fit"><style>{_STYLE}</style>\n' + "\n".join(parts) + "\n</div>"


def _tables(shown: list[Section]) -> str:
    """A section without a title is a remark on the one before."""
    return "\n".join(
        f"<h2>{escape(each.title)}</h2>{html.table(each)}"
        if each.title
        else f"<p>{escape(each.rows[0][0])}</p>"
        for each in shown
    )


def _as_read(fit: AssayFit) -> Section:
    data = fit.data
    assay = fit.assay
    groups = [None] * len(data.trials) if data.strata is None else data.strata.tolist()
    rows = list(zip(groups, assay.levels, data.successes, data.trials, strict=True))
    title = f"The table as read: {data.n:,} trials"
    if not data.is_grouped or len(rows) > _MOST_ROWS:
        counts = (assay.pooled(some).astype(int) for some in (data.successes, data.trials))
        groups = [assay.groups[group] for group in assay.group_of_cell]
        rows = list(zip(groups, assay.cell_levels, *counts, strict=True))
        title += ", pooled by level"
    title += "".join(f"; {role} = {name}" for role, name in (data.columns or {}).items())
    cells = [(str(group), f"{level:.12g}", str(s), str(n)) for group, level, s, n in rows]
    head = "group", "level", "successes", "trials"
    if data.strata is None:
        return Section(title=title, head=head[1:], rows=[row[1:] for row in cells])
    return Section(title=title, head=head, rows=cells)


def _picture(table: FigureTable) -> str:
    """An image, not inline SVG, so that nothing in it can be markup."""
    try:
        figure = require("matplotlib.figure", "plot", "The plot").Figure(layout="constrained")
    except ImportError as lack:
        return f"<p>{escape(str(lack))}</p>"
    panels.fill(figure, table)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=200 if len(figure.axes) < 4 else 120)
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    about = "Observed proportions and fitted curves against the level"
    return f'<img src="{source}" width="{100 * figure.get_figwidth():.0f}" alt="{about}">'
