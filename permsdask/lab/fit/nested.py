"""Importance sampling for a model whose groups are independent given a few shared coordinates.

One proposal for everything loses a fixed share of its efficiency with each group, so nothing is
left of it by fifty. Here only the shared coordinates are proposed. Each group's own are integrated
out by a few inner draws, of which one is kept by its weight. The product of those integrals is an
unbiased estimate of the likelihood, so evidence and posterior stay exact.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from permsdask.data.responses import Responses
from permsdask.models.contract import ClosedForm
from permsdask.reductions.weighing import Weighted
from permsdask.sampling import mixture
from permsdask.sampling.mixture import Mixture
from permsdask.support.arrays import Floats, Ints

# Inner draws come from a t distribution, but for this share from the prior.
_DEGREES, _PRIOR_SHARE = 4, 0.12
_VALUES_AT_ONCE = 2**15


class Grouped(ClosedForm, Protocol):
    def starts(self, data: Responses) -> tuple[Floats, Floats]:
        """Points from which to climb, as (starts, tries, shared) and (starts, tries, own tries,
        groups, own). Each start takes its best try, and each group its best own try."""

    def group_log_likelihoods(self, shared: Floats, own: Floats, data: Responses) -> Floats:
        """(..., groups), from (..., shared) and (..., groups, own), which broadcast."""


class Inner(NamedTuple):
    """A group's own coordinates are near centre + slope @ shared, with the scale root @ root.T.

    Each array has an entry for each mode, and the mode nearest to the shared coordinates applies.
    """

    modes: Mixture
    centre: Floats
    slope: Floats
    root: Floats
    draws: int

    @property
    def values(self) -> int:
        """The inner draws of all groups together."""
        return self.draws * int(self.centre.shape[1])

    def mode_of(self, u: Floats) -> Ints:
        return np.asarray(mixture.log_ratios(self.modes, u).argmax(axis=0))


class InnerDraws(NamedTuple):
    log_likelihood: Floats
    own: Floats
    """Rows x draws x groups x coordinates."""
    shares: Floats
    """Rows x draws x groups, summing to 1 over the draws."""


@dataclass(frozen=True)
class Nested:
    """The `Likelihood` of the shared coordinates."""

    model: Grouped
    data: Responses
    inner: Inner

    def weigh(self, rng: np.random.Generator, u: Floats) -> Weighted:
        log_w, whole = np.empty(len(u)), np.empty((len(u), self.model.coordinates()))
        step = max(_VALUES_AT_ONCE // self.inner.values, 1)
        for some in (slice(start, start + step) for start in range(0, len(u), step)):
            log_w[some], own, shares = self.integrated(rng, u[some])
            passed = np.cumsum(shares[:, :-1], axis=1) < rng.random(shares[:, :1].shape)
            kept = np.take_along_axis(own, passed.sum(axis=1)[:, None, :, None], axis=1)
            whole[some] = np.hstack((u[some], kept.reshape(len(kept), -1)))
        params = self.model.parameters(rng, whole[log_w > -np.inf])
        return Weighted(log_w, params)

    def integrated(self, rng: np.random.Generator, u: Floats) -> InnerDraws:
        own = np.empty((len(u), self.inner.draws, *self.inner.centre.shape[1:]))
        log_ratio = np.zeros(own.shape[:3])
        if own.size:
            modes = self.inner.mode_of(u)
            for mode in np.unique(modes):
                own[modes == mode], log_ratio[modes == mode] = self._proposed(
                    rng, u[modes == mode], mode
                )
        log_w = self.model.group_log_likelihoods(u[:, np.newaxis], own, self.data) - log_ratio
        peak = log_w.max(axis=1, keepdims=True)
        w = np.exp(np.fmax(log_w - np.fmax(peak, -1e300), -700))
        total = w.sum(axis=1, keepdims=True)
        return InnerDraws((peak + np.log(total / w.shape[1])).sum(axis=(1, 2)), own, w / total)

    def _proposed(self, rng: np.random.Generator, u: Floats, mode: int) -> tuple[Floats, Floats]:
        """Inner draws, and log(proposal / prior) at each."""
        centre, slope, root = (values[mode] for values in self.inner[1:4])
        (groups, size), draws = centre.shape, self.inner.draws
        shape = groups, len(u), draws  # With the groups first, each has one matrix product.
        normal = rng.standard_normal((groups, size, len(u) * draws))
        mean = np.repeat(centre[..., np.newaxis] + slope @ u.T, draws, axis=2)
        scales = mixture.t_scales(rng, _DEGREES, normal[:, :1].shape)
        from_prior = rng.random(scales.shape) < _PRIOR_SHARE
        own = np.where(from_prior, normal, mean + root @ normal * scales)
        white = np.square(np.linalg.inv(root) @ (own - mean)).sum(axis=1)
        log_t = mixture.log_t(white, size, _DEGREES) + np.square(own).sum(axis=1) / 2
        log_t += math.log(1 - _PRIOR_SHARE) - np.linalg.slogdet(root)[1][:, np.newaxis]
        log_ratio = np.logaddexp(log_t, math.log(_PRIOR_SHARE)).reshape(shape)
        own = own.reshape(groups, size, *shape[1:])
        return own.transpose(2, 3, 0, 1), log_ratio.transpose(1, 2, 0)
