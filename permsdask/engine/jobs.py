"""A job is a reduction with its source of draws, simulated or stored. It makes the Dask tasks.

One task reduces a span of blocks in turn. On a large cluster, a further task merges the results of
several, so that only one travels to the client.
"""

import bisect
import functools
import itertools
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

from dask.task_spec import Task, TaskRef

from permsdask.data import seeds
from permsdask.engine import overdue
from permsdask.engine.blocks import Sizes, Span
from permsdask.engine.tasks import (
    Outcome,
    Scheduler,
    Shared,
    TaskDescription,
    Work,
    attempt,
    fresh_key,
)
from permsdask.reductions import tree
from permsdask.reductions.reduction import Block, Reduction, SimulatedBlock, StoredBlock
from permsdask.reductions.tree import Subtree
from permsdask.stores.reading.stored import Stored, StoredSpan

_MOST_BLOCKS_IN_WORK = 2**18
_MOST_BYTES_IN_WORK = 2**25
# Even a block of a few rows has a fixed cost, which says little of what a large one takes.
_LEAST_WORTH = 1 / 8
_READ_BY_CLIENT = (
    "A worker cannot read the stored draws, so this process reads them and sends them on, which "
    "is slower. To avoid that, keep them where every worker sees the same files."
)


class SimulatedJob:
    """Each block is reduced where it is made."""

    most_blocks = _MOST_BLOCKS_IN_WORK
    blocks_in_chunk = 1
    tail_is_last_block = False

    def __init__(self, model: Shared, reduction: Reduction[Any], rows: int, seed: int) -> None:
        self.model = model.as_model_of(reduction.data)
        self.reduction = reduction
        self.rows = rows
        self.seed = seed
        self.block_rows = reduction.block_rows(model.value)
        self._sizes = Sizes(self.block_rows, reduction.first_rows or self.block_rows)
        self.blocks, self.tail = self._sizes.split(rows)
        self._shared_reduction = Shared(reduction)
        self._name = fresh_key(f"{reduction.task}-simulated")

    def rows_in(self, blocks: int) -> int:
        return self._sizes.rows_in(blocks)

    def blocks_worth(self, span: Span) -> float:
        return span.blocks

    def add_task(self, work: Work, span: Span, floor: float, scheduler: Scheduler) -> Any:
        key = (self._name, span.start)
        model = scheduler.refer(self.model)
        reduction = scheduler.refer(self._shared_reduction)
        simulated = _SimulatedSpan(span, self._sizes, self.seed, floor)
        work.graph[key] = Task(key, attempt, _reduce_simulated, model, reduction, simulated)
        work.descriptions[key] = TaskDescription(str(span))
        if self.reduction.calls_model_plainly:
            width = self.reduction.width or self.reduction.data.n
            work.descriptions[key] = describe_simulation(span, self.seed, self.block_rows, width)
        return key

    def to_repeat(self, span: Span, error: BaseException | None) -> list[Span]:
        return []

    def explained(self, span: Span, error: BaseException) -> BaseException:
        return error


class StoredJob:
    """Each block is reduced where it is read, unless the workers cannot read it."""

    def __init__(self, stored: Stored, reduction: Reduction[Any], rows: int) -> None:
        self.stored = stored
        self.reduction = reduction
        self.rows = rows
        self.blocks = bisect.bisect_right(stored.edges, rows) - 1
        # A longer store has more rows in that block, so a checkpoint must keep it apart.
        self.tail_is_last_block = stored.may_grow and rows == stored.rows
        if self.tail_is_last_block:
            self.blocks -= 1
        self.tail = rows - stored.edges[self.blocks]
        self.block_rows = stored.edges[1]
        self.most_blocks = _MOST_BLOCKS_IN_WORK
        self.blocks_in_chunk = stored.blocks_in_chunk
        self._shared_reduction = Shared(reduction)
        self._name = fresh_key(f"{reduction.task}-stored")
        self._client_reads = False
        self._spans_read_by_client: set[int] = set()

    def rows_in(self, blocks: int) -> int:
        return self.stored.edges[blocks]

    def blocks_worth(self, span: Span) -> float:
        """Its work in units of the largest block, so that small ones do not set the pace."""
        rows = self.rows_in(span.stop) - self.rows_in(span.start)
        return max(rows / self._largest_block, span.blocks * _LEAST_WORTH)

    def add_task(self, work: Work, span: Span, floor: float, scheduler: Scheduler) -> Any:
        rows = self._rows_of(span, scheduler)
        work.graph |= rows.graph
        if scheduler.is_remote:
            for key in rows.graph.keys() & self._large_inputs.keys():
                work.graph[key] = Task(key, _unpack, scheduler.refer(self._large_inputs[key]))
        if rows.nbytes:
            self._limit_to(rows.nbytes / (rows.edges[-1] - rows.edges[0]))
            work.nbytes += rows.nbytes
        key = (self._name, span.start)
        reduction = scheduler.refer(self._shared_reduction)
        inputs = map(TaskRef, rows.needs)
        arguments = reduction, span, floor, self.stored.piece_rows, rows, *inputs
        work.graph[key] = Task(key, attempt, _reduce_stored, *arguments)
        work.descriptions[key] = TaskDescription(str(span))
        return key

    def to_repeat(self, span: Span, error: BaseException | None) -> list[Span]:
        """If a worker cannot read the store, the client reads it from now on."""
        if not isinstance(error, OSError) or span.start in self._spans_read_by_client:
            return []
        if not self._client_reads:
            self._client_reads = True
            self._name = fresh_key(f"{self.reduction.task}-stored")
            self._limit_to(self.stored.row_bytes)
        edges = [*range(span.start, span.stop, self.most_blocks), span.stop]
        return [Span(start, stop, span.tail) for start, stop in itertools.pairwise(edges)]

    def explained(self, span: Span, error: BaseException) -> BaseException:
        """A Dask graph passes on a codec's error, which names no chunk."""
        if damage := self.stored.damage(self.rows_in(span.start)):
            named = ValueError(damage)
            named.__cause__ = error
            return named
        return error

    def _rows_of(self, span: Span, scheduler: Scheduler) -> StoredSpan:
        edges = self.stored.edges[span.start : span.stop + 1]
        if span.tail:
            edges[1] = edges[0] + span.tail
        if not self._client_reads:
            read_now = self.stored.only_here if scheduler.is_remote else set()
            return self.stored.span(edges, scheduler.is_remote, read_now)
        rows = self.stored.span(edges, scheduler.is_remote, set(self.stored.readers))
        if scheduler.is_remote and not self._spans_read_by_client:
            print(_READ_BY_CLIENT, file=sys.stderr, flush=True)
        self._spans_read_by_client.add(span.start)
        return rows

    @functools.cached_property
    def _large_inputs(self) -> dict[Any, Shared]:
        return {key: Shared(value) for key, value in self.stored.large_inputs().items()}

    @functools.cached_property
    def _largest_block(self) -> int:
        return max(stop - start for start, stop in itertools.pairwise(self.stored.edges))

    def _limit_to(self, bytes_carried_a_row: float) -> None:
        fitting = max(int(_MOST_BYTES_IN_WORK / (bytes_carried_a_row * self._largest_block)), 1)
        self.most_blocks = min(fitting, self.most_blocks)
        self.blocks_in_chunk = 1


