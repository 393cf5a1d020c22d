"""A response curve from the values of posterior draws themselves, by the Bayesian bootstrap.

A draw that is picked by its weight holds the tolerances of the subjects tested. Dirichlet(1, ...,
1) weights on those values make a draw of the population's curve (Rubin 1981). That is right for a
Dirichlet process with a small alpha, and somewhat too wide for a parametric model. It needs nothing
of the model, so it serves stored draws, prior draws and urns.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from permsdask.data.draws import Draws
from permsdask.data.responses import Responses
from permsdask.reductions.resampling import systematic
from permsdask.reductions.weighing import strata_of
from permsdask.results.curve_formula import Curve, NoCurve
from permsdask.support.arrays import Floats, Ints, Params
from permsdask.support.remedies import named
from permsdask.support.wording import dose_name

APPROXIMATE = (
    "This curve is approximate: it is the Bayesian bootstrap of the draws' own values. Its "
    "intervals are usually somewhat too wide, and it says nothing of tails beyond those values."
)

# A curve is kept as its quantiles at these shares, which are closest in the tails. Saved results
# depend on them.
_SHARES = np.sin(np.linspace(0, np.pi / 2, 257)) ** 2
# It stands for infinity, between which and a number nothing can be interpolated.
_HUGE = 1e300
# More curves have less Monte Carlo error, and their draws must all fit in memory.
_MOST_CURVES, _FEWEST_CURVES, _MOST_VALUES = 2000, 100, 2**24
_FEWEST_VALUES_BEYOND = 3


class DrawsLost(NoCurve):
    """The draws from which the curve would be made are gone, or are no longer the run's."""


