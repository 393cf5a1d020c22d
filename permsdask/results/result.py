"""What every result offers."""

from typing import Any

from permsdask.support import upward


class Result:
    """A subclass can be saved once it has a name in stores/names.py."""

    def summary(self) -> Any:
        """A DataFrame."""
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON, as the command's --json prints it. Infinite values are None."""
        raise NotImplementedError

    def save(self, path: Any, overwrite: bool = False) -> None:
        """Write a Zarr group, which `permsdask.load` reads without the model's code."""
        upward.saved_results().save_result(self, path, overwrite)
