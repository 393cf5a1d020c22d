"""Round draws to single precision without changing how they compare with the data's levels."""

from typing import Any

import numpy as np

from permsdask.data.draws import checked_block
from permsdask.data.responses import Responses
from permsdask.reductions.weighing import count
from permsdask.support.arrays import Array, Floats, Params
from permsdask.support.remedies import named

# A value that is within rounding of its draw's own threshold is rare, unless digits are lacking.
_LARGEST_SHARE_CHANGED = 0.01


def checked_dtype(dtype: Any) -> str:
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = ""
    if name not in ("float32", "float64"):
        raise ValueError(f"{named('dtype')} must be 'float32' or 'float64', not {dtype!r}.")
    return str(name)


def dtype_of(field: str, dtype: str) -> str:
    """Parameters and log weights take little room, and keep every digit."""
    return dtype if field in ("x", "t") else "float64"


def rounded(fields: Params, dtype: str, data: Responses) -> Params:
    """The fields as a store of this dtype holds them."""
    if dtype == "float64":
        return fields
    with np.errstate(over="ignore", under="ignore"):
        stored = {name: v.astype(dtype_of(name, dtype)) for name, v in fields.items()}
        if "t" not in fields and data.t is not None:
            _keep_sides(stored["x"], fields["x"], np.unique(data.t))
    return stored


def _keep_sides(single: Array, exact: Floats, levels: Floats) -> None:
    """Step back any value that rounding took across a level, as it takes a tie at 0.1."""
    moved = levels.searchsorted(single) - levels.searchsorted(exact)
    crossed = moved.nonzero()
    towards = np.where(moved[crossed] > 0, -np.inf, np.inf).astype(single.dtype)
    single[crossed] = np.nextafter(single[crossed], towards)


def check_rounding(fields: Params, dtype: str, data: Responses) -> None:
    """Refuse a dtype that changes the weights of these sample draws."""
    exact, stored = (
        count(checked_block(some, 0), data, 0) for some in (fields, rounded(fields, dtype, data))
    )
    if (~np.isclose(exact, stored, rtol=1e-9)).mean() > _LARGEST_SHARE_CHANGED:
        raise ValueError(
            f"{dtype} has too few digits to tell these values from their thresholds, so it would "
            f"change the log ML. Leave {named('dtype')} out, or subtract an offset from both."
        )
