"""Pilot rounds that fit a proposal, which is then frozen so that the estimate stays unbiased."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.task_spec import Task

from permsdask.analysis.proposal import Adapted, Proposal, draws_at
from permsdask.data.draws import Draws, checked_block
from permsdask.data.responses import Responses
from permsdask.engine import blocks
from permsdask.engine.block_graphs import Job, SimulatedJob
from permsdask.engine.reducers import Reducer
from permsdask.engine.run import Pace, Quantity, Run
from permsdask.engine.schedulers import Scheduler
from permsdask.engine.tasks import Outcome, Shared, Work, attempt, fresh_key
from permsdask.models.contract import NormalPrior, offer
from permsdask.support.arrays import Floats
from permsdask.weights.weighing import simulated_fields, weigh

_MOST_ROUNDS = 80
_ROUNDS_UNTEMPERED = 2
_DRAWS_PER_EFFECTIVE = 30
_NEVER_SETTLED = (
    "adapt=True found no proposal that fits: after {} pilot rounds, too few draws came near the "
    "data. The estimate may miss most of the posterior. Check the model against the data."
)


def check_adaptable(source: Any) -> None:
    model = offer(source, NormalPrior)
    if model is None or not model.dimension:
        raise ValueError(
            "adapt=True is only for Regression, and Parametric with univariate priors. It fits "
            "one bump to the posterior of a few parameters; for other models, whose posteriors "
            "can have many modes, that gives a biased answer with a small se. Leave adapt out "
            "and raise samples, or set target_se."
        )


@dataclass(frozen=True)
class _Pilot:
    proposal: Proposal
    rounds: int = 0
    untempered: int = 0

    @property
    def done(self) -> bool:
        return self.untempered >= _ROUNDS_UNTEMPERED or self.rounds >= _MOST_ROUNDS


def _advance(model: NormalPrior, reducer: Reducer, seed: int, pilot: _Pilot) -> _Pilot:
    """One round: draw from the proposal, weigh, and fit the next proposal."""
    data, least_ess = reducer.data, max(100, 15 * model.dimension)
    rng = blocks.generator(seed, pilot.rounds, 0, 1)
    u, log_ratio = pilot.proposal.draw(rng, _DRAWS_PER_EFFECTIVE * least_ess)
    log_w, misfit = np.empty(len(u)), np.zeros(len(u))
    step = blocks.block_rows(model, data)
    for start in range(0, len(u), step):
        some = slice(start, start + step)
        draws = draws_at(model, rng, u[some], log_ratio[some], data.n)
        block = checked_block(simulated_fields(draws, len(u[some]), data), start)
        log_w[some] = weigh(block, data, start).log_w
        if np.count_nonzero(log_w[: some.stop] > -np.inf) <= least_ess:
            misfit[some] = _misfit(block, data)

    live = log_w > -np.inf
    if live.sum() <= least_ess:  # Too few to weigh, so move towards the draws that miss least.
        nearest = np.lexsort((-log_ratio, misfit))[:least_ess]
        return _Pilot(Proposal.fitted(u[nearest], np.ones(least_ess)), pilot.rounds + 1)
    w, tempered = _tempered(log_w[live], least_ess)
    untempered = pilot.untempered + (not tempered)
    return _Pilot(Proposal.fitted(u[live], w), pilot.rounds + 1, untempered)


def _misfit(block: Draws, data: Responses) -> Floats:
    """How far each draw's values would have to move for w to be above zero."""
    t = np.atleast_2d(np.asarray(data.t if block.t is None else block.t))
    x, ones = np.sort(block.x, axis=1), int(data.successes.sum())
    t1 = np.sort(np.repeat(t, data.successes, axis=1), axis=1)
    t0 = np.sort(np.repeat(t, data.trials - data.successes, axis=1), axis=1)
    with np.errstate(invalid="ignore", over="ignore"):
        gaps = np.hstack((x[:, :ones] - t1, t0 - x[:, ones:]))
        return np.asarray(np.fmax(gaps, 0).sum(axis=1))


def _tempered(log_w: Floats, least_ess: int) -> tuple[Floats, bool]:
    """The weights to the highest power, up to one, that leaves them this effective size."""

    def ess(power: float) -> float:
        w = np.exp(power * (log_w - log_w.max()))
        return float(w.sum() ** 2 / (w * w).sum())

    low, high = float(ess(1) >= least_ess), 1.0
    for _ in range(30 if low < high else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if ess(middle) >= least_ess else (low, middle)
    return np.exp(low * (log_w - log_w.max())), low < 1


class AdaptiveRun(Run):
    """Each pilot round is one task, and the run proper follows them."""

    def __init__(
        self,
        job: Job,
        quantity: Quantity,
        target_se: float | None,
        saved: dict[str, Any] | None = None,
        pace: Pace | None = None,
    ) -> None:
        assert isinstance(job, SimulatedJob)
        super().__init__(job, quantity, target_se, saved, pace)
        self._job, self._prior, self._waiting = job, job.model, False
        dimension = job.model.value.dimension
        pilot = _Pilot(Proposal(np.zeros(dimension), np.eye(dimension)))
        if saved:
            proposal = Proposal(saved["centre"], saved["root"])
            pilot = _Pilot(proposal, saved["rounds"], saved["untempered"])
        self._adopt(pilot)

    @property
    def doubts(self) -> tuple[str, ...]:
        lost = not self._pilot.untempered and not self.quantity.is_settled(self.tally.sums())
        return (_NEVER_SETTLED.format(self._pilot.rounds),) * lost

    def state(self) -> dict[str, Any]:
        pilot = self._pilot
        counts = {"rounds": pilot.rounds, "untempered": pilot.untempered}
        return super().state() | vars(pilot.proposal) | counts

    def next_work(self, scheduler: Scheduler) -> Work | None:
        if self._pilot.done:
            return super().next_work(scheduler)
        if self._waiting:
            return None
        self._waiting, key = True, fresh_key("adapt-proposal")
        inputs = scheduler.refer(self._prior), scheduler.refer(self._job.reducer)
        task = Task(key, attempt, _advance, *inputs, self._job.seed, self._pilot)
        return Work({key: task}, key, None)

    def accept(self, work: Work, outcome: Outcome) -> None:
        if work.label is not None:
            super().accept(work, outcome)
        elif outcome.error is not None:
            self.error = outcome.error
        else:
            self._adopt(outcome.value)

    def _adopt(self, pilot: _Pilot) -> None:
        self._pilot, self._waiting = pilot, False
        if pilot.done:
            self._job.model = Shared(Adapted(self._prior.value, pilot.proposal))
