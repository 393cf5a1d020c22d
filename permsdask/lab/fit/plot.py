"""The picture of a fit: its panels, with their legends and titles."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from permsdask.lab.fit.dose_result import DoseResult
from permsdask.lab.fit.drawing import COLOURS, Drawing
from permsdask.lab.fit.fit_figures import Asked
from permsdask.lab.fit.result import Fit
from permsdask.support.extras import require
from permsdask.views.style import LITERAL, ORANGE
from permsdask.views.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Panels share an axis while each one's levels cover this much of it.
_SHARED_RANGE = 0.6


class _Panel(NamedTuple):
    title: str
    drawing: Drawing
    groups: list[int]
    on_axis: list[int]
    """The groups whose levels its axis spans."""


def fit(
    result: DoseResult,
    ax: Axes | None = None,
    *,
    interval: float = 0.9,
    groups: Any = None,
    p: Any = 0.5,
    absolute: bool = False,
    one_sided: bool = False,
) -> Axes:
    """Each group's proportions, mean curve and band, with the doses `p` and their ends beneath.

    `groups` is a list of those to draw. More than six get a panel each, unless `ax` is given, and
    so do the assays of `Fits`. The first panel is then returned.
    """
    if not isinstance(result, DoseResult):
        raise TypeError(f"result must come from fit, not be {type(result).__name__}.")
    asked, chosen = Asked.of(result, p, interval, None, absolute, one_sided), None
    if ax is not None or groups is not None:
        if not isinstance(result, Fit):
            raise TypeError("ax and groups are for one assay. Choose it first, as result[name].")
        names = groups if isinstance(groups, list | tuple | np.ndarray) else [groups]
        chosen = [result.assay.group_number(name) for name in names if groups is not None]
        chosen = chosen or list(range(len(result.groups)))
        if ax is not None:
            return _with_legend(_Panel("", Drawing(result, asked), chosen, chosen), ax)
    figure = require("matplotlib.pyplot", "plot", "Plotting").figure(layout="constrained")
    return fill(figure, result, asked, chosen)


def fill(figure: Figure, result: DoseResult, asked: Asked, chosen: list[int] | None = None) -> Axes:
    """Clear the figure, and size it for its panels."""
    figure.clear()
    panels = [
        panel
        for name, one in result.assays().items()
        if not isinstance(one, str)
        for panel in _panels(name, Drawing(one, asked), chosen or list(range(len(one.groups))))
    ]
    lines = max(len(panel.groups) for panel in panels) * len(asked.p)
    is_small = len(panels) > len(COLOURS)
    columns = min(math.ceil(math.sqrt(len(panels))), 6) if is_small else 1 + (len(panels) > 3)
    rows = math.ceil(len(panels) / columns)
    if not is_small:
        figure.set_size_inches(6.5 * columns, rows * ((4.2 if rows == 1 else 2.9) + 0.12 * lines))
        for place, panel in enumerate(panels):
            _with_legend(panel, figure.add_subplot(rows, columns, place + 1))
        return figure.axes[0]
    width = 2.3 if all(len(panel.groups) == 1 for panel in panels) else 2.9
    figure.set_size_inches(0.5 + width * columns, 0.9 + (1.75 + 0.14 * lines) * rows)
    for place, panel in enumerate(panels):
        ax = figure.add_subplot(rows, columns, place + 1)
        _in_small(panel, ax)
        ax.tick_params(labelsize=8, labelleft=place % columns == 0)
    first, drawings = panels[0].drawing, [panel.drawing for panel in panels]
    key = [first.key]
    if any(dose.is_extrapolated for d in drawings for own in d.doses for dose in own):
        key.append("* marks an extrapolation.")
    key += dict.fromkeys(drawing.remark(range(len(drawing.doses))) for drawing in drawings)
    key.append(first.caution if isinstance(result, Fit) else "")
    figure.suptitle(" ".join(filter(None, key)), size="medium", wrap=True, **LITERAL)
    figure.supxlabel(first.x_label, size="medium", **LITERAL)
    figure.supylabel(first.y_label, size="medium", **LITERAL)
    return figure.axes[0]


def _panels(name: Any, drawing: Drawing, chosen: list[int]) -> list[_Panel]:
    assay, title = drawing.result.assay, "" if name is None else printable(str(name))
    if len(chosen) <= len(COLOURS):
        return [_Panel(title, drawing, chosen, chosen)]
    tested = [assay.positions(doses) for g in chosen if len(doses := assay.doses_of(g))]
    are_alike = min(map(np.ptp, tested)) >= _SHARED_RANGE * np.ptp(np.concatenate(tested))
    return [_Panel(title, drawing, [group], chosen if are_alike else [group]) for group in chosen]


def _with_legend(panel: _Panel, ax: Axes) -> Axes:
    drawing, texts = panel.drawing, []
    handles = drawing.draw(ax, panel.groups, panel.on_axis, is_small=False)
    ax.set_xlabel(drawing.x_label, **LITERAL)
    ax.set_ylabel(drawing.y_label, **LITERAL)
    for group in panel.groups:
        label = drawing.result.groups[group]
        name = "" if label is None else printable(f"{label}: ")
        texts.append(textwrap.fill(name + "; ".join(drawing.lines(group, True)), 85))
    heading = [drawing.caution, drawing.key, drawing.remark(panel.groups)]
    legend = _legend(
        ax, handles, texts, [textwrap.fill(text, 85) for text in heading if text], size=9
    )
    if drawing.caution:
        legend.get_title().set_color(ORANGE)
    if panel.title:
        place = {"xycoords": legend, "xytext": (3, 1), "textcoords": "offset points"}
        ax.annotate(panel.title, (0, 1), weight="bold", annotation_clip=False, **place | LITERAL)
    return ax


def _in_small(panel: _Panel, ax: Axes) -> None:
    drawing, labels = panel.drawing, [panel.drawing.result.groups[g] for g in panel.groups]
    handles = drawing.draw(ax, panel.groups, panel.on_axis, is_small=True)
    names = ["" if label is None else _short(printable(str(label)), 30) for label in labels]
    heading = [_short(panel.title, 30)] if panel.title else []
    if panel.title and drawing.caution:
        heading.append(textwrap.fill(drawing.caution, 38))
    if len(names) == 1:
        lines = [*heading, *filter(None, names), *drawing.lines(panel.groups[0], False)]
        ax.set_title("\n".join(lines), size=8, loc="left", **LITERAL)
    else:
        pairs = zip(names, panel.groups, strict=True)
        texts = [f"{name}: " + "\n".join(drawing.lines(group, False)) for name, group in pairs]
        _legend(ax, handles, texts, heading, size=7.5)


def _legend(ax: Axes, handles: list[Any], texts: list[str], title: list[str], size: float) -> Any:
    # Above the axes it hides nothing. Names are set afterwards, as a leading "_" would drop one.
    legend = ax.legend(
        handles,
        ["-"] * len(texts),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        frameon=False,
        fontsize=size,
        borderaxespad=0.2,
        labelspacing=0.35,
        alignment="left",
    )
    for entry, text in zip(legend.get_texts(), texts, strict=True):
        entry.set(text=text, **LITERAL)
    if title:
        legend.set_title("\n".join(title))
        legend.get_title().set(size=size, **LITERAL)
    return legend


def _short(name: str, most: int) -> str:
    return name if len(name) <= most else f"{name[: most // 2 - 1]}…{name[-most // 2 :]}"
