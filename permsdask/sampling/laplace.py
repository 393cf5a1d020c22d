"""A first proposal for a smooth closed form, from its posterior's mode and curvature.

It costs a few milliseconds, where a tempering pilot costs a second. It can miss a skew or another
mode, so it keeps a share of the prior, and sampling/refitting.py mends it where it matters.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from permsdask.data.responses import Responses
from permsdask.sampling import importance
from permsdask.sampling.mixture import Bump, Mixture
from permsdask.sampling.nested import Grouped, Inner
from permsdask.support.arrays import Floats

_STARTS, _OWN_STARTS = 24, 12
_MOST_STEPS, _SETTLED = 60, 0.02
_DIFFERENCE = 2e-4
_LENGTHS = np.array([0, 0.01, 0.1, 0.4, 1, 2.5])
# The prior's curvature is 1. Where the posterior has much less, it is no guide to the width.
_LEAST_CURVATURE = 0.7
_WIDER = 2.5


class Proposal(NamedTuple):
    bumps: Mixture
    """For the shared coordinates."""
    inner: Inner
    log_evidence: float
    """A rough one, without binomial coefficients."""
    efficiency: float
    """The share of draws that were effective when it was last tried; 0 before that."""


def defended(bumps: Mixture) -> Mixture:
    """With heavy tails, a wider copy of each bump, and a share of the prior."""
    wide = [
        Bump(
            b.share, b.centre, b.directions, np.minimum(_WIDER * b.scales, np.maximum(b.scales, 1))
        )
        for b in bumps
    ]
    return importance.proposal(bumps, [tuple(wide)])


def at_mode(model: Grouped, data: Responses, rng: np.random.Generator) -> Proposal:
    """Newton's method. Each group's own coordinates are eliminated first, so it is O(groups)."""
    size, groups, own_size = model.layout()
    tries = _OWN_STARTS if own_size else 1
    starts = rng.standard_normal((_STARTS * _OWN_STARTS // tries, size))
    starts[0] = 0
    own_starts = rng.standard_normal((len(starts), tries, groups, own_size))
    height, shared, own = _highest(model, data, starts, own_starts)
    for _ in range(_MOST_STEPS):
        gradient, curvature = _derivatives(model, data, shared, own)
        own_gradient, cross = gradient[:, size:] - own, curvature[:, size:, :size]
        root = _inverse_root(curvature[:, size:, size:] + np.eye(own_size))
        covariance = root @ root.swapaxes(1, 2)
        slope = -covariance @ cross
        reduced = (curvature[:, :size, :size] + cross.swapaxes(1, 2) @ slope).sum(axis=0)
        shared_root = _inverse_root(reduced + np.eye(size))
        pull = gradient[:, :size].sum(axis=0) - shared + np.einsum("gos,go->s", slope, own_gradient)
        moves = np.outer(_LENGTHS, shared_root @ (shared_root.T @ pull))
        own_step = np.einsum("gop,gp->go", covariance, own_gradient)
        followed = own + np.einsum("gos,ms->mgo", slope, moves)
        own_moves = np.multiply.outer(_LENGTHS[: len(_LENGTHS) if own_size else 1], own_step)
        before = height
        height, shared, own = _highest(model, data, shared + moves, followed[:, None] + own_moves)
        if not height > before + _SETTLED:
            break
    scales = np.linalg.norm(shared_root, axis=0)
    bump = Bump(1.0, shared, (shared_root / scales).T.copy(), scales)
    volume = np.log(scales).sum() + np.linalg.slogdet(root)[1].sum()
    draws = 2 + math.isqrt(groups) if own_size else 1
    inner = Inner(own - slope @ shared, slope, root, draws)
    return Proposal(defended((bump,)), inner, float(height + volume), 0.0)


def _highest(
    model: Grouped, data: Responses, shared: Floats, own: Floats
) -> tuple[float, Floats, Floats]:
    """The best of some shared points, at each of which every group takes its best own point."""
    logs = model.group_log_likelihoods(shared[:, np.newaxis], own, data) - (own**2).sum(axis=3) / 2
    heights = logs.max(axis=1).sum(axis=1) - (shared**2).sum(axis=1) / 2
    best = int(heights.argmax())
    chosen = own[best, logs[best].argmax(axis=0), np.arange(own.shape[2])]
    return float(heights[best]), shared[best], chosen


def _derivatives(
    model: Grouped, data: Responses, shared: Floats, own: Floats
) -> tuple[Floats, Floats]:
    """Of each group's log likelihood, in the shared and then its own coordinates: the gradient,
    and minus the Hessian."""
    size = len(shared)
    points, first, second = _stencil(size + own.shape[1])
    logs = model.group_log_likelihoods(
        shared + points[:, :size], own + points[:, None, size:], data
    )
    rises = (logs - logs[0]).T.clip(-1e30, 1e30)
    return rises @ first, -np.tensordot(rises, second, 1)


@functools.cache
def _stencil(size: int) -> tuple[Floats, Floats, Floats]:
    """Points for central differences, and their coefficients in the gradient and the Hessian."""
    unit = np.eye(size)
    points, first, second = [np.zeros(size)], [np.zeros(size)], [np.zeros((size, size))]
    for sign, i in itertools.product((1, -1), range(size)):
        others = np.outer(unit[i], 1 - unit[i])
        points.append(sign * unit[i])
        first.append(sign * unit[i] / 2)
        second.append(np.diag(unit[i]) - (others + others.T) / 2)
        for j in range(i):
            points.append(sign * (unit[i] + unit[j]))
            first.append(np.zeros(size))
            second.append((np.outer(unit[i], unit[j]) + np.outer(unit[j], unit[i])) / 2)
    h = _DIFFERENCE
    return np.array(points) * h, np.array(first) / h, np.array(second) / h**2


def _inverse_root(curvature: Floats) -> Floats:
    """R with orthogonal columns, such that R @ R.T is the inverse, made positive definite."""
    values, vectors = np.linalg.eigh(curvature)
    scales = np.abs(values).clip(_LEAST_CURVATURE, 1e12) ** -0.5
    return np.asarray(vectors * scales[..., np.newaxis, :])
