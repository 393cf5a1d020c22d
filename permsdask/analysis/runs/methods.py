"""The methods of `adapt=True` as jobs for the engine: what a block is, and what follows from it."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from permsdask.checks.islands import are_settled
from permsdask.data.responses import Responses
from permsdask.engine.reducers import Reducer
from permsdask.models.contract import Summable
from permsdask.reductions.islands import IslandPartial
from permsdask.reductions.partial import Partial
from permsdask.reductions.weighing import Weighted
from permsdask.sampling import importance, tempering
from permsdask.sampling.likelihoods import Space
from permsdask.sampling.mixture import Mixture
from permsdask.sampling.tempering import Stage


@dataclass
class Method(Reducer):
    rows: int
    """Of a block."""
    with_posterior: bool

    def block_rows(self, model: Any) -> int:
        return self.rows

    def kept(self, weighted: Weighted) -> Weighted:
        return weighted if self.with_posterior else Weighted(weighted.log_w, {})


class Exact(Method):
    """One block, of posterior draws that each weigh the evidence."""

    def simulated(
        self, model: Any, rng: np.random.Generator, rows: range, size: int, floor: float
    ) -> Partial:
        summable: Summable = model
        log_evidence, params = summable.summed(rng, size, self.data)
        log_w = np.full(size, log_evidence + self.data.log_orders())
        return Partial.of(self.kept(Weighted(log_w, params)))


@dataclass
class Importance(Method):
    proposal: Mixture

    def simulated(
        self, model: Any, rng: np.random.Generator, rows: range, size: int, floor: float
    ) -> Partial:
        space: Space = model
        log_w, params = importance.weighed(space, self.proposal, rng, size)
        live = np.count_nonzero(log_w[: len(rows)] > -np.inf)
        wanted = Weighted(log_w[: len(rows)], {name: v[:live] for name, v in params.items()})
        return Partial.of(self.kept(wanted), rows.start, floor)


@dataclass
class Tempering(Method):
    """A block is an island, and its rows are the draws that the island weighs."""

    stages: tuple[Stage, ...]
    population: int

    def simulated(
        self, model: Any, rng: np.random.Generator, rows: range, size: int, floor: float
    ) -> IslandPartial:
        log_w, params, doubts = tempering.island(model, self.stages, self.population, rng)
        last = self.kept(Weighted(log_w + self.data.log_orders(), params))
        partial = IslandPartial.of(last, size, rows.start, floor)
        return replace(partial, islands=replace(partial.islands, doubts=doubts))


class IslandsLogML:
    name = "log ML"

    def __init__(self, data: Responses) -> None:
        self._log_factor = data.log_factor()

    def measure(self, partial: IslandPartial) -> tuple[float, float]:
        return partial.islands.log_mean(self._log_factor), partial.se

    def is_settled(self, partial: IslandPartial) -> bool:
        return are_settled(partial)


def equivalent_draws(partial: IslandPartial) -> float:
    """The ESS with which independent draws would give the same se."""
    return 1 / (partial.se**2 + 1 / partial.draws) if math.isfinite(partial.se) else 0.0
