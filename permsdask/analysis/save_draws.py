"""Write a model's draws to a Zarr group."""

import collections
import contextlib
import itertools
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from dask.task_spec import Task

from permsdask.analysis.settings import Settings
from permsdask.checks.doubts import code_of, warn_of
from permsdask.data import seeds, validate
from permsdask.data.draws import checked_block, fields_of
from permsdask.data.responses import Responses, check_responses
from permsdask.engine import identity, overdue, supervision
from permsdask.engine.blocks import Span
from permsdask.engine.jobs import describe_simulation
from permsdask.engine.pace import Pace
from permsdask.engine.progress import Status
from permsdask.engine.tasks import Outcome, Scheduler, Shared, Work, attempt, fresh_key
from permsdask.models.contract import built_in
from permsdask.reductions.weighing import Simulator, simulate
from permsdask.simulators import calling, rehearsal
from permsdask.stores import locations
from permsdask.stores.reading import limits
from permsdask.support.arrays import Params

if TYPE_CHECKING:
    from permsdask.stores.formats.draw_writer import DrawWriter

# A worker that cannot write its blocks sends them to the client, and so stops after a few.
_MOST_BLOCKS_SENT = 4
_RESUMES = "The same call goes on where this one stopped."


def save_draws(
    model: Simulator,
    data: Responses,
    path: Any,
    overwrite: bool = False,
    *,
    samples: float | None = None,
    seed: int | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
) -> Any:
    """Simulate in parallel into a Zarr group that `estimate(path, data)` reads, and return it.

    `path` is a folder or a URL, such as "s3://bucket/draws". Each worker writes its own chunks.
    If the call is killed, the same call again writes only those that are missing.

    `overwrite` replaces an earlier store of draws, and nothing else. In a folder, it does so only
    once the new one is whole. The keywords are those of `estimate`. The seed is kept in `attrs`.
    """
    import zarr

    from permsdask.stores.formats.draw_writer import Destination

    check_responses(data)
    settings = Settings.checked(samples, seed, None)
    destination = Destination(path, overwrite)
    doubts = rehearsal.try_out(model, data)
    if ours := built_in(model):
        doubts += ours.doubts_about(data)
    warn_of(doubts)

    rows = settings.simulated_samples
    size = calling.block_rows(model, data)
    recipe = identity.of_model("model", model, data) | identity.of_data("data", data)
    recipe |= identity.literal("samples", rows) | identity.literal("block size", size)
    resumed = destination.seed_to_resume(recipe, settings.seed)
    extent = _Extent(settings.choose_seed() if resumed is None else resumed, size, rows)
    with locations.full_disk_named(str(path), f"Free some space. {_RESUMES}"):
        if resumed is None:
            notes = {"seed": extent.seed, "model": identity.describe(model), "doubts": list(doubts)}
            notes["doubt_codes"] = list(map(code_of, doubts))
            example = calling.sample_block(model, data, 2, 0)
            if "t" in example and data.t is not None:
                notes["levels"] = np.nan_to_num(data.t).tolist()
            limits.check_declared("samples", (rows, data.n), (min(size, rows), data.n))
            destination.begin(recipe, example, rows, notes)
        writer = destination.writer(size)
        lacking = range(extent.blocks) if resumed is None else writer.unwritten()
        saving = _Saving(model, data, writer, extent, lacking)
        supervision.execute([saving], scheduler, progress, saving.status, resumes=_RESUMES)
        if saving.error is not None:
            if not isinstance(saving.error, OSError):  # The model would only fail again.
                destination.give_up()
            raise saving.error
        destination.finish()
    return zarr.open_group(destination.location, mode="r")


class _Extent(NamedTuple):
    seed: int
    size: int
    rows: int

    @property
    def blocks(self) -> int:
        return math.ceil(self.rows / self.size)


class _Saving:
    def __init__(
        self,
        model: Simulator,
        data: Responses,
        writer: "DrawWriter",
        extent: _Extent,
        lacking: Iterable[int],
    ) -> None:
        self.error: BaseException | None = None
        self._inputs = Shared(model).as_model_of(data), Shared(data), Shared(writer)
        self._writer = writer
        self._extent = extent
        self._n = data.n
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
        _, size, rows = self._extent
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
    model: Simulator, data: Responses, writer: "DrawWriter", extent: _Extent, chosen: list[int]
) -> tuple[int, list[tuple[int, Params]]]:
    """How many of them were made, and those that are left for the client to write."""
    sent = []
    count = 0
    for block in chosen:
        first_row = block * extent.size
        count += 1
        with overdue.underway(f"Block {block:,}"):
            fields = simulate(model, seeds.generator(extent.seed, block), extent.size, data)
            wanted = {name: values[: extent.rows - first_row] for name, values in fields.items()}
            draws = checked_block(wanted, first_row)
            validate.refuse_nan(draws.x, "x", first_row)
            if not _written(writer, first_row, fields_of(draws)):
                sent.append((first_row, fields_of(draws)))
        if len(sent) == _MOST_BLOCKS_SENT:
            break
    return count, sent


def _written(writer: "DrawWriter", first_row: int, fields: Params) -> bool:
    """If the fault is not this worker's own, the client meets it too, and reports it."""
    with contextlib.suppress(OSError):
        if writer.is_within_reach():
            writer.write(first_row, fields)
            return True
    return False
