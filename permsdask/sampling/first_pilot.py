"""The pilot and proposal of release 0.1.0: one t, in coordinates where the prior is N(0, I).

Only its checkpoints use this. They resume to that release's answer, so no draw here may change.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from permsdask.data.draws import Draws, checked_block
from permsdask.data.responses import Responses
from permsdask.models.contract import NormalPrior
from permsdask.support.arrays import Floats
from permsdask.weights.weighing import simulated_fields, weigh

_DEGREES, _PRIOR_SHARE = 8, 0.1
_MOST_ROUNDS, _ROUNDS_UNTEMPERED, _DRAWS_PER_EFFECTIVE = 80, 2, 30


@dataclass(frozen=True)
class Proposed:
    """A model whose coordinates come from a t with scale root @ root.T, mixed with the prior."""

    model: NormalPrior
    centre: Floats
    root: Floats
    rounds: int
    untempered: int

    @property
    def is_final(self) -> bool:
        return self.untempered >= _ROUNDS_UNTEMPERED or self.rounds >= _MOST_ROUNDS

    def __call__(self, rng: np.random.Generator, size: int, n: int) -> Draws:
        return self._draws_at(rng, *self._points(rng, size), n)

    def advanced(self, rng: np.random.Generator, data: Responses, step: int) -> "Proposed":
        """One round: draw, weigh `step` rows at a time, and fit the next proposal."""
        least_ess = max(100, 15 * self.model.dimension)
        u, log_ratio = self._points(rng, _DRAWS_PER_EFFECTIVE * least_ess)
        log_w, misfit = np.empty(len(u)), np.zeros(len(u))
        for start in range(0, len(u), step):
            some = slice(start, start + step)
            draws = self._draws_at(rng, u[some], log_ratio[some], data.n)
            block = checked_block(simulated_fields(draws, len(u[some]), data), start)
            log_w[some] = weigh(block, data, start).log_w
            if np.count_nonzero(log_w[: some.stop] > -np.inf) <= least_ess:
                misfit[some] = _misfit(block, data)
        live = log_w > -np.inf
        if live.sum() <= least_ess:  # Too few to weigh, so move towards the draws that miss least.
            nearest = np.lexsort((-log_ratio, misfit))[:least_ess]
            return self._fitted(u[nearest], np.ones(least_ess), is_tempered=True)
        return self._fitted(u[live], *_tempered(log_w[live], least_ess))

    def _fitted(self, u: Floats, w: Floats, is_tempered: bool) -> "Proposed":
        w = w / w.sum()
        centre = w @ u
        covariance = (u - centre).T @ ((u - centre) * w[:, np.newaxis])
        root = np.linalg.cholesky(covariance + np.diag(1e-12 * covariance.diagonal() + 1e-300))
        counts = self.rounds + 1, self.untempered + (not is_tempered)
        return Proposed(self.model, centre, root, *counts)

    def _points(self, rng: np.random.Generator, size: int) -> tuple[Floats, Floats]:
        """Coordinates, and log(prior / proposal) at each."""
        dimension = len(self.centre)
        normal = rng.standard_normal((size, dimension))
        stretch = np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (size, 1)))
        from_prior = rng.random((size, 1)) < _PRIOR_SHARE
        u = np.where(from_prior, normal, self.centre + stretch * normal @ self.root.T)
        white = linalg.solve_triangular(self.root, (u - self.centre).T, lower=True)
        log_t = (
            math.lgamma((_DEGREES + dimension) / 2)
            - math.lgamma(_DEGREES / 2)
            - dimension / 2 * math.log(_DEGREES * math.pi)
            - np.log(self.root.diagonal()).sum()
            - (_DEGREES + dimension) / 2 * np.log1p((white**2).sum(axis=0) / _DEGREES)
        )
        log_prior = -((u**2).sum(axis=1) + dimension * math.log(2 * math.pi)) / 2
        log_rest = math.log1p(-_PRIOR_SHARE) + log_t - log_prior
        return u, -np.logaddexp(math.log(_PRIOR_SHARE), log_rest)

    def _draws_at(self, rng: np.random.Generator, u: Floats, log_weight: Floats, n: int) -> Draws:
        draws = self.model.from_normal(rng, u, n)
        if draws.log_weight is not None:
            log_weight = log_weight + np.asarray(draws.log_weight)
        return Draws(draws.x, draws.t, log_weight, draws.params)


def _misfit(block: Draws, data: Responses) -> Floats:
    """How far each draw's values would have to move for w to be above zero."""
    t = np.atleast_2d(np.asarray(data.t if block.t is None else block.t))
    x, ones = np.sort(block.x, axis=1), int(data.successes.sum())
    t1 = np.sort(np.repeat(t, data.successes, axis=1), axis=1)
    t0 = np.sort(np.repeat(t, data.trials - data.successes, axis=1), axis=1)
    with np.errstate(invalid="ignore", over="ignore"):
        gaps = np.hstack((x[:, :ones] - t1, t0 - x[:, ones:]))
        return np.asarray(np.fmax(gaps, 0).sum(axis=1))


def _tempered(log_w: Floats, least_ess: int) -> tuple[Floats, bool]:
    """The weights to the highest power, up to one, that leaves them this effective size."""

    def ess(power: float) -> float:
        w = np.exp(power * (log_w - log_w.max()))
        return float(w.sum() ** 2 / (w * w).sum())

    low, high = float(ess(1) >= least_ess), 1.0
    for _ in range(30 if low < high else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if ess(middle) >= least_ess else (low, middle)
    return np.exp(low * (log_w - log_w.max())), low < 1
