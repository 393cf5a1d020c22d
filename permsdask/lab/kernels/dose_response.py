"""The binomial log likelihood of curves with a floor and a lapse, group by group."""

import math

import numpy as np

from permsdask.kernels.compiling import IN_1D, IN_2D, INT, INTS_IN, OUT_2D, helper, kernel
from permsdask.support.arrays import Floats, Ints

LINK_NAMES = ("probit", "logit", "cloglog")
TINY = 1e-290
_LOG_ROOT_2_PI = math.log(2 * math.pi) / 2


def group_log_likelihoods(
    link: str,
    curves: tuple[Floats, Floats, Floats, Floats],
    starts: Ints,
    cells: tuple[Floats, Floats, Floats],
) -> Floats:
    """P = floor + (1 - floor) (1 - lapse) F(offset + slope x), without binomial coefficients.

    `curves` are (offset, slope, floor, lapse), which broadcast to any shape that ends in the
    groups. `cells` are (x, responses, others); group g has those from starts[g] to starts[g + 1].
    A cell at x = -inf sees the floor alone.
    """
    groups = len(starts) - 1
    shape = np.broadcast_shapes((groups,), *(values.shape for values in curves))
    flat = np.empty((5, *shape))
    flat[0], flat[1], flat[2], flat[3] = curves
    *inputs, sums = flat.reshape(5, -1, groups)
    offset, slope, floor, lapse = inputs
    _sum_cells(LINK_NAMES.index(link), offset, slope, floor, lapse, starts, *cells, sums)
    return np.asarray(sums.reshape(shape))


@helper
def both_tails(link: int, z: float) -> tuple[float, float]:
    """F(z) and 1 - F(z), each to full relative precision."""
    if link == 2:
        hazard = math.exp(min(z, 600.0))
        above = math.exp(-hazard)
        return (1 - above if hazard > 0.01 else -math.expm1(-hazard)), above
    small = math.erfc(abs(z) / math.sqrt(2)) / 2 if link == 0 else 1 / (1 + math.exp(abs(z)))
    return (small, 1 - small) if z < 0 else (1 - small, small)


@helper
def log_far_tail(link: int, z: float) -> float:
    """The log of the smaller tail, where that underflows."""
    if link == 0:
        return -z * z / 2 - math.log(abs(z)) - _LOG_ROOT_2_PI - 1 / (z * z)
    return -math.exp(min(z, 600.0)) if link == 2 and z > 0 else -abs(z)


@kernel(INT, IN_2D, IN_2D, IN_2D, IN_2D, INTS_IN, IN_1D, IN_1D, IN_1D, OUT_2D)
def _sum_cells(
    link: int,
    offset: Floats,
    slope: Floats,
    floor: Floats,
    lapse: Floats,
    starts: Ints,
    x: Floats,
    responses: Floats,
    others: Floats,
    sums: Floats,
) -> None:
    for row in range(len(sums)):
        for group in range(len(starts) - 1):
            low, missed, total = floor[row, group], lapse[row, group], 0.0
            for cell in range(starts[group], starts[group + 1]):
                z = offset[row, group] + slope[row, group] * x[cell]
                below, above = both_tails(link, z)
                if responses[cell]:
                    p = low + (1 - low) * (1 - missed) * below
                    is_far = p < TINY and below < TINY
                    total += responses[cell] * (log_far_tail(link, z) if is_far else math.log(p))
                if others[cell]:
                    q = (1 - low) * (missed + (1 - missed) * above)
                    is_far = q < TINY and above < TINY
                    total += others[cell] * (log_far_tail(link, z) if is_far else math.log(q))
            sums[row, group] = total
