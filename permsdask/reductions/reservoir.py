"""A bounded weighted sample of all draws, by priority sampling (Duffield, Lund and Thorup).

Each draw's priority is w / u, with u uniform. The highest priorities are kept, which is the same
set in any order of merging. Giving each the weight max(w, the highest priority left out) makes
every weighted sum unbiased.
"""

import math
from dataclasses import dataclass

import numpy as np

from permsdask.kernels.lanes import hashed_uniform
from permsdask.support.arrays import Array, Floats, Ints, Params

_MOST_DRAWS, _FEWEST_DRAWS, _MOST_VALUES = 16_384, 512, 2**19


@dataclass(frozen=True)
class Reservoir:
    log_priority: Floats
    log_w: Floats
    params: Params

    @classmethod
    def of(cls, log_w: Floats, params: Params, rows: Ints, floor: float) -> "Reservoir":
        """Draws at the given rows of the run. Priorities up to `floor` are known to lose."""
        offered = cls(log_w - np.log(_uniform(rows)), log_w, params)
        return offered.take(np.flatnonzero(offered.log_priority > floor)).trimmed()

    @property
    def capacity(self) -> int:
        width = sum(math.prod(values.shape[1:]) for values in self.params.values())
        return min(_MOST_DRAWS, max(_FEWEST_DRAWS, _MOST_VALUES // max(width, 1)))

    @property
    def floor(self) -> float:
        return float(self.log_priority.min()) if len(self.log_w) > self.capacity else -np.inf

    def merge(self, other: "Reservoir") -> "Reservoir":
        if not len(other.log_w):
            return self
        return Reservoir(
            np.concatenate((self.log_priority, other.log_priority)),
            np.concatenate((self.log_w, other.log_w)),
            {name: np.concatenate((v, other.params[name])) for name, v in self.params.items()},
        ).trimmed()

    def sample(self) -> tuple[Params, Floats]:
        """The kept draws in a fixed order, and their weights, which sum to one."""
        kept = self.take(np.argsort(-self.log_priority, kind="stable")[: self.capacity])
        log_w = np.maximum(kept.log_w, self.floor)
        w = np.exp(log_w - log_w.max())
        return kept.params, w / w.sum()

    def trimmed(self) -> "Reservoir":
        excess = len(self.log_w) - self.capacity - 1
        if excess <= 0:
            return self
        return self.take(np.argpartition(self.log_priority, excess)[excess:])

    def take(self, index: Array) -> "Reservoir":
        params = {name: values[index] for name, values in self.params.items()}
        return Reservoir(self.log_priority[index], self.log_w[index], params)


def _uniform(rows: Ints) -> Floats:
    """A hash of the row number, so that u does not depend on how the rows are chunked."""
    return hashed_uniform(np.ones(1), rows.astype(np.float64))
