"""New noise for a model that fits badly, by delayed acceptance.

The posterior's values are then not spread as the model's are. The *tilt* is the log of how much
likelier a value is in each cell between the levels, by stratum. Each trial takes or leaves its new
value by the tilt alone, and the target judges only what the tilt did not foresee. That lets a
hundred times as many values change at once.
"""

import numpy as np

from permsdask.data.draws import Draws
from permsdask.data.responses import Responses
from permsdask.kernels import columns
from permsdask.reductions.weighing import counter_for
from permsdask.sampling.path import Chain, stepped
from permsdask.sampling.surrogate import scores_of
from permsdask.support.arrays import Array, Floats

_MOST_CELLS, _ROWS_TO_MEASURE = 4096, 256
# A tilt is used if it separates posterior values from fresh ones by this much a draw.
_LEAST_DIVERGENCE = 3


def sift(chain: Chain, rows: slice, trials: slice, size: float, tilt: Floats) -> Array:
    """Step the noise of these trials. Returns which of the draws moved."""
    space, u, z = chain.space, chain.draws.u[rows], chain.draws.z[rows]
    assert space.owners is not None
    owned = np.flatnonzero((space.owners >= trials.start) & (space.owners < trials.stop))
    before, old = space.draws(u, z), z.take(owned, axis=1)
    x = np.array(before.x)
    z[:, owned] = new = stepped(chain.rng, old, size)
    offered = space.draws(u, z).x[:, trials]

    tilts = [tilt.take(cells_of(space.data, values, trials)) for values in (offered, x[:, trials])]
    gains = tilts[0] - tilts[1]
    taken = gains > -chain.rng.standard_exponential(gains.shape)
    x[:, trials] = np.where(taken, offered, x[:, trials])

    scores = scores_of(Draws(x, log_weight=before.log_weight), space.data, chain.is_counting)
    accepted = chain.decide(rows, scores, -(gains * taken).sum(axis=1))
    taken &= accepted[:, np.newaxis]
    z[:, owned] = np.where(taken.take(space.owners[owned] - trials.start, axis=1), new, old)
    return accepted


def measured_tilt(chain: Chain) -> Floats | None:
    """From where the draws' values lie, against fresh ones. None if it is too slight to help."""
    space, draws, data = chain.space, chain.draws, chain.space.data
    if space.owners is None:
        return None
    size = (data.stratum_of_row.max() + 1) * (len(counter_for(data).levels) + 1)
    if size > _MOST_CELLS:
        return None
    some = draws.take(np.arange(0, len(draws), -(-len(draws) // _ROWS_TO_MEASURE)))
    counts = np.full((2, size), 0.5)
    for rows in space.runs(len(some)):
        blocks = space.draws(some.u[rows], some.z[rows]), space.draws(some.u[rows], chain.rng)
        for count, block in zip(counts, blocks, strict=True):
            count += np.bincount(cells_of(data, block.x, slice(None)).ravel(), minlength=size)
    tilt = np.log(counts[0] / counts[1])
    return tilt if (counts[0] - counts[1]) @ tilt / len(some) > _LEAST_DIVERGENCE else None


def cells_of(data: Responses, x: Floats, trials: slice) -> Array:
    """The number of each value's cell, which counts on from one stratum to the next."""
    levels = counter_for(data).levels
    cells = columns.at_most(np.nextafter(levels, np.inf)[np.newaxis], x).astype(np.intp)
    if data.strata is not None:
        cells += np.repeat(data.stratum_of_row, data.trials)[trials] * (len(levels) + 1)
    return cells
