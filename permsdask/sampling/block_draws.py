"""The draws of a block, and the checks that every reduction keeps on a user's draws."""

import itertools
from dataclasses import replace

from permsdask.checks import exchangeability, independence, ratios
from permsdask.checks.doubts import Doubt
from permsdask.data.draws import Draws, checked_block
from permsdask.data.responses import Responses
from permsdask.reductions.batch_means import BatchMeans
from permsdask.reductions.copies import Copies
from permsdask.reductions.partial import Partial
from permsdask.reductions.reduction import Block, SimulatedBlock, StoredBlock
from permsdask.reductions.weighing import Weights, as_trials, simulate
from permsdask.simulators.calling import is_all_ours
from permsdask.support.arrays import Params

_CYCLE = (
    "The stored draws are not independent: those {:,} rows apart repeat or are alike, as if they "
    "shared a parameter. The se is then too small. Give every row a fresh draw of all the "
    "parameters, and store each draw once."
)


def draws_of(block: Block, data: Responses, width: int | None) -> Draws:
    """As they were read, or simulated now."""
    fields = block.fields if isinstance(block, StoredBlock) else _simulated(block, data, width)
    return checked_block(fields, block.first_row)


def _simulated(block: SimulatedBlock, data: Responses, width: int | None) -> Params:
    fields = None
    is_short_run = block.first_row == 0 and 4 * block.wanted <= block.size
    if is_short_run and not width and not is_all_ours(block.model):
        from permsdask.simulators import first_rows  # It needs SciPy, and a longer run does not.

        fields = first_rows.of_block(block.model, data, block.rng, block.wanted, block.size)
    if not fields:
        fields = simulate(block.model, block.rng, block.size, data, width)
    return {name: values[: block.wanted] for name, values in fields.items()}


def with_checks(
    partial: Partial, block: Block, draws: Draws, weights: Weights, data: Responses
) -> Partial:
    """The partial, with the sums that will show if the run's draws are not independent, or if
    their `log_weight` is not normalised. Built-in models need none."""
    if isinstance(block, StoredBlock):
        return _with_checks_on_stored(partial, block, draws, weights, data)
    if is_all_ours(block.model):
        return partial
    return replace(
        partial,
        batch_means=BatchMeans.of(weights, block.first_row, block.size),
        ratios=ratios.summary_of(draws),
    )


def _with_checks_on_stored(
    partial: Partial, block: StoredBlock, draws: Draws, weights: Weights, data: Responses
) -> Partial:
    """Stored draws had no rehearsal, so their first block is tested here."""
    edges = [*range(0, len(draws.x), block.piece_rows), len(draws.x)]
    copies = Copies.of(draws, weights, as_trials(data, draws.x.shape[1]), edges)
    doubts: tuple[str, ...] = ()
    if block.first_row == 0 or block.begins_a_source:
        doubts = exchangeability.doubts_about_any_width(draws.x, draws.t, data)
        has_counted_copies = copies is not None and copies.most > 1  # The se allows for those.
        if not has_counted_copies and (cycle := independence.cycle_in(weights.log_w)):
            doubts += (Doubt("stored cycle", _CYCLE.format(cycle)),)
    return replace(
        partial,
        doubts=doubts,
        copies=copies,
        batch_means=_batch_means_of_unsorted(draws, weights, block.first_row, edges),
        ratios=ratios.summary_of(draws),
    )


def _batch_means_of_unsorted(
    draws: Draws, weights: Weights, first_row: int, edges: list[int]
) -> BatchMeans | None:
    """Those of the longest run of pieces whose draws were not sorted."""
    longest, run_start = range(0), 0
    for start, stop in itertools.pairwise(edges):
        if independence.are_in_order(draws, weights.log_w[start:stop], start):
            run_start = stop
        longest = max(longest, range(run_start, stop), key=len)
    if not longest:
        return None
    if len(longest) < len(weights.log_w):
        weights = Weights.of(weights.log_w[longest.start : longest.stop])
    return BatchMeans.of(weights, first_row + longest.start, 0)
