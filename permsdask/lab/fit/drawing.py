"""One assay on a pair of axes: each group's data, curve and band, and the doses beneath."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from permsdask.lab.fit.dose_axis import DoseAxis
from permsdask.lab.fit.figures import DOSE, UNKNOWN, Figure, FigureTable, about_rates
from permsdask.support.arrays import Floats
from permsdask.support.wording import dose_name
from permsdask.views.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, with a marker each, so that groups differ in grey too.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#444444")
_MARKERS = "os^Dvp"
_POINTS = 120
# A group with more distinct levels than this has its marks pooled into bins.
_MOST_MARKS = 100
_BINS = 25
# The height of a dose's lane beneath the curves, as a rate.
_LANE = 0.034
_MOST_LANES = 9


class Drawing:
    """Of the assay that has this name in the table."""

    def __init__(self, table: FigureTable, name: Any) -> None:
        self.fit = fit = table.fits[name]
        self._asked = asked = table.asked
        # One-sided bounds are where a two-sided band meets the rate.
        self._interval = asked.interval
        if asked.one_sided and asked.interval > 0.5:
            self._interval = 2 * asked.interval - 1
        bands = f"{100 * self._interval:.10g}% bands"
        self.key = f"Mean curves with {bands}. In brackets: {asked.ends}."
        self.doses = [table.of_group(DOSE, name, group) for group in range(len(fit.groups))]
        columns = fit.data.columns or {}
        self.x_label = printable(columns.get("level", "Level"))
        outcome = columns.get("successes", columns.get("response", "successes"))
        is_plain = outcome.lower() in ("successes", "response", "y")
        self.y_label = "Proportion responding" if is_plain else printable(f"{outcome} (proportion)")
        cautions = fit.cautions if fit.reliable else ("UNRELIABLE", *fit.cautions)
        self.caution = printable(f"Caution: {'; '.join(cautions)}") if cautions else ""

    def remark(self, groups: Iterable[int]) -> str:
        if self._asked.absolute:
            return "Doses are absolute: at EDp the rate of success is p%."
        is_unlike = any(dose.rate_note for group in groups for dose in self.doses[group])
        return about_rates() if is_unlike else ""

    def lines(self, group: int, in_full: bool) -> list[str]:
        """One for each dose."""
        found = []
        for dose in self.doses[group]:
            text = f"{dose_name(dose.p)} {dose.text}"
            if dose.ends:
                text += f" ({dose.ends})"
            if dose.is_extrapolated:
                text += ", extrapolated" if in_full else "*"
            if dose.rate_note:
                text += ", " if in_full else ",\n"
                text += dose.rate_note
            found.append(text)
        return found

    def _marked(self, groups: list[int]) -> Floats:
        """The levels that the axis should show, if they are not too far."""
        doses = [dose for group in groups for dose in self.doses[group] if dose.ends]
        return np.array([(dose.median, dose.lower, dose.upper) for dose in doses], float).ravel()

    def _band(self, group: int, levels: Floats) -> Floats:
        return self.fit.curves.of_group(group).band(levels, self._interval)

    def draw(self, ax: Axes, chosen: list[int], on_axis: list[int], is_small: bool) -> list[Any]:
        """The `chosen` groups, on an axis that spans those `on_axis`. Gives legend handles."""
        assay = self.fit.assay
        axis = DoseAxis(assay, on_axis, self._marked(on_axis))
        # Each dose has a lane beneath the curves or, if they are too many, each group.
        lanes = len(self._asked.p) if len(chosen) * len(self._asked.p) <= _MOST_LANES else 1
        marks = {group: self._observed(group) for group in chosen}
        most = max(trials.max() for _, _, trials in marks.values())
        handles = []
        for place, group in enumerate(chosen):
            colour = COLOURS[place % len(COLOURS)]
            marker = _MARKERS[place % len(_MARKERS)]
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
        data = self.fit.data
        assay = self.fit.assay
        rows = assay.rows[assay.group_of_cell[assay.cell_of_row] == group]
        levels = assay.levels[rows]
        successes = data.successes[rows]
        trials = data.trials[rows]
        if trials.max() == 1 or len(rows) > _MOST_MARKS:
            distinct, pool = np.unique(levels, return_inverse=True)
            if len(distinct) > _MOST_MARKS:
                pool = np.where(levels == 0, 0, 1 + pool * _BINS // len(distinct))
                pool = np.unique(pool, return_inverse=True)[1]
            sums = np.bincount(pool, levels * trials)
            successes = np.bincount(pool, successes)
            trials = np.bincount(pool, trials)
            levels = sums / trials
        return levels, successes / trials, trials.astype(float)

    def _draw_curve(
        self, ax: Axes, axis: DoseAxis, group: int, colour: str, control: Floats
    ) -> None:
        assay = self.fit.assay
        shading = {"color": colour, "alpha": 0.16, "lw": 0}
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
        self, ax: Axes, axis: DoseAxis, group: int, dose: Figure, colour: str, lane: float
    ) -> None:
        """An arrowhead shows an interval that runs off the axis."""
        low = axis.low
        high = axis.high
        if dose.text == UNKNOWN:
            return
        ends: list[Any] = [dose.lower, dose.upper]
        if verdict := self.fit.verdicts[group]:
            tested = self.fit.assay.doses_of(group)
            ends = [tested[-1], math.inf] if verdict == "above" else [-math.inf, tested[0]]
        ax.plot(np.clip(ends, low, high), [lane] * 2, color=colour, lw=1.5, solid_capstyle="butt")
        for is_beyond, edge, arrow in ((ends[0] < low, low, "<"), (ends[1] > high, high, ">")):
            if is_beyond:
                ax.plot(edge, lane, arrow, color=colour, markersize=4.5, clip_on=False)
        if dose.median is not None and low <= dose.median <= high:
            height = self._band(group, np.array([dose.median]))[0, 0]
            ax.plot([dose.median] * 2, [lane, height], color=colour, lw=0.8, ls=(0, (2, 2)))
            ax.plot(dose.median, lane, "o", color=colour, mfc="white", markersize=4.5, mew=1.2)
