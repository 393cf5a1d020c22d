"""The scenarios of a simulation study."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

from permsdask.support.digest import digest
from permsdask.support.fingerprint import fingerprint

RESERVED = ("run", "method", "seed", "data_seed", "warnings", "error")
"""The columns that every study's table has."""


def scenarios_of(grid: Any) -> dict[str, dict[str, Any]]:
    """Each under a digest of its values, whatever their order."""
    if grid is None:
        listed: Any = [{}]
    elif hasattr(grid, "columns"):
        listed = grid.to_dict("records")
    elif isinstance(grid, Mapping):
        crossed = itertools.product(*map(_choices, grid.values()))
        listed = [dict(zip(grid, values, strict=True)) for values in crossed]
    else:
        listed = list(grid) if isinstance(grid, Iterable) else [grid]
    if not all(isinstance(scenario, Mapping) for scenario in listed):
        raise TypeError("grid must be a dict of lists, a DataFrame, or a list of dicts.")
    if not listed:
        raise ValueError("grid has no scenarios. Give every key at least one value.")
    found: dict[str, dict[str, Any]] = {}
    for scenario in listed:
        for name in scenario:
            if name in RESERVED or not isinstance(name, str):
                raise ValueError(
                    f"grid has the key {name!r}. Keys must be text, and the table already has "
                    f"{', '.join(RESERVED)}. Rename it."
                )
        key = digest(*(f"{name}={fingerprint(scenario[name])}" for name in sorted(scenario)))
        if key in found:
            raise ValueError(
                f"grid has the scenario {label(scenario)} twice, and both would get the same "
                "data. Remove one, or tell them apart by a further key."
            )
        found[key] = dict(scenario)
    return found


def label(scenario: Mapping[str, Any]) -> str:
    """
    >>> label({"n": 20, "curve": abs})
    'n=20, curve=abs'
    """
    return ", ".join(f"{k}={getattr(v, '__name__', v)}" for k, v in scenario.items())


def _choices(values: Any) -> list[Any]:
    if isinstance(values, set | frozenset):
        return sorted(values, key=str)
    is_single = isinstance(values, str | Mapping) or not isinstance(values, Iterable)
    return [values] if is_single else list(values)
