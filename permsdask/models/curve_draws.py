"""Equally weighted posterior draws of dose-response curves, as plain numbers.

Both kinds describe the outcome that rises with the level, along an assay's positions. Their arrays
have a row for each draw, and a column for each group or one for all.
"""

from dataclasses import dataclass

import numpy as np

from permsdask.checks.misfit import equally_weighted
from permsdask.data.assay import Assay
from permsdask.data.responses import Responses
from permsdask.models.candidates import SHAPES
from permsdask.results.links import LINKS
from permsdask.results.posterior import Posterior
from permsdask.support.arrays import Array, Floats

_TABULATED_DRAWS = 1000
_OUTWARDS = np.geomspace(0.6, 8, 28)
_GRID = np.concatenate((-_OUTWARDS[::-1], np.linspace(-0.55, 0.55, 221), _OUTWARDS))


@dataclass(frozen=True, eq=False)
class FormulaDraws:
    link: str
    mu: Floats
    sigma: Floats
    floor: Floats
    lapse: Floats

    @property
    def ceiling(self) -> Floats:
        return np.asarray(1 - (1 - self.floor) * self.lapse)

    def positions(self, p: float) -> Floats:
        """Where each curve has gone the share p of the way from its floor to its ceiling."""
        median, sd = SHAPES[self.link]
        return np.asarray(self.mu + self.sigma * (LINKS[self.link].quantile(p) - median) / sd)

    def probability(self, group: int, positions: Floats) -> Floats:
        (median, sd), values = SHAPES[self.link], (self.mu, self.sigma, self.floor, self.ceiling)
        mu, sigma, floor, ceiling = (v[:, [min(group, v.shape[1] - 1)]] for v in values)
        rise = LINKS[self.link].cdf(median + sd * (positions - mu) / sigma)
        return np.asarray(floor + (ceiling - floor) * rise)


@dataclass(frozen=True, eq=False)
class TabulatedDraws:
    """Those of any model that knows its curve. `chosen` are rows of the other arrays."""

    grid: Floats
    values: Floats
    chosen: Array

    @property
    def floor(self) -> Floats:
        return np.asarray(self.values[self.chosen, :1])

    @property
    def ceiling(self) -> Floats:
        return np.asarray(self.values[self.chosen, -1:])

    def positions(self, p: float) -> Floats:
        # Some models vouch only for each level's own distribution. Sorting needs no more than that.
        floor, ceiling = self.values[:, :1], self.values[:, -1:]
        rises = np.sort((self.values - floor) / np.maximum(ceiling - floor, 1e-300), axis=0)
        rises = np.maximum.accumulate(rises, axis=1)
        return np.array([[np.interp(p, rise, self.grid)] for rise in rises])[self.chosen]

    def probability(self, group: int, positions: Floats) -> Floats:
        return np.array([np.interp(positions, self.grid, row) for row in self.values])[self.chosen]


CurveDraws = FormulaDraws | TabulatedDraws


def tabulated(posterior: Posterior, assay: Assay, data: Responses) -> tuple[Floats, Floats]:
    """A grid of positions, and draws of P(y = 1) there. A ValueError says why there are none."""
    curve = posterior.curve
    if curve is None:
        raise ValueError("it gives no curve")
    if getattr(curve, "runs_user_code", False) and len(assay.groups) > 1:
        raise ValueError("it gives no curve for each group")
    if data.t is None or not np.array_equal(curve.points(None, data).ravel(), data.t):
        raise ValueError("it gives no curve along the table's levels")
    tested = assay.cell_positions[np.isfinite(assay.cell_positions)]
    grid = np.union1d(_GRID, tested) if len(tested) <= len(_GRID) else _GRID
    levels = assay.levels_at(grid).clip(-1e300, 1e300)
    if assay.is_log:
        levels[0] = 0.0
    if data.log_level:
        levels = np.log(levels.clip(1e-300))
    params, w = posterior.sample
    chosen = equally_weighted(w, _TABULATED_DRAWS)
    try:
        with np.errstate(all="ignore"):
            some = {name: values[chosen] for name, values in params.items()}
            values = curve.probability(some, curve.points(levels, data), data)
    except ValueError as error:
        raise ValueError(f"it gives no curve ({str(error).rstrip('.')})") from None
    return grid, np.broadcast_to(values, (len(chosen), len(grid))).clip(0, 1)
