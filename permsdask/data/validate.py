"""Turn what users pass into plain numbers, or say what is wrong and where."""

import math
import numbers
from typing import Any

import numpy as np

from permsdask.support.arrays import Array, Floats

LARGEST_N = 200_000
_EXACT_INTEGERS = 2**53


def check_size(n: float, name: str) -> None:
    if n > LARGEST_N:
        raise ValueError(
            f"{name} has {n:,.0f} trials, and the limit is {LARGEST_N:,}. "
            "Use a subset, or a likelihood-based method."
        )


def as_array(values: Any, name: str) -> Array:
    """A real-valued NumPy array, without copying one that already is. Masks are kept."""
    if type(values) is np.ndarray and values.dtype == np.float64:
        return values
    if hasattr(values, "to_numpy") and hasattr(values, "isna"):
        missing = bool(np.any(values.isna().to_numpy() if hasattr(values, "iloc") else False))
        values = values.astype(object).where(values.notna(), np.nan) if missing else values
        values = values.to_numpy()
    elif isinstance(values, list | tuple) and any(map(np.ma.is_masked, values)):
        values = np.ma.stack(values)
    try:
        array = values if np.ma.isMaskedArray(values) else np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} has rows of different lengths; make them all equal.") from error
    if array.dtype == object:
        for index, value in np.ndenumerate(array):
            if value is not None and not isinstance(value, numbers.Real | np.bool_):
                raise TypeError(f"{place(name, index)} is {value!r}; {name} must hold numbers.")
        array = array.astype(np.float64)
    check_dtype(array.dtype, name)
    return array


def check_dtype(dtype: Any, name: str) -> None:
    if np.dtype(dtype).kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {dtype}. Convert it first.")


def place(name: str, index: tuple[int, ...], first_row: int = 0) -> str:
    if not index:
        return name
    return f"{name}[{', '.join(map(str, (index[0] + first_row, *index[1:])))}]"


def refuse_where(bad: Array, name: str, fault: str, first_row: int = 0) -> None:
    if np.any(bad):
        index = tuple(int(i) for i in np.unravel_index(np.argmax(bad), np.shape(bad)))
        raise ValueError(f"{place(name, index, first_row)} {fault}")


def refuse_nan(values: Floats, name: str, first_row: int = 0) -> None:
    if values.size and np.isnan(values.min()):
        fault = "is NaN. Remove or replace missing values at their source."
        refuse_where(np.isnan(values), name, fault, first_row)


def as_floats(values: Any, name: str, first_row: int = 0, *, rounding: bool = True) -> Floats:
    """float64, rounded upward where need be, which keeps `value <= threshold` exact."""
    if type(values) is np.ndarray and values.dtype == np.float64:
        return values
    array = as_array(values, name)
    if np.ma.isMaskedArray(array):
        fault = "is masked. Remove or fill the masked values."
        refuse_where(np.ma.getmaskarray(array), name, fault, first_row)
        array = np.asarray(np.ma.getdata(array))
    with np.errstate(over="ignore"):
        floats = array.astype(np.float64, copy=False)
    if array.dtype.kind == "f" and array.dtype.itemsize > 8:
        return np.where(floats < array, np.nextafter(floats, np.inf), floats)
    if array.dtype.kind in "iu" and array.size and np.abs(floats).max() >= _EXACT_INTEGERS:
        exact, rounded = array.astype(object), floats.astype(object)
        if not rounding:
            fault = "is too large an integer to hold exactly. Subtract an offset from all values."
            refuse_where(exact != rounded, name, fault, first_row)
        return np.where(rounded < exact, np.nextafter(floats, np.inf), floats)
    return floats


def as_complete(values: Any, name: str, first_row: int = 0, *, rounding: bool = True) -> Floats:
    floats = as_floats(values, name, first_row, rounding=rounding)
    refuse_nan(floats, name, first_row)
    return floats


def as_finite(values: Any, name: str) -> Floats:
    floats = as_complete(values, name)
    refuse_where(np.isinf(floats), name, "is infinite; it must be a finite number.")
    return floats.copy()


def as_number(value: Any, name: str, above: float = -math.inf, below: float = math.inf) -> float:
    """A finite number strictly between the bounds."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not above < float(value) < below:
        bounds = [f"above {above:g}"] * (above > -math.inf)
        bounds += [f"below {below:g}"] * (below < math.inf)
        wanted = f"a finite number {' and '.join(bounds)}".strip()
        raise ValueError(f"{name} must be {wanted}, not {value}.")
    return float(value)


def as_whole(value: Any, name: str, least: int = 1) -> int:
    """A whole number, which may be written as a float such as 1e8."""
    if as_number(value, name) < least or value != int(value):
        raise ValueError(f"{name} must be a whole number, at least {least}, not {value}.")
    return int(value)


def as_chance(value: Any) -> float:
    """A known floor of the rate of response."""
    chance = as_number(value, "chance", below=1)
    if chance < 0:
        raise ValueError(f"chance is {chance:g}, but must be a probability, such as 0.5.")
    return chance
