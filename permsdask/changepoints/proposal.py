"""One proposal for the draws of every segment: a mixture of the likely segments' posteriors.

It starts as the prior. Each round samples placements with a pool of its draws, and adds a fit for
any of their segments that the pool serves badly. None of these draws enters the estimate.
"""

import itertools
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from permsdask.changepoints.chain import Chain, States
from permsdask.changepoints.curves import Curves, OfRows
from permsdask.data import seeds
from permsdask.data.responses import Responses
from permsdask.reductions.resampling import effective_size, normalised
from permsdask.sampling import importance, mixture
from permsdask.sampling.choice import Choice
from permsdask.sampling.mixture import Component, Mixture
from permsdask.sampling.target import Target
from permsdask.support.arrays import Floats, Ints
from permsdask.support.parallel import Steps, here, parallel_map

# The pool's draws, and the most lots into which the rows are joined for it.
_POOL, _LOTS = 4096, 200
_MOST_ROUNDS, _HISTORIES, _FITS_A_ROUND = 6, 12, 6
# A segment with fewer effective draws than the first figure gets a fit of its own. Below the
# second, the pool cannot give that fit, and the pilot of `adapt` finds the posterior.
_WELL_SERVED, _FITTABLE = _POOL / 12, 32
# Under a vague prior, the first placements mean nothing. So the first round also looks at so many
# equal stretches of the rows.
_WINDOWS = 8
# Two segments that share this much of their rows are served by one fit.
_ALIKE = 0.75
_LEAST_SHARE = 0.005


class Sample(NamedTuple):
    """Segments of histories from the posterior of every number of changes, with their draws."""

    u: Floats
    segments: list[slice]


class _Round(NamedTuple):
    shares: Floats
    """For the parts of the proposal so far."""
    fits: list[tuple[slice, Mixture | None]]
    """The segments that need one. None where the pilot must make it."""
    sample: Sample


def proposal_for(curves: Curves, seed: int) -> Steps[tuple[Mixture, Sample]]:
    parts: list[Mixture] = [(Component.prior(1.0, curves.dimension),)]
    shares = np.ones(1)
    fitted: list[slice] = []
    for number in range(_MOST_ROUNDS):
        rng = seeds.generator(seed, number, 0, seeds.Stream.SEGMENTS)
        may_fit = curves.dimension > 0 and number < _MOST_ROUNDS - 1
        given = rng, parts, shares, fitted, may_fit
        (found,) = yield from parallel_map("place-changes", _round, curves, [given])
        shares = found.shares
        if not found.fits:
            break
        hard = [(rows, int(rng.integers(2**53))) for rows, fit in found.fits if fit is None]
        piloted = yield from parallel_map("adapt-proposal", _piloted, curves, hard)
        new = [fit for _, fit in found.fits if fit] + [fit for fit in piloted if fit]
        parts = parts + [_defensive(fit) for fit in new]
        shares = np.append(shares * len(shares), np.ones(len(new))) / len(parts)
        fitted = fitted + [rows for rows, _ in found.fits]
    return _joined(parts, shares), found.sample


def _joined(parts: list[Mixture], shares: Floats) -> Mixture:
    """Without the parts that have no work left. Each has some of the prior in it."""
    kept = np.where(shares >= _LEAST_SHARE, shares, 0)
    kept /= kept.sum()
    pairs = zip(kept.tolist(), parts, strict=True)
    return tuple(replace(c, share=share * c.share) for share, part in pairs if share for c in part)


def _defensive(fit: Mixture) -> Mixture:
    """Its wider copies serve the shorter segments that lie within the fitted one."""
    wide = mixture.broadened(fit)
    return importance.proposal(fit, [wide, mixture.broadened(wide)])


