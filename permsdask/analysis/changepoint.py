"""Whether, and when, the response curve changed during a sequence of trials."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from permsdask.analysis.runs.settings import Settings, make_plan
from permsdask.checks import exchangeability, monte_carlo
from permsdask.checks.doubts import Doubt, distinct, warn_of
from permsdask.checks.target import cap_came_first
from permsdask.data import validate
from permsdask.data.draws import Draws
from permsdask.data.responses import Responses, check_responses
from permsdask.engine import supervision
from permsdask.engine.reducers import Reducer
from permsdask.engine.run import Run
from permsdask.kernels.prefixes import prefix_log_perms
from permsdask.reductions.scan import Scan, ScanPartial, summarise_scan
from permsdask.reductions.weighing import Simulator
from permsdask.results.changepoint import Changepoint
from permsdask.support.arrays import Floats, Ints
from permsdask.support.remedies import option
from permsdask.support.wording import with_error

# Results pickled by 0.1.0 look for their class here.
__all__ = ["Changepoint", "changepoint"]

# The share of tau's posterior that may rest on segments with too few effective draws.
_SHAKY_SHARE = 0.05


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
) -> Changepoint:
    """Compare one change, at a tau uniform on margin..n - margin, with no change.

    `prior` is the prior probability of a change. The segments follow independent draws of
    `model`, `samples` for each; stored draws are used in pairs. `target_se` applies to log BF.
    The other keywords are those of `estimate`.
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
    scanner = _Scanner(data, np.arange(margin, data.n - margin + 1))
    with supervision.open_checkpoint(checkpoint) as store:
        plan = make_plan(
            model,
            scanner,
            settings,
            scheduler,
            store,
            task="scan",
            analysis=f"changepoint(margin={margin})",
            rows_per_sample=2,
        )
        run = Run(plan.job, scanner, settings.target_se, supervision.saved_state(store, ""))
        supervision.execute_run(run, scheduler, progress, store)

    partial: ScanPartial = run.tally.total()
    scan = scanner.summarise(partial)
    unsettled = _why_unsettled(partial, scan)
    doubts = distinct(plan.doubts + monte_carlo.doubts_about(partial.null))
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
        partial.null.log_mean(data.log_factor()),
        partial.draws,
        plan.seed,
        not faults,
        warnings,
        scanner.tau,
        scan.probability,
    )


@dataclass
class _Scanner(Reducer):
    """Even rows serve the left segments and odd rows the right ones; both serve the null."""

    tau: Ints
    name = "log BF"

    def block_rows(self, model: Simulator) -> int:
        return min(super().block_rows(model), 2 * max(2**32 // self.data.n**3, 1), 1024)

    def reduce(self, block: Draws, first_row: int, floor: float) -> tuple[ScanPartial, Floats]:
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
        return ScanPartial.of(log_w, first_row // 2), whole

    def noting(self, partial: ScanPartial, **findings: Any) -> ScanPartial:
        return replace(partial, null=replace(partial.null, **findings))

    def summarise(self, partial: ScanPartial) -> Scan:
        return summarise_scan(partial, self.tau, self.data.n)

    def measure(self, partial: ScanPartial) -> tuple[float, float]:
        return self.summarise(partial)[:2]

    def is_settled(self, partial: ScanPartial) -> bool:
        return not _why_unsettled(partial, self.summarise(partial))


def _why_unsettled(partial: ScanPartial, scan: Scan) -> tuple[str, ...]:
    shaky, enough = scan.ess < monte_carlo.LEAST_ESS, False
    if not math.isfinite(scan.log_bf):
        cause = "no draw has a non-zero permutation number, with a change or else without one"
        needed = 500 * partial.draws
    elif not monte_carlo.is_settled(partial.null):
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
    return (Doubt(monte_carlo.TOO_FEW_DRAWS, text, samples=needed),)
