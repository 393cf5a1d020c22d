"""The response curves of a simulator: the empirical distributions of many values at each of some
posterior draws' coordinates.

That is right only if the values are independent given the coordinates. An urn's curve lives in its
noise, so fresh values would give the prior's. A curve's own noise widens an interval by about
sqrt(1 + n / M) for M values, and M is at least 20 n.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from permsdask.data.draws import Draws
from permsdask.data.responses import Responses
from permsdask.reductions.weighing import strata_of
from permsdask.results.curve_formula import Curve, NoCurve
from permsdask.support.arrays import Floats, Params
from permsdask.support.wording import dose_name

# So many order statistics stand for a curve's values. They are closest in the tails.
KNOTS = 257
_FEWEST_BEYOND = 100
# It stands for infinity, between which and a number nothing can be interpolated.
_HUGE = 1e300


class Empirical(NamedTuple):
    """The fields are part of the formats of checkpoints and saved results."""

    knots: Floats
    """Curves x strata x order statistics."""
    ranks: Floats
    """Strata x the rank of each, from 1. The last is the number of values."""
    rates: Floats
    """Curves x rows of the data, if the thresholds are the draws' own. Otherwise it is empty."""

    @classmethod
    def of(cls, block: Draws, data: Responses) -> "Empirical":
        strata, count = strata_of(data, block.x.shape[1]), data.stratum_of_row.max() + 1
        knots, ranks = np.zeros((len(block.x), count, KNOTS)), np.zeros((count, KNOTS))
        rates = np.full((len(block.x), 0 if block.t is None else len(data.trials)), 0.5)
        shares = np.sin(np.linspace(0, np.pi / 2, KNOTS)) ** 2
        for rows, columns, *_ in strata:
            x, number = np.sort(block.x[:, columns]), data.stratum_of_row[rows[0]]
            places = np.rint(shares * (x.shape[1] - 1)).astype(int)
            knots[:, number], ranks[number] = x[:, places].clip(-_HUGE, _HUGE), places + 1
            if block.t is not None:
                below = [v.searchsorted(t[rows], "right") for v, t in zip(x, block.t, strict=True)]
                rates[:, rows] = _rate(np.array(below), x.shape[1])
        return cls(knots, ranks, rates)

    @classmethod
    def joined(cls, parts: list["Empirical"]) -> "Empirical":
        knots, ranks, rates = zip(*parts, strict=True)
        return cls(np.concatenate(knots), ranks[0], np.concatenate(rates))


class SimulatedCurve(Curve):
    """A few curves come with the run, for the checks. `more` simulates the many that predictions
    and doses need, when they are first asked for. Only those are saved or pickled, and no code.

    With strata, or thresholds of the draws' own, the curve is known at the data's rows.
    """

    def __init__(self, curves: Any, more: Callable[[], Empirical] | None = None) -> None:
        self._few, self._more = Empirical(*curves), more
        self._is_by_row = self._few.rates.size > 0 or len(self._few.ranks) > 1
        self.only_rises = self.gives_doses = not self._is_by_row

    @functools.cached_property
    def _many(self) -> Empirical:
        return self._more() if self._more else self._few

    def record(self) -> dict[str, Any]:
        return {"curves": tuple(self._many)}

    def __reduce__(self) -> tuple[Any, ...]:
        return SimulatedCurve, (tuple(self._many),)

    def drawn(self, params: Params, w: Floats, few: bool) -> tuple[Curve, Params, Floats]:
        curves = self._few if few else self._many
        count = len(curves.knots)
        return SimulatedCurve(curves), {"curve": np.arange(count)}, np.full(count, 1 / count)

    @property
    def has_group_curves(self) -> bool:  # type: ignore[override]
        return not self._few.rates.size

    def of_group(self, params: Params, group: int) -> Params:
        return params | {"stratum": np.full(len(params["curve"]), group)}

    def points(self, at: object, data: Responses) -> Floats:
        if not self._is_by_row:
            return super().points(at, data)
        if at is not None:
            raise self._by_row_only()
        return np.column_stack((data.stratum_of_row, np.arange(len(data.trials)))).astype(float)

    def probability(self, params: Params, points: Floats, data: Responses) -> Floats:
        if points.ndim == 1:
            return np.asarray(self._at(self._stratum(params), points)[params["curve"]])
        strata, rows = points.astype(int).T
        if self._few.rates.size:
            return np.asarray(self._few.rates[:, rows][params["curve"]])
        assert data.t is not None
        rates = np.empty((len(self._few.knots), len(rows)))
        for stratum in np.unique(strata):
            rates[:, strata == stratum] = self._at(stratum, data.t[rows[strata == stratum]])
        return np.asarray(rates[params["curve"]])

    def tested_range(self, data: Responses) -> tuple[float, float]:
        if self._is_by_row:
            raise self._by_row_only()
        return super().tested_range(data)

    def farthest_tail(self) -> float:
        return float(_FEWEST_BEYOND / self._few.ranks[:, -1].min())

    def doses(self, params: Params, p: float, data: Responses) -> Floats:
        stratum = self._stratum(params)
        ranks, knots = self._few.ranks[stratum], self._few.knots[params["curve"], stratum]
        if (farthest := _FEWEST_BEYOND / ranks[-1]) > min(p, 1 - p) + 1e-12:
            raise ValueError(
                f"Each simulated curve has {ranks[-1]:,.0f} values, too few for an {dose_name(p)}: "
                f"p must be from {farthest:.2g} to {1 - farthest:.4g}. For a farther tail, use "
                "models.Parametric with a cdf."
            )
        place = float(np.interp(p * ranks[-1] + 0.5, ranks, np.arange(KNOTS)))
        below, above = knots[:, int(place)], knots[:, min(int(place) + 1, KNOTS - 1)]
        doses = below + (place % 1) * (above - below)
        return np.asarray(
            np.where(np.abs(doses) > 1e-20 * _HUGE, np.copysign(np.inf, doses), doses)
        )

    def _at(self, stratum: int, levels: Floats) -> Floats:
        ranks, levels = self._few.ranks[stratum], levels.clip(-_HUGE, _HUGE)
        below = [np.interp(levels, knots, ranks, left=0) for knots in self._few.knots[:, stratum]]
        return _rate(np.array(below), ranks[-1])

    def _stratum(self, params: Params) -> int:
        if self._few.rates.size or (self._is_by_row and "stratum" not in params):
            raise self._by_row_only()
        return int(params["stratum"][0]) if "stratum" in params else 0

    def _by_row_only(self) -> NoCurve:
        why = "Each stratum has its own curve. For their doses, use fit(..., extra={name: model})."
        if self._few.rates.size:
            why = "This simulator draws its own thresholds, so it has no curve along a level."
        return NoCurve(f"{why} predict(), without at, gives the rate at each row.")


def _rate(below: Floats, values: float) -> Floats:
    """Half a value is added on either side, so that no rate is 0 or 1."""
    return (below + 0.5) / (values + 1)
