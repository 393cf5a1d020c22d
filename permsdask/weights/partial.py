"""The mergeable summary of any number of weighted draws."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from permsdask.support.arrays import Floats
from permsdask.weights.moments import merge_moments, moments_of
from permsdask.weights.reservoir import Reservoir
from permsdask.weights.weighing import Weighted

TAIL = 100


@dataclass(frozen=True)
class Partial:
    """`Partial()` is the identity of `merge`. Sums are of w / exp(peak)."""

    draws: int = 0
    nonzero: int = 0
    peak: float = -math.inf
    total: float = 0.0
    squares: float = 0.0
    largest: Floats = field(default_factory=lambda: np.empty(0))
    moments: dict[str, Floats] = field(default_factory=dict)
    reservoir: Reservoir | None = None
    doubts: tuple[str, ...] = ()

    @classmethod
    def of(cls, block: Weighted, first_row: int = 0, floor: float = -math.inf) -> "Partial":
        live = np.flatnonzero(block.log_w > -np.inf)
        if not len(live):
            return cls(draws=len(block.log_w))
        log_w = block.log_w[live]
        peak = float(log_w.max())
        w = np.exp(log_w - peak)
        return cls(
            len(block.log_w),
            len(live),
            peak,
            float(w.sum()),
            float((w * w).sum()),
            _largest(log_w),
            {name: moments_of(values, w) for name, values in block.params.items()},
            Reservoir.of(log_w, block.params, first_row + live, floor) if block.params else None,
        )

    def merge(self, later: "Partial") -> "Partial":
        reservoir = self.reservoir or later.reservoir
        if self.reservoir and later.reservoir:
            reservoir = self.reservoir.merge(later.reservoir)
        draws, doubts = self.draws + later.draws, self.doubts + later.doubts
        if not (self.nonzero and later.nonzero):
            sums = self if self.nonzero else later
            return replace(sums, draws=draws, reservoir=reservoir, doubts=doubts)
        if self.moments.keys() != later.moments.keys():
            raise ValueError("The model must return the same params from every call.")
        peak = max(self.peak, later.peak)
        a, b = math.exp(self.peak - peak), math.exp(later.peak - peak)
        return Partial(
            draws,
            self.nonzero + later.nonzero,
            peak,
            a * self.total + b * later.total,
            a * a * self.squares + b * b * later.squares,
            _largest(np.concatenate((self.largest, later.largest))),
            {
                name: merge_moments(
                    (moments, self.total, self.squares, a),
                    (later.moments[name], later.total, later.squares, b),
                )
                for name, moments in self.moments.items()
            },
            reservoir,
            doubts,
        )

    def split(self) -> tuple["Partial", "Partial"]:
        """The part whose bits depend on the order of merging, and the bulky part that does not."""
        return replace(self, reservoir=None), Partial(reservoir=self.reservoir)

    @property
    def floor(self) -> float:
        return self.reservoir.floor if self.reservoir else -math.inf

    @property
    def ess(self) -> float:
        return min(self.total**2 / self.squares, float(self.nonzero)) if self.nonzero else 0.0

    @property
    def se(self) -> float:
        return math.sqrt(max(1 / self.ess - 1 / self.draws, 0)) if self.nonzero else math.inf

    def log_mean(self, log_factor: float = 0.0) -> float:
        """The log of the mean weight times a factor."""
        if not self.nonzero:
            return -math.inf
        return (self.peak + log_factor) + math.log(self.total / self.draws)


def _largest(log_w: Floats) -> Floats:
    """The tail and the weight just below it, in increasing order."""
    return np.sort(log_w)[-TAIL - 1 :].copy()
