"""A fit as HTML: a page that needs nothing else, and the same for a notebook."""

import base64
import io
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any

from permsdask._version import __version__
from permsdask.results import fit_sections
from permsdask.results.fit import Fit
from permsdask.support.extras import require
from permsdask.support.sections import Section
from permsdask.views import html
from permsdask.views.plot_fit import fill

_MOST_ROWS = 5000
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# The number format keeps a name such as =1+1 as text when a table is pasted into Excel.
_STYLE = r"""
.permsdask-fit table { border-collapse: collapse; margin: 0; font-variant-numeric: tabular-nums }
.permsdask-fit th, .permsdask-fit td { padding: .2em 1.4em .2em 0; text-align: left;
  vertical-align: top; overflow-wrap: anywhere }
.permsdask-fit thead th { border-bottom: 1px solid #888 }
.permsdask-fit tbody th { font-weight: normal; mso-number-format: "\@" }
.permsdask-fit h2 { font-size: 1.1em; margin: 1.5em 0 .4em }
.permsdask-fit img { max-width: 100%; margin-top: 1.5em }
.permsdask-fit pre { white-space: pre-wrap; overflow-wrap: anywhere }
.permsdask-fit summary { cursor: pointer; margin-top: 1em }
"""
_PAGE_STYLE = (
    "body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff; "
    "max-width: 52em; margin: 2em auto; padding: 0 1em } h1 { font-size: 1.5em }"
)
_METHOD = (
    "Figures are posterior medians with equal-tailed credible intervals, averaged over the "
    "candidate curves by their marginal likelihoods. EDp is the level at which a curve has gone p% "
    "of the way from its background to its ceiling. In the plot, lines are mean curves with "
    "pointwise bands, marks are observed proportions, and the bars beneath are ED50s."
)


def page(
    result: Fit,
    p: Any = 0.5,
    interval: float = 0.9,
    reference: Any = None,
    *,
    source: str | None = None,
    command: str | None = None,
    warnings: Sequence[str] | None = None,
) -> str:
    """The keywords are for the command, which knows the file and the warnings about it."""
    title = escape("Dose-response fit" + f" of {source}" * (source is not None))
    asked = f"result.report(path, p={p!r}, interval={interval!r}, reference={reference!r})"
    command = command or f"result = {result.call}\n{asked}"
    content = _content(result, p, interval, reference, warnings, command, is_open=True)
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{title}</title>'
        f"<style>{_PAGE_STYLE}</style></head>\n"
        f"<body><h1>{title}</h1>\n{content}</body></html>\n"
    )


def body(result: Fit) -> str:
    return _content(result, 0.5, 0.9, None, None, result.call, is_open=False)


def write(path: Any, text: str) -> None:
    Path(path).expanduser().write_text(text, "utf-8", errors="xmlcharrefreplace")


def _content(
    result: Fit,
    p: Any,
    interval: float,
    reference: Any,
    warnings: Sequence[str] | None,
    command: str,
    is_open: bool,
) -> str:
    def tables(sections: list[Section]) -> list[str]:
        return [f"<h2>{escape(section.title)}</h2>{html.table(section)}" for section in sections]

    read = _as_read(result)
    parts = [
        html.alerts(result.warnings if warnings is None else warnings),
        *tables(fit_sections.doses(result, p, interval, reference)),
        _picture(result, interval),
        f"<p>{_METHOD}</p>",
        *tables(fit_sections.details(result, interval)),
        f"<details{' open' * is_open}><summary>{escape(read.title)}</summary>",
        f"{html.table(read)}</details>",
        f"<h2>To repeat it, with permsdask {__version__}</h2><pre>{escape(command)}</pre>",
    ]
    return f'<div class="permsdask-fit"><style>{_STYLE}</style>\n' + "\n".join(parts) + "\n</div>"


def _as_read(result: Fit) -> Section:
    data, assay, columns = result.data, result.assay, result.data.columns or {}
    groups = [None] * len(data.trials) if data.strata is None else data.strata.tolist()
    rows = list(zip(groups, assay.levels, data.successes, data.trials, strict=True))
    title = f"The table as read: {data.n:,} trials"
    if not data.is_grouped or len(rows) > _MOST_ROWS:
        counts = (assay.pooled(some).astype(int) for some in (data.successes, data.trials))
        groups = [assay.groups[group] for group in assay.group_of_cell]
        rows = list(zip(groups, assay.cell_levels, *counts, strict=True))
        title += ", pooled by level"
    title += "".join(f"; {role} = {name}" for role, name in columns.items())
    cells = [(str(group), f"{level:.12g}", str(s), str(n)) for group, level, s, n in rows]
    skip = int(data.strata is None)
    return Section(
        title, ("group", "level", "successes", "trials")[skip:], [c[skip:] for c in cells]
    )


def _picture(result: Fit, interval: float) -> str:
    """An image, not inline SVG, so that nothing in it can be markup."""
    try:
        figure = require("matplotlib.figure", "plot", "The plot").Figure(layout="constrained")
    except ImportError as lack:
        return f"<p>{escape(str(lack))}</p>"
    fill(figure, result, interval)
    figure.savefig(image := io.BytesIO(), format="png", dpi=200 if len(figure.axes) == 1 else 120)
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    about = "Observed proportions and fitted curves against the level"
    return f'<img src="{source}" width="{100 * figure.get_figwidth():.0f}" alt="{about}">'
