"""Read or simulate again the draws that a run picked, for a curve from their own values.

A run keeps only their rows and weights, so one that asks for no curve pays nothing for it. Each is
weighed again, which shows whether it is still the draw that the run saw.
"""

import bisect
import collections
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from permsdask.analysis.estimation import Estimation
from permsdask.data.draws import Draws, fields_of, from_fields
from permsdask.data.responses import Responses
from permsdask.engine import supervision
from permsdask.engine.blocks import Span
from permsdask.engine.jobs import Job, SimulatedJob, StoredJob, work_for
from permsdask.engine.progress import Status
from permsdask.engine.tasks import Outcome, Scheduler, Shared, Work
from permsdask.reductions.reduction import Block, Measure, Reduction, RunFacts
from permsdask.reductions.reservoir import Reservoir
from permsdask.reductions.weighing import weigh
from permsdask.results.bootstrap_curve import BootstrapCurve, DrawsLost, picked
from permsdask.sampling.block_draws import draws_of
from permsdask.simulators import calling
from permsdask.stores.reading.pooled import anchored, open_stored
from permsdask.support.arrays import Floats, Ints, Params

# Another block size may count by another method, which differs in the last digits.
_LOG_WEIGHT_TOLERANCE = 1e-6
_AGAIN = (
    "Run estimate again, and ask for the curve or save the result while the source is as it was."
)


def curve_from_draws(run: Estimation, reservoir: Reservoir, scheduler: Any) -> BootstrapCurve:
    """The reservoir must have kept its rows."""
    assert run.run
    job = run.run.job
    data = job.reduction.data
    width = job.reduction.width or data.n
    kept, w = reservoir.weighted()
    assert kept.rows is not None
    in_order = np.argsort(kept.rows)
    chosen, copies = picked(w[in_order], width)
    rows = kept.rows[in_order[chosen]].astype(np.int64)
    picking = _Picking(
        data=data,
        rows=rows,
        size=job.block_rows,
        run=job.reduction,
        width=job.reduction.width,
        first_rows=job.reduction.first_rows,
    )
    reopen: Callable[[Any], Job]
    if isinstance(job, StoredJob):
        has_thresholds = "t" in job.stored.readers
        if fields := job.stored.rows_in_memory(rows):  # A result must not hold the whole array.
            return BootstrapCurve.later(
                lambda _: from_fields(fields), copies, data, width, has_thresholds
            )
        reopen = functools.partial(_stored_job, anchored(run.source), picking)
    else:
        has_thresholds = data.t is None or "t" in calling.sample_block(run.source, data, 2, 0)
        model = run.share(run.source_of_values())
        reopen = functools.partial(_simulated_job, model, picking, job.rows, job.seed)
    fetch = functools.partial(_fetched, reopen, rows, kept.log_w[in_order[chosen]], scheduler)
    return BootstrapCurve.later(fetch, copies, data, width, has_thresholds)


def _stored_job(source: Any, picking: "_Picking", scheduler: Any) -> Job:
    stored = open_stored(source, picking.data, scheduler, width=picking.width)
    if stored.rows <= picking.rows[-1]:
        raise ValueError(f"It now has only {stored.rows:,} draws.")
    return StoredJob(stored, picking, stored.rows)


def _simulated_job(model: Shared, picking: "_Picking", rows: int, seed: int, scheduler: Any) -> Job:
    return SimulatedJob(model, picking, rows, seed)


def _fetched(
    reopen: Callable[[Any], Job], rows: Ints, log_w: Floats, scheduler: Any, in_this_thread: bool
) -> Draws:
    is_usable = scheduler is None or isinstance(scheduler, str)
    if in_this_thread or not (is_usable or getattr(scheduler, "status", None) == "running"):
        scheduler = "synchronous"  # The run's own cluster or pool may have closed.
    try:
        fetching = _Fetching(reopen(scheduler), rows)
        supervision.execute([fetching], scheduler, None, fetching.status)
        fields = fetching.fields()
    except Exception as error:  # A store or a simulator may fail in any way.
        raise DrawsLost(
            "There is no curve, since the source of the draws has gone or changed. "
            f"{error} {_AGAIN}"
        ) from error
    if not np.allclose(fields.pop("log_w"), log_w, rtol=0, atol=_LOG_WEIGHT_TOLERANCE):
        raise DrawsLost(
            "There is no curve, since the source of the draws has changed: it no longer gives "
            f"those that the run weighed. {_AGAIN}"
        )
    return from_fields(fields)


@dataclass
class _Picking(Reduction[Params]):
    """Its partial is x, t and `log_w` of those of `rows` that lie in a block."""

    data: Responses
    rows: Ints
    size: int
    run: Any
    """The run's own reduction."""
    task = "pick"

    def block_rows(self, model: Any) -> int:
        return self.size

    def block(self, block: Block) -> Params:
        return self._plain(block) if self.run.calls_model_plainly else self._sampled(block)

    def _rows_in(self, block: Block, size: int) -> Ints:
        first, stop = self.rows.searchsorted([block.first_row, block.first_row + size])
        return self.rows[first:stop] - block.first_row

    def _sampled(self, block: Block) -> Params:
        log_w, params = self.run.weighted(block)
        own = self._rows_in(block, len(log_w))
        is_live = log_w > -np.inf
        if not is_live[own].all():
            raise ValueError("It no longer gives the draws that the run weighed.")
        among_live = is_live.cumsum()[own] - 1
        fields = {name.removeprefix("_"): values[among_live] for name, values in params.items()}
        return fields | {"log_w": log_w[own]}

    def _plain(self, block: Block) -> Params:
        draws = draws_of(block, self.data, self.width)
        own = self._rows_in(block, len(draws.x))
        fields = {name: v[own] for name, v in fields_of(draws).items()}
        log_w = weigh(from_fields(fields), self.data, 0).log_w
        return {name: fields[name] for name in ("x", "t") if name in fields} | {"log_w": log_w}

    @staticmethod
    def merge(earlier: Params, later: Params) -> Params:
        return _joined([earlier, later])

    def measure(self, partial: Params) -> Measure:
        return Measure(len(partial["log_w"]), np.nan, np.nan)

    def conclude(self, partial: Params, run: RunFacts) -> Params:
        return partial


def _joined(parts: list[Params]) -> Params:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


class _Fetching:
    """A task for each block that holds any of the rows."""

    def __init__(self, job: Job, rows: Ints) -> None:
        self.error: BaseException | None = None
        self._job = job
        starts = range(job.blocks + 1)
        blocks = {bisect.bisect_right(starts, row, key=job.rows_in) - 1 for row in rows.tolist()}
        self._waiting = collections.deque(
            Span(block, block + 1, job.tail if block == job.blocks else 0)
            for block in sorted(blocks)
        )
        self._blocks = len(blocks)
        self._found: dict[int, Params] = {}

    @property
    def done(self) -> bool:
        return self.error is not None or len(self._found) == self._blocks

    def status(self) -> Status:
        return Status(len(self._found), self._blocks, "blocks", "for the curve")

    def next_work(self, scheduler: Scheduler) -> Work | None:
        if not self._waiting:
            return None
        return work_for(self._job, [self._waiting.popleft()], -np.inf, scheduler)

    def accept(self, work: Work, outcome: Outcome) -> None:
        if to_repeat := self._job.to_repeat(work.label, outcome.error):
            self._waiting += to_repeat
        elif outcome.error is not None:
            self.error = outcome.error
        else:
            self._found[work.label.start] = outcome.value[0].partial

    def fields(self) -> Params:
        if self.error is not None:
            raise self.error
        return _joined([self._found[block] for block in sorted(self._found)])
