"""A posterior's curve as a table, for use where the model's code is not.

Predictions and effective doses depend only on the curve's distribution at each point by itself.
So the table holds its quantiles, and each quantile's path serves as one equally weighted draw.
"""

import contextlib
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from permsdask.data.responses import Responses
from permsdask.results.curve_formula import ONE_SD, Curve, weighted_quantile
from permsdask.support.arrays import Array, Floats, Params

_QUANTILES, _POINTS_AT_ONCE = 1000, 32
_INSIDE, _BEYOND = 129, 64


@dataclass(frozen=True, eq=False)
class CurveTable(Curve):
    """`grid` holds rising levels, or a row of covariates for each point."""

    grid: Floats
    means: Floats
    quantiles: Array
    """Points x paths. A draw's parameter "path" says which is its own."""
    is_whole: bool = False
    """If so the grid runs from floor to ceiling, and the curve is flat beyond it."""
    groups: int = 1
    """If more, each has its own run of the paths, and those of one draw are in the same place."""
    tail: float = 0.0
    """The `farthest_tail` of the curves that were tabulated."""

    @classmethod
    def of(cls, curve: Curve, params: Params, w: Floats, data: Responses) -> "CurveTable | None":
        """Points at which the curve fails, as a log does below zero, are left out."""
        q, parts = (np.arange(_QUANTILES) + 0.5) / _QUANTILES, []

        def add(points: Floats) -> None:
            try:
                with np.errstate(all="ignore"):
                    p = curve.probability(params, points, data)
            except Exception:  # The user's code can raise anything.
                for half in np.array_split(points, 2) if len(points) > 1 else ():
                    add(half)
            else:
                parts.append((points, w @ p, weighted_quantile(p, q, w).T.astype(np.float32)))

        with contextlib.suppress(ValueError):  # The data may have no levels.
            grid = _grid(curve.points(None, data))
            for start in range(0, len(grid), _POINTS_AT_ONCE):
                add(grid[start : start + _POINTS_AT_ONCE])
        if not parts:
            return None
        points, means, quantiles = map(np.concatenate, zip(*parts, strict=True))
        return cls(points, means, quantiles)

    def record(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def sample(self) -> tuple[Params, Floats]:
        paths = self.quantiles.shape[1] // self.groups
        return {"path": np.arange(paths)}, np.full(paths, 1 / paths)

    def of_group(self, params: Params, group: int) -> Params:
        paths = self.quantiles.shape[1] // self.groups
        return params if self.groups == 1 else {"path": params["path"] % paths + group * paths}

    def plateaus(self, params: Params, draws: int) -> Floats:
        if not self.is_whole:
            return super().plateaus(params, draws)
        return np.asarray(self.quantiles[[0, -1]][:, params["path"]])

    def probability(self, params: Params, points: Floats, data: Responses) -> Floats:
        return self._at(self.quantiles, points).T[params["path"]]

    def mean_probability(self, means: Params, points: Floats, data: Responses) -> Floats:
        return self._at(self.means[:, np.newaxis], points)[:, 0]

    def _at(self, values: Array, points: Floats) -> Floats:
        if self.grid.size > len(self.grid):
            rows = {tuple(point): row for row, point in enumerate(self.grid)}
            if all(tuple(point) in rows for point in points):
                return values[[rows[tuple(point)] for point in points]].astype(float)
            known = "the data's own covariates"
        else:
            x, grid = points.ravel(), self.grid.ravel()
            if self.is_whole or ((grid[0] <= x) & (x <= grid[-1])).all():
                place = np.interp(x, grid, np.arange(len(grid)))
                below, above = np.floor(place).astype(int), np.ceil(place).astype(int)
                share = (place - below)[:, np.newaxis]
                return np.asarray((1 - share) * values[below] + share * values[above])
            known = f"levels from {grid[0]:g} to {grid[-1]:g}"
        raise ValueError(
            f"This result was loaded without its model's code, and knows its curve only at "
            f"{known}. To predict elsewhere, run estimate again."
        )

    def farthest_tail(self) -> float:
        return self.tail

    def doses(self, params: Params, p: float, data: Responses) -> Floats:
        if self.grid.ndim > 1:
            return super().doses(params, p, data)
        if not self.is_whole:
            at_ends = self._at(self.quantiles, np.array(self.tested_range(data)))
            if (np.diff(at_ends.T) < -1e-6).any():
                raise ValueError("cdf must not fall as the level rises.")
        doses = self._crossings(self._in_order(self._rises()), p, is_bounded=self.is_whole)
        return np.asarray(doses[params["path"]])

    def absolute_doses(self, params: Params, rate: float, data: Responses) -> Floats:
        if not self.is_whole:
            return self.doses(params, rate, data)
        doses = self._crossings(self._in_order(self.quantiles.T), rate, is_bounded=False)
        return np.asarray(doses[params["path"]])

    def spread(self, params: Params, data: Responses) -> Floats:
        """Both doses must be one draw's. Those of `doses` are paired by their rank, as if every
        curve had much the same slope, so each path is given the dose of its own rank."""
        rises = self._rises()
        ordered = self._in_order(rises)
        own = np.sort(rises, axis=1)
        ends = []
        for p in ONE_SD:
            doses = np.sort(self._crossings(ordered, p, is_bounded=True))
            ranks = self._crossings(own, p, is_bounded=True).argsort().argsort()
            ends.append(doses[ranks])
        return np.asarray((ends[1] - ends[0])[params["path"]] / 2)

    def _rises(self) -> Floats:
        """Paths x points. In a whole table, as shares of the way from floor to ceiling."""
        rises = self.quantiles.T.astype(float)
        if not self.is_whole:
            return rises
        floors, ceilings = rises[:, :1], rises[:, -1:]
        return np.asarray((rises - floors) / np.maximum(ceilings - floors, 1e-300))

    def _in_order(self, rises: Floats) -> Floats:
        # Some models vouch only for each level's own distribution, and their paths dip by chance.
        return np.maximum.accumulate(rises if self.groups > 1 else np.sort(rises, axis=0), axis=1)

    def _crossings(self, rises: Floats, p: float, is_bounded: bool) -> Floats:
        beyond = (None, None) if is_bounded else (-np.inf, np.inf)
        return np.array([np.interp(p, rise, self.grid, *beyond) for rise in rises])


def _grid(points: Floats) -> Floats:
    """Dense among the tested levels, however they are spaced, and ever sparser beyond them."""
    if points.size > len(points):
        return np.unique(points, axis=0)
    tested = np.unique(points[np.isfinite(points)])
    low, high = tested.min(), tested.max()
    beyond = ((high - low) or abs(low) or 1.0) * np.geomspace(1 / _INSIDE, 100, _BEYOND)
    parts = [low - beyond, high + beyond, np.linspace(low, high, _INSIDE)]
    parts += [
        np.quantile(tested, np.linspace(0, 1, _INSIDE)),
        tested[:: 1 + len(tested) // _INSIDE],
    ]
    if low >= 0 < high:
        parts.append(tested[tested > 0][0] * np.geomspace(1e-4, 1, _BEYOND))
    return np.unique(np.concatenate(parts)).reshape(-1, *points.shape[1:])
