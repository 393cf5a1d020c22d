"""What every result offers."""

import importlib
from typing import Any


class Result:
    """A subclass can be saved once it has a name in `TYPES`, in stores/result_tree.py."""

    def summary(self) -> Any:
        """A DataFrame."""
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON, as the command's --json prints it. Infinite values are None."""
        raise NotImplementedError

    def save(self, path: Any, overwrite: bool = False) -> None:
        """Write a Zarr group, which `permsdask.load` reads without the model's code."""
        # The one call to a later layer, made on first use since Zarr is slow to import.
        importlib.import_module("permsdask.stores.saved_results").save_result(self, path, overwrite)
