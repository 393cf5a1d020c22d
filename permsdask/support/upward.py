"""The one place where an earlier layer reaches a later one: a result saves and shows itself,
and so does a run in a notebook.

Each import is made on first use, since Zarr and matplotlib are slow to load.
"""

import importlib
from typing import Any, Literal


def saved_results() -> Any:
    return importlib.import_module("permsdask.stores.formats.saved_results")


def view(name: Literal["html", "live"]) -> Any:
    return importlib.import_module(f"permsdask.views.{name}")
