"""Warnings that point at the caller."""

import inspect
import warnings

# With the modules whose decorators wrap our functions.
_INSIDE = ("permsdask.", "functools", "contextlib")


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's line, however deep inside the package the call is."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(_INSIDE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


class WorkerTraceback(str):
    """A note on an error, which says where on a worker it arose."""
