"""Whether, and when, the response curve changed during a sequence of trials."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from permsdask.analysis.estimation import Estimation
from permsdask.analysis.settings import DEFAULT_SAMPLES, Plan, Settings, check_adaptable, make_plan
from permsdask.changepoints.result import Changepoint
from permsdask.changepoints.scan import Scan, ScanPartial, summarise_scan
from permsdask.checks import exchangeability, monte_carlo
from permsdask.checks.doubts import Doubt, code_of, distinct, warn_of
from permsdask.checks.monte_carlo import cap_came_first
from permsdask.data import seeds, validate
from permsdask.data.draws import Draws, checked_block
from permsdask.data.responses import Responses, check_responses
from permsdask.engine import supervision
from permsdask.engine.block_graphs import Job, SimulatedJob
from permsdask.engine.run import Run
from permsdask.engine.stages import Staged, Stages
from permsdask.engine.tasks import Shared
from permsdask.kernels.prefixes import prefix_log_perms
from permsdask.reductions.weighing import Simulator, Weights
from permsdask.sampling.prior import EvidenceReducer, Reducer
from permsdask.simulators.calling import sample_block
from permsdask.support.arrays import Ints
from permsdask.support.remedies import option
from permsdask.support.wording import with_error

# Results pickled by 0.1.0 look for their class here.
__all__ = ["Changepoint", "changepoint"]

# The share of tau's posterior that may rest on segments with too few effective draws.
_SHAKY_SHARE = 0.05
# Under `adapt`.
_DEFAULT_SE, _MOST_FOR_NO_CHANGE = 0.075, 30_000_000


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
    scanner = _Scanner(data, np.arange(margin, data.n - margin + 1))
    with supervision.open_checkpoint(checkpoint) as store:
        plan = make_plan(
            model,
            scanner,
            settings,
            scheduler,
            store,
            task="scan",
            analysis=f"changepoint(margin={margin}{', adapt=True' if adapt else ''})",
            rows_per_sample=2,
        )
        stages = _Stages(plan, scanner, settings, supervision.saved_state(store, "") or {}, adapt)
        supervision.execute_run(stages, scheduler, progress, store)

    partial: ScanPartial = stages.run.tally.total()
    scanner, null = stages.scanner, stages.null and stages.null.evidence()
    scan = scanner.summarise(partial)
    unsettled = _why_unsettled(partial, scan, adapt, could_adapt=plan.seed is not None)
    doubts = distinct(plan.doubts + monte_carlo.doubts_about(partial.null))
    plainly = exchangeability.NOT_EXCHANGEABLE_IN_A_SCAN  # A scan takes no strata.
    doubts = tuple(plainly if code_of(doubt) == plainly.code else doubt for doubt in doubts)
    if null and not null.reliable:
        own = (fault for fault in null.warnings if fault not in doubts)
        doubts += tuple(Doubt(code_of(fault), f"For no change: {fault}") for fault in own)
    # Dependence is measured on the whole sequence, and may weigh more on its segments.
    if dependent := monte_carlo.why_dependent(partial.null):
        text = f"The se of log BF cannot be trusted to hold for these draws, as {dependent}"
        doubts += (Doubt("dependent draws", text),)
    warnings = faults = doubts + unsettled
    if settings.target_se is not None and (unsettled or scan.log_bf_se > settings.target_se):
        se = None if unsettled else scan.log_bf_se
        warnings += (cap_came_first(partial.draws, se, settings.target_se),)
    warn_of(warnings)
    with np.errstate(over="ignore"):
        bayes_factor = float(np.exp(scan.log_bf))
        change = float(1 / (1 + np.exp(-scan.log_bf) * (1 - prior) / prior))
    return Changepoint(
        bayes_factor,
        scan.log_bf,
        scan.log_bf_se,
        change,
        None if np.isnan(scan.probability[0]) else int(scanner.tau[scan.probability.argmax()]),
        null.log_ml if null else partial.null.log_mean(data.log_factor()),
        partial.draws,
        plan.seed,
        not faults,
        warnings,
        scanner.tau,
        scan.probability,
    )


class _Stages(Staged):
    """The scan. Under `adapt`, the evidence for no change and a proposal come first."""

    null: Estimation | None = None

    def __init__(
        self,
        plan: Plan,
        scanner: "_Scanner",
        settings: Settings,
        saved: dict[str, Any],
        adapt: bool,
    ) -> None:
        self.scanner, self._saved, self._is_scanning = scanner, saved, False
        super().__init__(self._in_turn(plan, settings, adapt))

    def _in_turn(self, plan: Plan, settings: Settings, adapt: bool) -> Stages[None]:
        job = (yield from self._adapted(plan, settings)) if adapt else plan.job
        saved = self._saved if "tally" in self._saved else None
        self.run, self._is_scanning = Run(job, self.scanner, settings.target_se, saved), True
        yield self.run

    def _adapted(self, plan: Plan, settings: Settings) -> Stages[Job]:
        from permsdask.analysis import adaptation
        from permsdask.changepoints import segments  # A plain run needs no sampler.
        from permsdask.sampling.choice import DEFAULT_SE

        scan, data = plan.job, self.scanner.data
        assert isinstance(scan, SimulatedJob)
        # A model that cannot be scanned is refused now, and not after the wait.
        self.scanner.reduce(checked_block(sample_block(scan.model.value, data, 32, 0), 0), 0, 0)
        # Its own seed, and as many draws as it needs for half of the variance.
        seed = int(seeds.generator(scan.seed, 0, 0, 9).integers(2**53))
        wanted = 0.7 * (settings.target_se or _DEFAULT_SE)
        own = Settings(None, seed, None)
        if wanted < DEFAULT_SE:
            own = Settings(_MOST_FOR_NO_CHANGE, seed, wanted)
        reducer = Shared(EvidenceReducer(data, with_posterior=False))
        job = SimulatedJob(scan.model, reducer, DEFAULT_SAMPLES, seed, "count")
        inputs = job.model.value, data, own, self._saved.get("no change")
        self.null = null = adaptation.Adaptation(Plan(job, seed, plan.doubts), *inputs)
        yield null
        found = null.evidence()
        self.scanner = replace(self.scanner, no_change=(found.log_ml, found.se))
        if (space := null.taped) and "proposal" not in self._saved:
            self._saved["proposal"] = yield from segments.proposal_for(space, scan.seed)
        if not (space and self._saved["proposal"]):
            return scan
        proposed = Shared(segments.Proposed(space, self._saved["proposal"]))
        return SimulatedJob(proposed, scan.reducer, scan.rows, scan.seed, "scan")

    def state(self) -> dict[str, Any]:
        state = self._saved | ({"no change": self.null.state()} if self.null else {})
        return state | (self.run.state() if self._is_scanning else {})


@dataclass
class _Scanner(Reducer):
    """Even rows serve the left segments and odd rows the right ones; both serve the null."""

    tau: Ints
    no_change: tuple[float, float] | None = None
    """Its log evidence and se, if they do not come from these draws."""
    name = "log BF"

    def block_rows(self, model: Simulator) -> int:
        return min(super().block_rows(model), 2 * max(2**32 // self.data.n**3, 1), 1024)

    def reduce(self, block: Draws, first_row: int, floor: float) -> tuple[ScanPartial, Weights]:
        if block.t is not None:
            raise ValueError(
                "changepoint needs a model with fixed thresholds, but this one draws its own. "
                "Use DirichletProcess, QuantilePyramid, Parametric or a plain simulator."
            )
        validate.refuse_nan(block.x, "x", first_row)
        if exchangeability.has_sorted_rows(block.x):
            raise ValueError(
                "The draws have sorted rows, but a segment's values must be a random part of "
                "its draw. Leave them unsorted, or shuffle them: rng.permuted(x, axis=1)."
            )
        t, y, n = self.data.t, self.data.successes, self.data.n
        assert t is not None
        used = len(block.x) // 2 * 2
        # The candidates are symmetric, so the right segments have the same lengths, reversed.
        lengths = np.append(self.tau, n)
        left = prefix_log_perms(block.x[0:used:2], t, y, lengths)
        right = prefix_log_perms(block.x[1:used:2, ::-1], t[::-1], y[::-1], lengths)
        right[:, :-1] = right[:, -2::-1].copy()
        log_w = np.stack((left, right), axis=1)
        if block.log_weight is not None:
            log_w += block.log_weight[:used].reshape(-1, 2, 1)
        whole = np.append(log_w[:, :, -1], [-np.inf] * (len(block.x) - used))
        return ScanPartial.of(log_w, first_row // 2), Weights.of(whole)

    def noting(self, partial: ScanPartial, **findings: Any) -> ScanPartial:
        return replace(partial, null=replace(partial.null, **findings))

    def summarise(self, partial: ScanPartial) -> Scan:
        return summarise_scan(partial, self.tau, self.data.n, self.no_change)

    def measure(self, partial: ScanPartial) -> tuple[float, float]:
        return self.summarise(partial)[:2]

    def is_settled(self, partial: ScanPartial) -> bool:
        return not _why_unsettled(partial, self.summarise(partial), self.no_change is not None)


def _why_unsettled(
    partial: ScanPartial, scan: Scan, adapts: bool, could_adapt: bool = False
) -> tuple[str, ...]:
    shaky, enough = scan.ess < monte_carlo.LEAST_ESS, False
    is_null = not adapts and not monte_carlo.is_settled(partial.null)
    if np.isnan(scan.probability[0]) or (is_null and not partial.null.nonzero):
        which = "no change" if np.isfinite(scan.probability[0]) else "a change"
        if which == "a change" and not (adapts or partial.null.nonzero):
            which = "a change, and that for none,"
        cause = f"the evidence for {which} came out as zero, since no draw fits"
        needed = 500 * partial.draws
    elif is_null:
        cause = (
            f"the evidence for no change has an ESS of {partial.null.ess:,.0f} and a Pareto k of "
            f"{partial.null.tail.shape:.2f}"
        )
        needed = monte_carlo.draws_needed(partial.null) // 2
        enough = monte_carlo.is_foreseeable(partial.null) and not shaky.any()
    elif scan.probability[shaky].sum() > _SHAKY_SHARE:
        ess = np.average(scan.ess[shaky], weights=scan.probability[shaky])
        cause = f"at likely values of tau, the draws amount to {ess:.0f} effective ones"
        needed = monte_carlo.round_up(partial.draws * 500 / ess)
    else:
        return ()
    text = f"log BF = {with_error(scan.log_bf, scan.log_bf_se)} is unreliable: {cause}. "
    text += monte_carlo.advice(needed, enough)
    if could_adapt and not adapts:
        text += f" With {option('adapt', True)}, far fewer may do."
    return (Doubt(monte_carlo.TOO_FEW_DRAWS, text, samples=needed),)
