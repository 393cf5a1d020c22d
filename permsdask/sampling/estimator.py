"""The estimator of Christensen and Moen (2023), as a reduction.

The marginal likelihood is the mean of w / n! over prior draws, where w is a draw's permutation
number. The methods of `adapt=True` weigh other draws, and so change only how a block is made.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

from permsdask.checks import independence, monte_carlo
from permsdask.checks.doubts import Doubt, distinct
from permsdask.models.contract import Shortcut, offer
from permsdask.reductions import opening
from permsdask.reductions.partial import Partial
from permsdask.reductions.reduction import Block, Measure, Reduction, RunFacts, SimulatedBlock
from permsdask.reductions.weighing import Weighted, Weights, weigh
from permsdask.results.curve_formula import Curve
from permsdask.results.evidence import Evidence
from permsdask.results.posterior import Posterior
from permsdask.sampling.block_draws import draws_of, with_checks
from permsdask.simulators import calling
from permsdask.support.wording import with_error


@dataclass
class EvidenceReduction(Reduction[Any]):
    with_posterior: bool = True
    counted: bool = True
    least_variance: float = 0
    """What one draw's relative weight is known to have."""
    method = "prior"
    has_quick_blocks = True

    def block_rows(self, model: Any) -> int:
        if shortcut := self._shortcut_of(model):
            return shortcut.shortcut_rows(self.data)
        return calling.block_rows(model, self.data, self.width)

    def block(self, block: Block) -> Any:
        if isinstance(block, SimulatedBlock) and (shortcut := self._shortcut_of(block.model)):
            weighted = shortcut.shortcut(block.rng, block.size, block.wanted, self.data)
            # A built-in model ignores the strata, so a pooled count serves for theirs.
            weighted.log_w[:] += self.data.log_orders() - math.lgamma(self.data.n + 1)
            return Partial.of(self.kept(weighted), block.first_row, block.floor)

        draws = draws_of(block, self.data, self.width)
        weighted = self.kept(weigh(draws, self.data, block.first_row))
        weights = Weights.of(weighted.log_w)
        partial = Partial.of_weights(
            weights, weighted.params, block.first_row, block.floor, keeps_rows=self.with_posterior
        )
        if self.with_posterior and block.first_row < opening.ROWS:
            is_sorted = bool(draws.params) and independence.are_in_order(draws, weighted.log_w)
            first_draws = opening.opening_of(draws, block.first_row, is_sorted)
            partial = replace(partial, opening=first_draws)
        return with_checks(partial, block, draws, weights, self.data)

    @staticmethod
    def merge(earlier: Any, later: Any) -> Any:
        return earlier.merge(later)

    def measure(self, partial: Partial) -> Measure:
        least_se = math.sqrt(self.least_variance / max(partial.draws, 1))
        return Measure(partial.draws, partial.log_mean(self.log_factor), max(partial.se, least_se))

    def conclude(self, partial: Partial, run: RunFacts, curve: Curve | None = None) -> Evidence:
        draws, log_ml, se = self.measure(partial)
        is_settled = self.is_settled(partial)
        faults = distinct(run.doubts + self.doubts_about(partial))
        if not is_settled:
            could_adapt = run.could_adapt and not faults  # It cannot mend faulty draws.
            estimate = f"log ML = {with_error(log_ml, se)}"
            faults += (self.why_unsettled(partial, estimate, could_adapt),)
        warnings = faults
        if run.target_se is not None and not (is_settled and se <= run.target_se):
            reliable_se = se if is_settled else None
            warnings += (monte_carlo.cap_came_first(draws, reliable_se, run.target_se),)
        earlier = [point for point in run.trace if point[0] < draws]
        return Evidence(
            log_ml=log_ml,
            se=se,
            ess=partial.ess,
            pareto_k=partial.tail.shape,
            samples=draws,
            nonzero=partial.nonzero,
            seed=run.seed,
            reliable=not faults,
            warnings=warnings,
            posterior=Posterior(partial.for_posterior(), self.data, curve, faults),
            data=self.data,
            trace=(*earlier, (draws, log_ml, se)),
            method=self.method,
            counted=self.counted,
            width=self.width or self.data.n,
        )

    def is_settled(self, partial: Partial) -> bool:
        is_foreseen = self.least_variance <= partial.draws * monte_carlo.LARGEST_SE**2
        return is_foreseen and monte_carlo.is_settled(partial)

    def why_unsettled(self, partial: Partial, estimate: str, could_adapt: bool) -> str:
        if not monte_carlo.is_settled(partial):
            return monte_carlo.why_unsettled(partial, estimate, could_adapt)
        needed = monte_carlo.round_up(self.least_variance / 0.05**2)
        cause = f"{estimate} is unreliable: the pilot met far larger weights than the run has."
        advice = monte_carlo.advice(needed, enough=False)
        return Doubt(monte_carlo.TOO_FEW_DRAWS, f"{cause} {advice}", samples=needed)

    def doubts_about(self, partial: Partial) -> tuple[str, ...]:
        return monte_carlo.doubts_about(partial)

    def split(self, partial: Partial) -> tuple[Partial, Partial]:
        return partial.split()

    def floor(self, partial: Partial) -> float:
        return partial.floor

    @property
    def calls_model_plainly(self) -> bool:
        return self.method == "prior"

    @functools.cached_property
    def log_factor(self) -> float:
        """What turns the mean w into the marginal likelihood."""
        return self.data.log_factor()

    def kept(self, weighted: Weighted) -> Weighted:
        return weighted if self.with_posterior else Weighted(weighted.log_w, {})

    def _shortcut_of(self, model: Any) -> Shortcut | None:
        return None if self.width else offer(model, Shortcut)
