"""An axis of doses. On a log scale, controls stand apart at its left, beyond a break."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from permsdask.lab.assay import Assay
from permsdask.support.arrays import Floats
from permsdask.support.wording import number
from permsdask.views.style import log_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# As shares of the range of the doses.
_MARGIN = 0.05  # At each end of the axis.
_GAP = 0.05  # The break between the controls and the doses.
_CONTROLS = 0.12  # The room for the controls.
_OVERHANG = 0.04  # Of a curve, beyond its levels.
_FARTHEST = 0.6  # How far beyond the tested levels the axis follows a marked one.


class DoseAxis:
    """`low` and `high` bound the doses' part of it, which reaches to the `marked` levels too."""

    def __init__(self, assay: Assay, groups: list[int], marked: Floats) -> None:
        self._assay = assay
        tested = np.concatenate([assay.doses_of(group) for group in groups])
        positions = assay.positions(tested) if len(tested) else np.zeros(1)
        far = _FARTHEST * np.ptp(positions)
        marks = assay.positions(marked)
        marks = marks[np.isfinite(marks)].clip(positions.min() - far, positions.max() + far)
        positions = np.concatenate((positions, marks))
        self._range = float(np.ptp(positions)) or 1.0
        margin = _MARGIN * self._range if np.ptp(positions) else 0.5
        self._start = positions.min() - margin
        self.low, self.high = assay.levels_at(np.array([self._start, positions.max() + margin]))
        self._has_controls = assay.is_log and bool(assay.has_control[groups].any())

    def _before(self, *shares: float) -> Floats:
        return self._assay.levels_at(self._start - self._range * np.array(shares))

    def control(self, place: int, among: int) -> Floats:
        """The left, middle and right of a group's own room among the controls."""
        width = 0.8 * _CONTROLS / max(among, 2)
        middle = _GAP + _CONTROLS / 2 + width * ((among - 1) / 2 - place)
        return self._before(middle + 0.45 * width, middle, middle - 0.45 * width)

    def around(self, levels: Floats, points: int) -> Floats:
        """For a curve, which stops just beyond these levels."""
        levels = levels.clip(self.low, self.high)
        first, last = self._assay.positions(np.array([levels.min(), levels.max()]))
        reach = _OVERHANG * self._range
        found = self._assay.levels_at(np.linspace(first - reach, last + reach, points))
        return found.clip(0 if levels.min() >= 0 else self.low, self.high)

    def apply(self, ax: Axes, most_ticks: int) -> None:
        if not self._assay.is_log:
            ax.set_xlim(self.low, self.high)
            ax.locator_params(axis="x", nbins=most_ticks)
            return
        ax.set_xscale("log")
        ticks, minor = log_ticks(self.low, self.high, most_ticks)
        labels = [number(tick) for tick in ticks]
        left = self.low
        if self._has_controls:
            left, zero, *gap = self._before(
                _GAP + _CONTROLS, _GAP + _CONTROLS / 2, _GAP, 0.2 * _GAP
            )
            ticks = [zero, *ticks]
            labels = ["control" if most_ticks > 5 else "0", *labels]
            along = {"transform": ax.get_xaxis_transform(), "clip_on": False, "color": "black"}
            ax.spines["bottom"].set_bounds(gap[1], self.high)
            ax.plot([left, gap[0]], [0, 0], lw=0.8, **along)  # type: ignore[arg-type]
            ax.plot(gap, [0, 0], ls="", marker=(2, 0, -25), ms=7, mew=0.8, **along)  # type: ignore[arg-type]
        ax.set_xticks(ticks, labels)
        ax.set_xticks(minor, [""] * len(minor), minor=True)
        ax.set_xlim(left, self.high)