def picked(w: Floats, width: int) -> tuple[Ints, Ints]:
    """Which of these weighted draws give the curves, and how many each of them gives."""
    count = min(max(_MOST_VALUES // width, _FEWEST_CURVES), _MOST_CURVES)
    return np.unique(systematic(w / w.sum(), count), return_counts=True)


class BootstrapCurve(Curve):
    """Its curves are made when first asked for. Saving and pickling ask, and keep no source."""

    is_approximate = True
    is_checkable = False
    """Its curves follow the data, whatever they are."""

    def __init__(
        self, width: int, is_by_row: bool, curves: Floats | None = None, why_lost: str = ""
    ) -> None:
        """With strata, or thresholds of the draws' own, `curves` are rates at the data's rows."""
        self._width = width
        self._is_by_row = is_by_row
        self._curves = curves
        self._why_lost = why_lost
        self._make: Callable[[bool], Floats] | None = None
        self.only_rises = self.gives_doses = not is_by_row

    @classmethod
    def later(
        cls,
        fetch: Callable[[bool], Draws],
        copies: Ints,
        data: Responses,
        width: int,
        has_thresholds: bool,
    ) -> "BootstrapCurve":
        """`fetch(in_this_thread)` gives the draws that `picked` chose, or raises `DrawsLost`."""
        is_by_row = has_thresholds or bool(data.stratum_of_row.any())
        summarise = _rates_at_rows if is_by_row else _quantiles
        curve = cls(width, is_by_row)
        curve._make = lambda here: summarise(fetch(here), copies, data)
        return curve

    def _made(self, in_this_thread: bool = False) -> Floats:
        if self._curves is None:
            if self._make is None:
                raise DrawsLost(self._why_lost)
            self._curves = self._make(in_this_thread)
            self._make = None  # That lets go of the source.
        return self._curves

    def record(self, in_this_thread: bool = False) -> dict[str, Any]:
        """A result whose source is gone can still be saved, and then says why it has no curve."""
        record = {"width": self._width, "is_by_row": self._is_by_row}
        try:
            return record | {"curves": self._made(in_this_thread)}
        except DrawsLost as error:
            return record | {"curves": None, "why_lost": str(error)}

    def __reduce__(self) -> tuple[Any, ...]:
        # Dask pickles on its own threads, which must not wait for a cluster.
        return BootstrapCurve, tuple(self.record(in_this_thread=True).values())

    def drawn(self, params: Params, w: Floats, few: bool) -> tuple[Curve, Params, Floats]:
        count = len(self._made())
        return self, {"curve": np.arange(count)}, np.full(count, 1 / count)

    def points(self, at: object, data: Responses) -> Floats:
        if not self._is_by_row:
            return super().points(at, data)
        if at is not None:
            raise _by_row_only()
        return np.column_stack((data.stratum_of_row, np.arange(len(data.trials)))).astype(float)

    def tested_range(self, data: Responses) -> tuple[float, float]:
        if self._is_by_row:
            raise _by_row_only()
        return super().tested_range(data)

    def probability(self, params: Params, points: Floats, data: Responses) -> Floats:
        if self._is_by_row:
            return np.asarray(self._made()[:, points[:, 1].astype(int)][params["curve"]])
        levels = points.clip(-_HUGE, _HUGE)
        rates = [np.interp(levels, curve, _SHARES, left=0, right=1) for curve in self._made()]
        return np.asarray(np.array(rates)[params["curve"]])

    def farthest_tail(self) -> float:
        return _FEWEST_VALUES_BEYOND / self._width

    def doses(self, params: Params, p: float, data: Responses) -> Floats:
        if self._is_by_row:
            raise _by_row_only()
        if min(p, 1 - p) < self.farthest_tail() - 1e-12:
            raise NoCurve(
                f"A draw has {self._width:,} values, too few for an {dose_name(p)}: at least "
                f"{_FEWEST_VALUES_BEYOND} must lie beyond it. Use draws with a {named('width')} of "
                f"{int(np.ceil(_FEWEST_VALUES_BEYOND / min(p, 1 - p) - 1e-6)):,} or more, or a "
                "model that knows its curve."
            )
        place = float(np.interp(p, _SHARES, np.arange(len(_SHARES))))
        below, above = self._made()[params["curve"], int(place) : int(place) + 2].T
        doses = below + (place % 1) * (above - below)
        is_infinite = np.abs(doses) > 1e-20 * _HUGE
        return np.asarray(np.where(is_infinite, np.copysign(np.inf, doses), doses))


def _by_row_only() -> NoCurve:
    return NoCurve(
        "These draws have strata or thresholds of their own, so there is no one curve along a "
        "level. predict(), without at, gives the rate at each row."
    )


def _cumulated_weights(rng: np.random.Generator, curves: int, values: int) -> Floats:
    """Those of Dirichlet(1, ..., 1), from 0 to 1: a row of `values` + 1 for each curve."""
    sums = np.zeros((curves, values + 1))
    sums[:, 1:] = rng.standard_exponential((curves, values)).cumsum(axis=1)
    return np.asarray(sums / sums[:, -1:])


def _quantiles(draws: Draws, copies: Ints, data: Responses) -> Floats:
    rng, curves = np.random.default_rng(0), []
    for values, count in zip(draws.x, copies, strict=True):
        ordered = np.sort(values).astype(float).clip(-_HUGE, _HUGE)
        for shares in _cumulated_weights(rng, count, len(ordered)):
            curves.append(ordered[shares[1:].searchsorted(_SHARES)])
    return np.array(curves)


def _rates_at_rows(draws: Draws, copies: Ints, data: Responses) -> Floats:
    """A stratum with no trials has no values, and its rows no rate."""
    rng = np.random.default_rng(0)
    rates = np.full((copies.sum(), len(data.trials)), np.nan)
    own_rates = np.split(rates, copies.cumsum()[:-1])
    for rows, columns, *_ in strata_of(data, draws.x.shape[1]):
        for draw, own in enumerate(own_rates):
            thresholds: Any = data.t if draws.t is None else draws.t[draw]
            ordered = np.sort(draws.x[draw, columns]).astype(float)
            at_most = ordered.searchsorted(thresholds[rows], "right")
            own[:, rows] = _cumulated_weights(rng, len(own), len(ordered))[:, at_most]
    return rates