Job = SimulatedJob | StoredJob


def work_for(job: Job, spans: list[Span], floor: float, scheduler: Scheduler) -> Work:
    """A task for each of these adjacent spans, and one to merge their results."""
    whole = Span(spans[0].start, spans[-1].stop, spans[0].tail)
    work = Work(graph={}, key=None, label=whole, tasks=len(spans))
    keys = [job.add_task(work, span, floor, scheduler) for span in spans]
    work.key = keys[0]
    if len(keys) > 1:
        work.key = fresh_key("merge-partials")
        inputs = map(TaskRef, keys)
        work.graph[work.key] = Task(work.key, _merge, job.reduction.merge, whole.start, *inputs)
    return work


def describe_simulation(span: Span, seed: int, size: int, n: int) -> TaskDescription:
    rng = f"np.random.default_rng(np.random.SeedSequence({seed}, spawn_key=[block]))"
    loop = f"for block in range({span.start}, {span.stop}): model({rng}, {size}, {n})"
    return TaskDescription(str(span), f"To run the failing block alone: {loop}")


# What follows runs on the workers.


class _SimulatedSpan(NamedTuple):
    span: Span
    sizes: Sizes
    seed: int
    floor: float


def _reduce_simulated(model: Any, reduction: Reduction[Any], task: _SimulatedSpan) -> list[Subtree]:
    def block_at(number: int, floor: float) -> Block:
        size = task.sizes.of(number)
        return SimulatedBlock(
            model=model,
            rng=seeds.generator(task.seed, number),
            size=size,
            wanted=task.span.tail or size,
            first_row=task.sizes.rows_in(number),
            floor=floor,
        )

    return _reduce(reduction, task.span, task.floor, block_at)


def _reduce_stored(
    reduction: Reduction[Any],
    span: Span,
    floor: float,
    piece_rows: int,
    rows: StoredSpan,
    *inputs: Any,
) -> list[Subtree]:
    reading = rows.blocks(*inputs)

    def block_at(number: int, floor: float) -> Block:
        first_row, fields = next(reading)
        return StoredBlock(
            fields, first_row, floor, piece_rows, first_row in rows.unrehearsed_starts
        )

    return _reduce(reduction, span, floor, block_at)


def _reduce(
    reduction: Reduction[Any], span: Span, floor: float, block_at: Callable[[int, float], Block]
) -> list[Subtree]:
    def raising_floor(partial: Any) -> Any:
        nonlocal floor
        floor = max(floor, reduction.floor(partial))
        return partial

    def leaf(number: int) -> Any:
        with overdue.underway(f"Block {number:,}"):
            return raising_floor(reduction.block(block_at(number, floor)))

    def merge(earlier: Any, later: Any) -> Any:
        return raising_floor(reduction.merge(earlier, later))

    return list(tree.subtrees(span.start, span.stop, leaf, merge))


def _merge(merge: tree.Merge, start: int, *outcomes: Outcome) -> Outcome:
    subtrees = (subtree for outcome in outcomes for subtree in outcome.unwrap())
    merged = attempt(tree.joined, start, subtrees, merge)
    merged.seconds += sum(outcome.seconds for outcome in outcomes)
    return merged


def _unpack(shared: Shared) -> Any:
    return attempt(lambda value: value, shared).unwrap()
