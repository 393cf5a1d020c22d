"""Try a proposal, and fit it anew to its own weighted draws, until that stops paying."""

import math
from dataclasses import replace

import numpy as np

from permsdask.data.responses import Responses
from permsdask.lab.fit import laplace
from permsdask.lab.fit.laplace import Proposal
from permsdask.lab.fit.nested import Grouped, Inner, InnerDraws, Nested
from permsdask.lab.fit.ridges import FEWEST_TO_FIT, along_ridge, effective_count
from permsdask.reductions.resampling import effective_size, flattened, log_mean
from permsdask.sampling import mixture
from permsdask.sampling.mixture import Mixture
from permsdask.support.arrays import Floats

_MOST_ROUNDS, _EASY, _GOOD, _WORTHWHILE = 8, 0.5, 0.4, 1.2
_MOST_SLICES, _DRAWS_A_SLICE = 3, 40
_DRAWS, _FEWEST_DRAWS, _MOST_VALUES = 1024, 256, 2**15
# Weights that amount to fewer draws than this are flattened, lest the fit collapse.
_LEAST_ESS = 40
_LEAST_SHARE = 0.03
_FEWEST_INNER, _MOST_INNER = 3, 200


def refitted(
    model: Grouped, data: Responses, rng: np.random.Generator, proposal: Proposal, effort: int
) -> Proposal:
    """`effort` multiplies the number of draws in each round."""
    best = 0.0
    for number in range(_MOST_ROUNDS):
        values = proposal.inner.values
        size = effort * min(max(_MOST_VALUES // values, _FEWEST_DRAWS), _DRAWS)
        size = min(size, max(2**21 // values, _FEWEST_DRAWS))
        u = mixture.draw(proposal.components, rng, size)
        inner = Nested(model, data, proposal.inner).integrated(rng, u)
        log_w = inner.log_likelihood - mixture.log_ratio(proposal.components, u)
        ess, w = effective_size(log_w), flattened(log_w, _LEAST_ESS)[0]
        fitted = _components(proposal.inner, u, w, is_bent=ess / size < _EASY)
        defended = laplace.defended(fitted, proposal.inner.modes)
        own = _inner(proposal.inner, u, w, inner)
        proposal = Proposal(defended, own, log_mean(log_w), ess / size)
        has_stalled = ess > 2 * _LEAST_ESS and ess / size < _WORTHWHILE * best
        if has_stalled or ess / size > (_GOOD if number else _EASY):
            break
        best = max(best, ess / size)
    return proposal


def _components(inner: Inner, u: Floats, w: Floats, is_bent: bool) -> Mixture:
    """Some for each mode. A mode that has too few draws to be fitted keeps the one that it had."""
    components, modes = [], inner.mode_of(u)
    for mode, old in enumerate(inner.modes):
        mine = (modes == mode) & (w > 0)
        if (ess := effective_count(w[mine])) < FEWEST_TO_FIT:
            components.append(replace(old, share=max(float(w[mine].sum()), _LEAST_SHARE)))
        else:
            slices = min(int(ess / _DRAWS_A_SLICE), _MOST_SLICES) if is_bent else 1
            components += along_ridge(u[mine], w[mine], slices)
    total = sum(component.share for component in components)
    return tuple(replace(component, share=component.share / total) for component in components)


def _inner(old: Inner, u: Floats, w: Floats, draws: InnerDraws) -> Inner:
    if not old.centre.size:
        return old
    centre, slope, root = old.centre.copy(), old.slope.copy(), old.root.copy()
    modes = old.mode_of(u)
    for mode in range(len(old.modes)):
        mine = (modes == mode) & (w > 0)
        if effective_count(w[mine]) >= FEWEST_TO_FIT:
            # What the old fit leaves is regressed, so that the ridge leans towards the old slopes.
            left = draws.own[mine] - _means(centre[mode], slope[mode], u[mine])
            p = w[mine] / w[mine].sum()
            shift, turn, covariance = _regressed(u[mine], p, left, draws.shares[mine])
            centre[mode] += shift
            slope[mode] += turn
            # A t's scale is below its sd. A little of the old one guards against few draws.
            scale = 0.75 * covariance + 2 * (p @ p) * root[mode] @ root[mode].swapaxes(1, 2)
            root[mode] = np.linalg.cholesky(scale)
    # Each group adds its weights' relative variance, over the inner draws, to the log likelihood's.
    concentration = np.tensordot(w, (draws.shares**2).sum(axis=1), 1)
    variance = float(((old.draws * concentration - 1) / np.maximum(1 - concentration, 0.1)).sum())
    wanted = min(max(math.ceil(1.5 * variance), _FEWEST_INNER), _MOST_INNER, 3 * old.draws)
    return Inner(old.modes, centre, slope, root, wanted)


def _means(centre: Floats, slope: Floats, u: Floats) -> Floats:
    return np.asarray(centre + np.einsum("gos,ns->ngo", slope, u))[:, np.newaxis]


def _regressed(u: Floats, w: Floats, own: Floats, shares: Floats) -> tuple[Floats, Floats, Floats]:
    """Each group's intercepts, slopes and residual covariance, by weighted ridge regression."""
    means, spread = np.einsum("nkg,nkgo->ngo", shares, own), u - w @ u
    gram = spread.T * w @ spread
    gram += np.diag(4 * (w @ w) * np.diag(gram) + 1e-18)
    slope = np.einsum("sn,ngo->gos", np.linalg.solve(gram, spread.T * w), means)
    centre = np.tensordot(w, means, 1) - slope @ (w @ u)
    left = (own - _means(centre, slope, u)) * np.sqrt(w[:, None, None] * shares)[..., np.newaxis]
    left = left.reshape(-1, *centre.shape)
    return centre, slope, left.transpose(1, 2, 0) @ left.transpose(1, 0, 2)
