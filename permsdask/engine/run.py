"""One estimate in progress: which blocks to hand out next, and what has come back."""

import bisect
import itertools
import math
from dataclasses import dataclass, replace
from typing import Any, Protocol

from permsdask.engine.block_graphs import Job, Span, work_for
from permsdask.engine.progress import Status, Trace
from permsdask.engine.schedulers import Scheduler
from permsdask.engine.tasks import Outcome, Work
from permsdask.reductions import tree
from permsdask.reductions.tree import Tally
from permsdask.support.remedies import named
from permsdask.support.wording import with_error

# Even while the first block runs, an adaptive cluster should see work enough to grow.
_LEAST_TRIAL_TASKS = 64


class Quantity(Protocol):
    """What a run estimates."""

    name: str

    def measure(self, partial: Any) -> tuple[float, float]:
        """The estimate and its standard error."""

    def is_settled(self, partial: Any) -> bool: ...


@dataclass
class Pace:
    """How long a block takes. It sizes the tasks, which has no effect on the result."""

    seconds: float | None = None

    def blocks_for(self, scheduler: Scheduler, blocks_left: int) -> int:
        if self.seconds is None:
            return 1
        fair_share = math.ceil(blocks_left / scheduler.threads)
        worth_a_task = scheduler.task_seconds / self.seconds
        return max(1, min(blocks_left, int(min(worth_a_task, max(fair_share, worth_a_task / 10)))))

    def learn(self, outcome: Outcome, blocks: int) -> None:
        if outcome.error is None:
            self.seconds = max(outcome.seconds / blocks, 1e-6)


class Run:
    """Results are taken in block order, so errors and early stops do not depend on timing."""

    def __init__(
        self,
        job: Job,
        quantity: Quantity,
        target_se: float | None,
        saved: dict[str, Any] | None = None,
        pace: Pace | None = None,
        least_rows: int = 0,
    ) -> None:
        """It does not stop at its target before `least_rows`."""
        self._least_blocks = bisect.bisect_left(range(least_rows), least_rows, key=job.rows_in)
        self.job, self.quantity, self.target_se = job, quantity, target_se
        self.tally: Tally = saved["tally"] if saved else Tally()
        self.error: BaseException | None = None
        self._pace = pace or Pace()
        self._arrived: dict[int, tuple[Span, Outcome]] = {}
        self._again: list[Span] = []
        self._next = self.tally.blocks
        if self.tally.blocks > job.blocks:
            raise ValueError(
                f"The checkpoint already holds {self.tally.sums().draws:,} draws, more than "
                f"{named('samples')} asks for. Ask for at least that many, or use another "
                "checkpoint."
            )
        if (self.tally.blocks, self.tally.tail_rows) != (job.blocks, job.tail):
            self.tally = self.tally.with_tail(None, 0)
        self._on_target = self.tally.tail is None and self._meets_target()

    @property
    def rows_done(self) -> int:
        return self.job.rows_in(self.tally.blocks) + self.tally.tail_rows

    @property
    def done(self) -> bool:
        return self.error is not None or self._on_target or self.rows_done == self.job.rows

    def state(self) -> dict[str, Any]:
        """What a checkpoint keeps, and `saved` takes back."""
        return {"tally": self.tally}

    def status(self) -> Status:
        sums = self.tally.sums()
        if sums is None:
            return Status(0, self.job.rows, "draws", "")
        value, se = self.quantity.measure(sums)
        total = sums.draws if self.done else sums.draws * self.job.rows / self.rows_done
        if self.target_se is not None:  # The se falls as one over the root of the number of draws.
            total = min(total, sums.draws * max((se / self.target_se) ** 2, 1.05))
        note = f"{self.quantity.name} = {with_error(value, se)}"
        trace = Trace(self.quantity.name, (*self.tally.trace, (sums.draws, value, se)))
        return Status(sums.draws, round(total), "draws", note, trace)

    def next_work(self, scheduler: Scheduler) -> Work | None:
        if self._again:
            spans = [self._again.pop()]
        elif not (spans := self._next_spans(scheduler)):
            return None
        floor = self.tally.bulk.floor if self.tally.bulk else -math.inf
        work = work_for(self.job, spans, floor, scheduler)
        work.seconds = self._pace.seconds and self._pace.seconds * work.label.blocks
        return work

    def _next_spans(self, scheduler: Scheduler) -> list[Span]:
        """Adjacent ones, a task each, whose results come back as one."""
        start, limit = self._next, self.job.blocks
        if len(self._arrived) * scheduler.tasks_merged > 16 * scheduler.threads:
            return []  # One slow task must not let later results pile up.
        if start == limit and self.job.tail:
            self._next += 1
            return [Span(start, start + 1, self.job.tail)]
        merged, out = scheduler.tasks_merged, start - self.tally.blocks
        if self._pace.seconds is None:  # Tasks are of one block, until a result tells the pace.
            if out >= max(2 * scheduler.threads, _LEAST_TRIAL_TASKS):
                return []
            merged = merged if out else 1  # A merge would have to wait for a free thread.
        ahead = limit - start
        if self.target_se is not None:  # What lies past the stopping point is wasted.
            due = self._least_blocks - self.tally.blocks
            ahead = max(self.tally.blocks // 4, 2 * scheduler.threads, due)
            # But what only waits in a cluster's queue is not, and makes an adaptive one grow.
            queued = int(scheduler.seconds_ahead / (self._pace.seconds or math.inf))
            limit = min(limit, self.tally.blocks + max(ahead, queued))
        if start >= limit:
            return []
        most = self.job.most_blocks
        size = min(self._pace.blocks_for(scheduler, ahead), most)
        edges = [start]
        if size < limit - start:
            # A whole subtree comes back in one piece, and a whole chunk is read only once.
            unit = min(self.job.blocks_in_chunk, math.ceil(self.job.blocks / scheduler.threads))
            size = unit << round(math.log2(max(size / unit, 1)))
            together = size * max(min(merged, most // size), 1)
            limit = min(limit, start - start % together + together)
            edges += range(start - start % size + size, limit, size)
        self._next = limit
        return list(itertools.starmap(Span, itertools.pairwise([*edges, limit])))

    def accept(self, work: Work, outcome: Outcome) -> None:
        span: Span = work.label
        if again := self.job.to_repeat(span, outcome.error):
            self._again += reversed(again)
            return
        # The first block also loads the kernels and is checked more, so it tells little.
        if not span.tail and (span.start or self.job.blocks == 1):
            self._pace.learn(outcome, span.blocks)
        self._arrived[span.start] = span, outcome
        while not self.done and self.tally.blocks in self._arrived:
            self._take(*self._arrived.pop(self.tally.blocks))

    def _take(self, span: Span, outcome: Outcome) -> None:
        if outcome.error is not None:
            self.error = outcome.error
        elif span.tail:
            self.tally = self.tally.with_tail(outcome.value[0][1], span.tail)
        else:
            for piece in outcome.value:
                tally = self.tally.push(*piece)
                if tree.is_mark(tally.blocks):
                    sums = tally.sums()
                    point = (sums.draws, *self.quantity.measure(sums))
                    tally = replace(tally, trace=(*tally.trace, point))
                self.tally = tally  # One assignment, so that an interrupt finds a whole state.
                if self._meets_target():
                    self._on_target = True
                    return

    def _meets_target(self) -> bool:
        if self.target_se is None or not tree.is_mark(self.tally.blocks):
            return False
        is_close = self.tally.trace[-1][2] <= self.target_se
        is_long = self.tally.blocks >= self._least_blocks
        return is_close and is_long and self.quantity.is_settled(self.tally.sums())
