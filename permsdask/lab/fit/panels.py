"""The picture of a fit: its panels, with their legends and titles."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from permsdask.lab.fit.drawing import COLOURS, Drawing
from permsdask.lab.fit.figures import DOSE, FigureTable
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


def on_axes(ax: Axes, table: FigureTable, chosen: list[int]) -> Axes:
    """The `chosen` groups of a lone assay, all in one panel."""
    panel = _Panel(title="", drawing=Drawing(table, None), groups=chosen, on_axis=chosen)
    _with_legend(panel, ax)
    return ax


def fill(figure: Figure, table: FigureTable, chosen: list[int] | None = None) -> Axes:
    """Clear the figure, and size it for its panels. The first is returned."""
    figure.clear()
    panels = []
    for name, fit in table.fits.items():
        panels += _panels(name, Drawing(table, name), chosen or list(range(len(fit.groups))))
    lines = max(len(panel.groups) for panel in panels) * len(table.asked.p)
    if len(panels) <= len(COLOURS):
        _fill_with_large(figure, panels, lines)
    else:
        _fill_with_small(figure, panels, lines)
        figure.suptitle(_shared_key(table, panels), size="medium", wrap=True, **LITERAL)
        figure.supxlabel(panels[0].drawing.x_label, size="medium", **LITERAL)
        figure.supylabel(panels[0].drawing.y_label, size="medium", **LITERAL)
    return figure.axes[0]


def _fill_with_large(figure: Figure, panels: list[_Panel], lines: int) -> None:
    """Each has room for so many `lines` of doses above it."""
    columns = 2 if len(panels) > 3 else 1
    rows = math.ceil(len(panels) / columns)
    height = 4.2 if rows == 1 else 2.9
    figure.set_size_inches(6.5 * columns, rows * (height + 0.12 * lines))
    for place, panel in enumerate(panels):
        _with_legend(panel, figure.add_subplot(rows, columns, place + 1))


def _fill_with_small(figure: Figure, panels: list[_Panel], lines: int) -> None:
    columns = min(math.ceil(math.sqrt(len(panels))), 6)
    rows = math.ceil(len(panels) / columns)
    width = 2.3 if all(len(panel.groups) == 1 for panel in panels) else 2.9
    figure.set_size_inches(0.5 + width * columns, 0.9 + (1.75 + 0.14 * lines) * rows)
    for place, panel in enumerate(panels):
        ax = figure.add_subplot(rows, columns, place + 1)
        _in_small(panel, ax)
        ax.tick_params(labelsize=8, labelleft=place % columns == 0)


def _shared_key(table: FigureTable, panels: list[_Panel]) -> str:
    """What small panels have no room to say."""
    drawings = [panel.drawing for panel in panels]
    key = [drawings[0].key]
    if any(dose.is_extrapolated for dose in table.of(DOSE)):
        key.append("* marks an extrapolation.")
    key += dict.fromkeys(drawing.remark(range(len(drawing.doses))) for drawing in drawings)
    if table.is_alone:
        key.append(drawings[0].caution)
    return " ".join(filter(None, key))


def _panels(name: Any, drawing: Drawing, chosen: list[int]) -> list[_Panel]:
    """One for the assay or, if there are too few colours for that, one for each group."""
    assay = drawing.fit.assay
    title = "" if name is None else printable(str(name))
    if len(chosen) <= len(COLOURS):
        return [_Panel(title=title, drawing=drawing, groups=chosen, on_axis=chosen)]
    tested = [assay.positions(doses) for g in chosen if len(doses := assay.doses_of(g))]
    are_alike = min(map(np.ptp, tested)) >= _SHARED_RANGE * np.ptp(np.concatenate(tested))
    panels = []
    for group in chosen:
        on_axis = chosen if are_alike else [group]
        panels.append(_Panel(title=title, drawing=drawing, groups=[group], on_axis=on_axis))
    return panels


def _with_legend(panel: _Panel, ax: Axes) -> None:
    drawing = panel.drawing
    handles = drawing.draw(ax, panel.groups, panel.on_axis, is_small=False)
    ax.set_xlabel(drawing.x_label, **LITERAL)
    ax.set_ylabel(drawing.y_label, **LITERAL)
    texts = []
    for group in panel.groups:
        label = drawing.fit.groups[group]
        name = "" if label is None else printable(f"{label}: ")
        texts.append(textwrap.fill(name + "; ".join(drawing.lines(group, in_full=True)), 85))
    remarks = [drawing.caution, drawing.key, drawing.remark(panel.groups)]
    heading = [textwrap.fill(text, 85) for text in remarks if text]
    legend = _legend(ax, handles, texts, heading, size=9)
    if drawing.caution:
        legend.get_title().set_color(ORANGE)
    if panel.title:
        place = {"xycoords": legend, "xytext": (3, 1), "textcoords": "offset points"}
        ax.annotate(panel.title, (0, 1), weight="bold", annotation_clip=False, **place | LITERAL)


def _in_small(panel: _Panel, ax: Axes) -> None:
    drawing = panel.drawing
    handles = drawing.draw(ax, panel.groups, panel.on_axis, is_small=True)
    labels = [drawing.fit.groups[group] for group in panel.groups]
    names = ["" if label is None else _short(printable(str(label)), 30) for label in labels]
    doses = [drawing.lines(group, in_full=False) for group in panel.groups]
    heading = [_short(panel.title, 30)] if panel.title else []
    if panel.title and drawing.caution:
        heading.append(textwrap.fill(drawing.caution, 38))
    if len(names) == 1:
        lines = [*heading, *filter(None, names), *doses[0]]
        ax.set_title("\n".join(lines), size=8, loc="left", **LITERAL)
    else:
        texts = [f"{name}: " + "\n".join(own) for name, own in zip(names, doses, strict=True)]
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
