"""The picture of a fit: each group's data, curve, band and ED50."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from permsdask.checks.trend import MOSTLY
from permsdask.results import fit_sections
from permsdask.results.fit import Fit
from permsdask.support.arrays import Floats
from permsdask.support.extras import require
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
_LANE = 0.028


def fit(result: Fit, ax: Axes | None = None, *, interval: float = 0.9, groups: Any = None) -> Axes:
    """Each group's proportions, mean curve and band, with its ED50 and that interval beneath.

    `groups` is a list of those to draw. More than six get a panel each, unless `ax` is given; the
    first panel is then returned.
    """
    if not isinstance(result, Fit):
        raise TypeError(f"result must come from fit, not be {type(result).__name__}.")
    chosen = list(range(len(result.groups)))
    if groups is not None:
        names = groups if isinstance(groups, list | tuple | np.ndarray) else [groups]
        chosen = [result.assay.group_number(name) for name in names] or chosen
    if ax is not None:
        return _together(_Drawing(result, interval), ax, chosen)
    figure = require("matplotlib.pyplot", "plot", "Plotting").figure(layout="constrained")
    return fill(figure, result, interval, chosen)


def fill(figure: Figure, result: Fit, interval: float, chosen: list[int] | None = None) -> Axes:
    """Clear the figure, and size it for these groups."""
    chosen, drawing = chosen or list(range(len(result.groups))), _Drawing(result, interval)
    figure.clear()
    if len(chosen) <= len(_COLOURS):
        figure.set_size_inches(6.5, 4.0 + 0.2 * len(chosen))
        return _together(drawing, figure.add_subplot(), chosen)
    columns = min(math.ceil(math.sqrt(len(chosen))), 6)
    rows = math.ceil(len(chosen) / columns)
    figure.set_size_inches(0.5 + 2.2 * columns, 0.7 + 1.85 * rows)
    for place, group in enumerate(chosen):
        ax = figure.add_subplot(rows, columns, place + 1)
        drawing.draw(ax, [group], is_small=True)
        name = printable(str(result.groups[group]))
        name = name if len(name) <= 30 else f"{name[:14]}…{name[-15:]}"
        ax.set_title(f"{name}\n{drawing.dose_text(group)}", size=8, loc="left", **LITERAL)
        ax.tick_params(labelsize=8, labelleft=place % columns == 0)
    figure.supxlabel(drawing.x_label, size="medium", **LITERAL)
    figure.supylabel(drawing.y_label, size="medium", **LITERAL)
    figure.suptitle(f"{drawing.key} {drawing.caution}", size="medium", wrap=True, **LITERAL)
    return figure.axes[0]


def _together(drawing: _Drawing, ax: Axes, chosen: list[int]) -> Axes:
    handles, groups = drawing.draw(ax, chosen, is_small=False), drawing.result.groups
    ax.set_xlabel(drawing.x_label, **LITERAL)
    ax.set_ylabel(drawing.y_label, **LITERAL)
    # Above the axes it hides nothing. Names are set afterwards, as a leading "_" would drop one.
    legend = ax.legend(
        handles,
        ["-"] * len(chosen),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        frameon=False,
        fontsize=9,
        borderaxespad=0.2,
        labelspacing=0.35,
        alignment="left",
    )
    for text, group in zip(legend.get_texts(), chosen, strict=True):
        name = "" if groups[group] is None else printable(f"{groups[group]}: ")
        text.set(text=textwrap.fill(name + drawing.dose_text(group, True), 85), **LITERAL)
    if drawing.caution:
        legend.set_title(textwrap.fill(drawing.caution, 85))
        legend.get_title().set(color=ORANGE, size=9, **LITERAL)
    return ax


class _Drawing:
    def __init__(self, result: Fit, interval: float) -> None:
        self.result, self._interval = result, interval
        self._doses = list(result.unwarned().effective_dose(0.5, interval).itertuples())
        columns = result.data.columns or {}
        self.x_label = printable(columns.get("level", "Level"))
        outcome = columns.get("successes", columns.get("response", "successes"))
        is_plain = outcome.lower() in ("successes", "response", "y")
        self.y_label = "Proportion responding" if is_plain else printable(f"{outcome} (proportion)")
        self._share = f"{100 * interval:.10g}%"
        self.key = f"Mean curves and ED50s, with {self._share} intervals."
        is_any_marked = any(self._is_extrapolated(g) for g in range(len(result.groups)))
        self.key += " * marks an extrapolation." * is_any_marked
        cautions = ["UNRELIABLE"] * (not result.reliable) + list(result.cautions)
        self.caution = f"Caution: {'; '.join(cautions)}" * bool(cautions)

    def dose_text(self, group: int, in_full: bool = False) -> str:
        figure, ends, _ = fit_sections.dose_cells(self.result, group, self._doses[group])
        if ends:
            figure += f" ({self._share} interval {ends})" if in_full else f" ({ends})"
        if self._is_extrapolated(group):
            figure += ", extrapolated" if in_full else "*"
        return f"ED50 {figure}"

    def _is_extrapolated(self, group: int) -> bool:
        return not self.result.verdicts[group] and self._doses[group].outside >= MOSTLY

    def _band(self, group: int, levels: Floats) -> Floats:
        return self.result.curves.of_group(group).band(levels, self._interval)

    def draw(self, ax: Axes, chosen: list[int], is_small: bool) -> list[Any]:
        """Returns a legend handle for each group."""
        result, assay, handles = self.result, self.result.assay, []
        axis = DoseAxis(assay, list(range(len(result.groups))) if is_small else chosen)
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
                zorder=3,
            )
            self._draw_dose(ax, axis, group, colour, -0.06 - _LANE * place)
            handles += ax.plot(
                [], [], color=colour, marker=marker, markersize=5, mec="white", mew=0.5
            )
        ax.set_ylim(-0.07 - _LANE * len(chosen), 1.03)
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
        if len(tested := assay.doses_of(group)) > 1:
            levels = axis.around(tested, _POINTS)
            mean, lower, upper = self._band(group, levels)
            ax.plot(levels, mean, color=colour, lw=1.5)
            ax.fill_between(levels, lower, upper, **shading)  # type: ignore[arg-type]

    def _draw_dose(self, ax: Axes, axis: DoseAxis, group: int, colour: str, lane: float) -> None:
        """An arrowhead shows an interval that runs off the axis."""
        dose, verdict = self._doses[group], self.result.verdicts[group]
        low, high = axis.low, axis.high
        if verdict == "unknown":
            return
        ends = [dose.lower, dose.upper]
        if verdict:
            tested = self.result.assay.doses_of(group)
            ends = [tested[-1], math.inf] if verdict == "above" else [-math.inf, tested[0]]
        ax.plot(np.clip(ends, low, high), [lane] * 2, color=colour, lw=1.5, solid_capstyle="butt")
        for is_beyond, edge, arrow in ((ends[0] < low, low, "<"), (ends[1] > high, high, ">")):
            if is_beyond:
                ax.plot(edge, lane, arrow, color=colour, markersize=4.5, clip_on=False)
        if not verdict and low <= dose.median <= high:
            height = self._band(group, np.array([dose.median]))[0, 0]
            ax.plot([dose.median] * 2, [lane, height], color=colour, lw=0.8, ls=(0, (2, 2)))
            ax.plot(dose.median, lane, "o", color=colour, mfc="white", markersize=4.5, mew=1.2)
