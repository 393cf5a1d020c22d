"""The scan over all places of one change, as a reduction."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from permsdask.changepoints.result import Changepoint, changepoint_of
from permsdask.changepoints.scan import Scan, ScanPartial, summarise_scan
from permsdask.checks import exchangeability, monte_carlo
from permsdask.checks.doubts import Doubt, code_of, distinct
from permsdask.data import validate
from permsdask.data.draws import Draws
from permsdask.kernels.prefixes import prefix_log_perms
from permsdask.reductions.reduction import Block, Measure, Reduction, RunFacts
from permsdask.reductions.weighing import Weights
from permsdask.results.evidence import Evidence
from permsdask.sampling.block_draws import draws_of, with_checks
from permsdask.simulators import calling
from permsdask.support.arrays import Floats, Ints
from permsdask.support.remedies import option
from permsdask.support.wording import with_error

# The share of tau's posterior that may rest on segments with too few effective draws.
_SHAKY_SHARE = 0.05
# With fewer than these, a segment's estimate may be too low by any factor.
_STARVED_ESS = 5


@dataclass
class ScanReduction(Reduction[ScanPartial]):
    """Even rows serve the left segments and odd rows the right ones; both serve the null."""

    tau: Ints
    prior: float
    """The probability of a change."""
    no_change: tuple[float, float] | None = None
    """Its log evidence and se, if they do not come from these draws."""
    name = "log BF"
    task = "scan"

    def block_rows(self, model: Any) -> int:
        affordable_pairs = max(2**32 // self.data.n**3, 1)  # A draw's cost grows as n cubed.
        return min(calling.block_rows(model, self.data), 2 * affordable_pairs, 1024)

    def block(self, block: Block) -> ScanPartial:
        draws = draws_of(block, self.data, self.width)
        check_scannable(draws, block.first_row)
        log_w = self._weigh_segments(draws)
        partial = ScanPartial.of(log_w, block.first_row // 2)
        unpaired = [-np.inf] * (len(draws.x) % 2)
        whole = Weights.of(np.append(log_w[:, :, -1], unpaired))
        return replace(partial, null=with_checks(partial.null, block, draws, whole, self.data))

    @staticmethod
    def merge(earlier: ScanPartial, later: ScanPartial) -> ScanPartial:
        return earlier.merge(later)

    def measure(self, partial: ScanPartial) -> Measure:
        scan = self._summarise(partial)
        return Measure(partial.draws, scan.log_bf, scan.log_bf_se)

    def conclude(
        self, partial: ScanPartial, run: RunFacts, null: Evidence | None = None, expected: Any = 0.0
    ) -> Changepoint:
        """`null` is the estimate that gave `no_change`, and `expected` a rough posterior of tau."""
        scan = self._summarise(partial)
        unsettled = _why_unsettled(partial, scan, null is not None, run.could_adapt)
        unsettled = unsettled or self._why_starved(partial, scan, expected, run.could_adapt)
        faults = _doubts_about_draws(partial, run, null) + unsettled
        warnings = faults
        if run.target_se is not None and (unsettled or scan.log_bf_se > run.target_se):
            reliable_se = None if unsettled else scan.log_bf_se
            warnings += (monte_carlo.cap_came_first(partial.draws, reliable_se, run.target_se),)
        return changepoint_of(
            log_bf=scan.log_bf,
            log_bf_se=scan.log_bf_se,
            prior=self.prior,
            null_log_ml=null.log_ml if null else partial.null.log_mean(self.data.log_factor()),
            samples=partial.draws,
            seed=run.seed,
            reliable=not faults,
            warnings=warnings,
            tau=self.tau,
            probability=scan.probability,
        )

    def _why_starved(
        self, partial: ScanPartial, scan: Scan, expected: Any, could_adapt: bool
    ) -> tuple[str, ...]:
        """A tau that hardly a draw fits gets no share of the posterior, whatever it deserves.

        Where the same draws fit the whole sequence, every segment should have some. After an
        obvious change far ones have none, rightly, so there only the expected ones must.
        """
        starved = scan.ess < _STARVED_ESS
        is_expected = (starved * expected).sum() > _SHAKY_SHARE
        if not (is_expected or (self.no_change is None and not scan.ess.all())):
            return ()
        needed = monte_carlo.round_up(100 * partial.draws)
        tau = self.tau[starved]
        text = (
            f"log BF = {with_error(scan.log_bf, scan.log_bf_se)} is unreliable: hardly any draw "
            f"fits a change at {len(tau)} of the places from {tau[0]} to {tau[-1]}, which may be "
            f"the likeliest. One stray response can do that. {monte_carlo.advice(needed, False)}"
        )
        if could_adapt and self.no_change is None:
            text += f" With {option('adapt', True)}, far fewer may do."
        return (Doubt(monte_carlo.TOO_FEW_DRAWS, text, samples=needed),)

    def is_settled(self, partial: ScanPartial) -> bool:
        return not _why_unsettled(partial, self._summarise(partial), self.no_change is not None)

    def _summarise(self, partial: ScanPartial) -> Scan:
        return summarise_scan(partial, self.tau, self.data.n, self.no_change)

    def _weigh_segments(self, draws: Draws) -> Floats:
        """log w by pair of draws, side, and tau; a last column is for the whole sequence."""
        t, y = self.data.t, self.data.successes
        assert t is not None
        paired = len(draws.x) // 2 * 2
        # The candidates are symmetric, so the right segments have the same lengths, reversed.
        lengths = np.append(self.tau, self.data.n)
        left = prefix_log_perms(draws.x[0:paired:2], t, y, lengths)
        right = prefix_log_perms(draws.x[1:paired:2, ::-1], t[::-1], y[::-1], lengths)
        right[:, :-1] = right[:, -2::-1].copy()
        log_w = np.stack((left, right), axis=1)
        if draws.log_weight is not None:
            log_w += draws.log_weight[:paired].reshape(-1, 2, 1)
        return log_w


def check_scannable(draws: Draws, first_row: int) -> None:
    if draws.t is not None:
        raise ValueError(
            "changepoint needs a model with fixed thresholds, but this one draws its own. "
            "Use DirichletProcess, QuantilePyramid, Parametric or a plain simulator."
        )
    validate.refuse_nan(draws.x, "x", first_row)
    if exchangeability.has_sorted_rows(draws.x):
        raise ValueError(
            "The draws have sorted rows, but a segment's values must be a random part of "
            "its draw. Leave them unsorted, or shuffle them: rng.permuted(x, axis=1)."
        )


def _doubts_about_draws(
    partial: ScanPartial, run: RunFacts, null: Evidence | None
) -> tuple[str, ...]:
    doubts = distinct(run.doubts + monte_carlo.doubts_about(partial.null))
    reworded = exchangeability.NOT_EXCHANGEABLE_IN_A_SCAN  # A scan takes no strata.
    doubts = tuple(reworded if code_of(doubt) == reworded.code else doubt for doubt in doubts)
    if null and not null.reliable:
        own = [fault for fault in null.warnings if fault not in doubts]
        doubts += tuple(Doubt(code_of(fault), f"For no change: {fault}") for fault in own)
    # Dependence is measured on the whole sequence, and may weigh more on its segments.
    if dependent := monte_carlo.why_dependent(partial.null):
        text = f"The se of log BF cannot be trusted to hold for these draws, as {dependent}"
        doubts += (Doubt("dependent draws", text),)
    return doubts


def _why_unsettled(
    partial: ScanPartial, scan: Scan, adapts: bool, could_adapt: bool = False
) -> tuple[str, ...]:
    shaky = scan.ess < monte_carlo.LEAST_ESS
    enough = False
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
