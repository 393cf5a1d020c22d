"""What an object of an installed library holds, such as a spline's knots: what a pickle keeps."""

import functools
import random
import sys
import types
from collections.abc import Iterator
from typing import Any

import cloudpickle
import numpy as np

# They change whenever they are used.
_STREAMS = (Iterator, random.Random, np.random.Generator, np.random.RandomState)


def content_of(value: Any) -> dict[str, Any]:
    """Empty for what the library itself defines, such as `stats.norm`, and for open resources."""
    if isinstance(value, _STREAMS) or is_defined_by_library(value):
        return {}
    try:
        cloudpickle.dumps(value, protocol=5, buffer_callback=lambda buffer: None)
        reduced = value.__reduce_ex__(4)
    except Exception:  # A lock, a connection or a file says in its own way that it has no pickle.
        return {}
    if isinstance(reduced, str):
        return {"name": reduced}
    arguments, state, items = [*reduced, None, None][1:4]
    match state:
        case (dict() | None as attributes, dict() as slots):
            state = (attributes or {}) | slots
    content = {"class": type(value), "arguments": arguments, "items": list(items or ())}
    if not isinstance(state, dict):
        return content | {"state": state}
    return content | {k: state[k] for k in sorted(state, key=str) if _is_lasting(value, str(k))}


def is_defined_by_library(value: Any) -> bool:
    module = sys.modules.get(type(value).__module__)
    return any(member is value for member in list(getattr(module, "__dict__", {}).values()))


def closed_over(function: types.FunctionType) -> dict[str, Any]:
    """The values of its free variables, as far as they have any yet."""
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            values[name] = cell.cell_contents
        except ValueError:
            continue
    return values


def is_cached_property(value: Any, name: str) -> bool:
    return isinstance(getattr(type(value), name, None), functools.cached_property)


def _is_lasting(value: Any, name: str) -> bool:
    """What it has cached depends on how it was used, not on what it is."""
    return not (name.startswith("__") or "cache" in name or is_cached_property(value, name))
