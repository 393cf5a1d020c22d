"""One job in progress: which blocks to hand out next, and what has come back."""

import bisect
import itertools
import math
from dataclasses import replace
from typing import Any

from permsdask.engine.blocks import Span
from permsdask.engine.jobs import Job, work_for
from permsdask.engine.pace import Pace
from permsdask.engine.progress import Status, Trace
from permsdask.engine.tasks import Outcome, Scheduler, Work
from permsdask.reductions import tree
from permsdask.reductions.reduction import Measure
from permsdask.reductions.tree import Subtree, Tally
from permsdask.support.remedies import named
from permsdask.support.wording import with_error

# Even while the first block runs, an adaptive cluster should see work enough to grow.
_LEAST_FIRST_TASKS = 64
# One slow task must not let later results pile up beyond this, for each thread.
_MOST_RESULTS_WAITING = 16


class Run:
    """Results are taken in block order, so errors and early stops do not depend on timing."""

    def __init__(
        self,
        job: Job,
        target_se: float | None = None,
        saved: dict[str, Any] | None = None,
        pace: Pace | None = None,
        least_rows: int = 0,
    ) -> None:
        """`saved` is what `state` gave. It does not stop at its target before `least_rows`."""
        self.job = job
        self.reduction = job.reduction
        self.target_se = target_se
        self.tally: Tally = saved["tally"] if saved else Tally()
        self.error: BaseException | None = None
        self._pace = pace or Pace()
        self._least_blocks = bisect.bisect_left(range(least_rows), least_rows, key=job.rows_in)
        self._next_block = self.tally.blocks
        self._arrived: dict[int, tuple[Span, Outcome]] = {}
        self._to_repeat: list[Span] = []
        if self.tally.blocks > job.blocks:
            raise ValueError(
                f"The checkpoint already holds {self.measure().draws:,} draws, more than "
                f"{named('samples')} asks for. Ask for at least that many, or use another "
                "checkpoint."
            )
        if (self.tally.blocks, self.tally.tail_rows) != (job.blocks, job.tail):
            self.tally = self.tally.with_tail(None, 0)
        self._is_on_target = self.tally.tail is None and self._meets_target()

    # What it has found.

    @property
    def rows_done(self) -> int:
        return self.job.rows_in(self.tally.blocks) + self.tally.tail_rows

    @property
    def done(self) -> bool:
        return self.error is not None or self._is_on_target or self.rows_done == self.job.rows

    def sums(self) -> Any:
        """The partial so far, without the posterior's sample."""
        return self._closed_tally().sums(self.reduction)

    def total(self) -> Any:
        """The whole partial so far."""
        return self._closed_tally().total(self.reduction)

    def _closed_tally(self) -> Tally:
        """A store's last block takes its place in the tree, whether or not the store may grow."""
        if self.job.tail_is_last_block and self.tally.tail is not None:
            return self.tally.push(Subtree(1, self.tally.tail), self.reduction)
        return self.tally

    def measure(self) -> Measure:
        return self.reduction.measure(self.sums())

    def state(self) -> dict[str, Any]:
        """What a checkpoint keeps."""
        return {"tally": self.tally}

    def status(self) -> Status:
        if not self.rows_done:
            return Status(0, self.job.rows, "draws")
        draws, value, se = self.measure()
        total = draws if self.done else draws * self.job.rows / self.rows_done
        if self.target_se is not None:  # The se falls as one over the root of the number of draws.
            total = min(total, draws * max((se / self.target_se) ** 2, 1.05))
        note = f"{self.reduction.name} = {with_error(value, se)}"
        trace = Trace(self.reduction.name, (*self.tally.trace, (draws, value, se)))
        return Status(draws, round(total), "draws", note, trace)

    # Handing out blocks.

    def next_work(self, scheduler: Scheduler) -> Work | None:
        spans = [self._to_repeat.pop()] if self._to_repeat else self._next_spans(scheduler)
        if not spans:
            return None
        floor = -math.inf if self.tally.bulk is None else self.reduction.floor(self.tally.bulk)
        work = work_for(self.job, spans, floor, scheduler)
        work.seconds = self._pace.seconds_for(work.label.blocks)
        return work

    def _next_spans(self, scheduler: Scheduler) -> list[Span]:
        """Adjacent ones, a task each, whose results come back as one."""
        start = self._next_block
        tasks = scheduler.tasks_merged
        if len(self._arrived) * tasks > _MOST_RESULTS_WAITING * scheduler.threads:
            return []
        if start == self.job.blocks and self.job.tail:
            self._next_block += 1
            return [Span(start, start + 1, self.job.tail)]
        if self._pace.seconds is None:  # Tasks are of one block, until a result tells the pace.
            handed_out = start - self.tally.blocks
            if handed_out >= max(2 * scheduler.threads, _LEAST_FIRST_TASKS):
                return []
            if handed_out == 0:
                tasks = 1  # A merge would have to wait for a free thread.
        expected, limit = self._horizon(scheduler)
        if start >= limit:
            return []
        size = min(self._pace.blocks_for(scheduler, expected), self.job.most_blocks)
        edges = [start, limit]
        if size < limit - start:
            edges = self._aligned_edges(start, limit, size, tasks, scheduler)
        self._next_block = edges[-1]
        return [Span(first, stop) for first, stop in itertools.pairwise(edges)]

    def _horizon(self, scheduler: Scheduler) -> tuple[int, int]:
        """How many more blocks to expect, and the block at which to stop handing out for now."""
        if self.target_se is None:
            return self.job.blocks - self._next_block, self.job.blocks
        # What is computed past the point where the run stops is wasted, so it looks little ahead.
        done = self.tally.blocks
        expected = max(done // 4, 2 * scheduler.threads, self._least_blocks - done)
        # But what only waits in a cluster's queue is not, and makes an adaptive cluster grow.
        queued = int(scheduler.seconds_ahead / (self._pace.seconds or math.inf))
        return expected, min(self.job.blocks, done + max(expected, queued))

    def _aligned_edges(
        self, start: int, limit: int, size: int, tasks: int, scheduler: Scheduler
    ) -> list[int]:
        """Spans of about `size` blocks, cut so that each is a whole subtree of whole chunks.

        A subtree comes back as one partial, and a chunk is then read only once.
        """
        unit = min(self.job.blocks_in_chunk, math.ceil(self.job.blocks / scheduler.threads))
        size = unit << round(math.log2(max(size / unit, 1)))
        together = size * max(min(tasks, self.job.most_blocks // size), 1)
        stop = min(limit, _next_multiple(start, together))
        return [start, *range(_next_multiple(start, size), stop, size), stop]

    # Taking results in.

    def accept(self, work: Work, outcome: Outcome) -> None:
        span: Span = work.label
        if to_repeat := self.job.to_repeat(span, outcome.error):
            self._to_repeat += reversed(to_repeat)
            return
        # The first block also loads the kernels and is checked more, so it tells little.
        if not span.tail and (span.start or self.job.blocks == 1):
            self._pace.learn(outcome, self.job.blocks_worth(span))
        self._arrived[span.start] = span, outcome
        while not self.done and self.tally.blocks in self._arrived:
            self._take(*self._arrived.pop(self.tally.blocks))

    def _take(self, span: Span, outcome: Outcome) -> None:
        if outcome.error is not None:
            self.error = self.job.explained(span, outcome.error)
        elif span.tail:
            self.tally = self.tally.with_tail(outcome.value[0].partial, span.tail)
        else:
            for subtree in outcome.value:
                # One assignment, so that an interrupt finds a whole state.
                self.tally = self._tally_with(subtree)
                if self._meets_target():
                    self._is_on_target = True
                    return

    def _tally_with(self, subtree: Subtree) -> Tally:
        tally = self.tally.push(subtree, self.reduction)
        if not tree.is_stopping_point(tally.blocks):
            return tally
        draws, value, se = self.reduction.measure(tally.sums(self.reduction))
        return replace(tally, trace=(*tally.trace, (draws, value, se)))

    def _meets_target(self) -> bool:
        if self.target_se is None or not tree.is_stopping_point(self.tally.blocks):
            return False
        _, _, se = self.tally.trace[-1]
        is_long_enough = self.tally.blocks >= self._least_blocks
        return se <= self.target_se and is_long_enough and self.reduction.is_settled(self.sums())


def _next_multiple(number: int, step: int) -> int:
    return number - number % step + step
