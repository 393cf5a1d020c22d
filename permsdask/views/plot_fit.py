"""The picture of a fit: each group's data, curve and band, and the doses that were asked for."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from permsdask.results import fit_figures
from permsdask.results.dose_result import DoseResult
from permsdask.results.fit import Fit
from permsdask.results.fit_figures import Asked
from permsdask.results.fit_figures import Figure as Dose
from permsdask.support.arrays import Floats
from permsdask.support.extras import require
from permsdask.support.wording import dose_name
from permsdask.views.dose_axis import DoseAxis
from permsdask.views.style import LITERAL, ORANGE
from permsdask.views.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, with a marker each, so that groups differ in grey too.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#444444")
_MARKERS = "os^Dvp"
_POINTS, _MOST_MARKS, _BINS = 120, 100, 25
_LANE, _MOST_LANES = 0.034, 9
# Panels share an axis while each one's levels cover this much of it.
_SHARED_RANGE = 0.6


class _Panel(NamedTuple):
    title: str
    drawing: _Drawing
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
            return _with_legend(_Panel("", _Drawing(result, asked), chosen, chosen), ax)
    figure = require("matplotlib.pyplot", "plot", "Plotting").figure(layout="constrained")
    return fill(figure, result, asked, chosen)


def fill(figure: Figure, result: DoseResult, asked: Asked, chosen: list[int] | None = None) -> Axes:
    """Clear the figure, and size it for its panels."""
    figure.clear()
    panels = [
        panel
        for name, one in result.assays().items()
        if not isinstance(one, str)
        for panel in _panels(name, _Drawing(one, asked), chosen or list(range(len(one.groups))))
    ]
    lines = max(len(panel.groups) for panel in panels) * len(asked.p)
    is_small = len(panels) > len(_COLOURS)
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


def _panels(name: Any, drawing: _Drawing, chosen: list[int]) -> list[_Panel]:
    assay, title = drawing.result.assay, "" if name is None else printable(str(name))
    if len(chosen) <= len(_COLOURS):
        return [_Panel(title, drawing, chosen, chosen)]
    tested = [assay.positions(doses) for g in chosen if len(doses := assay.doses_of(g))]
    are_alike = min(map(np.ptp, tested)) >= _SHARED_RANGE * np.ptp(np.concatenate(tested))
    return [_Panel(title, drawing, [group], chosen if are_alike else [group]) for group in chosen]


def _with_legend(panel: _Panel, ax: Axes) -> Axes:
    drawing, texts = panel.drawing, []
    handles = drawing.draw(ax, panel, is_small=False)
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
    handles = drawing.draw(ax, panel, is_small=True)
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


class _Drawing:
    def __init__(self, result: Fit, asked: Asked) -> None:
        self.result, self._asked = result, asked
        # One-sided bounds are where a two-sided band meets the rate.
        self._interval = asked.interval
        if asked.one_sided and asked.interval > 0.5:
            self._interval = 2 * asked.interval - 1
        bands = f"{100 * self._interval:.10g}% bands"
        self.key = f"Mean curves with {bands}. In brackets: {asked.ends}."
        self.doses = fit_figures.doses(result, asked)
        columns = result.data.columns or {}
        self.x_label = printable(columns.get("level", "Level"))
        outcome = columns.get("successes", columns.get("response", "successes"))
        is_plain = outcome.lower() in ("successes", "response", "y")
        self.y_label = "Proportion responding" if is_plain else printable(f"{outcome} (proportion)")
        cautions = [*([] if result.reliable else ["UNRELIABLE"]), *result.cautions]
        self.caution = printable(f"Caution: {'; '.join(cautions)}") if cautions else ""

    def remark(self, groups: Iterable[int]) -> str:
        if self._asked.absolute:
            return "Doses are absolute: at EDp the rate of success is p%."
        is_unlike = any(dose.is_unlike_its_rate for group in groups for dose in self.doses[group])
        return fit_figures.about_rates() if is_unlike else ""

    def lines(self, group: int, in_full: bool) -> list[str]:
        """One for each dose."""
        found = []
        for dose in self.doses[group]:
            text = f"{dose_name(dose.p)} {dose.text}"
            if dose.ends:
                text += f" ({dose.ends})"
            if dose.is_extrapolated:
                text += ", extrapolated" if in_full else "*"
            if dose.is_unlike_its_rate:
                text += (", " if in_full else ",\n") + dose.rate_text(self.result.curves.is_falling)
            found.append(text)
        return found

    def _marked(self, groups: list[int]) -> Floats:
        """The levels that the axis should show, if they are not too far."""
        figures = (dose[1:4] for group in groups for dose in self.doses[group] if dose.ends)
        return np.array([level for levels in figures for level in levels], float)

    def _band(self, group: int, levels: Floats) -> Floats:
        return self.result.curves.of_group(group).band(levels, self._interval)

    def draw(self, ax: Axes, panel: _Panel, is_small: bool) -> list[Any]:
        """Returns a legend handle for each group."""
        assay, chosen, handles = self.result.assay, panel.groups, []
        axis = DoseAxis(assay, panel.on_axis, self._marked(panel.on_axis))
        # Each dose has a lane beneath the curves or, if they are too many, each group.
        lanes = len(self._asked.p) if len(chosen) * len(self._asked.p) <= _MOST_LANES else 1
        marks = {group: self._observed(group) for group in chosen}
        most = max(trials.max() for _, _, trials in marks.values())
        for place, group in enumerate(chosen):
            colour, marker = _COLOURS[place % len(_COLOURS)], _MARKERS[place % len(_MARKERS)]
            control = axis.control(place, len(chosen))
            self._draw_curve(ax, axis, group, colour, control)
            levels, shares, trials = marks[group]
            ax.scatter(
                np.where(assay.is_log & (levels == 0), control[1], levels),
                shares,
                s=(16 if is_small else 34) * (0.45 + 0.55 * trials / most),
                marker=marker,
                color=colour,
                edgecolors="white",
                linewidths=0.5,
                alpha=0.8,
                zorder=3,
            )
            for number, dose in enumerate(self.doses[group]):
                lane = -0.06 - _LANE * (lanes * place + number % lanes)
                self._draw_dose(ax, axis, group, dose, colour, lane)
            handles += ax.plot(
                [], [], color=colour, marker=marker, markersize=5, mec="white", mew=0.5
            )
        ax.set_ylim(-0.06 - _LANE * lanes * len(chosen), 1.03)
        ax.set_yticks(np.linspace(0, 1, 3 if is_small else 5))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.spines[["top", "right"]].set_visible(False)
        ax.spines["left"].set_bounds(0, 1)
        axis.apply(ax, most_ticks=4 if is_small else 9)
        return handles

    def _observed(self, group: int) -> tuple[Floats, Floats, Floats]:
        """Levels, proportions and trials. Single trials and crowds of rows are pooled."""
        data, assay = self.result.data, self.result.assay
        rows = assay.rows[assay.group_of_cell[assay.cell_of_row] == group]
        levels, successes, trials = assay.levels[rows], data.successes[rows], data.trials[rows]
        if trials.max() == 1 or len(rows) > _MOST_MARKS:
            distinct, pool = np.unique(levels, return_inverse=True)
            if len(distinct) > _MOST_MARKS:
                pool = np.where(levels == 0, 0, 1 + pool * _BINS // len(distinct))
                pool = np.unique(pool, return_inverse=True)[1]
            sums, successes, trials = (
                np.bincount(pool, v) for v in (levels * trials, successes, trials)
            )
            levels = sums / trials
        return levels, successes / trials, trials.astype(float)

    def _draw_curve(
        self, ax: Axes, axis: DoseAxis, group: int, colour: str, control: Floats
    ) -> None:
        assay, shading = self.result.assay, {"color": colour, "alpha": 0.16, "lw": 0}
        if assay.is_log and assay.has_control[group]:
            mean, lower, upper = self._band(group, np.zeros(2))
            ax.plot(control[::2], mean, color=colour, lw=1.5, solid_capstyle="butt")
            ax.fill_between(control[::2], lower, upper, **shading)  # type: ignore[arg-type]
        if len(tested := assay.doses_of(group)) > 1 or self.doses[group][0].ends:
            levels = axis.around(np.append(tested, self._marked([group])), _POINTS)
            mean, lower, upper = self._band(group, levels)
            ax.fill_between(levels, lower, upper, **shading)  # type: ignore[arg-type]
            ax.plot(levels, mean, color=colour, lw=1.1, ls=":")  # Dots show where it extrapolates.
            first, last = axis.around(tested, 2)
            is_tested = (first <= levels) & (levels <= last)
            ax.plot(levels[is_tested], mean[is_tested], color=colour, lw=1.5)

    def _draw_dose(
        self, ax: Axes, axis: DoseAxis, group: int, dose: Dose, colour: str, lane: float
    ) -> None:
        """An arrowhead shows an interval that runs off the axis."""
        low, high = axis.low, axis.high
        if dose.text == fit_figures.UNKNOWN:
            return
        ends: list[Any] = [dose.lower, dose.upper]
        if verdict := self.result.verdicts[group]:
            tested = self.result.assay.doses_of(group)
            ends = [tested[-1], math.inf] if verdict == "above" else [-math.inf, tested[0]]
        ax.plot(np.clip(ends, low, high), [lane] * 2, color=colour, lw=1.5, solid_capstyle="butt")
        for is_beyond, edge, arrow in ((ends[0] < low, low, "<"), (ends[1] > high, high, ">")):
            if is_beyond:
                ax.plot(edge, lane, arrow, color=colour, markersize=4.5, clip_on=False)
        if dose.median is not None and low <= dose.median <= high:
            height = self._band(group, np.array([dose.median]))[0, 0]
            ax.plot([dose.median] * 2, [lane, height], color=colour, lw=0.8, ls=(0, (2, 2)))
            ax.plot(dose.median, lane, "o", color=colour, mfc="white", markersize=4.5, mew=1.2)
