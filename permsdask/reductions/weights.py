"""A block's weights, worked out once for its partial and for every check on it."""

import math
from typing import NamedTuple

import numpy as np

from permsdask.reductions.tail import Tail
from permsdask.support.arrays import Floats, Ints


class Weights(NamedTuple):
    log_w: Floats
    """Of every draw. The other fields are of those whose weight is above zero."""
    live: Ints
    """Their rows in the block."""
    log_live: Floats
    peak: float
    w: Floats
    """Over exp(peak)."""
    tail: Tail

    @classmethod
    def of(cls, log_w: Floats) -> "Weights":
        live = (log_w > -math.inf).nonzero()[0]
        log_live = log_w[live]
        if not len(live):
            return cls(log_w, live, log_live, -math.inf, log_live, Tail(log_live))
        tail = Tail.of(log_live)
        peak = float(tail.largest[-1])
        return cls(log_w, live, log_live, peak, np.exp(log_live - peak), tail)
