"""Know a user's function without calling it: by its code, and by what that code refers to.

The user's own functions, classes and modules are followed. A library's are known by name, and
objects that were made from its classes by what they hold.
"""

import contextlib
import functools
import numbers
import re
import sys
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from permsdask.support import library_objects
from permsdask.support.bytecode import names_in, names_written
from permsdask.support.digest import digest

_CODE = "its code in Python {}.{}".format(*sys.version_info)
_ADDRESS = re.compile(r" at 0x\w+")
_PLAIN = (type(None), numbers.Number, str, bytes, set, frozenset, np.generic, np.ndarray)


class Ingredient(NamedTuple):
    digest: str
    text: str
    is_constant: bool
    """Code, or a module's value that no code changes: every process must have the same."""


class _Found(NamedTuple):
    path: str
    value: Any
    is_imported: bool = False
    """Whether another process takes it from its own copy of a module, and not from a pickle."""


def ingredients_of(function: Any, name: str) -> dict[str, Ingredient]:
    """By their paths from the function, such as "helper.SAMPLES in NAME"."""
    found = _with_content(_with_members([_Found("", function)]))
    codes = (item.value.__code__ for item in found if _is_code(item.value))
    written = set[str]().union(*map(names_written, codes))
    return {f"{item.path or 'code'} in {name}": _ingredient(item, written) for item in found}


def fingerprint(value: Any) -> str:
    """The same in every process, and for 20, 20.0 and `np.int64(20)`."""
    return _digest_of(_with_content(_with_members([_Found("", value)])))


def fingerprint_for_seeds(value: Any) -> str:
    """A library's object counts by how it prints, unless that is an address.

    A seed then stays the same when the library is upgraded, and as it was in release 0.3.0.
    """
    found = _with_members([_Found("", value)])
    is_unknown = any(_content(item.value) and _prints_nothing(item.value) for item in found)
    return fingerprint(value) if is_unknown else _digest_of(found)


def _prints_nothing(value: Any) -> bool:
    return bool(_ADDRESS.search(repr(value)))


def _digest_of(found: list[_Found]) -> str:
    by_path = {item.path or "code": digest(_text(item.value)) for item in found}
    return digest(*by_path.values())


def _ingredient(item: _Found, written: set[str]) -> Ingredient:
    text = _text(item.value)
    if _is_code(item.value):  # Odd names show that it was rewritten on import, as by pytest.
        is_plain = all(map(str.isidentifier, names_in(item.value.__code__, "LOAD_GLOBAL")))
        return Ingredient(digest(text), _CODE, is_plain)
    # How a library's object prints may tell of its process, as a logger's level does.
    is_setting = item.is_imported and not _is_library_object(item.value)
    is_constant = is_setting and written.isdisjoint(item.path.split("."))
    return Ingredient(digest(text), text if len(text) < 24 else "its value", is_constant)


def _with_members(found: list[_Found], start: int = 0) -> list[_Found]:
    """Add the members of those from `start` on, and theirs in turn."""
    seen = {id(item.value) for item in found[:start]}
    place = start
    while place < len(found):
        if id((item := found[place]).value) not in seen:
            seen.add(id(item.value))
            found += _below(item, _members(item.value))
        place += 1
    return found


def _with_content(found: list[_Found]) -> list[_Found]:
    """It comes after the members, whose paths are in the checkpoints of release 0.3.0."""
    opened: set[int] = set()
    start = 0
    while start < len(found):
        newest = found[start:]
        start = len(found)
        for item in newest:
            if id(item.value) not in opened:
                opened.add(id(item.value))
                found += _below(item, _content(item.value))
        _with_members(found, start)
    return found


def _below(item: _Found, members: dict[str, Any]) -> list[_Found]:
    holder = item.value
    is_named = isinstance(holder, type | types.FunctionType) and "<" not in holder.__qualname__
    is_imported = item.is_imported or (is_named and holder.__module__ != "__main__")
    return [
        _Found(
            path=f"{item.path}.{name}".lstrip("."),
            value=value,
            is_imported=is_imported or (_is_code(holder) and "." in name),  # As in settings.LINK.
        )
        for name, value in members.items()
    ]


def _content(value: Any) -> dict[str, Any]:
    if isinstance(value, types.FunctionType):
        is_made_by_library = "<locals>" in value.__qualname__ and not _is_own(value)
        return library_objects.closed_over(value) if is_made_by_library else {}
    if _is_scipy_frozen(value) and (family := getattr(value, "dist", None)):
        named = getattr(sys.modules["scipy.stats"], str(family.name), None)
        return {} if type(named) is type(family) else {"dist": family}
    return library_objects.content_of(value) if _is_library_object(value) else {}


def _is_library_object(value: Any) -> bool:
    """Whether its members and its text leave it unknown, but for how it prints."""
    known = (*_PLAIN, Mapping, list, tuple, types.ModuleType, types.FunctionType, type)
    return not (isinstance(value, known) or _is_table(value) or _identity(value) or _members(value))


def _is_table(value: Any) -> bool:
    return type(value).__module__.startswith("pandas") and hasattr(value, "to_csv")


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
        kept = (k for k in sorted(state) if not library_objects.is_cached_property(value, k))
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


def _written(kind: type) -> dict[str, Any]:
    """Its methods and constants, without what Python adds."""
    members = sorted(vars(kind).items())
    return {k: v for k, v in members if callable(v) or not k.startswith(("__", "_abc_"))}


def _referred_to(function: types.FunctionType) -> dict[str, Any]:
    code, scope = function.__code__, function.__globals__
    found = {k: scope[k] for k in sorted(names_in(code, "LOAD_GLOBAL")) if k in scope}
    found |= library_objects.closed_over(function)
    for name, module in list(found.items()):
        if isinstance(module, types.ModuleType) and _is_own(module):
            used = sorted(names_in(code, "LOAD_ATTR", "LOAD_METHOD") & vars(module).keys())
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
    if _is_table(value):
        return digest(value.to_csv())
    if isinstance(value, Mapping):
        return str(sorted(map(_text, value)))
    if _members(value):
        return type(value).__name__
    return _identity(value) or _ADDRESS.sub("", repr(value))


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


def _is_code(value: Any) -> bool:
    return isinstance(value, types.FunctionType) and _is_own(value)


def _is_own(value: Any) -> bool:
    """Whether a function, class or module is the user's, rather than an installed library's."""
    name = value.__name__ if isinstance(value, types.ModuleType) else value.__module__ or ""
    if name.partition(".")[0] in sys.stdlib_module_names | {"permsdask"}:
        return False
    folders = Path(getattr(sys.modules.get(name), "__file__", None) or "").parts
    return name == "__main__" or not {"site-packages", "dist-packages"} & set(folders)
