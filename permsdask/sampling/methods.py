"""The methods of `adapt=True`, each as a reduction that differs from the paper's in its blocks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from permsdask.checks import islands
from permsdask.checks.doubts import Doubt
from permsdask.reductions.islands import IslandPartial
from permsdask.reductions.partial import Partial
from permsdask.reductions.reduction import Block, Measure, SimulatedBlock
from permsdask.reductions.weighing import Weighted
from permsdask.sampling import importance
from permsdask.sampling.estimator import EvidenceReduction
from permsdask.sampling.mixture import Mixture

_IMPOSSIBLE = Doubt(
    "impossible data",
    "log ML = -inf: the model gives these data a probability of zero, or too small to hold. "
    "y = 1 must mean value <= threshold, and the prior must cover the levels.",
)


@dataclass(kw_only=True)
class Exact(EvidenceReduction):
    """One block, of posterior draws that each weigh the evidence."""

    rows: int
    method = "exact"
    task = "sum"

    def block_rows(self, model: Any) -> int:
        return self.rows

    def block(self, block: Block) -> Partial:
        assert isinstance(block, SimulatedBlock)
        log_evidence, params = block.model.summed(block.rng, block.size, self.data)
        return partial_of(self, block, Weighted(np.full(block.size, log_evidence), params))

    def measure(self, partial: Partial) -> Measure:
        return Measure(partial.draws, partial.log_mean(self.log_factor), se=0.0)

    def is_settled(self, partial: Partial) -> bool:
        return partial.nonzero > 0

    def why_unsettled(self, partial: Partial, estimate: str, could_adapt: bool) -> str:
        return _IMPOSSIBLE


@dataclass(kw_only=True)
class Sampled(EvidenceReduction):
    """A method whose draws can be made again, for a curve from their own values."""

    keeps_rows: bool = False

    def weighted(self, block: SimulatedBlock) -> Weighted:
        """The block's draws in the order of their rows, with weights on the scale of w."""
        raise NotImplementedError


@dataclass(kw_only=True)
class Importance(Sampled):
    rows: int
    proposal: Mixture
    method = "importance"

    @property
    def task(self) -> str:  # type: ignore[override]
        return "count" if self.counted else "weigh"

    def block_rows(self, model: Any) -> int:
        return self.rows

    def weighted(self, block: SimulatedBlock) -> Weighted:
        likelihoods = importance.weighed(block.model, self.proposal, block.rng, block.size)
        return _wanted(self, block, likelihoods)

    def block(self, block: Block) -> Partial:
        assert isinstance(block, SimulatedBlock)
        return Partial.of(self.weighted(block), block.first_row, block.floor, self.keeps_rows)


@dataclass(kw_only=True)
class Islands(Sampled):
    """A block is an island of `size` members, and its rows are the draws that the island weighs."""

    rows: int
    size: int
    method: str = "tempering"

    @property
    def task(self) -> str:  # type: ignore[override]
        return "grow" if self.method == "growing" else "temper"

    def block_rows(self, model: Any) -> int:
        return self.rows

    def weighted(self, block: SimulatedBlock) -> Weighted:
        log_w, params = block.model.island(block.rng, self.size)
        return self.kept(Weighted(log_w + self.data.log_orders(), params))

    def block(self, block: Block) -> IslandPartial:
        assert isinstance(block, SimulatedBlock)
        last = self.weighted(block)
        return IslandPartial.of(last, block.size, block.first_row, block.floor, self.keeps_rows)

    def measure(self, partial: Any) -> Measure:
        return Measure(partial.draws, partial.islands.log_mean(self.log_factor), partial.se)

    def is_settled(self, partial: Any) -> bool:
        return islands.are_settled(partial)

    def why_unsettled(self, partial: Any, estimate: str, could_adapt: bool) -> str:
        return islands.why_unsettled(partial, estimate)

    def doubts_about(self, partial: Any) -> tuple[str, ...]:
        return tuple(partial.islands.doubts)


def partial_of(method: EvidenceReduction, block: SimulatedBlock, likelihoods: Weighted) -> Partial:
    """From weights whose mean is the evidence without binomial coefficients."""
    return Partial.of(_wanted(method, block, likelihoods), block.first_row, block.floor)


def _wanted(method: EvidenceReduction, block: SimulatedBlock, likelihoods: Weighted) -> Weighted:
    log_w = likelihoods.log_w[: block.wanted] + method.data.log_orders()
    live = np.count_nonzero(log_w > -np.inf)
    params = {name: values[:live] for name, values in likelihoods.params.items()}
    return method.kept(Weighted(log_w, params))
