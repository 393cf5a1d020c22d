"""Finish an `adapt=True` run that release 0.1.0 began, by that release's method."""

from dataclasses import replace
from typing import Any

import numpy as np
from dask.task_spec import Task

from permsdask.analysis.estimation import Estimation, LogML
from permsdask.analysis.methods import Method
from permsdask.data.draws import checked_block
from permsdask.engine import blocks
from permsdask.engine.block_graphs import SimulatedJob
from permsdask.engine.run import Pace, Run
from permsdask.engine.schedulers import Scheduler
from permsdask.engine.tasks import Outcome, Shared, Work, attempt, fresh_key
from permsdask.sampling.first_pilot import Proposed
from permsdask.weights.evidence import Evidence
from permsdask.weights.partial import Partial
from permsdask.weights.weighing import simulate, weigh

_SAVED = ("centre", "root", "rounds", "untempered")
_NEVER_SETTLED = (
    "adapt=True found no proposal that fits, by the older method that this checkpoint began with. "
    "The estimate may miss most of the posterior. Start again with a new checkpoint."
)


class _Counting(Method):
    """The draws are ours, so they are spared the checks of a user's simulator."""

    def simulated(
        self, model: Any, rng: np.random.Generator, rows: range, size: int, floor: float
    ) -> Partial:
        fields = {k: v[: len(rows)] for k, v in simulate(model, rng, size, self.data).items()}
        weighted = weigh(checked_block(fields, rows.start), self.data, rows.start)
        return Partial.of(self.kept(weighted), rows.start, floor)


class FirstAdaptation(Estimation):
    """Each pilot round that is left is one task, and the run proper follows them."""

    def begin(self, saved: Any, pace: Pace | None) -> None:
        self._saved = saved
        self._adopt(Proposed(self.source, *(saved[key] for key in _SAVED)))

    def _adopt(self, proposed: Proposed) -> None:
        prior = self.plan.job
        assert isinstance(prior, SimulatedJob)
        reducer = _Counting(self.data, prior.block_rows, prior.reducer.value.with_posterior)
        job = SimulatedJob(Shared(proposed), Shared(reducer), prior.rows, prior.seed, "count")
        self._proposed, self._job, self._waiting = proposed, job, False
        self.run = Run(job, LogML(self.data), self.settings.target_se, self._saved)

    def next_work(self, scheduler: Scheduler) -> Work | None:
        if self._proposed.is_final:
            return super().next_work(scheduler)
        if self._waiting:
            return None
        self._waiting, key, job = True, fresh_key("adapt-proposal"), self._job
        inputs = scheduler.refer(job.model), scheduler.refer(job.reducer)
        return Work({key: Task(key, attempt, _advance, *inputs, job.seed)}, key, None)

    def accept(self, work: Work, outcome: Outcome) -> None:
        if self._proposed.is_final:
            super().accept(work, outcome)
        elif outcome.error is not None:
            self.error = outcome.error
        else:
            self._adopt(Proposed(self.source, *outcome.value))

    def state(self) -> dict[str, Any]:
        return super().state() | {key: getattr(self._proposed, key) for key in _SAVED}

    def evidence(self) -> Evidence:
        is_lost = not (
            self._proposed.untempered or self.run.quantity.is_settled(self.run.tally.sums())
        )
        result = self.concluded((_NEVER_SETTLED,) * is_lost, could_adapt=False)
        return replace(result, method="importance")


def _advance(proposed: Proposed, reducer: _Counting, seed: int) -> list[Any]:
    rng = blocks.generator(seed, proposed.rounds, 0, 1)
    advanced = proposed.advanced(rng, reducer.data, reducer.rows)
    return [getattr(advanced, key) for key in _SAVED]
