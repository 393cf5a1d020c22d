"""The response curves of a `Choices` model: shares of simulated answers, at posterior draws.

A share has binomial noise, which would widen every interval. So each point's shares are regressed
on the draws' coordinates, and the residuals are shrunk until they lack the known variance of that
noise. A point's answers are seeded by the point, so its figures do not depend on the other points.
"""

import contextlib
import functools
import itertools
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from permsdask.data.responses import Responses
from permsdask.models.responder import Responder
from permsdask.results.curve_formula import Axis, Curve, NoCurve
from permsdask.support.arrays import Floats, Params
from permsdask.support.blas import one_blas_thread
from permsdask.support.digest import digest

_DRAWS_A_TERM = 8
# A table along one number has so many even steps, and about so many of the tested stimuli.
_EVEN, _TESTED = 17, 16
# Then steps in which the mean curve changes by more than this are halved, at most so often.
_LARGEST_CHANGE, _HALVINGS = 0.08, 5
# Beyond the tested stimuli it goes so many times their range.
_BEYOND = np.array([0.125, 0.25, 0.5, 1, 2])
# A mean curve that turns back by more than this has no one dose.
_LARGEST_DIP = 0.05


@dataclass(eq=False)
class SimulatedRates:
    """P(y = 1) at any point, for equally weighted draws with the coordinates u."""

    responder: Responder
    params: Params
    u: Floats
    answers: int
    """For each draw, at each point."""
    seed: int
    _known: dict[bytes, Floats] = field(default_factory=dict)

    def __call__(self, points: Floats) -> Floats:
        with one_blas_thread():
            for point in points:
                if point.tobytes() not in self._known:
                    self._known[point.tobytes()] = self._at(point)
        rates = [self._known[point.tobytes()] for point in points]
        return np.reshape(rates, (len(points), len(self.u))).T

    def knows(self, points: Floats) -> bool:
        return all(point.tobytes() in self._known for point in points)

    def _at(self, point: Floats) -> Floats:
        rng = np.random.default_rng([self.seed, zlib.crc32(point.tobytes())])
        ones = self.responder.ones(rng, self.params, point[np.newaxis], np.array([self.answers]))
        shares = ones[:, 0] / self.answers
        fitted = self._basis @ (self._basis.T @ shares)
        residuals = shares - fitted
        noise = np.mean(shares * (1 - shares)) / (self.answers - 1)
        variance = residuals @ residuals / (len(shares) - self._basis.shape[1])
        kept = np.sqrt(1 - noise / variance) if variance > noise else 0.0
        least = 0.5 / (len(shares) * self.answers)
        return np.asarray((fitted + kept * residuals).clip(least, 1 - least))

    @functools.cached_property
    def _basis(self) -> Floats:
        """Of the polynomials of the highest degree, up to 2, that the draws can support."""
        columns = list((self.u - self.u.mean(axis=0)).T)
        terms = [np.ones(len(self.u))]
        most = len(self.u) // _DRAWS_A_TERM
        if len(columns) < 2 * most:
            terms += columns
        if (len(columns) + 1) * (len(columns) + 2) // 2 <= most:
            terms += [a * b for a, b in itertools.combinations_with_replacement(columns, 2)]
        return np.asarray(np.linalg.qr(np.column_stack(terms))[0])


