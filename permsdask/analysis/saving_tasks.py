"""The tasks of `save_draws`, each of which simulates some blocks and writes them."""

import collections
import itertools
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

from dask.task_spec import Task

from permsdask.data import seeds, validate
from permsdask.data.draws import checked_block, fields_of
from permsdask.data.responses import Responses
from permsdask.engine import overdue
from permsdask.engine.blocks import Span
from permsdask.engine.jobs import describe_simulation
from permsdask.engine.pace import Pace
from permsdask.engine.progress import Status
from permsdask.engine.tasks import Outcome, Scheduler, Shared, Work, attempt, fresh_key
from permsdask.reductions.weighing import Simulator, simulate
from permsdask.stores.formats import precision
from permsdask.support.arrays import Params

if TYPE_CHECKING:
    from permsdask.stores.formats.draw_writer import DrawWriter

# A worker that cannot write its blocks sends them to the client, and so stops after a few.
_MOST_BLOCKS_SENT = 4


class Extent(NamedTuple):
    seed: int
    size: int
    rows: int
    width: int | None

    @property
    def blocks(self) -> int:
        return math.ceil(self.rows / self.size)


class Saving:
    def __init__(
        self,
        model: Simulator,
        data: Responses,
        writer: "DrawWriter",
        extent: Extent,
        lacking: Iterable[int],
    ) -> None:
        self.error: BaseException | None = None
        self._inputs = Shared(model).as_model_of(data), Shared(data), Shared(writer)
        self._writer = writer
        self._extent = extent
        self._n = extent.width or data.n
        self._waiting = collections.deque(lacking)
        self._unwritten = len(self._waiting)
        self._most = extent.blocks
        self._pace = Pace()
        self._name = fresh_key("save-draws")
        self._numbers = itertools.count()

    @property
    def done(self) -> bool:
        return self.error is not None or not self._unwritten

    def status(self) -> Status:
        _, size, rows, _ = self._extent
        return Status(min((self._extent.blocks - self._unwritten) * size, rows), rows, "draws")

    def next_work(self, scheduler: Scheduler) -> Work | None:
        if not self._waiting:
            return None
        count = min(self._pace.blocks_for(scheduler, len(self._waiting)), self._most)
        chosen = [self._waiting.popleft() for _ in range(count)]
        key = (self._name, next(self._numbers))
        inputs = map(scheduler.refer, self._inputs)
        task = Task(key, attempt, _save_blocks, *inputs, self._extent, chosen)
        span = Span(min(chosen), max(chosen) + 1)
        description = describe_simulation(span, self._extent.seed, self._extent.size, self._n)
        seconds = self._pace.seconds_for(count)
        return Work({key: task}, key, chosen, seconds, descriptions={key: description})

    def accept(self, work: Work, outcome: Outcome) -> None:
        self.error = outcome.error
        if outcome.error is None:
            count, sent = outcome.value
            for first_row, fields in sent:
                self._writer.write(first_row, fields)
                self._most = _MOST_BLOCKS_SENT
            self._pace.learn(outcome, count)
            self._unwritten -= count
            self._waiting.extendleft(reversed(work.label[count:]))


def _save_blocks(
    model: Simulator, data: Responses, writer: "DrawWriter", extent: Extent, chosen: list[int]
) -> tuple[int, list[tuple[int, Params]]]:
    """How many of them were made, and those that are left for the client to write."""
    sent = []
    count = 0
    for block in chosen:
        first_row = block * extent.size
        count += 1
        with overdue.underway(f"Block {block:,}"):
            fields = stored_block(model, data, extent, block, writer.dtype)
            if not _written(writer, first_row, fields):
                sent.append((first_row, fields))
        if len(sent) == _MOST_BLOCKS_SENT:
            break
    return count, sent


def stored_block(
    model: Simulator, data: Responses, extent: Extent, block: int, dtype: str
) -> Params:
    """Its fields as the store holds them."""
    first_row = block * extent.size
    fields = simulate(model, seeds.generator(extent.seed, block), extent.size, data, extent.width)
    wanted = {name: values[: extent.rows - first_row] for name, values in fields.items()}
    draws = checked_block(wanted, first_row)
    validate.refuse_nan(draws.x, "x", first_row)
    return precision.rounded(fields_of(draws), dtype, data)


def _written(writer: "DrawWriter", first_row: int, fields: Params) -> bool:
    """If the fault is not this worker's own, the client meets it too, and reports it."""
    try:
        writer.write(first_row, fields)
    except Exception:  # Each protocol fails in its own way.
        return False
    return True
