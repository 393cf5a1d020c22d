"""Importance sampling: independent draws from a frozen proposal, each weighed by its likelihood
times prior / proposal.

The mean weight is unbiased for the evidence under any proposal that covers the posterior. Its
variance is small if the proposal resembles the posterior, and can be infinite if the proposal's
tails are the lighter. So the mixture is *defensive* (Hesterberg 1995): its components are t
distributions, and a share of the draws comes from the prior itself.
"""

from dataclasses import replace

import numpy as np

from permsdask.reductions.weighing import Weighted
from permsdask.sampling import mixture
from permsdask.sampling.likelihoods import Likelihood
from permsdask.sampling.mixture import Component, Mixture

# This share of the draws comes from the prior, so no weight exceeds 1 / PRIOR_SHARE times w.
PRIOR_SHARE = 0.1
# And this share from where the pilot was on its way, which covers long tails and faded modes.
_EARLIER_SHARE = 0.15
_MISSED_SHARE = 0.25
_WIDER = 2.5


def proposal(last: Mixture, earlier: list[Mixture], missed: Mixture = ()) -> Mixture:
    own = 1 - PRIOR_SHARE - _EARLIER_SHARE * bool(earlier) - _MISSED_SHARE * bool(missed)
    parts = [(own, last), *((_EARLIER_SHARE / len(earlier), each) for each in earlier)]
    parts.append((_MISSED_SHARE, missed))
    heavy = (replace(c, share=share * c.share, is_heavy=True) for share, m in parts for c in m)
    return (*heavy, Component.prior(PRIOR_SHARE, len(last[0].centre)))


def broadened(modes: Mixture) -> Mixture:
    """For tails that a fit misses. No direction becomes wider than the prior by it."""
    return tuple(replace(m, scales=np.minimum(_WIDER * m.scales, m.scales.clip(1))) for m in modes)


def weighed(model: Likelihood, proposal: Mixture, rng: np.random.Generator, size: int) -> Weighted:
    u = mixture.draw(proposal, rng, size)
    log_w, params = model.weigh(rng, u)
    return Weighted(log_w - mixture.log_ratio(proposal, u), params)
