"""A posterior of response curves: the one source of predictions, doses and model averages.

It is a mixture. Each `Part` holds one model's posterior draws with the formula that makes curves of
them, and the parts' weights are in proportion to their models' posterior probabilities.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from permsdask.data import validate
from permsdask.reductions.resampling import systematic
from permsdask.results.curve_formula import Curve, weighted_quantile
from permsdask.support.arrays import Array, Floats, Params

_POINTS_AT_ONCE = 128
# Each quantile of a dose takes a search over all the draws, so both numbers cost time.
_QUANTILES_AS_DOSES, _DRAWS_SEARCHED = 250, 2000


class Dose(NamedTuple):
    median: float
    lower: float
    upper: float
    outside: float
    """The probability that it lies beyond the tested levels."""
    unreached: float
    """The probability that the curve never has that rate."""

    @classmethod
    def of(
        cls, doses: Floats, w: Floats, q: Floats, tested: tuple[float, float], is_unreached: Array
    ) -> "Dose":
        events = (doses < tested[0]) | (doses > tested[1]), is_unreached
        chances = (min(float(w[event].sum() / w.sum()), 1.0) for event in events)
        return cls(*weighted_quantile(doses, q, w).tolist(), *chances)


class LevelScale(Protocol):
    """Between levels as the table has them, and the positions in which a formula works."""

    def positions(self, levels: Floats) -> Floats: ...

    def levels_at(self, positions: float | Floats) -> Floats: ...


@dataclass(eq=False)
class Part:
    curve: Curve
    params: Params
    weights: Floats
    data: Any = None
    """The `Responses` that the model was fitted to, if its formula depends on that."""
    means: Params | None = None
    """Of the parameters, over all the run's draws and not only those that were kept."""

    def probability(self, points: Floats) -> Floats:
        p = self.curve.probability(self.params, points, self.data)
        return np.broadcast_to(p, (len(self.weights), len(points)))

    def weighted_sum(self, p: Floats, points: Floats) -> Floats:
        if self.means is not None and self.data:
            mean = self.curve.mean_probability(self.means, points, self.data)
            if mean is not None:
                return np.asarray(self.weights.sum() * mean)
        return np.asarray(self.weights @ p)


