"""What models whose thresholds come from covariates have in common."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from permsdask.checks import design
from permsdask.data import validate
from permsdask.data.labels import common_rows, keys_of, row_labels
from permsdask.data.links import check_link
from permsdask.data.responses import Responses
from permsdask.models.contract import BuiltIn
from permsdask.results.curve_formula import Axis
from permsdask.support.arrays import Array, Floats


@dataclass(frozen=True)
class Columns:
    """Named covariates, without the cost of importing pandas."""

    values: Any
    columns: list[str]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.asarray(self.values, dtype=float)


class CovariateModel(BuiltIn):
    were_private = ("covariates", "names", "dimension")
    only_rises = False
    _index: Array | None = None
    _series_name: Any = None

    def __init__(self, covariates: Any, link: str) -> None:
        self._link = check_link(link)
        self.names = list(covariates.columns) if hasattr(covariates, "columns") else None
        self._index = row_labels(covariates)
        if self.names is None and self._index is not None:
            self._series_name = covariates.name
        values = validate.as_finite(covariates, "covariates")
        if values.ndim not in (1, 2) or not len(values):
            raise ValueError(
                "covariates must have a row for each row of the data and a column for each "
                f"covariate, but has shape {values.shape}."
            )
        self.covariates = values[:, np.newaxis] if values.ndim == 1 else values

    def record(self) -> dict[str, Any]:
        import pandas as pd

        given: Any = self.covariates
        if self.names is not None:
            given = pd.DataFrame(given, columns=self.names)
        elif self._series_name is not None:
            given = pd.Series(given[:, 0], name=self._series_name)
        return {"covariates": given, "link": self._link}

    def check(self, data: Responses) -> None:
        rows, columns = self.covariates.shape
        if rows != len(data.trials):
            transposed = " They look transposed." * (columns == len(data.trials))
            raise ValueError(
                f"covariates has {rows} rows but the data have {len(data.trials)}; "
                f"give one row for each row of the data.{transposed}"
            )
        common_rows({"the covariates": self._index, "the responses": data.index})

    def doubts_about(self, data: Responses) -> tuple[str, ...]:
        is_single = self.covariates.shape[1] == 1
        return design.doubts_about_covariate(self.covariates[:, 0], data) if is_single else ()

    def covariate_names(self) -> list[Any] | None:
        return self.names or (None if self._series_name is None else [self._series_name])

    def axis(self, data: Responses) -> Axis:
        if self.covariates.shape[1] != 1:
            return Axis(None, False)
        name = str(names[0]) if (names := self.covariate_names()) else None
        if data.t is None or not np.allclose(self.covariates[:, 0], data.t, rtol=1e-12, atol=0):
            return Axis(name, False)
        return Axis(super().axis(data).column or name, data.log_level)

    def inputs(self, at: Any, data: Responses) -> dict[Any, Floats]:
        labels = self.names if self.names and self._is_by_name(at) else None
        return dict(zip(labels or range(self.covariates.shape[1]), self.covariates.T, strict=True))

    def _is_by_name(self, at: Any) -> bool:
        """With one covariate, a Series is a list of points unless it has that covariate's name."""
        if self.names is None or hasattr(at, "columns"):
            return self.names is not None
        keys = keys_of(at)
        return keys is not None and (len(self.names) != 1 or self.names[0] in keys)

    def points(self, at: Any, data: Responses) -> Floats:
        if at is None:
            return self.covariates
        if self.names is not None and self._is_by_name(at):
            if missing := [name for name in self.names if name not in at]:
                raise ValueError(f"at lacks the covariates {missing}; add those columns.")
            common_rows({f"at[{name!r}]": row_labels(at[name]) for name in self.names})
            columns = [validate.as_finite(at[name], f"at[{name!r}]") for name in self.names]
            at = np.column_stack(np.broadcast_arrays(*columns)) if columns else at[[]]
        points, width = validate.as_finite(at, "at"), self.covariates.shape[1]
        if points.ndim < 2:
            points = points.reshape(-1, 1) if width == 1 else points.reshape(1, -1)
        if points.shape[1:] != (width,):
            raise ValueError(f"at must have shape (points, {width}), but has {points.shape}.")
        return points
