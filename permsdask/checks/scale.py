"""Whether the curve runs along the right scale: the level itself, or its logarithm."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from permsdask.checks import trend
from permsdask.checks.adequacy import MOST_LEVELS, SCREENING_DRAWS, deviance
from permsdask.checks.doubts import Doubt
from permsdask.checks.fitted import Fitted
from permsdask.data.responses import Responses
from permsdask.lab.assay import Assay
from permsdask.lab.tables.names import is_logged
from permsdask.support.arrays import Floats
from permsdask.support.remedies import call, named, option, subcommand

_WIDE_RANGE, _DEVIANCE_SAVED = 100, 7.0
# A prior with less of its mass on the lower half of the levels can hardly tell them apart.
_CROWDED = 0.04


def needs_logs(fitted: Fitted) -> Iterator[Doubt]:
    """Over a wide range of levels, compare the model's curve with a logistic one in their log."""
    for series in () if fitted.is_log or fitted.data.log_level else fitted.series:
        x = series.levels
        if series.curves is None or x.ndim > 1 or not 0 <= x[0] < x[-1] < np.inf:
            continue
        cells = np.flatnonzero(x > 0)[:: 1 + len(x) // MOST_LEVELS]
        x, s, m = x[cells], series.pooled(fitted.data.successes)[cells], series.trials[cells]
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
                logs = f"{logs if subcommand() else f'read_table(..., {logs})'}, or {call('fit')}"
            yield Doubt(
                "wrong scale",
                f"The levels span a factor of {x[-1] / x[0]:,.0f}, and a curve in their log fits "
                f"them much better. Use {logs}.",
                log_level=True,
            )
            return


def _logistic_fit(x: Floats, s: Floats, m: Floats) -> Floats:
    """The fitted probabilities, by Newton's method with a ridge that keeps them inside (0, 1)."""
    design, coef = np.column_stack((np.ones(len(x)), (x - x.mean()) / x.std())), np.zeros(2)
    for _ in range(12):
        p = special.expit(design @ coef)
        information = design.T * (m * p * (1 - p)) @ design + 0.1 * np.eye(2)
        coef += np.linalg.solve(information, design.T @ (s - m * p) - 0.1 * coef)
    return np.asarray(special.expit(design @ coef))


def logged_column(data: Responses) -> str | None:
    """Its name. Whoever had `read_table` take its log has insisted that it holds none."""
    name = (data.columns or {}).get("level")
    return name if name is not None and is_logged(name) and not data.log_level else None


def why_no_potency(assay: Assay, data: Responses) -> str | None:
    """What the levels are, if their ratios mean nothing."""
    if (name := logged_column(data)) and not assay.is_log:
        return f"the logarithms in {name!r}. Give the doses as they were applied."
    if assay.cell_levels.min() < 0:
        return "signed levels. If they are logs, give the doses themselves."
    return None


def about_logged_column(assay: Assay, data: Responses, log_level: bool | None) -> Iterator[Doubt]:
    """What `fit` made of levels that their column's name shows to be logarithms already."""
    name = logged_column(data)
    if name is None or (log_level is not None and not log_level and len(assay.groups) == 1):
        return
    if assay.is_log:
        yield Doubt(
            "logged twice",
            f"{name!r} seems to be a logarithm already, and was logged again as asked. If it is "
            f"one, the doses and potencies are wrong: leave {named('log_level')} out.",
            "logs were logged again",
        )
    else:
        yield Doubt(
            "logged already",
            f"{name!r} seems to be a logarithm already, so it was not logged again. Effective "
            "doses are logs too, 0 is a dose and not a control, and there are no potencies. To get "
            "them, give the doses as they were applied. If these are such doses, rename the "
            "column.",
        )