@dataclass(frozen=True, eq=False)
class Curves:
    """Weighted draws of a curve for each group. Choose the group first, by `of_group`.

    With an `assay`, the formulas work in its positions and describe the outcome that rises with the
    level. Whoever asks always speaks of levels and of successes.
    """

    parts: tuple[Part, ...]
    assay: LevelScale | None = None
    is_falling: bool = False

    @classmethod
    def average(cls, posteriors: Iterable[tuple["Curves", float]]) -> "Curves":
        """Of several models, each with weights that sum to 1, and its posterior probability."""
        parts = (
            replace(part, weights=share * part.weights)
            for curves, share in posteriors
            for part in curves.parts
        )
        return cls(tuple(parts))

    @property
    def weights(self) -> Floats:
        return np.concatenate([part.weights for part in self.parts])

    def of_group(self, group: int) -> "Curves":
        parts = (replace(p, params=p.curve.of_group(p.params, group)) for p in self.parts)
        return replace(self, parts=tuple(parts))

    def resampled(self, size: int) -> "Curves":
        """So many equally weighted draws."""
        chosen, parts, start = systematic(self.weights / self.weights.sum(), size), [], 0
        for part in self.parts:
            own = chosen[(start <= chosen) & (chosen < start + len(part.weights))] - start
            start += len(part.weights)
            if len(own):
                params = {name: values[own] for name, values in part.params.items()}
                parts.append(replace(part, params=params, weights=np.ones(len(own))))
        return replace(self, parts=tuple(parts))

    def probability(self, levels: Floats) -> Floats:
        """P(success), as draws x levels."""
        p = np.concatenate([part.probability(self._points(levels)) for part in self.parts])
        return 1 - p if self.is_falling else p

    def band(self, levels: Floats | Sequence[Floats], interval: float) -> Floats:
        """The mean, lower and upper curves. A list gives each part its own levels."""
        q, w = median_and_ends(interval)[1:], self.weights
        each = [levels] * len(self.parts) if isinstance(levels, np.ndarray) else levels
        band = np.empty((3, len(each[0])))
        for start in range(0, band.shape[1], _POINTS_AT_ONCE):
            some, total, draws = slice(start, start + _POINTS_AT_ONCE), np.zeros(1), []
            for part, own in zip(self.parts, each, strict=True):
                points = self._points(own[some])
                draws.append(part.probability(points))
                total = total + part.weighted_sum(draws[-1], points)
            band[:, some] = total / w.sum(), *weighted_quantile(np.concatenate(draws), q, w)
        return (1 - band[[0, 2, 1]] if self.is_falling else band).clip(0, 1)

    def plateaus(self) -> Floats:
        """Each draw's floor and ceiling, as two rows of rates of the outcome that rises."""
        return np.hstack([p.curve.plateaus(p.params, len(p.weights)) for p in self.parts])

    def scatter(self) -> Floats:
        """Each draw's correlation within a row, and its sd of the batches' shifts, as two rows."""
        return np.hstack([p.curve.scatter(p.params, len(p.weights)) for p in self.parts])

    def spreads(self) -> Floats:
        """Each draw's sd of tolerance, on the formulas' scale."""
        return np.concatenate([x.curve.spread(x.params, x.data) for x in self.parts])

    def places(self, p: float, absolute: bool = False) -> Floats:
        """Where each curve has gone the share p from floor to ceiling, on the formulas' scale.

        If `absolute`, where its rate of success is p. A curve that never has that rate gives the
        infinity on whose side the rate lies.
        """
        if not absolute:
            return np.concatenate([x.curve.doses(x.params, p, x.data) for x in self.parts])
        rate = 1 - p if self.is_falling else p
        return np.concatenate([x.curve.absolute_doses(x.params, rate, x.data) for x in self.parts])

    def doses(self, p: float, absolute: bool = False) -> Floats:
        """The same as levels: each draw's effective dose."""
        return self._levels(self.places(p, absolute))

    def dose(
        self,
        p: float,
        interval: float,
        tested: tuple[float, float],
        absolute: bool = False,
        one_sided: bool = False,
    ) -> Dose:
        q, (first, *others) = median_and_ends(interval, one_sided), self.parts
        if first.data and not others:
            known = first.curve.dose_summary(first.params, first.weights, p, q, first.data)
            if known is not None:
                return Dose(*known)
        places, w = self.weighted_places(p, absolute)
        return Dose.of(self._levels(places), w, q, tested, is_unreached=np.isinf(places))

    def weighted_places(self, p: float, absolute: bool) -> tuple[Floats, Floats]:
        """As `places`, but a model that gives only its doses' quantiles stands in with those."""
        places, weights = [], []
        for part in self.parts:
            alone, w = replace(self, parts=(part,)), part.weights
            own = _quantiles_as_doses(alone, p) if part.data and w.any() else None
            places.append(alone.places(p, absolute) if own is None else own)
            weights.append(w if own is None else np.full(len(own), w.sum() / len(own)))
        return np.concatenate(places), np.concatenate(weights)

    def rate_at_dose(self, p: float) -> float:
        """The mean rate, of the outcome that rises, where curves have gone the share p."""
        floor, ceiling = np.average(self.plateaus(), axis=1, weights=self.weights)
        return float(floor + p * (ceiling - floor))

    def quantiles(self, values: Floats, interval: float, one_sided: bool = False) -> list[float]:
        """The median and the interval of any quantity that has a value for each draw."""
        q = median_and_ends(interval, one_sided)
        return list(weighted_quantile(values, q, self.weights).tolist())

    def _levels(self, places: Floats) -> Floats:
        return self.assay.levels_at(places) if self.assay else places

    def _points(self, levels: Floats) -> Floats:
        return self.assay.positions(levels) if self.assay else levels


def _quantiles_as_doses(curves: Curves, p: float) -> Floats | None:
    (part,) = curves.resampled(_DRAWS_SEARCHED).parts
    q = (np.arange(_QUANTILES_AS_DOSES) + 0.5) / _QUANTILES_AS_DOSES
    known = part.curve.dose_summary(part.params, part.weights / _DRAWS_SEARCHED, p, q, part.data)
    return None if known is None else np.array(known[: len(q)])


def median_and_ends(interval: float, one_sided: bool = False) -> Floats:
    """The probabilities of the median, and of an equal-tailed interval's ends or of two bounds."""
    interval = validate.as_number(interval, "interval", above=0, below=1)
    if one_sided:
        return np.array([0.5, 1 - interval, interval])
    return np.array([0.5, (1 - interval) / 2, (1 + interval) / 2])
