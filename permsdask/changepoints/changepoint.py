"""Whether, and when, the response curve changed during a sequence of trials."""

from dataclasses import replace
from typing import Any

import numpy as np

from permsdask.analysis.estimate import estimation_kind
from permsdask.analysis.estimation import Estimation
from permsdask.analysis.plan import Plan, make_plan
from permsdask.analysis.settings import DEFAULT_SAMPLES, Settings, check_adaptable
from permsdask.changepoints.reduction import ScanReduction, check_scannable
from permsdask.changepoints.result import Changepoint
from permsdask.checks.doubts import warn_of
from permsdask.data import seeds, validate
from permsdask.data.draws import checked_block
from permsdask.data.responses import Responses, check_responses
from permsdask.engine import supervision
from permsdask.engine.jobs import Job, SimulatedJob
from permsdask.engine.run import Run
from permsdask.engine.stages import Staged
from permsdask.engine.tasks import Shared
from permsdask.reductions.reduction import RunFacts
from permsdask.sampling.estimator import EvidenceReduction
from permsdask.simulators.calling import sample_block
from permsdask.support.parallel import Steps
from permsdask.support.remedies import option

# Under `adapt`.
_DEFAULT_SE = 0.075
_MOST_FOR_NO_CHANGE = 30_000_000


def changepoint(
    model: Any,
    data: Responses,
    margin: int = 5,
    prior: float = 0.5,
    *,
    samples: float | None = None,
    seed: int | None = None,
    target_se: float | None = None,
    checkpoint: Any = None,
    scheduler: Any = None,
    progress: bool | None = None,
    adapt: bool = False,
) -> Changepoint:
    """Compare one change, at a tau uniform on margin..n - margin, with no change.

    `prior` is the prior probability of a change. The segments follow independent draws of
    `model`, `samples` for each; stored draws are used in pairs. `target_se` applies to log BF.

    After an obvious change, no prior draw fits the whole sequence. With `adapt`, the evidence for
    no change comes from an adaptive `estimate`, and a simulator's segments from importance
    sampling. The other keywords are those of `estimate`.
    """
    check_responses(data)
    if data.is_grouped or data.t is None:
        raise ValueError(
            "changepoint needs the trials one by one, in order and with fixed thresholds: "
            "Responses(t=t, y=y). A grouped table has lost their order."
        )
    if data.strata is not None:
        raise ValueError(
            "changepoint follows one sequence of trials, but these data have strata. "
            "Analyse each stratum by itself, or leave the strata out."
        )
    margin = validate.as_whole(margin, "margin")
    if 2 * margin > data.n:
        raise ValueError(
            f"{option('margin', margin)} leaves no tau among {data.n} trials. Lower it."
        )
    prior = validate.as_number(prior, "prior", above=0, below=1)
    settings = Settings.checked(samples, seed, target_se)
    if adapt:
        check_adaptable(model, data, settings)
        if not (samples or target_se):
            settings = replace(settings, samples=DEFAULT_SAMPLES, target_se=_DEFAULT_SE)
    reduction = ScanReduction(data, tau=np.arange(margin, data.n - margin + 1), prior=prior)
    with supervision.open_checkpoint(checkpoint) as store:
        plan = make_plan(
            model,
            reduction,
            settings,
            scheduler,
            store,
            analysis=f"changepoint(margin={margin}{', adapt=True' if adapt else ''})",
            rows_per_sample=2,
        )
        scanning = _Scanning(plan, settings, supervision.saved_state(store, "") or {}, adapt)
        supervision.execute_run(scanning, scheduler, progress, store)
    result = scanning.result()
    warn_of(result.warnings)
    return result


class _Scanning(Staged):
    """The scan. Under `adapt`, the evidence for no change and a proposal come first."""

    _null: Estimation | None = None
    _run: Run | None = None

    def __init__(self, plan: Plan, settings: Settings, saved: dict[str, Any], adapt: bool) -> None:
        self._plan = plan
        self._settings = settings
        self._saved = saved
        super().__init__(self._in_turn(adapt))

    def share(self, subject: Any) -> Shared:
        job = self._plan.job
        assert isinstance(job, SimulatedJob)
        return Shared(subject, job.model.value).as_model_of(job.reduction.data)

    def _in_turn(self, adapt: bool) -> Steps[None]:
        job = (yield from self._adapted_job()) if adapt else self._plan.job
        saved = self._saved if "tally" in self._saved else None
        self._run = Run(job, self._settings.target_se, saved)
        yield self._run

    def _adapted_job(self) -> Steps[Job]:
        # A plain run needs no sampler.
        from permsdask.analysis.adaptation import DEFAULT_SE, Adaptation
        from permsdask.changepoints import segments
        from permsdask.sampling.likelihoods import Counting, subject_of

        scan = self._plan.job
        assert isinstance(scan, SimulatedJob)
        assert isinstance(scan.reduction, ScanReduction)
        model, data = scan.model, scan.reduction.data
        # A model that cannot be scanned is refused now, and not after the wait.
        check_scannable(checked_block(sample_block(model.value, data, 32, 0), 0), 0)
        # No change has its own seed, and as many draws as it needs for half of the variance.
        seed = int(seeds.generator(scan.seed, 0, 0, seeds.Stream.NO_CHANGE).integers(2**53))
        wanted = 0.7 * (self._settings.target_se or _DEFAULT_SE)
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
        sampling = null.sampling if isinstance(null, Adaptation) else None
        if sampling and sampling.layout:
            counting = Counting(subject_of(model.value, data), sampling.layout)
            if "proposal" not in self._saved:
                proposing = segments.proposal_for(counting, sampling.frozen, scan.seed)
                self._saved["proposal"] = yield from proposing
            if self._saved["proposal"]:
                model = Shared(segments.Proposed(counting, self._saved["proposal"]))
        reduction = replace(scan.reduction, no_change=(found.log_ml, found.se))
        return SimulatedJob(model, reduction, scan.rows, scan.seed)

    def state(self) -> dict[str, Any]:
        state = dict(self._saved)
        if self._null:
            state["no change"] = self._null.state()
        if self._run:
            state |= self._run.state()
        return state

    def result(self) -> Changepoint:
        assert self._run is not None
        assert isinstance(self._run.reduction, ScanReduction)
        facts = RunFacts(
            seed=self._plan.seed,
            doubts=self._plan.doubts,
            target_se=self._settings.target_se,
            could_adapt=self._plan.seed is not None,
        )
        null = self._null.evidence() if self._null else None
        return self._run.reduction.conclude(self._run.total(), facts, null)
