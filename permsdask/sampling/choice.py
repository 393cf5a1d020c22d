"""From a finished pilot to the method that needs the least work for a given error.

Costs are counted in draws, never timed, so the choice depends on the seed alone.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from permsdask.checks.islands import FEWEST_ISLANDS
from permsdask.reductions.resampling import effective_size, log_mean
from permsdask.sampling import importance, mixture, path, scouting, tempering, width
from permsdask.sampling.likelihoods import Space
from permsdask.sampling.mixture import Mixture
from permsdask.sampling.pilot import MOST_SWEEPS, Pilot, population_size
from permsdask.sampling.surrogate import EXACT, SHORTFALL
from permsdask.sampling.tempering import TemperingStep
from permsdask.support.arrays import Floats

TEST_ISLANDS = 8
_TEST_DRAWS, _LEAST_TEST_ESS, _WIDE_DRAWS = 8192, 60, 512
# The log of the factor by which a few large weights may have raised an estimate.
_LUCK = 3.0
# This near the end of the second leg, a missing value costs so much that no move can mend it.
_NO_WAY_OUT = 1e-4
# Islands are sized for this variance of their log evidence.
_ISLAND_VARIANCE = 0.08
_VALUES_IN_ISLAND, _LEAST_SIZE = 2**23, 32
# Draws of one cost, whose weights can hide a tail, must beat islands by this factor.
_MARGIN = 2.0
DEFAULT_SE = 0.05
# Where the moves do not mix, islands scatter about this much more than the pilot can see.
_UNSEEN = 3.0


@dataclass(frozen=True)
class Findings:
    """Variances are relative ones of a single draw's weight: inf where nobody can vouch for it."""

    log_evidence: float
    prior_variance: float
    proposal: Mixture
    proposal_variance: float
    stages: tuple[TemperingStep, ...]
    """Empty if tempering is not wanted, or the pilot did not get through."""
    island_variance: float
    """Of an island's log evidence, times its size."""
    is_through: bool = True
    is_tested: bool = False
    times: int = 1
    """The width of the proposal's draws, over n."""
    is_short: bool = False
    """Whether the short pilot found them."""
    posterior: Floats | None = None
    """A few draws, until the simulator has been tested at them."""
    draws_foreseen: float = 0.0
    """What tempering would take, if the pilot gave up for that."""


def most_draws(space: Space, times: int = 1) -> int:
    """The cap of a run without `samples`, which is a few minutes' work for a quick simulator."""
    return int(min(max(4e10 / space.effort, 1e6), 3e7)) // times


def draws_foreseen(space: Space, pilot: Pilot) -> float:
    """What tempering would take for the default se, once its moves have stopped mixing. Else 0.

    The power grows by about the same factor in each stage. The variance of an island's log
    evidence and the draws that it weighs both grow in step with the stages.
    """
    stages = pilot.stages
    if len(stages) < 2 or pilot.at >= 1 or min(s.sweeps for s in stages[-2:]) < MOST_SWEEPS:
        return 0.0
    to_come = 2 - math.log(pilot.at) / max(math.log(pilot.at / stages[-2].to), 1e-9)
    price = pilot.variance * tempering.draws_weighed(space, stages)
    return _UNSEEN * price * (1 + to_come / len(stages)) ** 2 / DEFAULT_SE**2


def is_finished(space: Space, pilot: Pilot) -> bool:
    is_stuck = pilot.log_evidence == -math.inf or pilot.draws_weighed(space) > most_draws(space) / 3
    if pilot.draws and 2 - _NO_WAY_OUT < pilot.at < 2:
        is_stuck |= pilot.draws.scores[:, SHORTFALL].min() > 0
    return is_stuck or pilot.at == path.end_of(space)