def _round(curves: Curves, given: Any) -> _Round:
    rng, parts, shares, fitted, may_fit = given
    sequence = curves.sequence
    step = -(-sequence.rows // _LOTS)
    edges = np.append(np.arange(0, sequence.rows, step), sequence.rows)
    u, states = curves.pool(rng, _joined(parts, shares), _POOL, edges)
    chain = Chain([states] * (sequence.most + 1), max(sequence.margin // step, 1))
    possible = np.flatnonzero(chain.totals() > -np.inf).tolist()
    pieces = [p for n in possible for _ in range(_HISTORIES) for p in chain.history(rng, n)]
    sample = Sample(
        u[[piece.draw for piece in pieces]],
        [slice(int(edges[piece.start]), int(edges[piece.stop])) for piece in pieces],
    )

    wanted = [(0, len(edges) - 1, _WELL_SERVED)]
    if not fitted:
        cuts = np.unique(np.linspace(0, len(edges) - 1, _WINDOWS + 1).astype(int)).tolist()
        wanted += [(a, b, _FITTABLE / 2) for a, b in itertools.pairwise(cuts)]
    wanted += [(piece.start, piece.stop, _WELL_SERVED) for piece in pieces]
    fits = _fits(u, states, edges, wanted, fitted) if may_fit else []
    if pieces:
        w = np.mean([normalised(states.of_rows(p.start, p.stop)) for p in pieces], axis=0)
        shares = _shares_for(parts, u, w)
    return _Round(shares, fits, sample)


def _fits(
    u: Floats,
    states: States,
    edges: Ints,
    wanted: list[tuple[int, int, float]],
    fitted: list[slice],
) -> list[tuple[slice, Mixture | None]]:
    """For the worst served of these segments, each of which wants some effective draws."""
    sizes = [effective_size(states.of_rows(start, stop)) for start, stop, _ in wanted]
    fits: list[tuple[slice, Mixture | None]] = []
    for index in np.argsort(sizes, kind="stable").tolist():
        start, stop, enough = wanted[index]
        rows = slice(int(edges[start]), int(edges[stop]))
        others = fitted + [other for other, _ in fits]
        if sizes[index] >= enough or any(_overlap(rows, other) >= _ALIKE for other in others):
            continue
        is_fittable = sizes[index] >= _FITTABLE
        fit = mixture.fitted(u, normalised(states.of_rows(start, stop))) if is_fittable else None
        fits.append((rows, fit))
    return fits[: _FITS_A_ROUND if fitted else _FITS_A_ROUND + _WINDOWS]


def _overlap(first: slice, second: slice) -> float:
    shared = min(first.stop, second.stop) - max(first.start, second.start)
    return float(shared / (max(first.stop, second.stop) - min(first.start, second.start)))


def _shares_for(parts: list[Mixture], u: Floats, w: Floats) -> Floats:
    """Those that fit the weighted draws best, by EM, and then evened out: a share that is too
    small costs far more than one that is too large."""
    densities = special.softmax([mixture.log_ratio(part, u) for part in parts], axis=0)
    shares = np.full(len(parts), 1 / len(parts))
    for _ in range(20):
        shares = shares * (densities @ (w / (shares @ densities + 1e-300)))
    return np.asarray(np.sqrt(shares) / np.sqrt(shares).sum())


def _piloted(curves: Curves, given: tuple[slice, int]) -> Mixture:
    """Empty if no draw is possible."""
    rows, seed = given
    whole = curves.sequence.data
    if not whole.trials[rows].any():
        return ()
    data = Responses.grouped(None, whole.successes[rows], whole.trials[rows])
    segment: Any = OfRows(curves, rows)
    choice = Choice(curves.model, data, seed)
    target = Target(segment, segment)
    if not (found := here(choice.tempered(target))):
        return ()
    pilot, peak = found
    u = pilot.u if peak is None else np.vstack((pilot.u, peak.u))
    u = replace(target, mirrored=choice.draft.mirrored).unfolded(u, np.random.default_rng(seed))
    return mixture.fitted(u, np.full(len(u), 1 / len(u)))
