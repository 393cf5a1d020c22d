"""Numbers and names as messages and reports write them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

_MOST_NAMED = 6


def number(value: float, digits: int | None = None) -> str:
    """To so many significant digits, zeros included; by default, as a table would have it."""
    if not math.isfinite(value) or not (value == 0 or 1e-5 <= abs(value) < 1e7):
        return f"{value:.{digits or 6}g}"
    if digits is None or value == 0:
        return np.format_float_positional(value + 0.0, 6, fractional=False, trim="-")
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.{max(digits - 1 - math.floor(math.log10(abs(rounded))), 0)}f}"


def with_interval(median: float, lower: float, upper: float, digits: int = 3) -> tuple[str, str]:
    """With enough digits to tell the ends apart, as for levels near 1.77 or 2020."""
    width = upper - lower
    if 0 < width < math.inf and median:
        digits = min(max(digits, 2 + math.floor(math.log10(abs(median) / width) + 0.5)), 12)
    return number(median, digits), f"{number(lower, digits)} to {number(upper, digits)}"


def dose_name(p: float) -> str:
    return f"ED{100 * p:.10g}"


def ends_name(interval: float, one_sided: bool = False) -> str:
    share = f"{100 * interval:.10g}%"
    return f"one-sided {share} bounds" if one_sided else f"{share} interval"


def of_group(group: Any) -> str:
    return "" if group is None else f" of {str(group)!r}"


def listed(groups: Sequence[Any], most: int = _MOST_NAMED) -> str:
    names = [repr(str(group)) for group in groups[:most]]
    names += [f"{len(groups) - most} more"] * (len(groups) > most)
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def with_error(value: float, se: float) -> str:
    """A value to as many places as its standard error warrants."""
    if not math.isfinite(value):
        return str(value)
    places = min(max(1 - math.floor(math.log10(se)), 1), 6) if 0 < se < math.inf else 6
    return f"{value:.{places}f} +/- {se:.{places}f}"
