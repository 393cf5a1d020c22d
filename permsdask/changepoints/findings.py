"""What either way of summing hands to a result."""

from typing import NamedTuple

import numpy as np
from scipy import special

from permsdask.support.arrays import Floats

QUANTILES = np.array([0.5, 0.05, 0.95])


class Findings(NamedTuple):
    """Arrays run by number of changes, up to the most that there is room for."""

    log_ml: Floats
    se: Floats
    log_bf_se: float
    """Of one change against none, whose errors may be correlated."""
    places: Floats
    """Given each number, the probability of a change after 0, 1, ... rows."""
    samples: int = 0
    seed: int | None = None
    faults: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    """Warnings that leave the figures reliable."""


class Fits(NamedTuple):
    """The likeliest placement of some number of changes."""

    edges: Floats
    """The rows before each segment, and all the rows."""
    figures: Floats
    """For each segment, the QUANTILES of its rate or its ED50. NaN if it has neither."""


def posterior_of_numbers(log_ml: Floats, prior: Floats) -> Floats:
    """NaN if no number has any evidence."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(special.softmax(log_ml + np.log(prior[: len(log_ml)])))
