"""The stages of a scan of prior or stored draws."""

from dataclasses import replace
from typing import Any

from permsdask.analysis.estimate import estimation_kind
from permsdask.analysis.estimation import Estimation
from permsdask.analysis.plan import Plan
from permsdask.analysis.settings import DEFAULT_SAMPLES, Settings
from permsdask.changepoints.reduction import ScanReduction, check_scannable
from permsdask.changepoints.result import Changepoint
from permsdask.data import seeds
from permsdask.data.draws import checked_block
from permsdask.engine.jobs import Job, SimulatedJob
from permsdask.engine.run import Run
from permsdask.engine.stages import Staged
from permsdask.engine.tasks import Shared
from permsdask.reductions.reduction import RunFacts
from permsdask.sampling.estimator import EvidenceReduction
from permsdask.simulators.calling import sample_block
from permsdask.support.arrays import Floats
from permsdask.support.parallel import Steps

# Under `adapt`.
_DEFAULT_SE = 0.075
_MOST_FOR_NO_CHANGE = 30_000_000


def is_scan(saved: dict[str, Any]) -> bool:
    """Whether a checkpoint's state is a scan's. A release may have left one for any model, which
    is of use only if it has its proposal or some draws."""
    return bool(saved.keys() & {"tally", "proposal", "is scan"}) and "segments" not in saved


class Scanning(Staged):
    """Under `adapt`, the evidence for no change is an adaptive estimate, which comes first. It
    keeps the Bayes factor of an obvious change finite."""

    _null: Estimation | None = None
    _run: Run | None = None

    def __init__(self, plan: Plan, settings: Settings, saved: dict[str, Any], adapt: bool) -> None:
        self._plan = plan
        self._saved = saved
        self._target_se = settings.target_se
        if adapt and not (settings.samples or settings.target_se):
            self._target_se = _DEFAULT_SE
        super().__init__(self._in_turn(adapt))

    def share(self, subject: Any) -> Shared:
        job = self._plan.job
        assert isinstance(job, SimulatedJob)
        return Shared(subject, job.model.value).as_model_of(job.reduction.data)

    def _in_turn(self, adapt: bool) -> Steps[None]:
        job = (yield from self._after_no_change()) if adapt else self._plan.job
        saved = self._saved if "tally" in self._saved else None
        self._run = Run(job, self._target_se, saved)
        yield self._run

    def _after_no_change(self) -> Steps[Job]:
        # A plain run needs no sampler.
        from permsdask.analysis.adaptation import DEFAULT_SE
        from permsdask.changepoints import compat

        scan = self._plan.job
        assert isinstance(scan, SimulatedJob)
        assert isinstance(scan.reduction, ScanReduction)
        model, data = scan.model, scan.reduction.data
        # A model that cannot be scanned is refused now, and not after the wait.
        check_scannable(checked_block(sample_block(model.value, data, 32, 0), 0), 0)
        # No change has its own seed, and as many draws as it needs for half of the variance.
        seed = int(seeds.generator(scan.seed, 0, 0, seeds.Stream.NO_CHANGE).integers(2**53))
        wanted = 0.7 * (self._target_se or _DEFAULT_SE)
        settings = Settings(samples=None, seed=seed, target_se=None)
        if wanted < DEFAULT_SE:
            settings = Settings(samples=_MOST_FOR_NO_CHANGE, seed=seed, target_se=wanted)
        job = SimulatedJob(
            model, EvidenceReduction(data, with_posterior=False), DEFAULT_SAMPLES, seed
        )
        plan = Plan(job, seed, self._plan.doubts)
        saved = self._saved.get("no change")
        self._null = null = estimation_kind(True, saved)(plan, model.value, data, settings, saved)
        yield null
        found = null.evidence()
        if self._saved.get("proposal"):
            model = Shared(compat.proposed(null, self._saved))
        reduction = replace(scan.reduction, no_change=(found.log_ml, found.se))
        return SimulatedJob(model, reduction, scan.rows, scan.seed)

    def state(self) -> dict[str, Any]:
        state = dict(self._saved)
        if self._null:
            state |= {"no change": self._null.state(), "is scan": True}
        if self._run:
            state |= self._run.state()
        return state

    def result(self, expected: Floats) -> Changepoint:
        """`expected` is a rough posterior of tau, from elsewhere."""
        assert self._run is not None
        assert isinstance(self._run.reduction, ScanReduction)
        facts = RunFacts(
            seed=self._plan.seed,
            doubts=self._plan.doubts,
            target_se=self._target_se,
            could_adapt=self._plan.seed is not None,
        )
        null = self._null.evidence() if self._null else None
        return self._run.reduction.conclude(self._run.total(), facts, null, expected)
