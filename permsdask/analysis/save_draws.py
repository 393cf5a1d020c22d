"""Write a model's draws to a Zarr group."""

import math
import shutil
import uuid
from pathlib import Path
from typing import Any

from dask.task_spec import Task

from permsdask.analysis.runs.settings import Settings
from permsdask.checks.doubts import code_of, warn_of
from permsdask.data import validate
from permsdask.data.draws import checked_block, fields_of
from permsdask.data.responses import Responses, check_responses
from permsdask.engine import blocks, rehearsal, supervision
from permsdask.engine.identity import describe
from permsdask.engine.progress import Status
from permsdask.engine.run import Pace
from permsdask.engine.schedulers import Scheduler
from permsdask.engine.tasks import Outcome, Shared, Work, attempt, fresh_key
from permsdask.reductions.weighing import Simulator, simulate
from permsdask.stores.draw_store import DrawWriter, is_draw_store
from permsdask.support.arrays import Params
from permsdask.support.remedies import named, option

# Blocks that a worker cannot write come back to the client, so a task takes only a few.
_MOST_BLOCKS = 4


class PathTaken(FileExistsError, ValueError):
    """Bad input, and also what a caller who handles existing files expects."""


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

    `overwrite` replaces an earlier store of draws, once the new one is whole, and nothing else.
    The keywords are those of `estimate`. The seed is kept in the group's `attrs`.
    """
    import zarr

    check_responses(data)
    settings = Settings.checked(samples, seed, None)
    if "://" in str(path):
        raise ValueError(f"path must be a local or mounted folder, not {path}.")
    target = Path(path).expanduser().resolve()
    taken = target.exists() and not (target.is_dir() and not any(target.iterdir()))
    if taken and not overwrite:
        replace = option("overwrite", True)
        raise PathTaken(f"{path} already exists. Choose another path, or pass {replace}.")
    if taken and not is_draw_store(target):
        raise PathTaken(
            f"{path} exists and is not a store of draws, so {named('overwrite')} will not replace "
            "it. Choose another path, or delete it yourself."
        )
    doubts = rehearsal.try_out(model, data)
    warn_of(doubts)

    seed, rows = settings.choose_seed(), settings.simulated_samples
    draft = target.with_name(f"{target.name}.{uuid.uuid4().hex[:8]}.partial") if taken else target
    notes = {"seed": seed, "model": describe(model), "doubts": list(doubts)}
    notes["doubt_codes"] = list(map(code_of, doubts))
    try:
        example = rehearsal.sample_block(model, data, 2, 0)
        writer = DrawWriter(draft, example, rows, blocks.block_rows(model, data), notes)
        saving = _Saving(model, data, writer, rows, seed)
        supervision.execute([saving], scheduler, progress, saving.status)
        if saving.error is not None:
            raise saving.error
        if taken:
            old = target.rename(draft.with_suffix(".old"))
            draft.rename(target)
            shutil.rmtree(old)
    finally:
        if taken:
            shutil.rmtree(draft, ignore_errors=True)
    return zarr.open_group(target, mode="r")


class _Saving:
    def __init__(
        self, model: Simulator, data: Responses, writer: DrawWriter, rows: int, seed: int
    ) -> None:
        self.error: BaseException | None = None
        self._inputs = Shared(model).as_model_of(data), Shared(data), Shared(writer)
        self._writer, self._rows, self._seed = writer, rows, seed
        self._size = blocks.block_rows(model, data)
        self._blocks = math.ceil(rows / self._size)
        self._next = self._written = 0
        self._pace, self._name = Pace(), fresh_key("simulate-and-save")

    @property
    def done(self) -> bool:
        return self.error is not None or self._written == self._blocks

    def status(self) -> Status:
        return Status(min(self._written * self._size, self._rows), self._rows, "draws", "")

    def next_work(self, scheduler: Scheduler) -> Work | None:
        if self._next == self._blocks:
            return None
        count = min(self._pace.blocks_for(scheduler, self._blocks - self._next), _MOST_BLOCKS)
        span, key = range(self._next, self._next + count), (self._name, self._next)
        self._next += count
        inputs = map(scheduler.refer, self._inputs)
        task = Task(key, attempt, _save_span, *inputs, self._seed, self._size, self._rows, span)
        return Work({key: task}, key, span, self._pace.seconds and self._pace.seconds * count)

    def accept(self, work: Work, outcome: Outcome) -> None:
        self.error = outcome.error
        if outcome.error is None:
            for first_row, fields in outcome.value:
                self._writer.write(first_row, fields)
            self._pace.learn(outcome, len(work.label))
            self._written += len(work.label)


def _save_span(
    model: Simulator,
    data: Responses,
    writer: DrawWriter,
    seed: int,
    size: int,
    rows: int,
    span: range,
) -> list[tuple[int, Params]]:
    """Write these blocks, or return them if this worker does not see the store."""
    unwritten = []
    for block in span:
        first_row = block * size
        fields = simulate(model, blocks.generator(seed, block), size, data)
        draws = checked_block({k: v[: rows - first_row] for k, v in fields.items()}, first_row)
        validate.refuse_nan(draws.x, "x", first_row)
        if writer.is_within_reach():
            writer.write(first_row, fields_of(draws))
        else:
            unwritten.append((first_row, fields_of(draws)))
    return unwritten
