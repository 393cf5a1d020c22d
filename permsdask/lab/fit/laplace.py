"""A first proposal for a smooth closed form: Laplace's approximation at each posterior mode.

It costs a few milliseconds, where a tempering pilot costs a second. It can miss a skew or a
mode, so it keeps a share of the prior, and refitting.py mends it where it matters.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from permsdask.data.responses import Responses
from permsdask.lab.fit.nested import Grouped, Inner
from permsdask.sampling import importance, mixture
from permsdask.sampling.mixture import Component, Mixture
from permsdask.support.arrays import Floats

_MOST_STEPS, _SETTLED = 60, 0.02
_DIFFERENCE = 2e-4
_LENGTHS = np.array([0, 0.01, 0.1, 0.4, 1, 2.5])
# The prior's curvature is 1. Where the posterior has much less, it is no guide to the width.
_LEAST_CURVATURE = 0.7
# A point this far below the best in log evidence gets no component.
_FAINT, _SURPRISE, _MOST_COMPONENTS, _LEAST_SHARE = 7.0, 0.7, 4, 0.08


class Proposal(NamedTuple):
    components: Mixture
    """For the shared coordinates."""
    inner: Inner
    log_evidence: float
    """A rough one, without binomial coefficients."""
    efficiency: float
    """The share of draws that were effective when it was last tried; 0 before that."""


def defended(components: Mixture, modes: Mixture) -> Mixture:
    """With heavy tails, a wide component at each mode, and a share of the prior."""
    return importance.proposal(components, [mixture.broadened(modes)])


def at_modes(model: Grouped, data: Responses) -> Proposal:
    """A component at the highest mode, and at each point on the climbs that those so far miss.

    Such a point is another mode, or lies on a ridge that bends away from one.
    """
    steps = zip(*_climbs(model, data), strict=True)
    heights, shared, own, shared_root, slope, root = map(np.concatenate, steps)
    scales = np.linalg.norm(shared_root, axis=1)
    logs = heights + np.log(scales).sum(axis=1) + np.linalg.slogdet(root)[1].sum(axis=1)
    kept: list[int] = []
    missed = logs > logs[heights.argmax()] - _FAINT
    while missed.any() and len(kept) < _MOST_COMPONENTS:
        kept.append(best := int(np.where(missed, heights, -np.inf).argmax()))
        squares = (np.linalg.solve(shared_root[best], (shared - shared[best]).T) ** 2).sum(axis=0)
        # A normal falls by half the squared distance. A point far above that is missed.
        missed &= heights > heights[best] + _SURPRISE - squares / 4
    log_evidence = float(np.logaddexp.reduce(logs[kept]))
    shares = np.exp(logs[kept] - log_evidence) + _LEAST_SHARE
    modes = tuple(
        Component(float(share), shared[i], (shared_root[i] / scales[i]).T.copy(), scales[i])
        for i, share in zip(kept, shares / shares.sum(), strict=True)
    )
    centre = own[kept] - np.einsum("mgos,ms->mgo", slope[kept], shared[kept])
    draws = 2 + math.isqrt(own.shape[1]) if own.size else 1
    inner = Inner(modes, centre, slope[kept], root[kept], draws)
    return Proposal(defended(modes, modes), inner, log_evidence, 0.0)


class _Step(NamedTuple):
    """A point of each climb, and the normal approximation of the posterior there."""

    height: Floats
    shared: Floats
    own: Floats
    shared_root: Floats
    """Of the shared coordinates' covariance."""
    slope: Floats
    """How each group's own coordinates follow the shared ones."""
    root: Floats
    """Of their covariance, given the shared ones."""


def _climbs(model: Grouped, data: Responses) -> Iterator[_Step]:
    """Newton's method with a line search, from several starts that are every array's first axis."""
    point = _highest(model, data, *model.starts(data))
    for _ in range(_MOST_STEPS):
        step, shared_move, own_move = _newton(model, data, *point)
        yield step
        reached = _highest(model, data, *_along(step, shared_move, own_move))
        if not (is_rising := reached[0] > step.height + _SETTLED).any():
            return
        point = tuple(values[is_rising] for values in reached)


def _newton(
    model: Grouped, data: Responses, height: Floats, u: Floats, own: Floats
) -> tuple[_Step, Floats, Floats]:
    """Also Newton's move in the shared coordinates, and in the own ones with those held.

    Each group's own are eliminated first (a Schur complement), so the cost is linear in the groups.
    The prior adds minus the point to the gradient, and the identity to the curvature.
    """
    size = u.shape[1]
    gradient, curvature = _derivatives(model, data, u, own)
    own_gradient, cross = gradient[..., size:] - own, curvature[..., size:, :size]
    root = _inverse_root(curvature[..., size:, size:] + np.eye(own.shape[2]))
    covariance = root @ root.swapaxes(2, 3)
    slope = -covariance @ cross
    reduced = (curvature[..., :size, :size] + cross.swapaxes(2, 3) @ slope).sum(axis=1)
    shared_root = _inverse_root(reduced + np.eye(size))
    pull = gradient[..., :size].sum(axis=1) - u + np.einsum("mgos,mgo->ms", slope, own_gradient)
    shared_move = np.einsum("mst,mrt,mr->ms", shared_root, shared_root, pull)
    own_move = np.einsum("mgop,mgp->mgo", covariance, own_gradient)
    return _Step(height, u, own, shared_root, slope, root), shared_move, own_move


def _along(step: _Step, shared_move: Floats, own_move: Floats) -> tuple[Floats, Floats]:
    """Each length of the shared move, which the own coordinates follow, with each of their own."""
    moves = np.einsum("l,ms->mls", _LENGTHS, shared_move)
    followed = step.own[:, np.newaxis] + np.einsum("mgos,mls->mlgo", step.slope, moves)
    own_moves = np.einsum("l,mgo->mlgo", _LENGTHS if own_move.size else _LENGTHS[:1], own_move)
    return step.shared[:, None] + moves, followed[:, :, None] + own_moves[:, None]


def _highest(model: Grouped, data: Responses, shared: Floats, own: Floats) -> tuple[Floats, ...]:
    """Each start's best shared point, at each of which every group takes its best own point."""
    logs = model.group_log_likelihoods(shared[:, :, None], own, data) - (own**2).sum(axis=4) / 2
    heights = logs.max(axis=2).sum(axis=2) - (shared**2).sum(axis=2) / 2
    best = np.arange(len(shared)), heights.argmax(axis=1)
    tries, groups = logs[best].argmax(axis=1), np.arange(own.shape[3])
    return heights[best], shared[best], own[best][best[0][:, np.newaxis], tries, groups]


def _derivatives(
    model: Grouped, data: Responses, shared: Floats, own: Floats
) -> tuple[Floats, ...]:
    """Of each group's log likelihood: the gradient, and minus the Hessian."""
    size = shared.shape[1]
    points, first, second = _stencil(size + own.shape[2])
    moved = shared[:, None] + points[:, :size], own[:, None] + points[:, None, size:]
    logs = model.group_log_likelihoods(*moved, data)
    rises = (logs - logs[:, :1]).swapaxes(1, 2).clip(-1e30, 1e30)
    hessian = rises.reshape(-1, len(points)) @ second.reshape(len(points), -1)
    return rises @ first, -hessian.reshape(*rises.shape[:2], *second.shape[1:])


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
    if not curvature.size:  # A lone curve has no coordinates of its own.
        return curvature
    values, vectors = np.linalg.eigh(curvature)
    scales = np.abs(values).clip(_LEAST_CURVATURE, 1e12) ** -0.5
    return np.asarray(vectors * scales[..., np.newaxis, :])
