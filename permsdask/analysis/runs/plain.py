"""One estimate from prior or stored draws, as work for the engine and then as `Evidence`."""

from typing import Any

from permsdask.analysis.runs.settings import Plan, Settings
from permsdask.analysis.runs.staged import Staged, Stages
from permsdask.data.responses import Responses
from permsdask.engine.reducers import EvidenceReducer
from permsdask.engine.run import Pace, Run
from permsdask.models.contract import built_in
from permsdask.results.evidence import Evidence


class Estimation(Staged):
    """`saved` is what `state` gave before."""

    run: Run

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
        self.saved: dict[str, Any] = saved or {}
        self.reducer, self._pace = EvidenceReducer(data), pace
        super().__init__(self.stages())

    def stages(self) -> Stages[None]:
        self.run = Run(self.plan.job, self.reducer, self.settings.target_se, self.saved, self._pace)
        yield self.run

    def state(self) -> dict[str, Any]:
        return self.run.state()

    def evidence(self) -> Evidence:
        return self.concluded(could_adapt=self.plan.seed is not None)

    def concluded(self, *doubts: str, could_adapt: bool = False) -> Evidence:
        return self.reducer.conclude(
            self.run.tally,
            seed=self.plan.seed,
            curve=built_in(self.source),
            doubts=self.plan.doubts + doubts,
            could_adapt=could_adapt,
            target_se=self.run.target_se,
        )
