"""The mergeable summary of islands.

An island is what a draw is to the paper's estimator: independent, with an unbiased weight. The
draws within one are not independent, so every error comes from between islands.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from permsdask.reductions import moments
from permsdask.reductions.partial import Partial
from permsdask.reductions.tail import Tail
from permsdask.reductions.weighing import Weighted
from permsdask.support.arrays import Params


@dataclass(frozen=True)
class IslandPartial:
    draws: int
    """Those weighed, in every move."""
    islands: Partial
    """A weight for each island. Its parameters are the island's own means and variances."""
    last: Partial
    """The islands' last populations, for the posterior."""
    log_mean: float = 0.0
    log_scatter: float = 0.0
    """The mean of the finite log evidences, and the sum of their squared distances from it."""

    @classmethod
    def of(
        cls, last: Weighted, draws: int, first_row: int, floor: float, keeps_rows: bool = False
    ) -> "IslandPartial":
        log_w = np.logaddexp.reduce(last.log_w, initial=-np.inf, keepdims=True)
        if log_w[0] == -np.inf:
            return cls(draws, Partial(draws=1), Partial())
        partial = Partial.of(last, first_row, floor, keeps_rows)
        own: Params = {
            name: np.stack((rows[0], rows[1] / partial.total))[np.newaxis]
            for name, rows in partial.moments.items()
        }
        island = replace(Partial.of(Weighted(log_w, own)), reservoir=None)
        return cls(draws, island, partial, float(log_w[0]))

    def merge(self, later: "IslandPartial") -> "IslandPartial":
        a, b = self.islands.nonzero, later.islands.nonzero
        gap, share = later.log_mean - self.log_mean, b / max(a + b, 1)
        return IslandPartial(
            self.draws + later.draws,
            self.islands.merge(later.islands),
            self.last.merge(later.last),
            self.log_mean + share * gap,
            self.log_scatter + later.log_scatter + a * share * gap**2,
        )

    def split(self) -> tuple["IslandPartial", "IslandPartial"]:
        sums, bulk = self.last.split()
        return replace(self, last=sums), IslandPartial(0, Partial(), bulk)

    @property
    def floor(self) -> float:
        return self.last.floor

    @property
    def nonzero(self) -> int:
        return self.last.nonzero

    @property
    def tail(self) -> Tail:
        return self.islands.tail

    @property
    def ess(self) -> float:
        """That with which independent draws would give the same se."""
        return 1 / (self.se**2 + 1 / self.draws) if math.isfinite(self.se) else 0.0

    @property
    def sd(self) -> float:
        """Of the islands' log evidences."""
        count = self.islands.nonzero
        return math.sqrt(self.log_scatter / (count - 1)) if count > 1 else math.inf

    @property
    def effective_islands(self) -> float:
        return self.islands.total**2 / self.islands.squares if self.islands.nonzero else 0.0

    @property
    def se(self) -> float:
        """Widened as Student's t is, since it is estimated from few islands."""
        count, effective = self.islands.draws, self.effective_islands
        if self.islands.nonzero < 2:
            return math.inf
        return math.sqrt(max(count / effective - 1, 0) / (count - 1)) * (1 + 2 / effective)

    @np.errstate(all="ignore")
    def for_posterior(self) -> Partial:
        """The last populations, with the errors and the effective size that the islands show."""
        last, between, squares, adjusted = self.last, self.islands, self.last.squares, {}
        for name, rows in between.moments.items():
            of_mean, of_variance = moments.mean_error(rows, between.total)
            of_spread = moments.sd_error(rows[:, 0], between.total, between.squares)
            spread = moments.sd(rows[:, 0], between.total)
            of_variance = np.hypot(of_variance, 2 * spread * of_spread)
            own = adjusted[name] = last.moments[name].copy()
            variance = own[1] / last.total
            # The moments that independent draws with these errors would have.
            own[3] = (of_mean * last.total) ** 2
            own[5] = (of_variance * last.total) ** 2 + 2 * variance * own[3]
            sizes = np.asarray(variance / of_mean**2)
            effective = sizes[np.isfinite(sizes)].min(initial=np.inf)
            squares = max(squares, last.total**2 / max(float(effective), 1))
        for own in adjusted.values():
            own[5] -= (own[1] / last.total) ** 2 * squares
        return replace(last, squares=squares, moments=adjusted)
