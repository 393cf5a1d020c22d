"""Importance sampling: independent draws from a frozen proposal, each weighed by its likelihood
times prior / proposal.

The mean weight is unbiased for the evidence under any proposal that covers the posterior. Its
variance is small if the proposal resembles the posterior, and can be infinite if the proposal's
tails are the lighter. So the mixture is *defensive* (Hesterberg 1995): its components are t
distributions, and a share of the draws comes from the prior itself.
"""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from permsdask.reductions.resampling import effective_size, log_mean
from permsdask.reductions.weighing import Weighted
from permsdask.sampling import mixture
from permsdask.sampling.likelihoods import Likelihood
from permsdask.sampling.mixture import Component, Mixture
from permsdask.sampling.moves import Population, Tuning
from permsdask.sampling.pilot import Pilot, mixed
from permsdask.sampling.target import Target, scores_of
from permsdask.support.parallel import Steps

# This share of the draws comes from the prior, so no weight exceeds 1 / PRIOR_SHARE times w.
PRIOR_SHARE = 0.1
# And this share from wider components, which cover long tails.
_WIDE_SHARE = 0.15
_MOST_ROUNDS = 4


class Trial(NamedTuple):
    """A proposal, and how it did on the surrogate."""

    proposal: Mixture
    log_evidence: float
    variance: float
    """The mean square of a weight over the square of its mean: the draws for one effective one.
    The surrogate's own noise, which no proposal could lessen, is left out."""
    draws: int


def proposal(close: Mixture, wide: list[Mixture]) -> Mixture:
    own = 1 - PRIOR_SHARE - _WIDE_SHARE * bool(wide)
    parts = [(own, close), *((_WIDE_SHARE / len(wide), each) for each in wide)]
    heavy = (replace(c, share=share * c.share, is_heavy=True) for share, m in parts for c in m)
    return (*heavy, Component.prior(PRIOR_SHARE, len(close[0].centre)))


def weighed(model: Likelihood, proposal: Mixture, rng: np.random.Generator, size: int) -> Weighted:
    u = mixture.draw(proposal, rng, size)
    log_w, params = model.weigh(rng, u)
    return Weighted(log_w - mixture.log_ratio(proposal, u), params)


def fitted_to(
    target: Target, rng: np.random.Generator, pilot: Pilot, peak: Population | None
) -> Steps[Trial]:
    """A mixture for the pilot's draws and any higher peak, and its trial on the surrogate."""
    tuning = pilot.steps[-1].tuning
    draws = Population(pilot.u.copy(), pilot.scores.copy())
    trial = yield from _refined(target, rng, draws, tuning)
    if peak is None:
        return trial
    at_peak = yield from _refined(target, rng, peak, tuning)
    gain = np.nan_to_num(at_peak.log_evidence - pilot.log_evidence)
    share = float(np.clip(special.expit(gain), PRIOR_SHARE, 1 - PRIOR_SHARE))
    parts = (share, at_peak.proposal), (1 - share, trial.proposal)
    both = tuple(replace(c, share=own * c.share) for own, components in parts for c in components)
    return (yield from _tried(target, rng, both, at_peak.draws, peak if gain > 0 else draws))


def _refined(
    target: Target, rng: np.random.Generator, draws: Population, tuning: Tuning
) -> Steps[Trial]:
    """Until the fit is good enough, the draws move on, and it is refitted to their later states."""
    sample = draws.take(np.arange(len(draws)))
    size = 4 * len(draws)
    for number in range(_MOST_ROUNDS):
        w = np.full(len(sample), 1 / len(sample))
        # One component cannot follow a bent ridge, but slices of it can.
        close = mixture.fitted(sample.u, w, min(len(sample) // (64 * target.dimension), 4 * number))
        trial = yield from _tried(
            target, rng, proposal(close, [mixture.broadened(close)]), size, sample
        )
        is_rugged = number and trial.variance > size / 4
        if trial.variance < max(size / 400, 3) or is_rugged or number == _MOST_ROUNDS - 1:
            break
        tuning = replace(tuning, components=close)
        states = []
        for _ in range(4 * 2**number):
            tuning = (yield from mixed(target, rng, draws, tuning, 1.0, most_sweeps=4)).tuning
            states.append(draws.take(np.arange(len(draws))))
        sample = functools.reduce(Population.joined, states)
        size *= 2
    return trial


def _tried(
    target: Target, rng: np.random.Generator, candidate: Mixture, size: int, posterior: Population
) -> Steps[Trial]:
    u = mixture.draw(candidate, rng, size)
    log_w = (yield from scores_of(target, u)) - mixture.log_ratio(candidate, u)
    if log_w.max() == -np.inf:
        return Trial(candidate, -math.inf, math.inf, size)
    log_evidence = log_mean(log_w)
    # The mean weight under the posterior is the variance too, and sees what the draws missed.
    of_posterior = log_mean(posterior.scores - mixture.log_ratio(candidate, posterior.u))
    variance = max(size / effective_size(log_w), math.exp(min(of_posterior - log_evidence, 700)))
    return Trial(candidate, log_evidence, variance / math.exp(target.noise), size)
