"""What a model must know for its posterior to describe the response curve."""

from typing import Any, NamedTuple

import numpy as np

from permsdask.data import validate
from permsdask.data.responses import Responses
from permsdask.support.arrays import Floats, Params

# The shares of a normal distribution below its mean minus one sd, and plus one.
ONE_SD = 0.1587, 0.8413


class NoCurve(ValueError):
    """The model has no such curve or dose, which is no fault of its own."""


class Axis(NamedTuple):
    """The table's column along which a curve runs, if known, and whether it sees its log."""

    column: str | None
    is_logged: bool


class Curve:
    """P(y = 1) as a function of the level, given the parameters of some draws."""

    only_rises = True
    gives_doses = True
    is_checkable = True
    """Whether a draw's `probability` at the data's own points is all that its likelihood is."""
    is_approximate = False
    """Whether its curves only stand in for those of the model's posterior."""
    has_group_curves = False
    """Whether `of_group` gives a curve along the levels for each stratum."""

    def record(self) -> dict[str, Any]:
        """The constructor's arguments, which are what a saved result keeps."""
        return {}

    def without_user_code(self) -> "Curve":
        """This curve if it can be saved. Else one that only knows its points, for a table."""
        return self

    def drawn(self, params: Params, w: Floats, few: bool) -> tuple["Curve", Params, Floats]:
        """What gives the curves of these posterior draws. If they cost much, `few` will do."""
        return self, params, w

    def points(self, at: object, data: Responses) -> Floats:
        """Where to predict: `at`, checked, or else the data's own points."""
        if at is None and data.t is None:
            raise NoCurve("The data have no levels, so say where to predict: pass at=[...].")
        levels = np.atleast_1d(validate.as_complete(data.t if at is None else at, "at"))
        if levels.ndim != 1:
            raise ValueError(f"at must be a list of levels, but has shape {levels.shape}.")
        return levels

    def axis(self, data: Responses) -> Axis:
        return Axis((data.columns or {}).get("level"), data.log_level)

    def inputs(self, at: object, data: Responses) -> dict[Any, Floats]:
        """The data's values of each quantity that `at` gives, by its label or its position."""
        return {} if data.t is None else {0: data.t}

    def labels(self, parameter: str) -> list[str] | None:
        """The names of a parameter's entries, if they have any."""
        return None

    def tested_range(self, data: Responses) -> tuple[float, float]:
        tested = self.points(None, data)[data.trials > 0]
        return float(tested.min()), float(tested.max())

    def of_group(self, params: Params, group: int) -> Params:
        """The parameters of one group's curve, if each has its own."""
        return params

    def plateaus(self, params: Params, draws: int) -> Floats:
        """Each draw's floor and ceiling, as two rows."""
        return np.repeat([[0.0], [1.0]], draws, axis=1)

    def probability(self, params: Params, points: Floats, data: Responses) -> Floats:
        """A draws x points matrix. Only each column's own distribution matters."""
        raise NoCurve(
            "The curve is unknown: this result was loaded without its model's code. Run estimate "
            "again, with cdf(params, levels) if the model is Parametric."
        )

    def mean_probability(self, means: Params, points: Floats, data: Responses) -> Floats | None:
        """The mean curve from the parameters' means, if it is linear in them."""
        return None

    def doses(self, params: Params, p: float, data: Responses) -> Floats:
        """The level at which each draw's curve has gone the share p from floor to ceiling."""
        raise NoCurve(
            "effective_dose needs a model with fixed thresholds, or a regression on one covariate."
        )

    def farthest_tail(self) -> float:
        """The least p, and 1 - p, whose dose it knows. Only simulation sets a limit."""
        return 0.0

    def absolute_doses(self, params: Params, rate: float, data: Responses) -> Floats:
        """The level at which each has that very rate, or the infinity on whose side it lies."""
        return self.doses(params, rate, data)

    def spread(self, params: Params, data: Responses) -> Floats:
        """The sd of tolerance: by default half the range of the middle 68%, as for a normal."""
        low, high = (self.doses(params, p, data) for p in ONE_SD)
        return (high - low) / 2

    def scatter(self, params: Params, draws: int) -> Floats:
        """Each draw's correlation within a row, and its sd of the batches' shifts, as two rows."""
        return np.zeros((2, draws))

    def dose_summary(
        self, params: Params, w: Floats, p: float, quantiles: Floats, data: Responses
    ) -> tuple[float, ...] | None:
        """For a model that has no `doses`: their quantiles, P(outside the tested levels) and
        P(never reached)."""
        return None


def weighted_quantile(values: Floats, q: Floats, w: Floats) -> Floats:
    weights = None if (w == 1).all() else w  # Plain counts need no full sort.
    return np.asarray(np.quantile(values, q, axis=0, weights=weights, method="inverted_cdf"))
