"""The evidence of many tables from one pass over the draws, as a reduction."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from permsdask.checks import monte_carlo
from permsdask.checks.doubts import Doubt
from permsdask.data import seeds
from permsdask.data.draws import Draws, NoThresholds, checked_block
from permsdask.data.responses import Responses
from permsdask.models.contract import built_in
from permsdask.reductions.partial import Partial
from permsdask.reductions.reduction import Block, Measure, Reduction, RunFacts, SimulatedBlock
from permsdask.reductions.weighing import Weighted, Weights, simulate
from permsdask.results.evidence import Evidence
from permsdask.sampling.block_draws import draws_of, with_checks
from permsdask.sampling.estimator import EvidenceReduction
from permsdask.simulators import calling
from permsdask.studies.many_tables import Bundle, bundles_of
from permsdask.support.arrays import Floats
from permsdask.support.digest import digest

# The watched weight is this root of the score, so that many draws have a say in it.
_ROOT = 4
# Summing up costs a little for each table, so it waits until each has about so many weights.
_WEIGHTS_A_TABLE = 256


@dataclass(frozen=True)
class ManyPartial:
    """Counted weights are kept as they are, until they are enough to be worth summing up."""

    watched: Partial
    """Of a weight that every draw has. It shows whether the draws are independent."""
    size: int
    """The number of tables."""
    owners: Floats
    """The table of each of `log_w`."""
    log_w: Floats
    summed: tuple[Partial, ...] = ()

    @property
    def draws(self) -> int:
        return self.watched.draws

    def tables(self) -> tuple[Partial, ...]:
        order = self.owners.argsort(kind="stable")
        own = np.split(self.log_w[order], self.owners[order].searchsorted(range(1, self.size)))
        partials = _merged(self.summed, tuple(Partial.of(Weighted(w, {})) for w in own))
        return tuple(replace(partial, draws=self.draws) for partial in partials)


def _merged(earlier: tuple[Partial, ...], later: tuple[Partial, ...]) -> tuple[Partial, ...]:
    return tuple(map(Partial.merge, earlier, later)) or earlier or later


@dataclass
class ManyReduction(Reduction[ManyPartial]):
    tables: list[Responses]
    seed: int
    _bundles: list[Bundle] = field(default_factory=list)
    # Each table costs a little for each block, so blocks are larger than those of `estimate`.
    block_multiple = 8

    def block_rows(self, model: Any) -> int:
        return self.block_multiple * calling.block_rows(model, self.data, self.width)

    def block(self, block: Block) -> ManyPartial:
        if isinstance(block, SimulatedBlock):
            block = block._replace(size=block.size // self.block_multiple)
            draws = self._simulated_in_calls(block)
        else:
            draws = draws_of(block, self.data, self.width)
        if not self._bundles:
            _check_thresholds(self.tables, draws.t is not None)
            self._bundles = bundles_of(self.tables, draws.x.shape[1], draws.t is not None)
        uniforms = seeds.generator(self.seed, block.first_row, 1, 1).random(len(draws.x))
        best_scores = np.full(len(draws.x), -np.inf)
        by_table: list[Floats] = []
        for bundle in self._bundles:
            by_table += bundle.weigh(draws, block.first_row, uniforms, best_scores)
        weights = Weights.of(best_scores / _ROOT)
        watched = Partial.of_weights(weights, {}, block.first_row, block.floor)
        return ManyPartial(
            watched=with_checks(watched, block, draws, weights, self.data),
            size=len(by_table),
            owners=np.repeat(np.arange(len(by_table), dtype=float), list(map(len, by_table))),
            log_w=np.concatenate(by_table),
        )

    @staticmethod
    def merge(earlier: ManyPartial, later: ManyPartial) -> ManyPartial:
        both = ManyPartial(
            watched=earlier.watched.merge(later.watched),
            size=earlier.size,
            owners=np.append(earlier.owners, later.owners),
            log_w=np.append(earlier.log_w, later.log_w),
            summed=_merged(earlier.summed, later.summed),
        )
        if len(both.log_w) < _WEIGHTS_A_TABLE * both.size:
            return both
        return replace(both, owners=np.empty(0), log_w=np.empty(0), summed=both.tables())

    def measure(self, partial: ManyPartial) -> Measure:
        """No one figure speaks for all the tables, so the run is given no target."""
        return Measure(partial.draws, math.nan, math.nan)

    def conclude(self, partial: ManyPartial, run: RunFacts, source: Any = None) -> list[Evidence]:
        doubts = run.doubts + monte_carlo.doubts_about(partial.watched)
        if why := monte_carlo.why_dependent(partial.watched):
            text = f"The se is too small, since {why} Or use estimate, which allows for that."
            doubts += (Doubt("dependent draws", text),)
        ours = built_in(source)
        results = []
        for table, own in zip(self.tables, partial.tables(), strict=True):
            facts = replace(run, doubts=doubts + (ours.doubts_about(table) if ours else ()))
            results.append(_OneTable(table, width=self.width).conclude(own, facts))
        return results

    def _simulated_in_calls(self, block: SimulatedBlock) -> Draws:
        """The model is called for `block.size` draws at a time, as `estimate` calls it."""
        fields: dict[str, list[Floats]] = {}
        for start in range(0, block.wanted, block.size):
            call = simulate(block.model, block.rng, block.size, self.data, self.width)
            for name, values in call.items():
                if name in ("x", "t", "log_weight"):
                    fields.setdefault(name, []).append(values[: block.wanted - start])
        joined = {name: np.concatenate(calls) for name, calls in fields.items()}
        return checked_block(joined, block.first_row)


class _OneTable(EvidenceReduction):
    def why_unsettled(self, partial: Partial, estimate: str, could_adapt: bool) -> str:
        needed = monte_carlo.draws_needed(partial)
        text = (
            f"{estimate} is unreliable: {monte_carlo.shortfall(partial)}. Try at least "
            f"samples={needed:_}, or give this table and the model to estimate, with adapt=True."
        )
        return Doubt(monte_carlo.TOO_FEW_DRAWS, text, samples=needed)


def _check_thresholds(tables: list[Responses], are_own: bool) -> None:
    if not are_own and any(table.t is None for table in tables):
        raise NoThresholds("A table has no thresholds, and neither have the draws. Give it levels.")
    levels = {digest(table.t) for table in tables if table.t is not None}
    if are_own and (len(levels) > 1 or len({len(table.trials) for table in tables}) > 1):
        raise ValueError(
            "The draws bring their own thresholds, which were made for one set of levels, but the "
            "tables have several. Call estimate_many for each set, with a model of its own."
        )
