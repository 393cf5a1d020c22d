"""What a method gave, as the entries of one row of a table."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from permsdask.results.evidence import Evidence

_PLAIN = bool, int, float, str, type(None)
_ENDS = {"ed50": "median", "ed50_lower": "lower", "ed50_upper": "upper"}


@functools.singledispatch
def flattened(given: Any) -> dict[str, Any]:
    """A dict's entries, or a result's single fields. A result that has doses registers its own."""
    if hasattr(given, "_asdict"):
        given = given._asdict()
    if hasattr(given, "items"):
        return entries_of(given)
    if not dataclasses.is_dataclass(given):
        raise TypeError(
            f"A method must return a dict of numbers or a result, not {type(given).__name__}. "
            "Name the value, as in {'ed50': value}."
        )
    return _single_fields(given)


@flattened.register
def _(given: Evidence) -> dict[str, Any]:
    curve = given.posterior.curve
    # A curve from the draws' own values would cost each run a second pass, unasked.
    is_at_hand = curve is not None and not curve.is_approximate
    dose = given.posterior.unwarned().named_dose(0.5) if is_at_hand else None
    return entries_of(_single_fields(given) | (ed50_entries(dose) if dose else {}))


def ed50_entries(dose: Mapping[str, Any], suffix: str = "") -> dict[str, Any]:
    """The ED50 and its 90% interval, under the names that `performance` looks for."""
    return {name + suffix: dose[end] for name, end in _ENDS.items()}


def _single_fields(result: Any) -> dict[str, Any]:
    fields = {f.name: _plain(getattr(result, f.name)) for f in dataclasses.fields(result)}
    return {name: value for name, value in fields.items() if isinstance(value, _PLAIN)}


def entries_of(given: Mapping[Any, Any]) -> dict[str, Any]:
    entries = {str(name): _plain(value) for name, value in given.items()}
    for name, value in entries.items():
        if not isinstance(value, _PLAIN):
            raise TypeError(
                f"{name!r} is a {type(value).__name__}, and a row holds only single numbers and "
                "text. Give each number a name of its own."
            )
    return entries


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic | np.ndarray) and not value.ndim else value
