"""What models whose thresholds come from covariates have in common."""

from typing import Any

import numpy as np

from permsdask.data import checks
from permsdask.data.responses import Responses
from permsdask.models.contract import BuiltIn
from permsdask.models.links import check_link
from permsdask.support.arrays import Floats


class CovariateModel(BuiltIn):
    were_private = ("covariates", "names", "dimension")

    def __init__(self, covariates: Any, link: str) -> None:
        self._link = check_link(link)
        self.names = list(covariates.columns) if hasattr(covariates, "columns") else None
        values = checks.as_finite(covariates, "covariates")
        if values.ndim not in (1, 2) or not len(values):
            raise ValueError(
                "covariates must have a row for each row of the data and a column for each "
                f"covariate, but has shape {values.shape}."
            )
        self.covariates = values[:, np.newaxis] if values.ndim == 1 else values

    def check(self, data: Responses) -> None:
        rows, columns = self.covariates.shape
        if rows != len(data.trials):
            transposed = " They look transposed." * (columns == len(data.trials))
            raise ValueError(
                f"covariates has {rows} rows but the data have {len(data.trials)}; "
                f"give one row for each row of the data.{transposed}"
            )

    def points(self, at: Any, data: Responses) -> Floats:
        if at is None:
            return self.covariates
        if self.names is not None and hasattr(at, "columns"):
            missing = [name for name in self.names if name not in at.columns]
            if missing:
                raise ValueError(f"at lacks the covariates {missing}; add those columns.")
            at = at[self.names]
        points, width = checks.as_finite(at, "at"), self.covariates.shape[1]
        if points.ndim < 2:
            points = points.reshape(-1, 1) if width == 1 else points.reshape(1, -1)
        if points.shape[1:] != (width,):
            raise ValueError(f"at must have shape (points, {width}), but has {points.shape}.")
        return points
