"""One estimate from prior or stored draws, as work for the engine and then as `Evidence`."""

import math
from typing import Any

from permsdask.analysis.runs.settings import Plan, Settings
from permsdask.checks import monte_carlo
from permsdask.data.responses import Responses
from permsdask.engine.progress import Status
from permsdask.engine.run import Pace, Run
from permsdask.engine.schedulers import Scheduler
from permsdask.engine.tasks import Outcome, Work
from permsdask.models.contract import built_in
from permsdask.reductions.partial import Partial
from permsdask.results.conclusion import conclude
from permsdask.results.evidence import Evidence


class LogML:
    name = "log ML"

    def __init__(self, data: Responses, least_variance: float = 0) -> None:
        """`least_variance` is what one draw's relative weight is known to have."""
        self._log_factor, self._least_variance = data.log_factor(), least_variance

    def measure(self, partial: Partial) -> tuple[float, float]:
        least_se = math.sqrt(self._least_variance / max(partial.draws, 1))
        return partial.log_mean(self._log_factor), max(partial.se, least_se)

    def is_settled(self, partial: Partial) -> bool:
        return monte_carlo.is_settled(partial)


class Estimation:
    """`saved` is what `state` gave before."""

    def __init__(
        self,
        plan: Plan,
        source: Any,
        data: Responses,
        settings: Settings,
        saved: Any = None,
        pace: Pace | None = None,
    ) -> None:
        self.plan, self.source, self.data, self.settings = plan, source, data, settings
        self.error: BaseException | None = None
        self.begin(saved, pace)

    def begin(self, saved: Any, pace: Pace | None) -> None:
        self.run = Run(self.plan.job, LogML(self.data), self.settings.target_se, saved, pace)

    @property
    def done(self) -> bool:
        return self.error is not None or self.run.done

    def next_work(self, scheduler: Scheduler) -> Work | None:
        return self.run.next_work(scheduler)

    def accept(self, work: Work, outcome: Outcome) -> None:
        self.run.accept(work, outcome)
        self.error = self.run.error

    def state(self) -> dict[str, Any]:
        return self.run.state()

    def status(self) -> Status:
        return self.run.status()

    def evidence(self) -> Evidence:
        return self.concluded((), could_adapt=self.plan.seed is not None)

    def concluded(self, doubts: tuple[str, ...], could_adapt: bool) -> Evidence:
        return conclude(
            self.run.tally.total(),
            self.data,
            seed=self.plan.seed,
            curve=built_in(self.source),
            trace=self.run.tally.trace,
            doubts=self.plan.doubts + doubts,
            could_adapt=could_adapt,
            target_se=self.run.target_se,
        )
