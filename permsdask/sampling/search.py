"""The short pilot: adaptive importance sampling along a tempered path, with wide draws.

Each round is a batch of independent draws from the last round's mixture, so it spreads over a
cluster. It raises the power of the surrogate likelihood as far as its weights allow, and fits the
next mixture to them. The last rounds count exactly. Along the way:

- Some draws are weighed twice. Their differences show the noise in a log weight, which falls as
  n / m. Time times variance is least where its variance is about 1, and that sets the width.
- A weight of zero may only want for a rare value, so there the surrogate stands in for it in the
  fit. If much of that posterior stays zero when weighed again, the draws must be wider.
- The first round reaches far out into the prior. At the end, its draws that may lie in other basins
  climb, and any part of the posterior that they find gets components of its own.

It vouches for its proposal or gives up, and then the tempering pilot takes over.
"""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from permsdask.reductions.resampling import (
    effective_size,
    flattened,
    furthest_step,
    log_mean,
    normalised,
    systematic,
)
from permsdask.sampling import climbing, importance, mixture, ridges, scouting, width
from permsdask.sampling.choice import Findings
from permsdask.sampling.likelihoods import Taped
from permsdask.sampling.mixture import Mixture
from permsdask.sampling.surrogate import EXACT, SURROGATE, hopeful
from permsdask.simulators import widening
from permsdask.support.arrays import Floats
from permsdask.support.errands import Errands

_PARTS = 32
_FIRST_DRAWS, _DRAWS, _DRAWS_A_COORDINATE, _MOST_DRAWS = 1024, 256, 32, 4096
# The share of a round's draws that must stay effective.
_KEPT = 0.2
# A round that gains nothing is tried again with twice the draws, if it may have so many, and so
# many times in all.
_MOST_STALLS, _MOST_ROUNDS = 5, 40
# With more coordinates than this, or more that the data steer, modes are too easily lost.
_MOST_COORDINATES, _MOST_STEERED = 64, 10
# The log of the factor by which the rounds together may find less mass than those before them did.
_MOST_LOST = 1.2
# In so few coordinates the climbers find a lost mode, so the power at least doubles each round.
_FEW_COORDINATES = 4
_KEPT_SCOUTS, _MOST_FOLLOWED = 256, 2
# An unbiased estimate is over exp(this) times too high less than once in as many tries.
_LUCK = 5.0
# Beyond the prior draws of a short run, a long one looks for missed modes with so many more.
_SCOUTS_A_DRAW, _MOST_SCOUTS, _SCOUTING_EFFORT = 0.3, 2**17, 3e6


@dataclass(frozen=True)
class Search:
    """The state between two rounds."""

    rounds: int = 0
    power: float = 0.0
    times: int = 1
    """The width, over n."""
    fitted: Mixture = ()
    earlier: Mixture = ()
    missed: Mixture = ()
    posterior: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """A few draws of the present target."""
    scouts: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """The first round's best draws. The last column is their surrogate log likelihood."""
    stalls: int = 0
    doublings: int = 0
    log_mass: float | None = None
    """Of the present target, if it was found at the present width."""
    lost: float = 0.0
    followed: int = 0
    """How often strays were found."""
    findings: Findings | None = None
    of_the_prior: float = -math.inf
    """The largest log evidence that prior draws gave, if the noise may hide a parameter."""

    @property
    def has_failed(self) -> bool:
        is_steered = any(len(each.scales) > _MOST_STEERED for each in self.fitted)
        is_long = self.stalls > _MOST_STALLS or self.rounds > _MOST_ROUNDS
        has_strayed = self.lost > _MOST_LOST or self.followed > _MOST_FOLLOWED
        return is_long or is_steered or has_strayed

    def given_up(self) -> "Search":
        return replace(self, stalls=_MOST_STALLS + 1, findings=None)

    def proposal(self, space: Taped) -> Mixture:
        earlier = [importance.broadened(self.fitted), *filter(None, [self.earlier])]
        bare = importance.proposal(self.fitted, earlier)
        tries = scouting.later_tries(space, bare)
        return importance.proposal(self.fitted, earlier, scouting.joined(self.missed, tries))


def is_worth_trying(space: Taped) -> bool:
    return space.shared <= _MOST_COORDINATES


