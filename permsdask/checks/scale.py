"""Whether the curve runs along the right scale: the level itself, or its logarithm."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from permsdask.checks import trend
from permsdask.checks.adequacy import MOST_LEVELS, SCREENING_DRAWS, deviance
from permsdask.checks.doubts import Doubt
from permsdask.checks.fitted import Fitted
from permsdask.support.arrays import Floats
from permsdask.support.remedies import call, option, worded

_WIDE_RANGE = 100
_DEVIANCE_SAVED = 7.0
# A prior with less of its mass on the lower half of the levels can hardly tell them apart.
_CROWDED = 0.04


def needs_logs(fitted: Fitted) -> Iterator[Doubt]:
    """Over a wide range of levels, compare the model's curve with a logistic one in their log."""
    if fitted.is_log or fitted.data.log_level:
        return
    for series in fitted.series:
        x = series.levels
        if series.curves is None or x.ndim > 1 or not 0 <= x[0] < x[-1] < np.inf:
            continue
        cells = np.flatnonzero(x > 0)[:: 1 + len(x) // MOST_LEVELS]
        x = x[cells]
        s = series.pooled(fitted.data.successes)[cells]
        m = series.trials[cells]
        if x[-1] / x[0] < _WIDE_RANGE or (fitted.gives_doses and trend.reason(series, fitted)):
            continue
        ours = deviance(series.curves.resampled(SCREENING_DRAWS).probability(x).mean(axis=0), s, m)
        prior = fitted.prior_values
        if prior is not None and np.mean((prior > x[0]) & (prior <= np.median(x))) < _CROWDED:
            # A flexible curve still meets the points, so judge the scale by a plain one.
            ours = np.maximum(ours, deviance(_logistic_fit(x, s, m), s, m))
        if ours - deviance(_logistic_fit(np.log(x), s, m), s, m) > _DEVIANCE_SAVED:
            logs = option("log_level", True)
            if not fitted.has_floor:
                in_reading = worded(python=f"read_table(..., {logs})", command=logs)
                logs = f"{in_reading}, or {call('fit')}"
            yield Doubt(
                "wrong scale",
                f"The levels span a factor of {x[-1] / x[0]:,.0f}, and a curve in their log fits "
                f"them much better. Use {logs}.",
                log_level=True,
            )
            return


def _logistic_fit(x: Floats, s: Floats, m: Floats) -> Floats:
    """The fitted probabilities, by Newton's method with a ridge that keeps them inside (0, 1)."""
    design = np.column_stack((np.ones(len(x)), (x - x.mean()) / x.std()))
    coef = np.zeros(2)
    for _ in range(12):
        p = special.expit(design @ coef)
        information = design.T * (m * p * (1 - p)) @ design + 0.1 * np.eye(2)
        coef += np.linalg.solve(information, design.T @ (s - m * p) - 0.1 * coef)
    return np.asarray(special.expit(design @ coef))
