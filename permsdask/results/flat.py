"""What a method gave, as the entries of one row of a table."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from permsdask.lab.fit.result import Fit
from permsdask.results.evidence import Evidence

_PLAIN = bool, int, float, str, type(None)
_ENDS = {"ed50": "median", "ed50_lower": "lower", "ed50_upper": "upper"}


def flattened(given: Any) -> dict[str, Any]:
    """A dict's entries; or a result's single fields, and its ED50 with a 90% interval."""
    if hasattr(given, "_asdict"):
        given = given._asdict()
    if hasattr(given, "items"):
        return entries_of(given)
    if not dataclasses.is_dataclass(given):
        raise TypeError(
            f"A method must return a dict of numbers or a result, not {type(given).__name__}. "
            "Name the value, as in {'ed50': value}."
        )
    fields = {f.name: _plain(getattr(given, f.name)) for f in dataclasses.fields(given)}
    fields = {name: value for name, value in fields.items() if isinstance(value, _PLAIN)}
    if isinstance(given, Evidence) and (dose := given.posterior.unwarned().named_dose(0.5)):
        fields |= {name: dose[end] for name, end in _ENDS.items()}
    if isinstance(given, Fit):
        fields = {name: fields[name] for name in ("misfit", "reliable", "seed")}
        for dose in given.unwarned().effective_dose(0.5).to_dict("records"):
            group = "" if given.data.strata is None else f"[{dose['group']}]"
            fields |= {name + group: dose[end] for name, end in _ENDS.items()}
    return entries_of(fields)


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
