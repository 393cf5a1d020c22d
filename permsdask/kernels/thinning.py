"""Choose which draws to count against a table, by a score that costs far less than a count."""

import math

from permsdask.kernels.compiling import IN_1D, IN_2D, INTS_OUT, OUT_1D, OUT_2D, kernel
from permsdask.support.arrays import Floats, Ints

# The draws counted, over their effective number: more lower the se, and cost time in proportion.
_EFFORT = 0.75
# Shares of a block that are counted in case the score is wrong: by its square root, and blindly.
_DEFENSIVE, _BLIND = 2.0**-8, 2.0**-13
_NEGLIGIBLE = -30.0


@kernel(IN_2D, IN_2D, IN_2D, IN_2D, OUT_1D)
def add_scores(
    at_most: Floats, log_below: Floats, log_above: Floats, terms: Floats, scores: Floats
) -> None:
    """Add the binomial log likelihood of each draw's own distribution function.

    The matrices have a row a level and a column a draw. A term is a level's row, its successes and
    failures, and the least and most values at or below it with which w can be above zero.
    """
    for term in range(len(terms)):
        level, ones, zeros = int(terms[term, 0]), terms[term, 1], terms[term, 2]
        least, most = terms[term, 3], terms[term, 4]
        counts, below, above = at_most[level], log_below[level], log_above[level]
        for i in range(len(scores)):
            score = scores[i] + ones * below[i] + zeros * above[i]
            scores[i] = score if (counts[i] >= least) & (counts[i] <= most) else -math.inf


@kernel(IN_1D, IN_1D, INTS_OUT, OUT_1D)
def choose(scores: Floats, uniforms: Floats, chosen: Ints, chances: Floats) -> int:
    """Fill in the draws whose uniform is below their chance, and return how many they are.

    Every draw with a score above -inf has a chance above zero.
    """
    peak = -math.inf
    for score in scores:
        peak = score if score > peak else peak
    roots = total = squares = 0.0
    for i in range(len(scores)):
        chances[i] = 0.0
        if scores[i] - peak > _NEGLIGIBLE:
            chances[i] = root = math.exp((scores[i] - peak) / 2)
            roots, total, squares = roots + root, total + root**2, squares + root**4
    by_score, by_root = _EFFORT * total / squares, _DEFENSIVE * len(scores) / roots
    count = 0
    for i in range(len(scores)):
        root = chances[i]
        chance = max(by_score * root**2, by_root * root, _BLIND)
        if uniforms[i] < chance and scores[i] > -math.inf:
            chosen[count], chances[count] = i, min(chance, 1.0)
            count += 1
    return count


@kernel(IN_2D, IN_2D, OUT_2D)
def tally_at_own(ordered: Floats, t: Floats, at_most: Floats) -> None:
    """How many of each draw's sorted values are at most each of its own thresholds."""
    for row in range(len(t)):
        for j in range(t.shape[1]):
            low, high = 0, ordered.shape[1]
            while low < high:
                middle = (low + high) // 2
                if ordered[row, middle] <= t[row, j]:
                    low = middle + 1
                else:
                    high = middle
            at_most[row, j] = low
