"""The mergeable summary of any number of weighted draws."""

import functools
import math
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from permsdask.reductions import opening
from permsdask.reductions.batch_means import BatchMeans, Dependence
from permsdask.reductions.copies import Copies
from permsdask.reductions.moments import merge_moments, moments_of
from permsdask.reductions.reservoir import Reservoir
from permsdask.reductions.tail import Tail
from permsdask.reductions.weighing import Weighted, Weights
from permsdask.support.arrays import Floats, Params
from permsdask.support.unpickling import Renamed

# An allowance for the tail below this share of the se would widen it by under 3%.
_NEGLIGIBLE = 0.25
# The Pareto k from which that allowance counts in full. It was chosen for its coverage.
_FULLY_HEAVY = 0.2


@dataclass
class Partial(Renamed):
    """`Partial()` is the identity of `merge`. Sums are of w / exp(peak).

    Never change one. It is not frozen only because that makes each several times as slow to build.
    """

    draws: int = 0
    nonzero: int = 0
    peak: float = -math.inf
    total: float = 0.0
    squares: float = 0.0
    largest: Floats = field(default_factory=lambda: np.empty(0))
    moments: dict[str, Floats] = field(default_factory=dict)
    reservoir: Reservoir | None = None
    doubts: tuple[str, ...] = ()
    ties: int = 0
    """How many more draws have the first weight of `largest`."""
    # What is watched in a user's draws. A checkpoint gives the first two back as plain tuples.
    batch_means: tuple[Any, ...] | None = None
    copies: tuple[Any, ...] | None = None
    ratios: "Partial | None" = None
    """The summary of `log_weight` alone."""
    opening: Params | None = None
    former_names: ClassVar[dict[str, str]] = {"stretches": "batch_means"}

    @classmethod
    def of(
        cls, block: Weighted, first_row: int = 0, floor: float = -math.inf, keeps_rows: bool = False
    ) -> "Partial":
        return cls.of_weights(Weights.of(block.log_w), block.params, first_row, floor, keeps_rows)

    @classmethod
    def of_weights(
        cls,
        weights: Weights,
        params: Params,
        first_row: int,
        floor: float,
        keeps_rows: bool = False,
    ) -> "Partial":
        """`params` are those of the live draws."""
        log_w, live, log_live, peak, w, tail = weights
        if not len(live):
            return cls(draws=len(log_w))
        reservoir = None
        if params or keeps_rows:
            reservoir = Reservoir.of(log_live, params, first_row + live, floor, keeps_rows)
        return cls(
            len(log_w),
            len(live),
            peak,
            float(w.sum()),
            float((w * w).sum()),
            tail.largest,
            {name: moments_of(values, w) for name, values in params.items()},
            reservoir,
            ties=tail.ties,
        )

    def merge(self, later: "Partial") -> "Partial":
        draws = self.draws + later.draws
        rest: dict[str, Any] = {
            "reservoir": _either(self.reservoir, later.reservoir),
            "doubts": self.doubts + later.doubts,
            "batch_means": _either(self.batch_means, later.batch_means, BatchMeans),
            "copies": _either(self.copies, later.copies, Copies),
            "ratios": _either(self.ratios, later.ratios),
            "opening": opening.joined(self.opening, later.opening),
        }
        if not (self.nonzero and later.nonzero):
            return replace(self if self.nonzero else later, draws=draws, **rest)
        if self.moments.keys() != later.moments.keys():
            raise ValueError("The model must return the same params from every call.")
        peak, tail = max(self.peak, later.peak), self.tail.merge(later.tail)
        a, b = math.exp(self.peak - peak), math.exp(later.peak - peak)
        return Partial(
            draws,
            self.nonzero + later.nonzero,
            peak,
            a * self.total + b * later.total,
            a * a * self.squares + b * b * later.squares,
            tail.largest,
            {
                name: merge_moments(
                    (moments, self.total, self.squares, a),
                    (later.moments[name], later.total, later.squares, b),
                )
                for name, moments in self.moments.items()
            },
            ties=tail.ties,
            **rest,
        )

    def split(self) -> tuple["Partial", "Partial"]:
        """The part whose bits depend on the order of merging, and the bulky part that does not."""
        return replace(self, reservoir=None), Partial(reservoir=self.reservoir)

    def for_posterior(self) -> "Partial":
        return self

    @property
    def floor(self) -> float:
        return self.reservoir.floor if self.reservoir else -math.inf

    @property
    def tail(self) -> Tail:
        return Tail(self.largest, self.ties)

    @functools.cached_property
    def pareto_k(self) -> float:
        return self.tail.shape

    @functools.cached_property
    def dependence(self) -> Dependence:
        if not (self.batch_means and self.nonzero):
            return Dependence()
        return BatchMeans(*self.batch_means).dependence(self.largest)

    @property
    def repetition(self) -> float:
        """The factor by which copies raise the variance."""
        return Copies(*self.copies).inflation(self.peak, self.squares) if self.copies else 1.0

    @property
    def inflation(self) -> float:
        """The variance over that of independent draws. Copies side by side show in both parts."""
        return max(self.dependence.inflation, self.repetition)

    @property
    def plain_ess(self) -> float:
        return min(self.total**2 / self.squares, float(self.nonzero)) if self.nonzero else 0.0

    @property
    def plain_se(self) -> float:
        """That of independent draws with no weights larger than those seen."""
        return math.sqrt(max(1 / self.plain_ess - 1 / self.draws, 0)) if self.nonzero else math.inf

    @property
    def ess(self) -> float:
        return max(self.plain_ess / self.inflation, min(self.nonzero, 1.0))

    @functools.cached_property
    def se(self) -> float:
        if not self.nonzero:
            return math.inf
        seen = self.plain_se * math.sqrt(self.inflation)
        missing = math.sqrt(square := self.tail.missing_square(self.plain_ess)) / self.total
        if missing > _NEGLIGIBLE * seen:  # Pareto k is slow to fit, and can only lower it.
            missing = math.sqrt(min(max(self.pareto_k / _FULLY_HEAVY, 0), 1) * square) / self.total
        return math.hypot(seen, missing) if missing > _NEGLIGIBLE * seen else seen

    def log_mean(self, log_factor: float = 0.0) -> float:
        """The log of the mean weight times a factor."""
        if not self.nonzero:
            return -math.inf
        return (self.peak + log_factor) + math.log(self.total / self.draws)


def _either(earlier: Any, later: Any, kind: Any = None) -> Any:
    """The merger of two parts that may be absent, and may be plain tuples of a `kind`."""
    if earlier is None or later is None:
        return later if earlier is None else earlier
    if type(earlier) is tuple or type(later) is tuple:
        earlier, later = kind(*earlier), kind(*later)
    return earlier.merge(later)