class ChoiceCurve(Curve):
    """`rates` gives draws x points. The checks of fit have cheaper ones of their own, in `few`.

    What is saved or pickled is a table of the rates, and no code.
    """

    only_rises = False

    def __init__(
        self,
        along: Curve,
        tested: Floats,
        rates: Callable[[Floats], Floats],
        few: Callable[[Floats], Floats] | None = None,
    ) -> None:
        self._along, self._tested, self._rates, self._few = along, tested, rates, few
        self.gives_doses = tested.shape[1] == 1

    def record(self) -> dict[str, Any]:
        try:
            grid, rates = self._table
        except NoCurve:
            grid, rates = self._tested[:0], np.empty((1, 0))
        return {"along": self._along, "tested": self._tested, "grid": grid, "rates": rates}

    @classmethod
    def from_record(cls, along: Curve, tested: Floats, grid: Floats, rates: Floats) -> Any:
        loaded = cls(along, tested, functools.partial(_looked_up, grid, rates))
        vars(loaded)["_table"] = grid, rates
        return loaded

    def __reduce__(self) -> tuple[Any, ...]:
        return ChoiceCurve.from_record, tuple(self.record().values())

    def drawn(self, params: Params, w: Floats, few: bool) -> tuple[Curve, Params, Floats]:
        if few and self._few:
            return ChoiceCurve(self._along, self._tested, self._few).drawn(params, w, few=False)
        count = len(self._rates(self._tested[:0]))
        return self, {"curve": np.arange(count)}, np.full(count, 1 / count)

    def points(self, at: object, data: Responses) -> Floats:
        return self._along.points(at, data)

    def axis(self, data: Responses) -> Axis:
        return self._along.axis(data)

    def inputs(self, at: object, data: Responses) -> dict[Any, Floats]:
        return self._along.inputs(at, data)

    def probability(self, params: Params, points: Floats, data: Responses) -> Floats:
        rows = np.reshape(points, (-1, self._tested.shape[1])).astype(float)
        return np.asarray(self._rates(rows)[params["curve"]])

    def doses(self, params: Params, p: float, data: Responses) -> Floats:
        if not self.gives_doses:
            raise NoCurve(
                f"effective_dose needs a stimulus of one number, and these have "
                f"{self._tested.shape[1]}. Use predict at the stimuli of interest."
            )
        grid, rates = self._table
        is_used = np.isfinite(grid[:, 0])
        levels, rates = grid[is_used, 0], rates[:, is_used]
        low, high = self.tested_range(data)
        inside = np.flatnonzero((low <= levels) & (levels <= high))
        if len(inside) < 2:
            raise NoCurve("effective_dose needs at least two distinct stimuli.")
        mean = rates[:, inside].mean(axis=0)
        dips = ((np.maximum.accumulate(each) - each).max() for each in (mean, -mean))
        if min(dips) > _LARGEST_DIP:
            raise NoCurve("The curve both rises and falls, so it has no one dose. Use predict.")
        doses = [_crossing(levels, curve, inside, p) for curve in rates]
        return np.asarray(np.array(doses)[params["curve"]])

    @functools.cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """The points, and draws x points. The simulator may refuse stimuli that were not tested."""
        grid = self._tested
        finite = grid[np.isfinite(grid)]
        if self.gives_doses and len(finite) > 1:
            with contextlib.suppress(Exception):
                grid = self._between(finite)
                for side in _beyond(finite[0], finite[-1]):
                    with contextlib.suppress(Exception):
                        self._rates(side[:, np.newaxis])
                        grid = np.union1d(grid, side)[:, np.newaxis]
        return grid, self._rates(grid)

    def _between(self, tested: Floats) -> Floats:
        some = tested[:: 1 + len(tested) // (_TESTED + 1)]
        levels = np.union1d(some, np.linspace(tested[0], tested[-1], _EVEN))
        for _ in range(_HALVINGS):
            changes = np.abs(np.diff(self._rates(levels[:, np.newaxis]).mean(axis=0)))
            middles = (levels[1:] + levels[:-1]) / 2
            levels = np.union1d(levels, middles[changes > _LARGEST_CHANGE])
        levels = np.union1d(levels, self._tested[~np.isfinite(self._tested)])
        self._rates(levels[:, np.newaxis])
        return levels[:, np.newaxis]


@dataclass(eq=False)
class Unchanged:
    """Rates that are simulated long after the run, if the simulator is still what it was."""

    rates: SimulatedRates
    data: Responses

    def __post_init__(self) -> None:
        self._then = self._mark()

    def __call__(self, points: Floats) -> Floats:
        if not self.rates.knows(points) and self._mark() != self._then:
            raise NoCurve(
                "The simulator no longer gives the answers that it gave in the run, as when a "
                "variable that it uses has changed. So its curve is unknown. Run estimate again."
            )
        return self.rates(points)

    def _mark(self) -> str:
        return digest(self.rates.responder.telling_draws(self.data)["answers"])


def _beyond(low: float, high: float) -> tuple[Floats, Floats]:
    """Stimuli that are never negative, such as contrasts, are not made so."""
    steps = (high - low) * _BEYOND
    below = low - steps
    return (np.unique(below.clip(0)) if low >= 0 else below), high + steps


def _crossing(levels: Floats, rates: Floats, inside: Any, p: float) -> float:
    """Noise is sorted out of the tested part. Beyond that, the first crossing counts."""
    first, last = inside[0], inside[-1]
    sign = 1 if rates[last] >= rates[first] else -1
    rises = sign * rates
    rises[inside] = np.sort(rises[inside])
    rises[last:] = np.maximum.accumulate(rises[last:])
    rises[first::-1] = np.minimum.accumulate(rises[first::-1])
    return float(np.interp(sign * p, rises, levels, left=-np.inf, right=np.inf))


def _looked_up(grid: Floats, rates: Floats, points: Floats) -> Floats:
    places = {tuple(point): place for place, point in enumerate(grid)}
    is_known = np.array([tuple(point) in places for point in points], bool)
    found = np.empty((len(rates), len(points)))
    found[:, is_known] = rates[:, [places[tuple(point)] for point in points[is_known]]]
    if is_known.all():
        return found
    known = "the data's own stimuli" if len(grid) else "no stimulus"
    is_finite = np.isfinite(grid[:, 0])
    if grid.shape[1] == 1 and is_finite.any():
        levels, wanted = grid[is_finite, 0], points[~is_known, 0]
        if levels[0] <= wanted.min() and wanted.max() <= levels[-1]:
            found[:, ~is_known] = [np.interp(wanted, levels, each[is_finite]) for each in rates]
            return found
        known = f"stimuli from {levels[0]:g} to {levels[-1]:g}"
    raise ValueError(
        f"This result was loaded without its model's code, and knows its curve only at {known}. "
        "To predict elsewhere, run estimate again."
    )
