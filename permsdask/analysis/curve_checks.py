"""A result's curves and data, laid out for the checks in `checks/curves.py`."""

import numpy as np

from permsdask.checks import curves as checks
from permsdask.checks.doubts import Doubt
from permsdask.checks.fitted import Fitted, Series
from permsdask.data.draws import fields_of
from permsdask.models.choice_curve import ChoiceCurve
from permsdask.models.contract import built_in
from permsdask.results.evidence import Evidence

_PRIOR_VALUES = 4000


def doubts_about_model(evidence: Evidence) -> tuple[Doubt, ...]:
    """For a model that knows its curve, which is one for all strata.

    A curve from the draws' own values follows the data, and cannot show that they fit badly.
    """
    curve, data = evidence.posterior.curve, evidence.data
    if curve is None or curve.is_approximate or (data.t is None and curve.only_rises):
        return ()
    rows = np.flatnonzero(data.trials)
    points = curve.points(None, data)[rows]
    if points.size == len(rows):
        points = points.ravel()
    levels, cell = np.unique(points, return_inverse=True, axis=0)
    # One known curve on single trials is a null hypothesis, or the paper's toy: nothing is fitted.
    is_fitted = data.is_grouped or bool(evidence.posterior.kept.moments)
    is_telling = evidence.reliable and curve.is_checkable and is_fitted
    curves = evidence.posterior.curves(few=True) if is_telling else None
    series = Series(None, data, rows, cell.ravel(), levels, levels, curves)
    fitted = Fitted(data, [series], can_fall=not curve.only_rises, has_floor=False)
    fitted.wants_doses = bool(data.columns)
    # The checks about doses take a curve to run from 0 to 1, and one of choices seldom does.
    is_assay = curve.gives_doses and not isinstance(curve, ChoiceCurve)
    fitted.gives_doses = is_assay and _follows_the_level(series)
    series.is_falling = fitted.gives_doses and fitted.can_fall and series.trend < 0
    if is_telling and curve.only_rises and (model := built_in(curve)):
        fitted.prior_values = fields_of(model(np.random.default_rng(0), _PRIOR_VALUES, 1))["x"]
    return checks.doubts_about(fitted)


def _follows_the_level(series: Series) -> bool:
    if series.levels.ndim > 1 or series.data.t is None:
        return False
    cells = series.cell_of_row[np.lexsort((series.cell_of_row, series.data.t[series.rows]))]
    return bool((cells[1:] >= cells[:-1]).all())
