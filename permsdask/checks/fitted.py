"""What the checks on a curve look at: each group's counts beside the posterior of its curve."""

import functools
import math
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
from scipy import special

from permsdask.data.responses import Responses
from permsdask.support.arrays import Array, Floats, Ints
from permsdask.support.wording import listed

_DRAWS = 1000
_STEP_P = 0.005  # For all places of the step together.


class CurveDraws(Protocol):
    """What is needed of `results.posterior_curves.Curves`."""

    def resampled(self, size: int) -> Self: ...

    def probability(self, levels: Floats) -> Floats: ...

    def plateaus(self) -> Floats: ...

    def scatter(self) -> Floats: ...


@dataclass(eq=False)
class Series:
    """The rows that share one curve. A *cell* pools those at one level; cells are in order."""

    name: Any
    """The group's label, if there are groups."""
    data: Responses
    rows: Ints
    cell_of_row: Ints
    levels: Floats
    """Of each cell. With several covariates, it has a row of them for each."""
    positions: Floats
    """The levels on the curve's own scale, where a control on a log scale is at -inf."""
    curves: CurveDraws | None
    """None if the posterior is too rough to judge by, or its curve is not the whole model."""
    is_falling: bool = False
    binomial: CurveDraws | None = None
    """Where `curves` allow for scatter, those that do not, by which the shape is judged."""
    widening: float = 1.0
    """How many times as wide the ED50's interval is for that allowance."""

    def pooled(self, counts: Array) -> Floats:
        """From a count for each row of the data to one for each cell."""
        return np.bincount(self.cell_of_row, counts[self.rows]).astype(float)

    @functools.cached_property
    def trials(self) -> Floats:
        return self.pooled(self.data.trials)

    @property
    def responses(self) -> Floats:
        """The outcome that rises with the level."""
        successes = self.pooled(self.data.successes)
        return self.trials - successes if self.is_falling else successes

    @property
    def doses(self) -> Floats:
        """The levels, without a control on a log scale."""
        return self.levels[np.isfinite(self.positions)]

    @functools.cached_property
    def plateaus(self) -> Floats:
        """The posterior medians of the floor and the ceiling."""
        if self.curves is None:
            return np.array([0.0, 1.0])
        return np.asarray(np.median(self.curves.resampled(4 * _DRAWS).plateaus(), axis=1))

    @property
    def trend(self) -> float:
        """Cochran and Armitage's z for the responses, on the levels' ranks and within strata."""
        data, rows = self.data, self.rows
        s, m, stratum = data.successes[rows], data.trials[rows], data.stratum_of_row[rows]

        def mean(values: Array) -> Floats:
            sizes = np.maximum(np.bincount(stratum, m), 1)
            return np.asarray((np.bincount(stratum, values) / sizes)[stratum])

        score, p = self.cell_of_row - mean(m * self.cell_of_row), mean(s)
        variance = float(m * p * (1 - p) @ score**2)
        z = float(s @ score) / math.sqrt(variance) if variance > 1e-12 else math.nan
        return -z if self.is_falling else z

    @property
    def has_step(self) -> bool:
        """Whether some lowest levels respond clearly less than the rest, by a likelihood ratio.

        A rise that ends early shows in this, and hardly in `trend`.
        """
        low = np.cumsum([self.responses, self.trials - self.responses], axis=1)
        tables = np.array([low[:, :-1], low[:, -1:] - low[:, :-1]])
        expected = tables.sum(axis=0) * tables.sum(axis=1, keepdims=True) / self.trials.sum()
        deviances = 2 * special.rel_entr(tables, expected).sum(axis=(0, 1))
        p_values = special.chdtrc(1, deviances[tables[0, 0] < expected[0, 0]].clip(0)) / 2
        return bool((p_values * len(deviances) < _STEP_P).any())

    @property
    def overlaps(self) -> bool:
        """Whether a response lies below a non-response. Only that bounds the curve's steepness."""
        responded = self.levels[self.responses > 0]
        spared = self.levels[self.responses < self.trials]
        return bool(responded.min(initial=np.inf) < spared.max(initial=-np.inf))

    def sides(self, p: float) -> tuple[float, float]:
        """The probabilities that an effective dose lies below, and above, the tested levels."""
        if self.curves is None or not len(self.doses):
            return math.nan, math.nan
        draws = self.curves.resampled(4 * _DRAWS)
        rates, (floor, ceiling) = draws.probability(self.doses[[0, -1]]).T, draws.plateaus()
        first, last = (1 - rates if self.is_falling else rates) - floor - p * (ceiling - floor)
        return float(np.mean((first > 0) & (last > 0))), float(np.mean((first < 0) & (last < 0)))


@dataclass(eq=False)
class Fitted:
    """A model's curves and their data, with what the model allows for."""

    data: Responses
    series: list[Series]
    gives_doses: bool = True
    """Whether the curves run along the level. Any other covariate may well have no effect."""
    wants_doses: bool = True
    """If not, the data may be there for their evidence alone, and a tiny table is no fault."""
    can_fall: bool = True
    has_floor: bool = True
    can_scatter: bool = False
    has_known_slope: bool = False
    """If so, the data need show no trend to place the curve."""
    is_log: bool = False
    chance: float | None = None
    other_direction: float = 0.0
    """The probability that the curves run the other way."""
    prior_values: Floats | None = None
    """Latent values from the prior, of a model that is flexible enough to hide a wrong scale."""

    @staticmethod
    def where(names: list[Any]) -> str:
        return "" if names == [None] else f" in {listed(names)}"
