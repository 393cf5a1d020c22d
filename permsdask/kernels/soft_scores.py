"""How well a draw fits, from its ranks alone and whether or not its permutation number is zero."""

import math

from permsdask.kernels.compiling import IN_1D, IN_2D, INT, OUT_2D, kernel
from permsdask.support.arrays import Floats


@kernel(IN_2D, IN_2D, IN_2D, INT, IN_1D, OUT_2D)
def soft_scores(
    at_most: Floats, ones: Floats, zeros: Floats, n: int, log_share: Floats, scores: Floats
) -> None:
    """Columns are rising thresholds. `ones` and `zeros` have a row per draw, or one for all.

    A row of `scores` gets the log likelihood of the curve `at_most / n`, whose logs are in
    `log_share`; how many values the trials lack; and how many trials lie beyond every value.
    """
    for row in range(len(at_most)):
        s, f = ones[min(row, len(ones) - 1)], zeros[min(row, len(zeros) - 1)]
        fit = lacking = beyond = ones_to = zeros_from = 0.0
        for j in range(len(f)):
            zeros_from += f[j]
        for j in range(len(f)):
            if math.isnan(at_most[row, j]):
                fit = math.nan
                break
            below = int(at_most[row, j])
            ones_to += s[j]
            fit += s[j] * log_share[below] + f[j] * log_share[n - below]
            lacking += (s[j] > 0) * max(ones_to - below, 0.0)
            lacking += (f[j] > 0) * max(zeros_from - (n - below), 0.0)
            beyond += s[j] * (below == 0) + f[j] * (below == n)
            zeros_from -= f[j]
        scores[row, 0], scores[row, 1], scores[row, 2] = fit, lacking, beyond
