"""The methods of `adapt=True`, each as a whole reduction: how a block is weighed, how the merged
partial is measured, and when that can be believed."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from permsdask.checks import islands
from permsdask.checks.doubts import Doubt
from permsdask.models.contract import Summable
from permsdask.reductions.islands import IslandPartial
from permsdask.reductions.partial import Partial
from permsdask.reductions.weighing import Weighted
from permsdask.sampling import importance, tempering
from permsdask.sampling.mixture import Mixture
from permsdask.sampling.prior import EvidenceReducer
from permsdask.sampling.tempering import Stage

_IMPOSSIBLE = Doubt(
    "impossible data",
    "log ML = -inf: the model gives these data a probability of zero, or too small to hold. "
    "y = 1 must mean value <= threshold, and the prior must cover the levels.",
)


@dataclass(kw_only=True)
class Method(EvidenceReducer):
    rows: int
    """Of a block."""

    def block_rows(self, model: Any) -> int:
        return self.rows

    def likelihoods(self, model: Any, rng: np.random.Generator, size: int) -> Weighted:
        """A block of draws, whose mean weight is the evidence without binomial coefficients."""
        raise NotImplementedError

    def simulated(
        self, model: Any, rng: np.random.Generator, rows: range, size: int, floor: float
    ) -> Any:
        log_w, params = self.likelihoods(model, rng, size)
        log_w = log_w[: len(rows)] + self.data.log_orders()
        live = np.count_nonzero(log_w > -np.inf)
        wanted = Weighted(log_w, {name: values[:live] for name, values in params.items()})
        return Partial.of(self.kept(wanted), rows.start, floor)


class Exact(Method):
    """One block, of posterior draws that each weigh the evidence."""

    method, task = "exact", "sum"

    def likelihoods(self, model: Summable, rng: np.random.Generator, size: int) -> Weighted:
        log_evidence, params = model.summed(rng, size, self.data)
        return Weighted(np.full(size, log_evidence), params)

    def measure(self, partial: Partial) -> tuple[float, float]:
        return partial.log_mean(self.data.log_factor()), 0.0

    def is_settled(self, partial: Partial) -> bool:
        return partial.nonzero > 0

    def why_unsettled(self, partial: Partial, estimate: str, could_adapt: bool) -> str:
        return _IMPOSSIBLE


@dataclass(kw_only=True)
class Importance(Method):
    proposal: Mixture
    method = "importance"

    @property
    def task(self) -> str:  # type: ignore[override]
        return "count" if self.counted else "weigh"

    def likelihoods(self, model: Any, rng: np.random.Generator, size: int) -> Weighted:
        return importance.weighed(model, self.proposal, rng, size)


@dataclass(kw_only=True)
class Tempering(Method):
    """A block is an island, and its rows are the draws that the island weighs."""

    stages: tuple[Stage, ...]
    population: int
    method, task = "tempering", "temper"

    def simulated(
        self, model: Any, rng: np.random.Generator, rows: range, size: int, floor: float
    ) -> IslandPartial:
        log_w, params, doubts = tempering.island(model, self.stages, self.population, rng)
        last = self.kept(Weighted(log_w + self.data.log_orders(), params))
        partial = IslandPartial.of(last, size, rows.start, floor)
        return replace(partial, islands=replace(partial.islands, doubts=doubts))

    def measure(self, partial: Any) -> tuple[float, float]:
        return partial.islands.log_mean(self.data.log_factor()), partial.se

    def is_settled(self, partial: Any) -> bool:
        return islands.are_settled(partial)

    def why_unsettled(self, partial: Any, estimate: str, could_adapt: bool) -> str:
        return islands.why_unsettled(partial, estimate)

    def doubts_about(self, partial: Any) -> tuple[str, ...]:
        return tuple(partial.islands.doubts)
