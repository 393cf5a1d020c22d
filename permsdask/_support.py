"""Small services that every layer needs: warnings, optional imports, digests and HTML."""

import hashlib
import html
import importlib
import sys
import warnings
from collections.abc import Iterable, Mapping
from types import FrameType, ModuleType

import numpy as np

from permsdask._types import Array


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's line, however deep inside the package the call is."""
    level = 2
    frame: FrameType | None = sys._getframe(1)
    while frame and frame.f_globals.get("__name__", "").startswith(("permsdask.", "functools")):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def require(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}. Run `pip install {package}`, "
            f"or install this package with its extra, permsdask[{extra}]."
        ) from error


def digest(*parts: Array | str | float | None) -> str:
    """A fingerprint that is the same in every process, whatever the arrays' layout."""
    hashed = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            hashed.update(repr(part.shape).encode())
            hashed.update(np.ascontiguousarray(part, dtype="<f8").ravel().data)
        else:
            hashed.update(f"[{part}]".encode())
    return hashed.hexdigest()[:24]


def html_card(title: str, fields: Mapping[str, str], notes: Iterable[str] = ()) -> str:
    """A compact notebook view. All text is escaped."""
    heads = "".join(f"<th>{html.escape(name)}</th>" for name in fields)
    cells = "".join(f"<td>{html.escape(value)}</td>" for value in fields.values())
    alerts = "".join(
        f'<p style="border-left:3px solid #d55e00;padding-left:.6em">{html.escape(note)}</p>'
        for note in notes
    )
    return (
        f"<div><strong>{html.escape(title)}</strong><table><thead><tr>{heads}</tr></thead>"
        f"<tbody><tr>{cells}</tr></tbody></table>{alerts}</div>"
    )
