"""The names that a function's code reads and writes."""

import dis
import functools
import types
from collections.abc import Iterator

_LOADS = ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_ATTR", "LOAD_METHOD")
_CHANGING_METHODS = {
    *("append", "appendleft", "extend", "insert", "add", "update", "setdefault", "put", "fill"),
    *("pop", "popleft", "popitem", "remove", "discard", "clear", "sort", "fit", "partial_fit"),
}


@functools.lru_cache(1024)
def names_in(code: types.CodeType, *operations: str) -> set[str]:
    return {step.argval for step in _steps(code) if step.opname in operations}


@functools.lru_cache(1024)
def names_written(code: types.CodeType) -> set[str]:
    """Those that it assigns, or changes in place as in `cache[key] = 1` and `calls.append(1)`."""
    written = set(names_in(code, "STORE_GLOBAL", "STORE_DEREF"))
    if code.co_name not in ("__init__", "__post_init__"):
        written |= names_in(code, "STORE_ATTR")
    # The steps of `a.b[key]` and of `a.b.append` all begin at the place of `a` in the source.
    last_loaded: dict[object, str] = {}
    for step in _steps(code):
        place = step.positions and (step.positions.lineno, step.positions.col_offset)
        sets_an_item = step.opname in ("STORE_SUBSCR", "STORE_SLICE", "DELETE_SUBSCR")
        is_changing = (
            step.opname in ("LOAD_ATTR", "LOAD_METHOD") and step.argval in _CHANGING_METHODS
        )
        if (sets_an_item or is_changing) and place in last_loaded:
            written.add(last_loaded[place])
        elif step.opname in _LOADS:
            last_loaded[place] = step.argval
    return written


def _steps(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _steps(inner)
