"""A reduction, declared whole: a block's partial, what the merged partial measures, when that can
be believed, and the result. Partials merge by their own rules, in reductions/."""

import functools
import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from permsdask.checks import exchangeability, independence, monte_carlo, ratios
from permsdask.checks.doubts import Doubt, distinct
from permsdask.checks.monte_carlo import cap_came_first
from permsdask.data.draws import Draws, checked_block
from permsdask.data.responses import Responses
from permsdask.models.contract import Shortcut, offer
from permsdask.reductions import opening
from permsdask.reductions.batch_means import BatchMeans
from permsdask.reductions.copies import Copies
from permsdask.reductions.partial import Partial
from permsdask.reductions.tree import Mergeable, Tally
from permsdask.reductions.weighing import Simulator, Weighted, Weights, as_trials, simulate, weigh
from permsdask.results.curve_formula import Curve
from permsdask.results.evidence import Evidence
from permsdask.results.posterior import Posterior
from permsdask.simulators import calling
from permsdask.simulators.calling import is_all_ours
from permsdask.support.arrays import Params
from permsdask.support.wording import with_error

_CYCLE = (
    "The stored draws are not independent: those {:,} rows apart repeat or are alike, as if they "
    "shared a parameter. The se is then too small. Give every row a fresh draw of all the "
    "parameters, and store each draw once."
)


@dataclass
class Reducer:
    """Maps a block to a partial. `floor` lets it drop draws that the reservoir would not keep."""

    data: Responses
    width: int | None = field(default=None, kw_only=True)
    """The values in a draw, if not n."""
    first_rows: int | None = field(default=None, kw_only=True)
    """Of the first blocks, if they are smaller."""
    larger = 1
    """How many times the usual size its blocks are."""

    def reduce(self, block: Draws, first_row: int, floor: float) -> tuple[Mergeable, Weights]:
        """The partial, and the weight of each row for the whole data."""
        raise NotImplementedError

    def noting(self, partial: Any, **findings: Any) -> Mergeable:
        """The partial with these fields of `Partial` set."""
        return replace(partial, **findings)  # type: ignore[no-any-return]

    def block_rows(self, model: Simulator) -> int:
        return calling.block_rows(model, self.data, self.width)

    def stored(self, fields: Params, first_row: int, floor: float) -> Mergeable:
        block = checked_block(fields, first_row)
        partial, weights = self.reduce(block, first_row, floor)
        copies = Copies.of(block, weights, as_trials(self.data, self.width))
        log_w, doubts = weights.log_w, tuple[str, ...]()
        if not first_row:
            doubts = exchangeability.doubts_about_any_width(block.x, block.t, self.data)
            # The se allows for copies that can be counted.
            if not (copies and copies.most > 1) and (cycle := independence.cycle_in(log_w)):
                doubts += (Doubt("stored cycle", _CYCLE.format(cycle)),)
        in_order = independence.are_in_order(block, log_w)
        stretches = None if in_order else BatchMeans.of(weights, first_row, 0)
        watched = {"copies": copies, "stretches": stretches, "ratios": ratios.summary_of(block)}
        return self.noting(partial, doubts=doubts, **watched)

    def simulated(
        self, model: Simulator, rng: np.random.Generator, rows: range, size: int, floor: float
    ) -> Mergeable:
        """Simulate a whole block even if fewer rows are wanted, so that a longer run agrees."""
        fields = None
        if not (rows.start or self.width or is_all_ours(model)) and 4 * len(rows) <= size:
            from permsdask.simulators import (
                first_rows,  # It needs SciPy, and a longer run does not.
            )

            fields = first_rows.of_block(model, self.data, rng, len(rows), size)
        fields = fields or simulate(model, rng, size, self.data, self.width)
        fields = {name: values[: len(rows)] for name, values in fields.items()}
        block = checked_block(fields, rows.start)
        partial, weights = self.reduce(block, rows.start, floor)
        if is_all_ours(model):
            return partial
        stretches = BatchMeans.of(weights, rows.start, size)
        return self.noting(partial, stretches=stretches, ratios=ratios.summary_of(block))


@dataclass
class EvidenceReducer(Reducer):
    """The paper's estimator: the mean permutation number of prior draws."""

    with_posterior: bool = True
    counted: bool = True
    least_variance: float = 0
    """What one draw's relative weight is known to have."""
    name, method, task = "log ML", "prior", "count"

    def reduce(self, block: Draws, first_row: int, floor: float) -> tuple[Partial, Weights]:
        weighted = weigh(block, self.data, first_row)
        weights = Weights.of(weighted.log_w)
        partial = Partial.of_weights(weights, self.kept(weighted).params, first_row, floor)
        if self.with_posterior and first_row < opening.ROWS:
            is_sorted = bool(block.params) and independence.are_in_order(block, weighted.log_w)
            partial = replace(partial, opening=opening.opening_of(block, first_row, is_sorted))
        return partial, weights

    def block_rows(self, model: Simulator) -> int:
        ours = None if self.width else offer(model, Shortcut)
        return ours.shortcut_rows(self.data) if ours else super().block_rows(model)

    def simulated(
        self, model: Simulator, rng: np.random.Generator, rows: range, size: int, floor: float
    ) -> Mergeable:
        if not self.width and (ours := offer(model, Shortcut)):
            weighted = ours.shortcut(rng, size, len(rows), self.data)
            # A built-in model ignores the strata, so a pooled count serves for theirs.
            weighted.log_w[:] += self.data.log_orders() - math.lgamma(self.data.n + 1)
            return Partial.of(self.kept(weighted), rows.start, floor)
        return super().simulated(model, rng, rows, size, floor)

    def kept(self, weighted: Weighted) -> Weighted:
        return weighted if self.with_posterior else Weighted(weighted.log_w, {})

    @functools.cached_property
    def _log_factor(self) -> float:
        return self.data.log_factor()

    def measure(self, partial: Partial) -> tuple[float, float]:
        least_se = math.sqrt(self.least_variance / max(partial.draws, 1))
        return partial.log_mean(self._log_factor), max(partial.se, least_se)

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

    def conclude(
        self,
        tally: Tally,
        *,
        seed: int | None,
        curve: Curve | None,
        doubts: tuple[str, ...],
        could_adapt: bool,
        target_se: float | None,
    ) -> Evidence:
        partial = tally.total()
        (log_ml, se), settled = self.measure(partial), self.is_settled(partial)
        faults = distinct(doubts + self.doubts_about(partial))
        if not settled:  # Adapting cannot mend draws that are at fault.
            estimate = f"log ML = {with_error(log_ml, se)}"
            faults += (self.why_unsettled(partial, estimate, could_adapt and not faults),)
        warnings = faults
        if target_se is not None and not (settled and se <= target_se):
            warnings += (cap_came_first(partial.draws, se if settled else None, target_se),)
        figures = log_ml, se, partial.ess, partial.tail.shape, partial.draws, partial.nonzero, seed
        posterior = Posterior(partial.for_posterior(), self.data, curve, faults)
        earlier = (point for point in tally.trace if point[0] < partial.draws)
        trace = (*earlier, (partial.draws, log_ml, se))
        how = self.method, self.counted, self.width or self.data.n
        return Evidence(*figures, not faults, warnings, posterior, self.data, trace, *how)