def advance(space: Taped, rng: np.random.Generator, state: Search) -> Errands[Search]:
    """One more round. Its subject is the space."""
    usual = max(_DRAWS, _DRAWS_A_COORDINATE * _free(space))
    if not state.rounds:
        size = max(_FIRST_DRAWS if space.shared else 0, usual)
        u = widening.spread_out(rng, size, space.shared)
        log_proposal, twins = widening.log_spread(u), u[:0]
    else:
        size, proposal = min(usual << state.doublings, _MOST_DRAWS), state.proposal(space)
        u = mixture.draw(proposal, rng, size)
        log_proposal, twins = mixture.log_ratio(proposal, u), state.posterior.repeat(2, axis=0)
    is_exact = state.power == 1
    counting = is_exact or (space.may_hide and not state.rounds)
    scores = yield from _scored(rng, np.vstack((u, twins)), state.times, counting)
    scores, noise = scores[:size], width.noise_of(scores[size:, EXACT], is_exact)
    log_w = scores[:, EXACT] - log_proposal
    if not state.rounds:
        of_the_prior = log_mean(log_w) if counting else -math.inf
        state = replace(state, scouts=_best(u, scores), of_the_prior=of_the_prior)

    least_ess = _KEPT * (math.sqrt(usual * size) if is_exact or not state.rounds else usual)
    step = _Step(hopeful(scores) - log_proposal, effective_size(log_w), 1.0, None)
    if not is_exact:
        step = _tempered(space, state, scores[:, SURROGATE], log_proposal, least_ess)
    new = _refitted(space, rng, state, u, step, least_ess, noise)
    if not is_exact or step.ess < least_ess or new.has_failed:
        return new
    if (yield from _is_much_hidden(rng, u, step.log_w, log_w, state.times)):
        wider = space.fixed_times or min(width.LARGEST_STEP * state.times, space.most_times)
        return replace(new, times=wider) if wider > state.times else state.given_up()

    log_evidence, prior_variance = log_mean(log_w), math.inf
    # Prior draws have no coordinates, from which a curve could be simulated.
    if new.times == state.times == 1 and not (space.shared and space.has_curves):
        prior_variance = math.exp(min(log_mean(log_w + scores[:, EXACT]) - 2 * log_evidence, 700))
    figures = log_evidence, prior_variance, new.proposal(space), size / step.ess, (), math.inf
    findings = Findings(*figures, times=new.times, is_short=True, posterior=new.posterior)
    return (yield from _vouched(rng, replace(new, findings=findings), new.scouts))


def scouted(space: Taped, rng: np.random.Generator, state: Search, draws: int) -> Errands[Search]:
    """The same state, unless many more prior draws lead to a part that it missed."""
    size = int(min(_SCOUTS_A_DRAW * draws, _MOST_SCOUTS, _SCOUTING_EFFORT / space.effort))
    if size < _FIRST_DRAWS or not (space.shared or space.may_hide):
        return state
    u = widening.spread_out(rng, size, space.shared)
    scores = yield from _scored(rng, u, 1, space.may_hide)
    if space.may_hide:
        found = log_mean(scores[:, EXACT] - widening.log_spread(u))
        state = replace(state, of_the_prior=max(state.of_the_prior, found))
    assert state.findings
    is_outside = mixture.log_ratio(state.findings.proposal, u) < 0
    return (yield from _vouched(rng, state, _best(u[is_outside], scores[is_outside])))


def _is_much_hidden(
    rng: np.random.Generator, u: Floats, hoped: Floats, log_w: Floats, times: int
) -> Errands[bool]:
    """Weights that are zero by chance are made up for by the others. Where they are zero nearly
    always, for want of a rare value, a run would miss that part and yet look sound."""
    w = normalised(hoped) * (log_w == -np.inf)
    if w.sum() <= width.MOST_HIDDEN:
        return False
    suspects = u[systematic(w / w.sum(), width.PAIRS, rng.random())]
    pairs = zip(suspects, rng.integers(2**62, size=len(suspects)).tolist(), strict=True)
    are_hidden = yield [partial(width.stays_zero, each, times, seed) for each, seed in pairs]
    return bool(w.sum() * np.mean(are_hidden) > width.MOST_HIDDEN)


def _vouched(rng: np.random.Generator, state: Search, scouts: Floats) -> Errands[Search]:
    """Its findings stand unless the scouts lead to strays, or prior draws found far more."""
    found, strays = state.findings, scouts[:0]
    assert found
    if scouts[:, :-1].size:
        u = climbing.starts(scouts[:, :-1], scouts[:, -1], state.posterior)
        strays = yield from climbing.strays(rng, u, found.proposal, found.times, found.log_evidence)
    if not len(strays):
        return state.given_up() if state.of_the_prior > found.log_evidence + _LUCK else state
    (missed,) = yield [partial(_settle, strays, int(rng.integers(2**62)))]
    missed = scouting.joined(state.missed, missed)
    return replace(state, missed=missed, followed=state.followed + 1, findings=None)


