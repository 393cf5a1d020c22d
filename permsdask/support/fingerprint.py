"""Know a user's function without calling it: by its code, and by what that code refers to.

The user's own functions, classes and modules are followed. A library's are known by name.
"""

import contextlib
import dis
import functools
import numbers
import re
import sys
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from permsdask.support.digest import digest

_CODE = "its code in Python {}.{}".format(*sys.version_info)


class Ingredient(NamedTuple):
    digest: str
    text: str
    is_constant: bool
    """Code, or a number that no code assigns: every process must have the same."""


def ingredients_of(function: Any, name: str) -> dict[str, Ingredient]:
    """By their paths from the function, such as "helper.SAMPLES in NAME"."""
    found: list[tuple[str, Any, Any]] = [("", function, None)]
    seen, assigned = set[int](), set[str]()
    for path, value, _ in found:
        if id(value) not in seen:
            seen.add(id(value))
            found += [(f"{path}.{k}".lstrip("."), v, value) for k, v in _members(value).items()]
            if _is_code(value):
                assigned |= _names_in(value.__code__, "STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR")
    ingredients = {}
    for path, value, holder in found:
        text = _text(value)
        if _is_code(value):  # Odd names show that it was rewritten on import, as by pytest.
            is_plain = all(map(str.isidentifier, _names_in(value.__code__, "LOAD_GLOBAL")))
            ingredient = Ingredient(digest(text), _CODE, is_plain)
        else:
            is_setting = _is_code(holder) and isinstance(value, numbers.Number)
            shown = text if len(text) < 24 else "its value"
            ingredient = Ingredient(
                digest(text), shown, is_setting and path.split(".")[-1] not in assigned
            )
        ingredients[f"{path or 'code'} in {name}"] = ingredient
    return ingredients


def fingerprint(value: Any) -> str:
    """The same in every process, and for 20, 20.0 and `np.int64(20)`."""
    return digest(*(ingredient.digest for ingredient in ingredients_of(value, "").values()))


def _members(value: Any) -> dict[str, Any]:
    if isinstance(value, Mapping):
        return {_text(key): value[key] for key in sorted(value, key=_text)}
    if isinstance(value, list | tuple):
        return {} if _are_numbers(value) else {str(i): item for i, item in enumerate(value)}
    if isinstance(value, functools.partial):
        return {"func": value.func, "args": value.args} | value.keywords
    if isinstance(value, types.MethodType):
        return {"function": value.__func__, "self": value.__self__}
    if _is_code(value):
        return _referred_to(value)
    if isinstance(value, type):
        return {k: v for c in value.__mro__[::-1] if _is_own(c) for k, v in _written(c).items()}
    if isinstance(value, types.ModuleType) or _identity(value):
        return {}
    state = getattr(value, "__dict__", {})
    if _is_own(type(value)) or type(value).__module__.startswith("permsdask."):
        slots = {name: getattr(value, name, None) for name in getattr(value, "__slots__", ())}
        # What it has cached depends on how it was used, not on what it is.
        kept = (k for k in sorted(state) if not _is_cache(getattr(type(value), k, None)))
        return {"class": type(value)} | {name: state[name] for name in kept} | slots
    if _is_scipy_frozen(value) and not state.keys() >= {"dist", "args", "kwds"}:
        # SciPy does not document those three names. Without them, know it by its quantiles.
        return {"quantiles": [value.ppf(p) for p in np.linspace(0.01, 0.99, 99)]}
    if "kwds" in state:  # A frozen SciPy distribution, whose repr says nothing.
        return {"name": getattr(state.get("dist"), "name", ""), "of": (value.args, value.kwds)}
    inner = (name for name in ("__wrapped__", "fget") if name in dir(type(value)) or name in state)
    return {name: getattr(value, name) for name in inner}


def _is_scipy_frozen(value: Any) -> bool:
    """A family, such as `stats.norm`, has the same methods, but is called to freeze it."""
    is_scipys = type(value).__module__.startswith("scipy.stats")
    return is_scipys and hasattr(value, "isf") and not callable(value)


def _is_cache(member: Any) -> bool:
    return isinstance(member, functools.cached_property)


def _written(kind: type) -> dict[str, Any]:
    """Its methods and constants, without what Python adds."""
    members = sorted(vars(kind).items())
    return {k: v for k, v in members if callable(v) or not k.startswith(("__", "_abc_"))}


def _referred_to(function: types.FunctionType) -> dict[str, Any]:
    code, scope = function.__code__, function.__globals__
    found = {k: scope[k] for k in sorted(_names_in(code, "LOAD_GLOBAL")) if k in scope}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # It has no value yet.
            found[name] = cell.cell_contents
    for name, module in list(found.items()):
        if isinstance(module, types.ModuleType) and _is_own(module):
            used = sorted(_names_in(code, "LOAD_ATTR", "LOAD_METHOD") & vars(module).keys())
            found |= {f"{name}.{key}": vars(module)[key] for key in used}
    defaults = zip(
        code.co_varnames[: code.co_argcount][::-1],
        (function.__defaults__ or ())[::-1],
        strict=False,
    )
    return found | dict(defaults) | (function.__kwdefaults__ or {})


def _text(value: Any) -> str:
    """What is left of a value, apart from its members."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, types.CodeType):
        return digest(value.co_code.hex(), *value.co_names, *map(_constant, value.co_consts))
    if _is_code(value):
        return _text(value.__code__)
    if isinstance(value, types.ModuleType | types.FunctionType | type):
        return value.__name__
    if isinstance(value, set | frozenset):
        return str(sorted(map(_text, value)))
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_text, value))}]" if _are_numbers(value) else f"{len(value)} items"
    if isinstance(value, np.ndarray):
        return digest(value) if value.dtype.kind in "biuf" else _text(value.tolist())
    if type(value).__module__.startswith("pandas") and hasattr(value, "to_csv"):
        return digest(value.to_csv())
    if isinstance(value, Mapping):
        return str(sorted(map(_text, value)))
    if _members(value):
        return type(value).__name__
    return _identity(value) or re.sub(r" at 0x\w+", "", repr(value))


def _constant(value: Any) -> str:
    return _text(value) if isinstance(value, types.CodeType | frozenset) else repr(value)


def _are_numbers(values: Any) -> bool:
    return all(isinstance(value, numbers.Number | str) for value in values)


def _identity(value: Any) -> str:
    """That of our own data and models, which stays the same while their caches fill."""
    if type(value).__module__.startswith("permsdask.") and not getattr(value, "runs_user_code", 0):
        with contextlib.suppress(Exception):
            return str(value.identity())
    return ""


@functools.lru_cache(1024)
def _names_in(code: types.CodeType, *operations: str) -> set[str]:
    return {step.argval for step in _steps(code) if step.opname in operations}


def _steps(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _steps(inner)


def _is_code(value: Any) -> bool:
    return isinstance(value, types.FunctionType) and _is_own(value)


def _is_own(value: Any) -> bool:
    """Whether a function, class or module is the user's, rather than an installed library's."""
    name = value.__name__ if isinstance(value, types.ModuleType) else value.__module__ or ""
    if name.partition(".")[0] in sys.stdlib_module_names | {"permsdask"}:
        return False
    folders = Path(getattr(sys.modules.get(name), "__file__", None) or "").parts
    return name == "__main__" or not {"site-packages", "dist-packages"} & set(folders)
