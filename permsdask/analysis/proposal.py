"""The importance proposal, in coordinates where the prior is standard normal.

Those coordinates make bounded priors and priors of any scale alike.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from permsdask.data.draws import Draws
from permsdask.models.contract import NormalPrior
from permsdask.support.arrays import Floats

DEGREES = 8
# This share of the draws comes from the prior, so no weight exceeds 1 / PRIOR_SHARE times w.
PRIOR_SHARE = 0.1


@dataclass(frozen=True)
class Proposal:
    """A multivariate t with scale matrix root @ root.T, mixed with the prior."""

    centre: Floats
    root: Floats

    @classmethod
    def fitted(cls, u: Floats, w: Floats) -> "Proposal":
        w = w / w.sum()
        centre = w @ u
        covariance = (u - centre).T @ ((u - centre) * w[:, np.newaxis])
        jitter = np.diag(1e-12 * covariance.diagonal() + 1e-300)
        return cls(centre, np.linalg.cholesky(covariance + jitter))

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Floats, Floats]:
        """Points, and log(prior / proposal) at each."""
        dimension = len(self.centre)
        normal = rng.standard_normal((size, dimension))
        stretch = np.sqrt(DEGREES / rng.chisquare(DEGREES, (size, 1)))
        from_prior = rng.random((size, 1)) < PRIOR_SHARE
        u = np.where(from_prior, normal, self.centre + stretch * normal @ self.root.T)

        white = linalg.solve_triangular(self.root, (u - self.centre).T, lower=True)
        log_t = (
            math.lgamma((DEGREES + dimension) / 2)
            - math.lgamma(DEGREES / 2)
            - dimension / 2 * math.log(DEGREES * math.pi)
            - np.log(self.root.diagonal()).sum()
            - (DEGREES + dimension) / 2 * np.log1p((white**2).sum(axis=0) / DEGREES)
        )
        log_prior = -((u**2).sum(axis=1) + dimension * math.log(2 * math.pi)) / 2
        mixture = np.logaddexp(math.log(PRIOR_SHARE), math.log1p(-PRIOR_SHARE) + log_t - log_prior)
        return u, -mixture


def draws_at(
    model: NormalPrior, rng: np.random.Generator, u: Floats, log_weight: Floats, n: int
) -> Draws:
    draws = model.from_normal(rng, u, n)
    if draws.log_weight is not None:
        log_weight = log_weight + np.asarray(draws.log_weight)
    return Draws(draws.x, draws.t, log_weight, draws.params)


@dataclass(frozen=True)
class Adapted:
    """A model that draws its parameters from a frozen proposal."""

    model: NormalPrior
    proposal: Proposal

    def __call__(self, rng: np.random.Generator, size: int, n: int) -> Draws:
        return draws_at(self.model, rng, *self.proposal.draw(rng, size), n)
