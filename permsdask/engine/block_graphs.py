"""The Dask graph for a run of blocks, simulated or stored."""

import bisect
import functools
from typing import Any, NamedTuple

from dask.task_spec import Task, TaskRef

from permsdask.engine import blocks
from permsdask.engine.reducers import Reducer
from permsdask.engine.schedulers import Scheduler
from permsdask.engine.tasks import Outcome, Shared, attempt, fresh_key
from permsdask.reductions import tree
from permsdask.reductions.tree import Piece
from permsdask.reductions.weighing import Simulator
from permsdask.stores.readers import OutOfReach
from permsdask.stores.stored import Stored, read_block

_STORED_BYTES_IN_FLIGHT = 2**25


class Span(NamedTuple):
    """The blocks from `start` to `stop`; with `tail`, only so many rows of the one block."""

    start: int
    stop: int
    tail: int = 0


class SimulatedJob:
    """One task simulates a run of blocks, reduces each where it is made, and merges them."""

    most_blocks = 2**14

    def __init__(self, model: Shared, reducer: Shared, rows: int, seed: int, name: str) -> None:
        self.model, self.reducer, self.seed = model, reducer, seed
        model.as_model_of(reducer.value.data)
        self.block_rows: int = reducer.value.block_rows(model.value)
        self.rows = rows
        self.blocks, self.tail = divmod(rows, self.block_rows)
        self._name = fresh_key(f"simulate-and-{name}")

    def rows_in(self, blocks: int) -> int:
        return blocks * self.block_rows

    def graph(self, span: Span, floor: float, scheduler: Scheduler) -> tuple[dict[Any, Any], Any]:
        key = (self._name, span.start)
        inputs = scheduler.refer(self.model), scheduler.refer(self.reducer)
        plan = _Plan(self.seed, self.block_rows, *span, floor)
        return {key: Task(key, attempt, _simulate_span, *inputs, plan)}, key

    def recover(self, error: BaseException) -> bool:
        return False


class _Plan(NamedTuple):
    seed: int
    block_rows: int
    start: int
    stop: int
    tail: int
    floor: float


def _simulate_span(model: Simulator, reducer: Reducer, plan: _Plan) -> list[Piece]:
    def leaf(block: int) -> tree.Mergeable:
        first = block * plan.block_rows
        rows = range(first, first + (plan.tail or plan.block_rows))
        rng = blocks.generator(plan.seed, block)
        return reducer.simulated(model, rng, rows, plan.block_rows, plan.floor)

    return list(tree.subtrees(plan.start, plan.stop, leaf))


class StoredJob:
    """One task maps each chunk to a partial, and another merges those of a run of chunks."""

    def __init__(self, stored: Stored, reducer: Shared, rows: int, name: str) -> None:
        self._stored, self._reducer, self._name = stored, reducer, name
        self.rows = rows
        self.blocks = bisect.bisect_right(stored.edges, rows) - 1
        self.tail = rows - stored.edges[self.blocks]
        self.block_rows = stored.edges[1]
        self.most_blocks = max(_STORED_BYTES_IN_FLIGHT // (self.block_rows * stored.row_bytes), 1)
        self._by_client = False
        self._rename()

    def _rename(self) -> None:
        self._leaves = fresh_key(f"read-and-{self._name}")
        self._merges = fresh_key("merge-partials")

    @functools.cached_property
    def _large_inputs(self) -> dict[Any, Shared]:
        readers = self._stored.readers.values()
        return {k: Shared(v) for reader in readers for k, v in reader.large_inputs().items()}

    def rows_in(self, blocks: int) -> int:
        return self._stored.edges[blocks]

    def graph(self, span: Span, floor: float, scheduler: Scheduler) -> tuple[dict[Any, Any], Any]:
        graph: dict[Any, Any] = {}
        reducer, leaves = scheduler.refer(self._reducer), []
        readers, is_remote = self._stored.readers.items(), scheduler.is_remote
        here = [name for name, r in readers if self._by_client or (is_remote and not r.travels)]
        for block in range(span.start, span.stop):
            first = self.rows_in(block)
            stop = first + span.tail if span.tail else self.rows_in(block + 1)
            slices = self._stored.slices(first, stop, graph, here)
            leaf = (self._leaves, block)
            graph[leaf] = Task(leaf, attempt, _reduce_stored, reducer, first, floor, *slices)
            leaves.append(TaskRef(leaf))
        for key in graph.keys() & self._large_inputs.keys() if is_remote else ():
            graph[key] = Task(key, _unpack, scheduler.refer(self._large_inputs[key]))
        key = (self._merges, span.start)
        graph[key] = Task(key, _merge_span, span.start, *leaves)
        return graph, key

    def recover(self, error: BaseException) -> bool:
        """If a worker cannot see the store, the client reads it from now on."""
        if isinstance(error, OutOfReach) and not self._by_client:
            self._by_client = True
            self._rename()
        return isinstance(error, OutOfReach)


def _unpack(shared: Shared) -> Any:
    return attempt(lambda value: value, shared).unwrap()


def _reduce_stored(reducer: Reducer, first_row: int, floor: float, *slices: Any) -> tree.Mergeable:
    return reducer.stored(read_block(*slices), first_row, floor)


def _merge_span(start: int, *leaves: Outcome) -> Outcome:
    def merge() -> list[Piece]:
        return list(tree.subtrees(start, start + len(leaves), lambda i: leaves[i - start].unwrap()))

    outcome = attempt(merge)
    outcome.seconds += sum(leaf.seconds for leaf in leaves)
    return outcome


Job = SimulatedJob | StoredJob
