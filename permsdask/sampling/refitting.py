"""Try a proposal, and fit it anew to its own weighted draws, until that stops paying."""

import math

import numpy as np

from permsdask.data.responses import Responses
from permsdask.sampling import laplace, mixture
from permsdask.sampling.laplace import Proposal
from permsdask.sampling.nested import Grouped, Inner, InnerDraws, Nested
from permsdask.support.arrays import Floats

_MOST_ROUNDS, _GOOD, _WORTHWHILE = 8, 0.35, 1.25
_DRAWS, _FEWEST_DRAWS, _MOST_VALUES = 1024, 256, 2**15
# Weights that amount to fewer draws than this are flattened, lest the fit collapse.
_LEAST_ESS = 40
_FEWEST_INNER, _MOST_INNER = 3, 200


def refitted(
    model: Grouped, data: Responses, rng: np.random.Generator, proposal: Proposal, effort: int
) -> Proposal:
    """`effort` multiplies the number of draws in each round."""
    best = 0.0
    for number in range(_MOST_ROUNDS):
        values = proposal.inner.draws * len(proposal.inner.centre)
        size = effort * min(max(_MOST_VALUES // values, _FEWEST_DRAWS), _DRAWS)
        size = min(size, max(2**21 // values, _FEWEST_DRAWS))
        u = mixture.draw(proposal.bumps, rng, size)
        inner = Nested(model, data, proposal.inner).integrated(rng, u)
        log_w = inner.log_likelihood - mixture.log_ratio(proposal.bumps, u)
        ess, w = _ess(log_w), _flattened(log_w)
        log_evidence = float(np.logaddexp.reduce(log_w)) - math.log(size)
        bumps = laplace.defended(mixture.fitted(u, w))
        proposal = Proposal(bumps, _inner(proposal.inner, u, w, inner), log_evidence, ess / size)
        has_stalled = ess > 2 * _LEAST_ESS and ess / size < _WORTHWHILE * best
        if has_stalled or ess / size > _GOOD + 0.15 * (number == 0):
            break
        best = max(best, ess / size)
    return proposal


def _ess(log_w: Floats) -> float:
    w = np.exp(log_w - log_w.max())
    return float(w.sum() ** 2 / (w @ w))


def _flattened(log_w: Floats) -> Floats:
    for _ in range(80):
        if _ess(log_w) >= _LEAST_ESS:
            break
        log_w = 0.8 * log_w
    w = np.exp(log_w - log_w.max())
    w[w < 1e-9] = 0
    return np.asarray(w / w.sum())


def _inner(old: Inner, u: Floats, w: Floats, draws: InnerDraws) -> Inner:
    """A weighted regression of each group's own coordinates on the shared ones."""
    if not old.centre.size:
        return old
    u, w, own, shares = u[w > 0], w[w > 0], draws.own[w > 0], draws.shares[w > 0]
    # What the old fit leaves is regressed, so that the ridge leans towards the old slopes.
    left = own - (old.centre + np.einsum("gos,ns->ngo", old.slope, u))[:, np.newaxis]
    means = np.einsum("nkg,nkgo->ngo", shares, left)
    spread, doubt = u - w @ u, 4 * float(w @ w)
    gram = spread.T * w @ spread
    gram += np.diag(doubt * np.diag(gram) + 1e-18)
    slope = np.einsum("sn,ngo->gos", np.linalg.solve(gram, spread.T * w), means)
    centre = np.tensordot(w, means, 1) - slope @ (w @ u)
    left -= (centre + np.einsum("gos,ns->ngo", slope, u))[:, np.newaxis]
    scaled = (left * np.sqrt(w[:, None, None] * shares)[..., np.newaxis]).reshape(-1, *centre.shape)
    covariance = scaled.transpose(1, 2, 0) @ scaled.transpose(1, 0, 2)
    # A t's scale is below its sd.
    scale = 0.75 * covariance + doubt / 2 * old.root @ old.root.swapaxes(1, 2)
    # Each group adds its weights' relative variance, over the inner draws, to the log likelihood's.
    concentration = np.tensordot(w, (shares**2).sum(axis=1), 1)
    variance = float(((old.draws * concentration - 1) / np.maximum(1 - concentration, 0.1)).sum())
    wanted = min(max(math.ceil(1.5 * variance), _FEWEST_INNER), _MOST_INNER, 3 * old.draws)
    return Inner(old.centre + centre, old.slope + slope, np.linalg.cholesky(scale), wanted)
