"""What a task does with a block of draws."""

import math
from dataclasses import dataclass, replace

import numpy as np

from permsdask.data.draws import Draws, checked_block
from permsdask.data.responses import Responses
from permsdask.engine import blocks
from permsdask.models.contract import Shortcut, offer
from permsdask.support.arrays import Params
from permsdask.weights import exchangeability
from permsdask.weights.partial import Partial
from permsdask.weights.tree import Mergeable
from permsdask.weights.weighing import Simulator, Weighted, simulate, weigh


@dataclass
class Reducer:
    """Maps a block to a partial. `floor` lets it drop draws that the reservoir would not keep."""

    data: Responses

    def reduce(self, block: Draws, first_row: int, floor: float) -> Mergeable:
        raise NotImplementedError

    def doubting(self, partial: Mergeable, doubts: tuple[str, ...]) -> Mergeable:
        raise NotImplementedError

    def block_rows(self, model: Simulator) -> int:
        return blocks.block_rows(model, self.data)

    def stored(self, fields: Params, first_row: int, floor: float) -> Mergeable:
        block = checked_block(fields, first_row)
        partial = self.reduce(block, first_row, floor)
        if first_row:
            return partial
        return self.doubting(partial, exchangeability.doubts_about(block.x, block.t))

    def simulated(
        self, model: Simulator, rng: np.random.Generator, rows: range, size: int, floor: float
    ) -> Mergeable:
        """Simulate a whole block even if fewer rows are wanted, so that a longer run agrees."""
        fields = simulate(model, rng, size, self.data)
        fields = {name: values[: len(rows)] for name, values in fields.items()}
        return self.reduce(checked_block(fields, rows.start), rows.start, floor)


@dataclass
class EvidenceReducer(Reducer):
    with_posterior: bool = True

    def reduce(self, block: Draws, first_row: int, floor: float) -> Partial:
        return self._partial(weigh(block, self.data, first_row), first_row, floor)

    def doubting(self, partial: Mergeable, doubts: tuple[str, ...]) -> Partial:
        assert isinstance(partial, Partial)
        return replace(partial, doubts=doubts)

    def block_rows(self, model: Simulator) -> int:
        ours = offer(model, Shortcut)
        return ours.shortcut_rows(self.data) if ours else super().block_rows(model)

    def simulated(
        self, model: Simulator, rng: np.random.Generator, rows: range, size: int, floor: float
    ) -> Mergeable:
        if ours := offer(model, Shortcut):
            weighted = ours.shortcut(rng, size, len(rows), self.data)
            # A built-in model ignores the strata, so a pooled count serves for theirs.
            weighted.log_w[:] += self.data.log_orders() - math.lgamma(self.data.n + 1)
            return self._partial(weighted, rows.start, floor)
        return super().simulated(model, rng, rows, size, floor)

    def _partial(self, weighted: Weighted, first_row: int, floor: float) -> Partial:
        kept = weighted if self.with_posterior else Weighted(weighted.log_w, {})
        return Partial.of(kept, first_row, floor)
