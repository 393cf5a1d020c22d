"""The posterior of one sigmoid's median and sd, by quadrature, in a few milliseconds.

The prior is wide, and after some shots the posterior is a funnel: the smaller the sd, the more
sharply the shots fix the median. No fixed grid serves that. So the grid zooms in on the sds that
hold any mass and, for each of them, on the medians that do. A lattice then fills what is left.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from permsdask.data.links import LINKS
from permsdask.lab.kernels.dose_response import group_log_likelihoods
from permsdask.lab.sigmoid import Sigmoid
from permsdask.reductions.resampling import normalised
from permsdask.results.posterior_curves import Part
from permsdask.support.arrays import Floats

# In units of the guessed range. The median is a t with 2 degrees of freedom, whose long tails keep
# a wrong guess from trapping the test. The sd is log-normal.
MEDIAN_SCALE, SD_MEDIAN, LOG_SD_SD = 0.35, 0.1, 1.25

# The grid's coordinates are asinh(median / MEDIAN_SCALE) and the sd's normal score.
_MEDIAN_REACH, _SD_REACH = 12.0, 7.0
_ZOOM_POINTS, _LATTICE_POINTS, _MOST_ZOOMS = 16, 89, 12
# A cell whose log mass is this far below the best holds nothing that matters.
_FAINT = 8.0
_GOLDEN = (5**0.5 - 1) / 2


@dataclass
class Shots:
    """Counts at distinct positions, which are levels in units of the guessed range."""

    positions: Floats
    responses: Floats
    others: Floats
    floor: float

    def log_posterior(self, median: Floats, score: Floats) -> Floats:
        """Up to a constant, in the grid's coordinates, and with a first axis for the links."""
        params = _parameters(median, score)
        prior = np.log(np.cosh(median)) - 1.5 * np.log(2 + np.sinh(median) ** 2) - score**2 / 2
        mu, sigma = (params[name][..., np.newaxis] for name in ("mu", "sigma"))
        cells, starts = (
            (self.positions, self.responses, self.others),
            np.array([0, len(self.others)]),
        )
        logs = []
        for name, link in LINKS.items():
            slope = link.sd / sigma
            curves = link.median - slope * mu, slope, np.full(1, self.floor), np.zeros(1)
            logs.append(group_log_likelihoods(name, curves, starts, cells)[..., 0])
        return np.asarray(prior + logs)


def posterior(shots: Shots) -> tuple[Part, ...]:
    """A part for each link, with even prior odds."""
    medians: tuple[Floats, Floats]

    def mass_at(scores: Floats) -> Floats:
        nonlocal medians
        reach = np.full(scores.size, _MEDIAN_REACH)
        medians, masses = _zoom(lambda m: shots.log_posterior(m, scores.T).max(axis=0), reach)
        return masses[np.newaxis]

    (low, high), _ = _zoom(mass_at, np.array([_SD_REACH]))
    row, point = np.arange(_ZOOM_POINTS)[:, np.newaxis], np.arange(_LATTICE_POINTS)
    start, width = medians[0][:, np.newaxis], (medians[1] - medians[0])[:, np.newaxis]
    median = start + width * (point + (row * _GOLDEN + 0.5) % 1) / _LATTICE_POINTS
    score = low + (high - low) * (row + (point * _GOLDEN + 0.5) % 1) / _ZOOM_POINTS
    weights = normalised(shots.log_posterior(median, score) + np.log(width))
    params = {name: values.reshape(-1, 1) for name, values in _parameters(median, score).items()}
    params |= {"floor": np.full((median.size, 1), shots.floor), "lapse": np.zeros((median.size, 1))}
    return tuple(
        Part(Sigmoid(name), params, w.ravel()) for name, w in zip(LINKS, weights, strict=True)
    )


def _parameters(median: Floats, score: Floats) -> dict[str, Floats]:
    return {"mu": MEDIAN_SCALE * np.sinh(median), "sigma": SD_MEDIAN * np.exp(LOG_SD_SD * score)}


def _zoom(
    log_density: Callable[[Floats], Floats], reach: Floats
) -> tuple[tuple[Floats, Floats], Floats]:
    """Narrow a window for each row until none can be halved. Gives them, and their log masses."""
    low, high = -reach, reach
    for _ in range(_MOST_ZOOMS):
        windows, step = (low, high), (high - low) / _ZOOM_POINTS
        logs = log_density(low[:, np.newaxis] + np.outer(step, np.arange(_ZOOM_POINTS) + 0.5))
        holds = logs >= logs.max(axis=1, keepdims=True) - _FAINT
        # The faint points on either side bracket the mass, even if it lies between two points.
        low = np.maximum(low, low + step * (holds.argmax(axis=1) - 0.5))
        high = np.minimum(high, high - step * (holds[:, ::-1].argmax(axis=1) - 0.5))
        if (high - low > step * _ZOOM_POINTS / 2).all():
            break
    return windows, np.logaddexp.reduce(logs, axis=1) + np.log(step)
