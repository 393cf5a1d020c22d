"""Independent draws from a frozen proposal, each weighed by prior / proposal."""

from dataclasses import replace

import numpy as np

from permsdask.reductions.weighing import Weighted
from permsdask.sampling import mixture
from permsdask.sampling.likelihoods import Space
from permsdask.sampling.mixture import Bump, Mixture

# This share of the draws comes from the prior, so no weight exceeds 1 / PRIOR_SHARE times w.
PRIOR_SHARE = 0.1
# And this share from where the pilot was on its way, which covers long tails and faded modes.
_EARLIER_SHARE = 0.15
_MISSED_SHARE = 0.25


def proposal(last: Mixture, earlier: list[Mixture], missed: Mixture = ()) -> Mixture:
    own = 1 - PRIOR_SHARE - _EARLIER_SHARE * bool(earlier) - _MISSED_SHARE * bool(missed)
    parts = [(own, last), *((_EARLIER_SHARE / len(earlier), bumps) for bumps in earlier)]
    parts.append((_MISSED_SHARE, missed))
    heavy = (
        replace(bump, share=share * bump.share, is_heavy=True)
        for share, bumps in parts
        for bump in bumps
    )
    return (*heavy, Bump.prior(PRIOR_SHARE, len(last[0].centre)))


def weighed(space: Space, bumps: Mixture, rng: np.random.Generator, size: int) -> Weighted:
    u = mixture.draw(bumps, rng, size)
    log_w, params = space.weigh(rng, u)
    return Weighted(log_w - mixture.log_ratio(bumps, u), params)
