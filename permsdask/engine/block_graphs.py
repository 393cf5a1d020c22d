"""The Dask graph for a run of blocks, simulated or stored.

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
from permsdask.engine import blocks, overdue
from permsdask.engine.tasks import Blame, Outcome, Scheduler, Shared, Work, attempt, fresh_key
from permsdask.reductions import tree
from permsdask.reductions.tree import Piece
from permsdask.reductions.weighing import Simulator
from permsdask.sampling.prior import EvidenceReducer, Reducer
from permsdask.stores.reading.stored import Part, Stored

_MOST_BLOCKS, _MOST_BYTES_IN_WORK = 2**18, 2**25
_READ_BY_CLIENT = (
    "A worker cannot read the stored draws, so this process reads them and sends them on, which "
    "is slower. To avoid that, keep them where every worker sees the same files."
)


class Span(NamedTuple):
    """The blocks from `start` to `stop`; with `tail`, only so many rows of the one block."""

    start: int
    stop: int
    tail: int = 0

    @property
    def blocks(self) -> int:
        return self.stop - self.start

    def __str__(self) -> str:
        if self.blocks == 1:
            return f"Block {self.start:,}"
        return f"One of the blocks {self.start:,} to {self.stop - 1:,}"


def work_for(job: "Job", spans: list[Span], floor: float, scheduler: Scheduler) -> Work:
    whole = Span(spans[0].start, spans[-1].stop, spans[0].tail)
    work = Work({}, None, whole, tasks=len(spans))
    keys = [job.add_task(work, span, floor, scheduler) for span in spans]
    work.key = keys[0]
    if len(keys) > 1:
        work.key = fresh_key("merge-partials")
        work.graph[work.key] = Task(work.key, _merge, whole.start, *map(TaskRef, keys))
    return work


def _merge(start: int, *parts: Outcome) -> Outcome:
    outcome = attempt(tree.joined, start, (piece for part in parts for piece in part.unwrap()))
    outcome.seconds += sum(part.seconds for part in parts)
    return outcome


def _reduced(span: Span, floor: float, leaf: Callable[[int, float], tree.Mergeable]) -> list[Piece]:
    def named_leaf(block: int) -> tree.Mergeable:
        with overdue.underway(f"Block {block:,}"):
            return leaf(block, floor)

    pieces = []
    for size, partial in tree.subtrees(span.start, span.stop, named_leaf):
        pieces.append((size, partial))
        floor = max(floor, partial.floor)  # What loses to earlier blocks need not travel.
    return pieces


class SimulatedJob:
    """Each block is reduced where it is made."""

    most_blocks, blocks_in_chunk = _MOST_BLOCKS, 1

    def __init__(self, model: Shared, reducer: Shared, rows: int, seed: int, name: str) -> None:
        self.model, self.reducer, self.seed = model, reducer, seed
        model.as_model_of(reducer.value.data)
        self.block_rows: int = reducer.value.block_rows(model.value)
        self._sizes = blocks.Sizes(self.block_rows, reducer.value.first_rows or self.block_rows)
        self.rows = rows
        self.blocks, self.tail = self._sizes.split(rows)
        self._name = fresh_key(f"{name}-simulated")

    def rows_in(self, blocks: int) -> int:
        return self._sizes.rows_in(blocks)

    def add_task(self, work: Work, span: Span, floor: float, scheduler: Scheduler) -> Any:
        key = (self._name, span.start)
        inputs = scheduler.refer(self.model), scheduler.refer(self.reducer)
        plan = _Plan(self.seed, self._sizes, span, floor)
        work.graph[key] = Task(key, attempt, _simulate_span, *inputs, plan)
        work.blame[key] = Blame(str(span))
        if type(self.reducer.value) is EvidenceReducer:  # Others may call the model otherwise.
            width = self.reducer.value.width or self.reducer.value.data.n
            work.blame[key] = blame_on(span, self.seed, self.block_rows, width)
        return key

    def to_repeat(self, span: Span, error: BaseException | None) -> list[Span]:
        return []


def blame_on(span: Span, seed: int, size: int, n: int) -> Blame:
    rng = f"np.random.default_rng(np.random.SeedSequence({seed}, spawn_key=[block]))"
    loop = f"for block in range({span.start}, {span.stop}): model({rng}, {size}, {n})"
    return Blame(str(span), f"To run the failing block alone: {loop}")


class _Plan(NamedTuple):
    seed: int
    sizes: blocks.Sizes
    span: Span
    floor: float


def _simulate_span(model: Simulator, reducer: Reducer, plan: _Plan) -> list[Piece]:
    def leaf(block: int, floor: float) -> tree.Mergeable:
        first, size = plan.sizes.rows_in(block), plan.sizes.of(block)
        rows = range(first, first + (plan.span.tail or size))
        rng = seeds.generator(plan.seed, block)
        return reducer.simulated(model, rng, rows, size, floor)

    return _reduced(plan.span, plan.floor, leaf)


class StoredJob:
    """Each block is reduced where it is read, unless the workers cannot read it."""

    def __init__(self, stored: Stored, reducer: Shared, rows: int, name: str) -> None:
        self.stored, self._reducer, self._name = stored, reducer, name
        self.rows = rows
        self.blocks = bisect.bisect_right(stored.edges, rows) - 1
        self.tail = rows - stored.edges[self.blocks]
        self.block_rows = stored.edges[1]
        self.most_blocks, self.blocks_in_chunk = _MOST_BLOCKS, stored.blocks_in_chunk
        self._key = fresh_key(f"{name}-stored")
        self._by_client = False
        self._read_by_client: set[int] = set()

    @functools.cached_property
    def _large_inputs(self) -> dict[Any, Shared]:
        return {key: Shared(value) for key, value in self.stored.large_inputs().items()}

    def rows_in(self, blocks: int) -> int:
        return self.stored.edges[blocks]

    def add_task(self, work: Work, span: Span, floor: float, scheduler: Scheduler) -> Any:
        edges = self.stored.edges[span.start : span.stop + 1]
        if span.tail:
            edges[1] = edges[0] + span.tail
        read_now = self.stored.only_here if scheduler.is_remote else set()
        if self._by_client:
            read_now = set(self.stored.readers)
        part = self.stored.part(edges, scheduler.is_remote, read_now)
        work.graph |= part.graph
        if scheduler.is_remote:
            for key in part.graph.keys() & self._large_inputs.keys():
                work.graph[key] = Task(key, _unpack, scheduler.refer(self._large_inputs[key]))
            if self._by_client and not self._read_by_client:
                print(_READ_BY_CLIENT, file=sys.stderr, flush=True)
        if self._by_client:
            self._read_by_client.add(span.start)
        if part.nbytes:
            self._limit_to(part.nbytes // span.blocks)
            work.nbytes += part.nbytes
        key, reducer = (self._key, span.start), scheduler.refer(self._reducer)
        inputs = map(TaskRef, part.needs)
        work.graph[key] = Task(key, attempt, _reduce_stored, reducer, span, floor, part, *inputs)
        work.blame[key] = Blame(str(span))
        return key

    def to_repeat(self, span: Span, error: BaseException | None) -> list[Span]:
        """If a worker cannot read the store, the client reads it from now on."""
        if not isinstance(error, OSError) or span.start in self._read_by_client:
            return []
        if not self._by_client:
            self._by_client, self._key = True, fresh_key(f"{self._name}-stored")
            self._limit_to(self.block_rows * self.stored.row_bytes)
        edges = [*range(span.start, span.stop, self.most_blocks), span.stop]
        return [Span(*pair, span.tail) for pair in itertools.pairwise(edges)]

    def _limit_to(self, bytes_carried_a_block: int) -> None:
        most = max(_MOST_BYTES_IN_WORK // max(bytes_carried_a_block, 1), 1)
        self.most_blocks, self.blocks_in_chunk = min(most, self.most_blocks), 1


def _unpack(shared: Shared) -> Any:
    return attempt(lambda value: value, shared).unwrap()


def _reduce_stored(
    reducer: Reducer, span: Span, floor: float, part: Part, *inputs: Any
) -> list[Piece]:
    read = part.blocks(*inputs)

    def leaf(_: int, floor: float) -> tree.Mergeable:
        first_row, fields = next(read)
        return reducer.stored(fields, first_row, floor)

    return _reduced(span, floor, leaf)


Job = SimulatedJob | StoredJob
