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
# With no parameters, the draws serve only for a curve.
_DRAWS_FOR_A_CURVE = 2048
_KEY = np.ones(1)


@dataclass(frozen=True)
class Reservoir:
    log_priority: Floats
    log_w: Floats
    params: Params
    rows: Floats | None = None
    """The draws' places in the run, if they can be read or simulated again from those."""

    @classmethod
    def of(
        cls, log_w: Floats, params: Params, rows: Ints, floor: float, keeps_rows: bool = False
    ) -> "Reservoir":
        """Draws at the given rows of the run. Priorities up to `floor` are known to lose."""
        # u is a hash of the row's number, so that it does not depend on how the rows are chunked.
        log_priority = log_w - np.log(hashed_uniform(_KEY, rows.astype(np.float64)))
        chosen = (log_priority > floor).nonzero()[0]
        return cls(
            log_priority=log_priority[chosen],
            log_w=log_w[chosen],
            params={name: values[chosen] for name, values in params.items()},
            rows=rows[chosen].astype(np.float64) if keeps_rows else None,
        ).trimmed()

    @property
    def capacity(self) -> int:
        if not self.params:
            return _DRAWS_FOR_A_CURVE
        width = sum(math.prod(values.shape[1:]) for values in self.params.values())
        return min(_MOST_DRAWS, max(_FEWEST_DRAWS, _MOST_VALUES // max(width, 1)))

    @property
    def floor(self) -> float:
        return float(self.log_priority.min()) if len(self.log_w) > self.capacity else -np.inf

    def merge(self, other: "Reservoir") -> "Reservoir":
        if not len(other.log_w):
            return self
        rows = None
        if self.rows is not None and other.rows is not None:
            rows = np.concatenate((self.rows, other.rows))
        return Reservoir(
            np.concatenate((self.log_priority, other.log_priority)),
            np.concatenate((self.log_w, other.log_w)),
            {name: np.concatenate((v, other.params[name])) for name, v in self.params.items()},
            rows,
        ).trimmed()

    def sample(self) -> tuple[Params, Floats]:
        """The kept draws in a fixed order, and their weights, which sum to one."""
        kept, w = self.weighted()
        return kept.params, w

    def weighted(self) -> tuple["Reservoir", Floats]:
        kept = self.take(np.argsort(-self.log_priority, kind="stable")[: self.capacity])
        log_w = np.maximum(kept.log_w, self.floor)
        w = np.exp(log_w - log_w.max())
        return kept, w / w.sum()

    def trimmed(self) -> "Reservoir":
        excess = len(self.log_w) - self.capacity - 1
        if excess <= 0:
            return self
        return self.take(np.argpartition(self.log_priority, excess)[excess:])

    def take(self, index: Array) -> "Reservoir":
        params = {name: values[index] for name, values in self.params.items()}
        rows = None if self.rows is None else self.rows[index]
        return Reservoir(self.log_priority[index], self.log_w[index], params, rows)
