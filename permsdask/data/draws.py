"""Simulated latent values, with what may come with them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from permsdask.data import validate
from permsdask.data.labels import common_rows, row_labels
from permsdask.data.responses import Responses
from permsdask.support.remedies import option


class NoThresholds(ValueError):
    """Neither the data nor the draws have any."""


LARGEST_WIDTH = 2**22


@dataclass(frozen=True, eq=False)
class Draws:
    """S draws of n latent values. Given its thresholds, a draw's values must be exchangeable.

    x           S x n latent values
    t           S x (rows of the data) thresholds, used instead of the data's
    log_weight  S values of log(prior / proposal), both densities normalised
    params      {name: array with first axis S}: quantities whose posterior is wanted
    """

    x: Any
    t: Any = None
    log_weight: Any = None
    params: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if self.x is None:
            raise TypeError("x is None; it must be a matrix with one row per draw.")
        named = isinstance(self.params, Mapping) and all(isinstance(k, str) for k in self.params)
        if self.params is not None and not named:
            raise TypeError("params must be a dict from names (strings) to arrays.")
        if self.t is not None or self.log_weight is not None or self.params:
            common_rows({name: row_labels(values) for name, values in fields_of(self).items()})


_PARAM = "params/"


def fields_of(draws: Any) -> dict[str, Any]:
    """The arrays of a Draws or a bare matrix by name: x, t, log_weight, params/<name>."""
    if isinstance(draws, np.ndarray):
        return {"x": draws}
    if not isinstance(draws, Draws):
        draws = Draws(draws)
    fields = {"x": draws.x, "t": draws.t, "log_weight": draws.log_weight}
    fields = {name: array for name, array in fields.items() if array is not None}
    return fields | {_PARAM + name: array for name, array in (draws.params or {}).items()}


def from_fields(fields: Mapping[str, Any]) -> Draws:
    params = {k.removeprefix(_PARAM): v for k, v in fields.items() if k.startswith(_PARAM)}
    return Draws(fields["x"], fields.get("t"), fields.get("log_weight"), params)


def checked_width(width: Any, data: Responses) -> int:
    """The number of values in a draw."""
    if width is None:
        return data.n
    whole = validate.as_whole(width, "width")
    if not data.n <= whole <= LARGEST_WIDTH:
        raise ValueError(
            f"A draw has a width of {whole:,} values, but it must be from the number of trials, "
            f"{data.n:,}, to {LARGEST_WIDTH:,}."
        )
    if data.strata is not None and whole % data.n:
        raise ValueError(
            f"With strata, the width must be a multiple of the {data.n:,} trials, and {whole:,} is "
            "not. Column j belongs to data.trial_strata[j % n]."
        )
    return whole


def check_shapes(
    shapes: Mapping[str, tuple[Any, ...]], data: Responses, width: int | None = None
) -> None:
    """Check the shapes of the fields against each other and the data."""
    x, n, rows = shapes["x"], width or data.n, len(data.trials)
    if len(x) != 2:
        single = " For a single draw, pass x[None, :]." if len(x) == 1 else ""
        raise ValueError(f"x must be a matrix of shape (draws, {n}), but has shape {x}.{single}")
    if x[1] != n != data.n:
        raise ValueError(f"x has {x[1]:,} columns, so pass {option('width', x[1])}, not {n}.")
    if x[1] != n:
        validate.check_size(x[1] if x[0] != n else 0, "x")
        remedy = "It looks transposed: pass x.T." if x[0] == n else "Give one column per trial."
        if data.is_grouped and x[1] == rows:
            remedy = "Give one column per trial, not per row of the table."
        elif x[0] != n < x[1]:
            remedy += f" If all are exchangeable, estimate takes them with {option('width', x[1])}."
        raise ValueError(f"x has shape {x}, but the data have {n} trials. {remedy}")
    if "t" not in shapes and data.t is None:
        raise NoThresholds(
            "There are no thresholds. Give them with the data, as Responses(t=t, y=y), "
            "or with the draws, as Draws(x, t=t)."
        )
    for name, shape in shapes.items():
        wanted = {"t": (x[0], rows), "log_weight": (x[0],)}.get(name, (x[0], *shape[1:]))
        if name == "x" or shape == wanted:
            continue
        remedy = "Give one entry per draw."
        if name == "t" and shape == wanted[::-1]:
            remedy = "It looks transposed: pass t.T."
        elif name == "t":
            remedy = (
                "Give a row per draw and a column per row of the data; "
                "thresholds common to all draws go in Responses."
            )
        raise ValueError(f"{name} has shape {shape}, but must have shape {wanted}. {remedy}")


def checked_block(fields: Mapping[str, Any], first_row: int) -> Draws:
    """Draws in memory as float64, free of missing values.

    x is the exception: the kernels find its NaN in passing, which saves a pass over it.
    """
    floats = {
        name: validate.as_floats(values, name, first_row)
        if name == "x"
        else validate.as_complete(values, name, first_row, rounding=name != "t")
        for name, values in fields.items()
    }
    if "log_weight" in floats:
        fault = "is +inf. The proposal's density must be positive at each of its draws."
        validate.refuse_where(np.isposinf(floats["log_weight"]), "log_weight", fault, first_row)
    return from_fields(floats)
