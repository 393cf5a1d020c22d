"""What models whose thresholds come from covariates have in common."""

from typing import Any

import numpy as np

from permsdask._types import Floats
from permsdask.data import checks
from permsdask.data.responses import Responses
from permsdask.models.base import BuiltIn
from permsdask.models.links import check_link


class CovariateModel(BuiltIn):
    def __init__(self, covariates: Any, link: str) -> None:
        self._link = check_link(link)
        self._names = list(covariates.columns) if hasattr(covariates, "columns") else None
        values = checks.as_finite(covariates, "covariates")
        if values.ndim not in (1, 2) or not len(values):
            raise ValueError(
                "covariates must have a row for each row of the data and a column for each "
                f"covariate, but has shape {values.shape}."
            )
        self._covariates = values[:, np.newaxis] if values.ndim == 1 else values

    def _check(self, data: Responses) -> None:
        rows, columns = self._covariates.shape
        if rows != len(data.trials):
            transposed = " They look transposed." * (columns == len(data.trials))
            raise ValueError(
                f"covariates has {rows} rows but the data have {len(data.trials)}; "
                f"give one row for each row of the data.{transposed}"
            )

    def _points(self, at: Any, data: Responses) -> Floats:
        if at is None:
            return self._covariates
        if self._names is not None and hasattr(at, "columns"):
            missing = [name for name in self._names if name not in at.columns]
            if missing:
                raise ValueError(f"at lacks the covariates {missing}; add those columns.")
            at = at[self._names]
        points, width = checks.as_finite(at, "at"), self._covariates.shape[1]
        if points.ndim < 2:
            points = points.reshape(-1, 1) if width == 1 else points.reshape(1, -1)
        if points.shape[1:] != (width,):
            raise ValueError(f"at must have shape (points, {width}), but has {points.shape}.")
        return points
