"""What a task does with a block of draws."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from permsdask.checks import exchangeability, independence, ratios
from permsdask.data.draws import Draws, checked_block
from permsdask.data.responses import Responses
from permsdask.engine import blocks
from permsdask.engine.rehearsal import is_all_ours
from permsdask.models.contract import Shortcut, offer
from permsdask.reductions.batch_means import Stretches
from permsdask.reductions.copies import Copies
from permsdask.reductions.partial import Partial
from permsdask.reductions.tree import Mergeable
from permsdask.reductions.weighing import Simulator, Weighted, simulate, weigh
from permsdask.support.arrays import Floats, Params

_CYCLE = (
    "The stored draws are not independent: those {:,} rows apart repeat or are alike, as if they "
    "shared a parameter. The se is then too small. Give every row a fresh draw of all the "
    "parameters, and store each draw once."
)


@dataclass
class Reducer:
    """Maps a block to a partial. `floor` lets it drop draws that the reservoir would not keep."""

    data: Responses

    def reduce(self, block: Draws, first_row: int, floor: float) -> tuple[Mergeable, Floats]:
        """The partial, and the log weight of each row for the whole data."""
        raise NotImplementedError

    def noting(self, partial: Any, **findings: Any) -> Mergeable:
        """The partial with these fields of `Partial` set."""
        return replace(partial, **findings)  # type: ignore[no-any-return]

    def block_rows(self, model: Simulator) -> int:
        return blocks.block_rows(model, self.data)

    def stored(self, fields: Params, first_row: int, floor: float) -> Mergeable:
        block = checked_block(fields, first_row)
        partial, log_w = self.reduce(block, first_row, floor)
        copies, doubts = Copies.of(block, log_w, self.data), tuple[str, ...]()
        in_order = independence.are_in_order(block, log_w)
        if not first_row:
            doubts = exchangeability.doubts_about(block.x, block.t, self.data)
            # The se allows for copies that can be counted.
            if not (copies and copies.most > 1) and (cycle := independence.cycle_in(log_w)):
                doubts += (_CYCLE.format(cycle),)
        stretches = None if in_order else Stretches.of(log_w, first_row, 0)
        watched = {"copies": copies, "stretches": stretches, "ratios": ratios.summary_of(block)}
        return self.noting(partial, doubts=doubts, **watched)

    def simulated(
        self, model: Simulator, rng: np.random.Generator, rows: range, size: int, floor: float
    ) -> Mergeable:
        """Simulate a whole block even if fewer rows are wanted, so that a longer run agrees."""
        fields = simulate(model, rng, size, self.data)
        fields = {name: values[: len(rows)] for name, values in fields.items()}
        block = checked_block(fields, rows.start)
        partial, log_w = self.reduce(block, rows.start, floor)
        if is_all_ours(model):
            return partial
        stretches = Stretches.of(log_w, rows.start, size)
        return self.noting(partial, stretches=stretches, ratios=ratios.summary_of(block))


@dataclass
class EvidenceReducer(Reducer):
    with_posterior: bool = True

    def reduce(self, block: Draws, first_row: int, floor: float) -> tuple[Partial, Floats]:
        weighted = weigh(block, self.data, first_row)
        return self._partial(weighted, first_row, floor), weighted.log_w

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