def findings_of(space: Space, rng: np.random.Generator, pilot: Pilot) -> Findings:
    """The variance of a method's weights is their mean under the posterior, over the evidence.

    The pilot's draws give that without the blind spot of the method's own draws.
    """
    assert pilot.draws is not None
    u = pilot.draws.u
    earlier = [stage.tuning.bumps for stage in pilot.stages if stage.to < 1]
    earlier = [earlier[i] for i in sorted({len(earlier) // 2, len(earlier) - 1}) if earlier]
    last = mixture.fitted(u, np.full(len(u), 1 / len(u)))
    proposal = importance.proposal(last, earlier)
    if pilot.at < path.end_of(space) or pilot.log_evidence == -math.inf:
        return Findings(-math.inf, math.inf, proposal, math.inf, (), math.inf, is_through=False)
    missed = scouting.missed_components(space, rng, proposal, pilot.draws)
    proposal = importance.proposal(last, earlier, missed)

    log_w = pilot.draws.scores[:, EXACT] - mixture.log_ratio(proposal, u)
    findings = _priced(space, rng, pilot, proposal, log_w)
    if (times := width.for_draws(space, rng, u)) > 1:
        wide, some = space.widened(times), u[:: max(len(u) // _WIDE_DRAWS, 1)]
        # Fresh noise is not the posterior's, which would give about twice the weight.
        log_w = wide.weigh(rng, some).log_w + math.log(2) - mixture.log_ratio(proposal, some)
        # Width mends only the noise. Where the proposal is what errs, n values do better.
        work = times * _variance(log_w, findings.log_evidence)
        if space.fixed_times or work <= findings.proposal_variance:
            findings = replace(_priced(wide, rng, pilot, proposal, log_w), times=times)
    if space.counted:
        findings = replace(findings, posterior=u[:: max(len(u) // width.PAIRS, 1)])
    if space.has_curves and space.shared and findings.proposal_variance < math.inf:
        findings = replace(findings, prior_variance=math.inf)  # Prior draws would give no curve.
    return findings if _best(space, findings) == "tempering" else replace(findings, stages=())


def _priced(
    space: Space, rng: np.random.Generator, pilot: Pilot, proposal: Mixture, log_w: Floats
) -> Findings:
    """`log_w` has the weights that the proposal would give to posterior draws."""
    assert pilot.draws is not None
    # A pilot that was slow to find the posterior has too low an evidence, but a good proposal.
    tried, ess, tried_variance = _tried(space, rng, proposal)
    tolerance = 0.5 + 4 * math.sqrt(pilot.variance / population_size(space))
    is_sound = ess >= _LEAST_TEST_ESS and tried > pilot.log_evidence - tolerance
    log_evidence = max(pilot.log_evidence, tried if is_sound else tried - _LUCK)
    was_late = is_sound and tried > pilot.log_evidence + tolerance
    proposed = max(_variance(log_w, log_evidence), tried_variance)
    if not is_sound or proposed > _TEST_DRAWS / _LEAST_TEST_ESS * 10:
        proposed = math.inf
    stages = () if was_late and proposed < math.inf else pilot.stages
    of_prior = _variance(pilot.draws.scores[:, EXACT], log_evidence)
    return Findings(log_evidence, of_prior, proposal, proposed, stages, pilot.variance)


def _variance(log_w: Floats, log_evidence: float) -> float:
    return math.exp(min(log_mean(log_w) - log_evidence, 700))


def _tried(space: Space, rng: np.random.Generator, proposal: Mixture) -> tuple[float, float, float]:
    """The log evidence, the ESS and the variance that a short run from the proposal gives."""
    rows = min(max(2**19 // max(space.shared + space.local, len(space.data.trials)), 2), 1024)
    log_w, ess = np.empty(0), 0.0
    while len(log_w) < _TEST_DRAWS and ess <= 4 * _LEAST_TEST_ESS:
        log_w = np.append(log_w, importance.weighed(space, proposal, rng, rows).log_w)
        ess = effective_size(log_w)
    return log_mean(log_w), ess, len(log_w) / max(ess, 1)


def test_size(space: Space, findings: Findings) -> int:
    return max(island_size(space, findings) // 2, _LEAST_SIZE)


def tested(space: Space, findings: Findings, log_evidences: list[float]) -> Findings:
    """The pilot cannot see what the moves never change. The scatter of a few islands can."""
    logs = np.array(log_evidences)
    scatter = float(logs.var(ddof=1)) if np.isfinite(logs).all() else 4.0
    variance = max(scatter * test_size(space, findings), findings.island_variance / 2)
    return replace(findings, island_variance=variance, is_tested=True)


def island_size(space: Space, findings: Findings) -> int:
    width, per_draw = space.shared + space.local, tempering.draws_weighed(space, findings.stages)
    # Smaller populations would spend their time in Python.
    wanted = max(findings.island_variance / _ISLAND_VARIANCE, min(2**15 / width, 256))
    most = min(_VALUES_IN_ISLAND / width, most_draws(space) / FEWEST_ISLANDS / per_draw)
    return int(max(min(wanted, most), _LEAST_SIZE))


def island_draws(space: Space, findings: Findings) -> int:
    return island_size(space, findings) * tempering.draws_weighed(space, findings.stages)


def method_for(space: Space, findings: Findings, samples: int | None) -> str:
    """Tempering needs room for its fewest islands within `samples`."""
    if findings.stages and samples and samples < FEWEST_ISLANDS * island_draws(space, findings):
        findings = replace(findings, stages=())
    return _best(space, findings)


def variance_of(method: str, findings: Findings) -> float:
    """Of one draw's weight. Tempering has no such thing."""
    known = {"prior": findings.prior_variance, "importance": findings.proposal_variance}
    return known.get(method, math.inf)


def _best(space: Space, findings: Findings) -> str:
    work = {"importance": findings.proposal_variance * findings.times * space.overhead}
    if space.counted:
        work["prior"] = findings.prior_variance
        if not space.shared and findings.times == 1:
            del work["importance"]
    if findings.stages:
        per_draw = tempering.draws_weighed(space, findings.stages)
        work["tempering"] = findings.island_variance * per_draw * space.overhead / _MARGIN
        if work.get("prior", 0) > _TEST_DRAWS:
            del work["prior"]
    if "prior" in work and work.get("importance") == math.inf and work["prior"] > _TEST_DRAWS:
        return "importance"  # Neither is vouched for, but it holds the prior and more.
    return min(work, key=work.__getitem__)
