"""Stand in for the modules in which a release's pickles look for their classes."""

from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from permsdask.stores.formats.names import HOMES, class_named


class FormerModules:
    """An import hook. It comes last, so it is asked only for modules that no longer exist."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        if name.startswith("permsdask.") and any(key.startswith(f"{name}.") for key in HOMES):
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> Any:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for key in HOMES:
            place, _, attribute = key.rpartition(".")
            if place == module.__name__:
                setattr(module, attribute, class_named(key))