def _free(space: Taped) -> int:
    """The coordinates, but for those of further tries."""
    return space.shared - (space.retries.stop - (space.retries.start or 0))


class _Step(NamedTuple):
    log_w: Floats
    """What the next mixture is fitted to."""
    ess: float
    power: float
    log_mass_before: float | None
    """Of the last round's target, by this round's draws."""


def _tempered(
    space: Taped, state: Search, rough: Floats, log_proposal: Floats, least_ess: float
) -> _Step:
    def log_w(share: float) -> Floats:
        return max(state.power + share * (1 - state.power), 1e-300) * rough - log_proposal

    share = furthest_step(log_w, least_ess)
    if _free(space) <= _FEW_COORDINATES and share * (1 - state.power) < state.power:
        forced = log_w(min(state.power / (1 - state.power), 1))
        return _Step(forced, effective_size(forced), min(2 * state.power, 1), None)
    power = 1.0 if share == 1 else state.power + share * (1 - state.power)
    return _Step(log_w(share), effective_size(log_w(share)), power, log_mean(log_w(0)))


def _refitted(
    space: Taped,
    rng: np.random.Generator,
    state: Search,
    u: Floats,
    step: _Step,
    least_ess: float,
    noise: float,
) -> Search:
    # The next round will raise the power, and the noise with it.
    times = width.suited(space, state.times, noise * step.power * min(4 * step.power, 1))
    if state.doublings and state.power < 1:  # The twins were far from the target.
        times = min(times, 2 * state.times)
    is_stuck = step.power < min(1.2 * state.power, 1) or step.ess < 0.95 * least_ess
    is_forced = _free(space) <= _FEW_COORDINATES and state.power < 1
    stalls = state.stalls + (is_stuck and times <= state.times and not is_forced)
    is_short = step.ess < least_ess / 2 if is_forced else stalls > state.stalls
    doublings = max(state.doublings + (1 if is_short else -1), 0)
    is_at_its_largest = stalls > state.stalls and 2 * len(u) > _MOST_DRAWS
    is_too_noisy = times == state.times and noise * step.power**2 > width.HOPELESS
    state = replace(state, rounds=state.rounds + 1, stalls=stalls, doublings=doublings)
    is_empty = step.log_w.max() == -np.inf
    if is_at_its_largest or is_too_noisy or (is_empty and not state.fitted):
        state = state.given_up()
    if is_empty:
        return replace(state, times=times)
    w, _ = flattened(step.log_w, min(least_ess, np.isfinite(step.log_w).sum() / 2))
    lost = state.lost
    if state.log_mass is not None and step.log_mass_before is not None:
        lost += state.log_mass - step.log_mass_before
    return replace(
        state,
        power=step.power,
        times=times,
        fitted=ridges.keeping_modes(u, w, (*state.fitted, *state.missed), is_bent=state.stalls > 0),
        earlier=state.fitted if state.power < 1 else state.earlier,
        posterior=u[systematic(w, width.PAIRS, rng.random())],
        log_mass=log_mean(step.log_w) if times == state.times and not is_forced else None,
        lost=lost,
    )


def _scored(rng: np.random.Generator, u: Floats, times: int, counting: bool) -> Errands[Floats]:
    parts = np.array_split(u, min(_PARTS, len(u) // 2))
    seeds = rng.integers(2**62, size=len(parts)).tolist()
    pairs = zip(parts, seeds, strict=True)
    return np.vstack((yield [partial(_score, *pair, times, counting) for pair in pairs]))


def _score(u: Floats, seed: int, times: int, counting: bool, space: Taped) -> Floats:
    return space.widened(times).fresh_scores(np.random.default_rng(seed), u, counting)


def _best(u: Floats, scores: Floats) -> Floats:
    rough = scores[:, SURROGATE]
    return np.column_stack((u, rough))[np.argsort(-rough, kind="stable")[:_KEPT_SCOUTS]]


def _settle(strays: Floats, seed: int, space: Taped) -> Mixture:
    return scouting.settled_about(space, np.random.default_rng(seed), strays)
