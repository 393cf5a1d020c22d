"""Where to look for a candidate's modes. The responses guide the search, and never the prior.

A table that ends short of 1 may be a shallow curve, or a steep one with a lapse; one that begins
above 0 may be a shallow curve, or a steep one with a floor. Each reading gets a start.
"""

import itertools

import numpy as np
from scipy import special

from permsdask.support.arrays import Floats, Ints

_SIGMA_SCORES, _LOW_SCORE = (0.2, -1.6), -1.0
_MU_SCORES = np.linspace(-0.9, 0.9, 13)


def start_scores(
    responses: Floats, others: Floats, starts: Ints, floor_b: float | None, lapse_b: float | None
) -> dict[str, Floats]:
    """Normal scores, as starts x values of mu x groups. Each b is that of a Beta(1, b) prior."""
    rates = (responses + 0.5) / (responses + others + 1)
    lowest, highest = rates[starts[:-1]], rates[starts[1:] - 1]
    lapses = [np.zeros_like(lowest)]
    if lapse_b:
        lapses.append(_score(((1 - highest) / (1 - lowest)).clip(0, 0.8), lapse_b))
    floors = [_score(lowest.clip(0, 0.9), floor_b or 1)]
    if floor_b:
        floors.append(np.minimum(floors[0] - 0.5, _LOW_SCORE))
    readings = [
        (np.full_like(lowest, sigma), floor, lapse)
        for sigma, floor, lapse in itertools.product(_SIGMA_SCORES, floors, lapses)
        if sigma > 0 or floor is floors[0]  # A steep curve cannot stand in for a floor.
    ]
    sigma, floor, lapse = np.array(readings).swapaxes(0, 1)[:, :, np.newaxis]
    scores = np.broadcast_arrays(_MU_SCORES[:, np.newaxis], sigma, floor, lapse)
    return dict(zip(("mu", "sigma", "floor", "lapse"), scores, strict=True))


def _score(value: Floats, b: float) -> Floats:
    return np.asarray(-special.ndtri((1 - value) ** b))
