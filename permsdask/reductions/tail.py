"""What the largest weights say of those that have not come yet."""

import math
from typing import NamedTuple

import numpy as np

from permsdask.support.arrays import Floats, Ints

TAIL = 100
TIE = 1e-9
_GROUPS = 256
_FEWEST_DISTINCT = 25
# The constants below were chosen for their coverage; the benchmark prior_draws measures it.
_HILL_TO_SHAPE = 0.85
_STEEPEST = 0.8
_RANK, _RANK_IF_TIED = 0.7, 0.3


class Tail(NamedTuple):
    """The largest log weights in increasing order, and how many more tie with the first."""

    largest: Floats
    ties: int = 0

    @classmethod
    def of(cls, log_w: Floats) -> "Tail":
        if len(log_w) >= 2 * _GROUPS:  # The largest of each group show which others can matter.
            leaders = log_w[: len(log_w) // _GROUPS * _GROUPS].reshape(-1, _GROUPS).max(axis=0)
            leaders.sort()
            log_w = log_w[log_w >= leaders[-TAIL - 1] - TIE]
        ordered, first = np.sort(log_w), max(len(log_w) - TAIL - 1, 0)
        ties = first - int(ordered.searchsorted(ordered[first] - TIE))
        return cls(ordered[first:].copy(), ties)

    def merge(self, other: "Tail") -> "Tail":
        both = np.concatenate((self.largest, other.largest))
        both.sort()
        first = max(len(both) - TAIL - 1, 0)
        largest, ties = both[first:], first - int(both.searchsorted(both[first] - TIE))
        for side in (self, other):
            if side.ties and side.largest[0] >= largest[0] - TIE:
                ties += side.ties
        return Tail(largest, ties)

    @property
    def _rises(self) -> Ints:
        """Where each distinct weight but the first begins."""
        return (self.largest[1:] - self.largest[:-1] > TIE).nonzero()[0] + 1

    @property
    def is_tied(self) -> bool:
        return len(self._rises) < _FEWEST_DISTINCT

    @property
    def shape(self) -> float:
        """Pareto k. Hill's index runs above it, since real tails thin faster than a power."""
        return _HILL_TO_SHAPE * self.hill() if self.is_tied else _fitted_shape(self.largest)

    def hill(self) -> float:
        """Hill's estimate of h in P(w > v) ~ v^(-1/h), for weights that may climb in steps."""
        edges = np.concatenate(([0], self._rises, [len(self.largest)]))
        if len(edges) < 3:
            return 0.0
        levels, counts = self.largest[edges[:-1]], edges[1:] - edges[:-1]
        counts[0] += self.ties
        excess = float(((levels - levels[0]) * counts).sum() / counts.sum())
        if not self.is_tied:
            return excess
        step = float(np.average(np.diff(levels), weights=counts[:-1]))
        onward = excess / (excess + step)  # The chance of climbing one more step.
        is_top = counts[-1] * onward > 5  # If there were another step, some would have made it.
        return 0.0 if is_top else -step / math.log(onward)

    def missing_square(self, ess: float) -> float:
        """What a heavy tail adds to the sum of w^2, in units of the largest w^2.

        A run that lacks its share of large weights has both a low estimate and a small se. So in
        a heavy tail, the largest weight counts as no less than the rest of the tail predicts.
        """
        if len(self.largest) <= TAIL:
            return 0.0
        index = min(self.hill() * (1 + 3 / math.sqrt(ess)), _STEEPEST)
        reach = (len(self.largest) + self.ties) / (_RANK_IF_TIED if self.is_tied else _RANK)
        due = float(self.largest[0] - self.largest[-1]) + index * math.log(reach)
        return math.expm1(2 * max(due, 0))


def _fitted_shape(largest: Floats) -> float:
    """Zhang and Stephens's fit, shrunk towards 0.5 as in Pareto-smoothed importance sampling."""
    w = np.exp(np.maximum(largest - largest[-1], -600))
    excess = (w - w[0])[largest - largest[0] > TIE]
    size = len(excess)
    quartile = max(excess[int(size / 4 + 0.5) - 1], 1e-260)
    grid = np.arange(1, 31 + int(math.sqrt(size)))
    theta = 1 / excess[-1] + (1 - np.sqrt(len(grid) / (grid - 0.5))) / (3 * quartile)
    theta = theta[theta != 0]
    k = np.log1p(-theta[:, np.newaxis] * excess).mean(axis=1)
    log_likelihood = size * (np.log(-theta / k) - k - 1)
    posterior = np.exp(log_likelihood - log_likelihood.max())
    fitted = np.log1p(-(theta * posterior).sum() / posterior.sum() * excess).mean()
    return float((size * fitted + 10 * 0.5) / (size + 10))
