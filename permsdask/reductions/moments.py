"""Weighted moments of a parameter that merge without cancellation.

With d the distance from the weighted mean, the rows of a moments array are that mean,
sum(w d^2), and sum(w^2 d^p) for p = 1..4. The last four give the Monte Carlo errors.
"""

import numpy as np

from permsdask.support.arrays import Floats


@np.errstate(invalid="ignore", over="ignore")
def moments_of(values: Floats, w: Floats) -> Floats:
    # einsum rather than BLAS, whose sums depend on its number of threads.
    flat = values.reshape(len(w), -1)
    mean = flat[0] + np.einsum("s,sp->p", w, flat - flat[0]) / w.sum()
    d, w2 = flat - mean, w * w
    d2 = d * d
    terms = ((w, d2), (w2, d), (w2, d2), (w2, d2 * d), (w2, d2 * d2))
    rows = [mean, *(np.einsum("s,sp->p", *term) for term in terms)]
    return np.stack(rows).reshape(6, *values.shape[1:])


@np.errstate(invalid="ignore", over="ignore")
def merge_moments(*sides: tuple[Floats, float, float, float]) -> Floats:
    """Each side is (moments, sum of w, sum of w^2, the factor that rescales its w)."""
    weights = [total * scale for _, total, _, scale in sides]
    heavy, light = (0, 1) if weights[0] > weights[1] else (1, 0)
    base = sides[heavy][0][0]
    merged = np.zeros_like(sides[0][0])
    merged[0] = base + (sides[light][0][0] - base) * (weights[light] / sum(weights))
    for moments, total, squares, scale in sides:
        shift = moments[0] - merged[0]
        merged[1] += scale * (moments[1] + total * shift**2)
        # Pascal's triangle, a row at a time, turns the sums of d^p into those of (d + shift)^p.
        powers = moments[1:].copy()
        powers[0] = squares
        for p in range(1, 5):
            powers[p:] += shift * powers[p - 1 : -1]
        merged[2:] += scale**2 * powers[1:]
    return merged


def sd(moments: Floats, total: float) -> Floats:
    return np.asarray(np.sqrt(moments[1] / total))


def mean_error(moments: Floats, total: float) -> Floats:
    return np.asarray(np.sqrt(np.maximum(moments[3], 0)) / total)


def sd_error(moments: Floats, total: float, squares: float) -> Floats:
    """The delta method, from the error of the weighted mean of d^2."""
    variance = moments[1] / total
    spread = moments[5] - 2 * variance * moments[3] + variance**2 * squares
    error = np.sqrt(np.maximum(spread, 0)) / total
    return np.asarray(error / np.where(variance > 0, 2 * np.sqrt(variance), 1))
