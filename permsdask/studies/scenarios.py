"""The scenarios of a simulation study."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from permsdask.support.digest import digest
from permsdask.support.fingerprint import fingerprint, fingerprint_for_seeds

RESERVED = ("run", "method", "seed", "data_seed", "warnings", "error")
"""The columns that every study's table has."""

MOST_ROWS = 10_000_000
"""The whole table is in the client's memory, at about a kilobyte a row."""

_LONGEST_VALUE = 40


def scenarios_of(grid: Any, rows_each: int) -> dict[str, dict[str, Any]]:
    """Each under a digest of its values, whatever their order."""
    if grid is None:
        listed: Any = [{}]
    elif hasattr(grid, "columns"):
        listed = grid.to_dict("records")
    elif isinstance(grid, Mapping):
        choices = list(map(_choices, grid.values()))
        _check_rows(math.prod(map(len, choices)) * rows_each)
        crossed = itertools.product(*choices)
        listed = [dict(zip(grid, values, strict=True)) for values in crossed]
    else:
        listed = list(grid) if isinstance(grid, Iterable) else [grid]
    if not all(isinstance(scenario, Mapping) for scenario in listed):
        raise TypeError("grid must be a dict of lists, a DataFrame, or a list of dicts.")
    if not listed:
        raise ValueError("grid has no scenarios. Give every key at least one value.")
    _check_rows(len(listed) * rows_each)
    found: dict[str, dict[str, Any]] = {}
    for scenario in listed:
        for name in scenario:
            if name in RESERVED or not isinstance(name, str):
                raise ValueError(
                    f"grid has the key {name!r}. Keys must be text, and the table already has "
                    f"{', '.join(RESERVED)}. Rename it."
                )
        key = _digest_of(scenario, fingerprint_for_seeds)
        if key in found and content_digest(scenario) != content_digest(found[key]):
            key = content_digest(scenario)
        if key in found:
            raise ValueError(
                f"grid has the scenario {label(scenario)} twice, and both would get the same "
                "data. Remove one, or tell them apart by a further key."
            )
        found[key] = dict(scenario)
    return found


def content_digest(scenario: Mapping[str, Any]) -> str:
    """It also tells apart values that print alike."""
    return _digest_of(scenario, fingerprint)


def _digest_of(scenario: Mapping[str, Any], of_value: Callable[[Any], str]) -> str:
    return digest(*(f"{name}={of_value(scenario[name])}" for name in sorted(scenario)))


def _check_rows(rows: int) -> None:
    if rows > MOST_ROWS:
        raise ValueError(
            f"The study would have {rows:,} rows, one for each scenario, run and method, and the "
            f"limit is {MOST_ROWS:,}. Ask for fewer runs, or split the grid among several studies."
        )


def label(scenario: Mapping[str, Any]) -> str:
    """
    >>> label({"n": 20, "curve": abs, "digits": functools.partial(round, ndigits=2)})
    'n=20, curve=abs, digits=round(ndigits=2)'
    """
    return ", ".join(f"{name}={_short(value)}" for name, value in scenario.items())


def _short(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, functools.partial):
        given = [*map(_short, value.args), *filter(None, [label(value.keywords)])]
        text = f"{_short(value.func)}({', '.join(given)})"
    else:
        text = " ".join(str(getattr(value, "__name__", value)).split())
        if " at 0x" in text:
            text = type(value).__name__
    return text if len(text) <= _LONGEST_VALUE else f"{text[: _LONGEST_VALUE - 3]}..."


def _choices(values: Any) -> list[Any]:
    if isinstance(values, set | frozenset):
        return sorted(values, key=str)
    is_single = isinstance(values, str | Mapping) or not isinstance(values, Iterable)
    return [values] if is_single else list(values)
