"""The stimuli of `Choices`. Inside the library they are *points*: floats, with a row for each."""

from typing import Any, NamedTuple

import numpy as np

from permsdask.data import validate
from permsdask.data.draws import NoThresholds
from permsdask.data.labels import common_rows, row_labels
from permsdask.data.responses import Responses
from permsdask.models.covariates import CovariateModel
from permsdask.results.curve_formula import Curve
from permsdask.support.arrays import Array, Floats, Ints


class Cells(NamedTuple):
    """The data, with the rows that have equal stimuli pooled, and those without trials left out."""

    points: Floats
    successes: Ints
    trials: Ints
    of_row: Ints
    """The cell of each row of the data, or -1."""


class Stimuli:
    def __init__(self, given: Any) -> None:
        self.along: Curve = Curve()
        """It reads the points at which to predict, and names their axis."""
        self._values: Floats | None = None
        self._names = list(given.columns) if hasattr(given, "columns") else None
        self._index = row_labels(given)
        self._is_flat = True
        self._kinds = ["f"]
        if given is None:
            return
        values = validate.as_finite(given, "stimuli")
        if values.ndim not in (1, 2) or not values.size:
            raise ValueError(
                "stimuli must have a value or a row of values for each row of the data, but has "
                f"shape {values.shape}."
            )
        self.along = CovariateModel(given, "logit")
        self._values = values.reshape(len(values), -1).copy()
        self._is_flat = values.ndim == 1
        dtypes = given.dtypes if self._names else [np.asarray(given).dtype]
        self._kinds = [dtype.kind for dtype in dtypes]

    @property
    def are_given(self) -> bool:
        """If not, they are the data's levels."""
        return self._values is not None

    def of_rows(self, data: Responses) -> Floats:
        if self._values is None:
            if data.t is None:
                raise NoThresholds(
                    "The data have no levels, so the model has no stimuli. Give Choices "
                    "stimuli=..., with a value or a row of values for each row of the data."
                )
            return data.t[:, np.newaxis]
        if len(self._values) != len(data.trials):
            raise ValueError(
                f"stimuli has {len(self._values)} rows but the data have {len(data.trials)}; "
                "give one for each row of the data."
            )
        common_rows({"the stimuli": self._index, "the responses": data.index})
        return self._values

    def cells(self, data: Responses) -> Cells:
        is_tested = data.trials > 0
        points, cell = np.unique(self.of_rows(data)[is_tested], axis=0, return_inverse=True)
        of_row = np.full(len(is_tested), -1)
        of_row[is_tested] = cell = cell.ravel()
        successes = np.bincount(cell, data.successes[is_tested]).astype(np.int64)
        trials = np.bincount(cell, data.trials[is_tested]).astype(np.int64)
        return Cells(points, successes, trials, of_row)

    def as_given(self, points: Floats, repeats: Ints) -> Any:
        """Each point so many times, in the kind of table and of number that the user gave."""
        if self._names is None:
            return self._typed(points[:, 0] if self._is_flat else points, 0).repeat(repeats, axis=0)
        import pandas as pd

        columns = {
            name: self._typed(points[:, place], place).repeat(repeats)
            for place, name in enumerate(self._names)
        }
        return pd.DataFrame(columns, copy=False)

    def _typed(self, values: Floats, place: int) -> Array:
        """Integers may serve as indices, but a prediction may be wanted between them."""
        if self._kinds[place] not in "biu":
            return values
        typed = values.astype(bool if self._kinds[place] == "b" else np.int64)
        return typed if np.array_equal(typed, values) else values
